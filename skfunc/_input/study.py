"""Subjects and weights, and a whole study checked as one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.columns import warn_of_look_alikes
from skfunc._input.frames import as_frame, check_indexes, has_names, to_pandas
from skfunc._input.response import Response, as_response, check_rows, numeric_column
from skfunc._numerics.arrays import Array

MIN_SUBJECTS = 5


def _one_per_row(values: Any, argument: str, n_rows: int) -> pd.Series:
    values = to_pandas(values)
    if isinstance(values, str):
        raise ValueError(
            f"{argument} takes one value per row, not a column name. Pass data[{values!r}]."
        )
    if not isinstance(values, pd.Series | pd.Categorical | pd.Index | list):
        values = np.asarray(values)
        values = values[:, 0] if values.shape[1:] == (1,) else values
    if getattr(values, "ndim", 1) != 1 or len(values) != n_rows:
        raise ValueError(
            f"{argument} has shape {np.shape(values)} but there are {n_rows} rows. Give one "
            "value for each curve (in long data, each point)."
        )
    return pd.Series(values)


def as_subjects(groups: Any, n_rows: int) -> tuple[Array, Array]:
    """Return each row's subject as a number from 0, and the label of each number."""
    codes, distinct = pd.factorize(_one_per_row(groups, "groups", n_rows))
    labels = np.asarray(distinct, dtype=object)
    missing = codes < 0
    if any(isinstance(label, str) for label in labels):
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

    @classmethod
    def read(cls, X: Any, y: Any, groups: Any, sample_weight: Any) -> "Study":
        frame, Y = as_frame(X), as_response(y)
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
        return cls(frame, Y, subject, labels, weight, sample_weight is not None)

    @property
    def is_long(self) -> bool:
        return self.Y.ndim == 1


def model_input(frame: pd.DataFrame) -> Any:
    """Return covariates for a user's estimator: as an array if they came without names."""
    return frame if has_names(frame) or not frame.shape[1] else frame.to_numpy()
