"""Subjects and weights, and a whole study checked as one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.columns import warn_of_look_alikes
from skfunc._input.frames import as_frame, check_indexes, refuse_lazy, to_pandas
from skfunc._input.masks import unmasked, unmasked_array
from skfunc._input.response import Response, as_response, check_rows, numeric_column
from skfunc._input.table_kind import TableKind
from skfunc._numerics.arrays import Array

MIN_SUBJECTS = 5
_SEVERAL_GROUPINGS = (
    "groups has several columns or levels, but takes one label per row: skfunc does not support "
    "crossed groups. If one is nested in the other, such as subjects in sites, pass the outer "
    "one. If they are crossed, pass the subjects and put the other in LinearTerms. If together "
    "they name a subject, pass data.groupby(columns).ngroup()."
)


def _one_per_row(values: Any, argument: str, n_rows: int, if_several: str = "") -> pd.Series:
    refuse_lazy(values, argument)
    values = unmasked(to_pandas(values))
    if isinstance(values, str):
        raise ValueError(
            f"{argument} takes one value per row, not a column name. Pass data[{values!r}]."
        )
    if if_several and _has_several_columns(values, n_rows):
        raise ValueError(if_several)
    is_flat = isinstance(values, list) and not _holds_lists(values)
    if not (is_flat or isinstance(values, pd.Series | pd.Categorical | pd.Index)):
        values = unmasked_array(values)
        values = values[:, 0] if values.shape[1:] == (1,) else values
    if getattr(values, "ndim", 1) != 1 or len(values) != n_rows:
        raise ValueError(
            f"{argument} has shape {np.shape(values)} but there are {n_rows} rows. Give one "
            "value for each curve (in long data, each point)."
        )
    return pd.Series(values)


def _holds_lists(values: Any) -> bool:
    """Look at the first item. A tuple may be a label, and so does not count."""
    return len(values) > 0 and np.ndim(values[0]) > 0 and not isinstance(values[0], tuple)


def _has_several_columns(values: Any, n_rows: int) -> bool:
    if isinstance(values, pd.MultiIndex):
        return True
    if isinstance(values, Mapping):
        return len(values) > 1 and all(np.ndim(column) == 1 for column in values.values())
    if isinstance(values, list | tuple):
        are_names = 1 < len(values) < min(n_rows, MIN_SUBJECTS) and isinstance(values[0], str)
        return are_names or (_holds_lists(values) and min(len(values), len(values[0])) > 1)
    if isinstance(values, pd.Series):
        return len(values) > 0 and isinstance(values.iloc[0], dict | list | np.ndarray)
    shape = getattr(values, "shape", ())
    return len(shape) == 2 and min(shape) > 1


def as_subjects(groups: Any, n_rows: int) -> tuple[Array, Array]:
    """Return each row's subject as a number from 0, and the label of each number."""
    codes, distinct = pd.factorize(_one_per_row(groups, "groups", n_rows, _SEVERAL_GROUPINGS))
    labels = np.asarray(distinct, dtype=object)
    missing = codes < 0
    if distinct.dtype.kind not in "iuf" and any(isinstance(label, str) for label in labels):
        missing |= np.array([not str(label).strip() for label in labels])[codes]
        warn_of_look_alikes(labels.tolist(), "groups")
    if missing.any():
        raise ValueError(
            f"groups has {missing.sum()} missing subject labels, first at position "
            f"{missing.argmax()}. Fill them in, or drop those rows from X, Y and groups."
        )
    return codes, labels


def as_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return weights that average 1."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight) and not isinstance(sample_weight, str):
        sample_weight = np.full(n_rows, sample_weight)
    weight = numeric_column(_one_per_row(sample_weight, "sample_weight", n_rows), "sample_weight")
    invalid = ~(np.isfinite(weight) & (weight >= 0))
    if invalid.any():
        raise ValueError(
            f"sample_weight is {weight[invalid][0]} at position {invalid.argmax()}. Weights must "
            "be finite and not negative; use 0 to leave a curve out."
        )
    if not weight.any():
        raise ValueError("sample_weight is zero everywhere. Give some curve a positive weight.")
    return weight / weight.mean()


def check_subject_count(n_subjects: int) -> None:
    if n_subjects < MIN_SUBJECTS:
        raise ValueError(
            f"groups names only {n_subjects} subject(s) with data, and resampling needs at least "
            f"{MIN_SUBJECTS}. Check that groups holds subject labels, not conditions."
        )


@dataclass(frozen=True, eq=False)
class Study:
    """What a bootstrap or a test was given, with rows matched by position."""

    frame: pd.DataFrame
    Y: Response
    subject: Array
    labels: Array
    weight: Array
    is_weighted: bool
    table: TableKind = field(default_factory=TableKind)

    @classmethod
    def read(cls, X: Any, y: Any, groups: Any, sample_weight: Any) -> "Study":
        Y = as_response(y)
        frame = as_frame(X, n_rows=len(Y))
        if groups is None:
            raise ValueError(
                "groups is required: resampling curves as if they were independent gives bands "
                "that are far too narrow. Pass groups=, the subject of each row; if each curve "
                "really is its own subject, pass groups=np.arange(len(X))."
            )
        check_rows(len(frame), Y)
        check_indexes(X=X, Y=y, groups=groups, sample_weight=sample_weight)
        subject, labels = as_subjects(groups, len(frame))
        check_subject_count(len(labels))
        weight = as_weights(sample_weight, len(frame))
        return cls(
            frame, Y, subject, labels, weight, sample_weight is not None, TableKind.of(X, frame)
        )

    @property
    def is_long(self) -> bool:
        return self.Y.ndim == 1
