"""Reading the weights of a combination of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import brief, to_pandas
from skfunc._input.masks import unmasked
from skfunc._numerics.arrays import Array


def read_weights(weights: Any, row_labels: pd.Index) -> tuple[Array, list[str]]:
    """Return a row of weights for each combination, and their names."""
    weights, n_rows = unmasked(to_pandas(weights)), len(row_labels)
    names: list[Any] | None = None
    if isinstance(weights, Mapping):
        names, weights = list(weights), list(weights.values())
        if not all(np.ndim(each) == 1 for each in weights):
            raise ValueError(
                "weights is a dict, so it must give each combination a name and a list of "
                f"{n_rows} numbers, as in {{'interaction': [1, -1, -1, 1]}}."
            )
    elif isinstance(weights, pd.DataFrame):
        _check_order(weights.columns, row_labels)
        names = None if isinstance(weights.index, pd.RangeIndex) else list(weights.index)
    elif isinstance(weights, pd.Series):
        _check_order(weights.index, row_labels)
    try:
        matrix = np.array(weights, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"weights must be {n_rows} numbers, one for each row of X, or rows of as many: {error}"
        ) from None
    if matrix.ndim != 2 or matrix.shape[1] != n_rows or not len(matrix):
        raise ValueError(
            f"weights has shape {np.shape(weights)}, but X has {n_rows} rows. Give a weight for "
            "each of them, and a row of such weights for each combination."
        )
    labels = [_spelled(row) for row in matrix] if names is None else list(map(str, names))
    for label, row in zip(labels, matrix, strict=True):
        if not np.isfinite(row).all() or not row.any():
            raise ValueError(
                f"weights has the combination {label!r}, which is "
                f"{'not finite' if row.any() else 'all zeros'}. Give numbers, with 0 for a row "
                "that it leaves out."
            )
    if (repeated := pd.Index(labels).duplicated()).any():
        raise ValueError(
            f"weights has the combination {labels[repeated.argmax()]!r} twice. Give each once."
        )
    return matrix, labels


def _spelled(row: Array) -> str:
    return " ".join(f"{weight:+g}" if weight else "0" for weight in row)


def _check_order(labels: pd.Index, row_labels: pd.Index) -> None:
    if set(labels) == set(row_labels) and list(labels) != list(row_labels):
        raise ValueError(
            f"weights is labelled {brief(labels.tolist())}, but the rows of X are in the order "
            f"{brief(row_labels.tolist())}. They are matched by position, so put them in one order."
        )
