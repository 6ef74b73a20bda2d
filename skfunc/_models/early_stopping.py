"""Keeping a learner's early stopping from validating on subjects that it trains on."""

import inspect
import re
import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupShuffleSplit, ParameterGrid

from skfunc._numerics.arrays import Array

#: With more rows, scikit-learn's early_stopping="auto" is on.
_MOST_WITHOUT_STOPPING = 10_000


def validation_rows(estimator: Any, subject: Array | None, n_rows: int) -> Array | None:
    """Flag whole subjects' rows to pass as X_val, or warn if the learner must split them itself."""
    learner = next((each for each in _parts(estimator) if _splits_rows(each, n_rows)), None)
    if learner is None or (subject is not None and subject.max() == n_rows - 1):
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


def _parts(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and all that it wraps, with each setting that a grid search tries."""
    nested = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    for part in (estimator, *nested):
        grids = getattr(part, "param_grid", None)
        yield part
        if grids is not None and re.search("early_stopping|n_iter_no_change", str(grids)):
            for params in ParameterGrid(grids):
                yield from _parts(clone(part.estimator).set_params(**clone(params, safe=False)))


def _splits_rows(learner: Any, n_rows: int) -> bool:
    if not getattr(learner, "validation_fraction", None):
        return False
    stops = getattr(learner, "early_stopping", getattr(learner, "n_iter_no_change", None))
    return n_rows > _MOST_WITHOUT_STOPPING if stops == "auto" else bool(stops)


def _seed(learner: Any) -> Any:
    """A RandomState would be used up, and it may be the caller's."""
    return deepcopy(getattr(learner, "random_state", None))
