"""Catching subject labels that are used as a factor, before the long fit that they cause."""

from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.study import Study
from skfunc._models.wrapping.steps import fitted_parts
from skfunc._terms.base import Term, encodings_of
from skfunc._warnings import report


def warn_of_subject_factor(estimator: Any, study: Study) -> None:
    """Look at the factors of the estimator's terms, which must be fitted."""
    factors = {
        name: encoding.levels
        for term in fitted_parts(estimator, Term)
        for name, encoding in encodings_of(term).items()
        if encoding.kind == "factor" and name in study.frame
    }
    n_subjects = len(study.units)
    for name, levels in factors.items():
        if 2 * len(levels) <= n_subjects:
            continue
        subjects = pd.Series(study.units.subject).groupby(study.frame[name].array, observed=True)
        alone = subjects.min()[subjects.min() == subjects.max()]
        if 2 * len(np.unique(alone)) > n_subjects:
            report(
                "subject_factor",
                f"Column {name!r} is a factor of {len(levels):,} levels, and most subjects have "
                "one to themselves. Its effects absorb the variation between subjects, so results "
                "are far too confident, and slow.",
                "Subject labels belong in groups: leave the column out of the terms.",
            )
            return
