"""Data sets in memory, from which the refit engine builds its replicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skfunc._design.reduction import subject_order
from skfunc._input.cells import detached
from skfunc._input.response import refuse_empty, refuse_infinite, typical_value
from skfunc._input.study import Study
from skfunc._input.units import check_subject_count
from skfunc._numerics.arrays import Array, rows_by, sum_by

#: Gives the mean response for rows of covariates.
Mean = Callable[[pd.DataFrame], Array]


def point_weights(data: Study) -> Array:
    """Return the weight of each point, or 0 if it is missing."""
    return ~np.isnan(data.Y) * data.units.weight[:, None]


def subject_moments(data: Study, values: Array) -> list[Array]:
    """Return each subject's total weight, and weighted sums of `values` and their squares."""
    weights, values, units = point_weights(data), np.nan_to_num(values), data.units
    return [sum_by(units.subject, (weights * values**k).sum(axis=1), len(units)) for k in range(3)]


def load(study: Study) -> tuple[Study, Array]:
    """Return the rows that have data, in memory and with subjects in the order of the draws.

    Also return the study's own number for each of those subjects.
    """
    study = replace(study, Y=np.asarray(study.Y, dtype=np.float64))
    refuse_infinite(study.Y)
    rows = np.flatnonzero(study.row_mass())
    refuse_empty(len(rows))
    subjects = subject_order(*subject_moments(study, study.Y - typical_value(study.Y)))
    check_subject_count(len(subjects))
    kept = replace(study, units=study.units.ranked(subjects)).take(rows)
    return replace(kept, frame=detached(kept.frame)), subjects


@dataclass(frozen=True, eq=False)
class RowPopulation:
    """Data as `mean + errors`; `mean_at` gives the mean for other rows."""

    data: Study
    mean: Array
    errors: Array
    mean_at: Mean

    @cached_property
    def subject_rows(self) -> list[Array]:
        return rows_by(self.data.units.subject)

    def rows_of(self, subjects: Array) -> Array:
        return np.concatenate([self.subject_rows[subject] for subject in subjects])
