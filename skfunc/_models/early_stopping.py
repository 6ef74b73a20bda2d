"""Keeping a learner's early stopping from validating on subjects that it trains on."""

import inspect
import warnings
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.model_selection import GroupShuffleSplit

from skfunc._models.wrapping.steps import innermost
from skfunc._numerics.arrays import Array

#: With more rows, scikit-learn's early_stopping="auto" is on.
_MOST_WITHOUT_STOPPING = 10_000


def validation_rows(estimator: Any, subject: Array | None, n_rows: int) -> Array | None:
    """Flag whole subjects' rows to pass as X_val, or warn if the learner must split them itself."""
    learner = innermost(estimator)
    if not _splits_rows(learner, n_rows) or (subject is not None and subject.max() == n_rows - 1):
        return None
    takes_rows = learner is estimator and "X_val" in inspect.signature(learner.fit).parameters
    if takes_rows and subject is not None and np.ptp(subject):
        share = learner.validation_fraction
        splitter = GroupShuffleSplit(
            1, test_size=share if share < 1 else share / n_rows, random_state=_seed(learner)
        )
        return np.isin(np.arange(n_rows), next(splitter.split(subject, groups=subject))[1])
    remedy = (
        "Pass curveregressor__groups to fit, so that it validates on whole subjects"
        if takes_rows
        else "Turn that off, and choose the number of iterations by a search with GroupKFold"
    )
    warnings.warn(
        f"{type(learner).__name__} stops early by a random split of points, so it validates on "
        f"subjects that it trains on, and stops too late. {remedy}.",
        stacklevel=3,
    )
    return None


def _splits_rows(learner: Any, n_rows: int) -> bool:
    if not getattr(learner, "validation_fraction", None):
        return False
    stops = getattr(learner, "early_stopping", getattr(learner, "n_iter_no_change", None))
    return n_rows > _MOST_WITHOUT_STOPPING if stops == "auto" else bool(stops)


def _seed(learner: Any) -> Any:
    """A RandomState would be used up, and it may be the caller's."""
    return deepcopy(getattr(learner, "random_state", None))
