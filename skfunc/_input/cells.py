"""Covariates that are curves: a column with a 1-D array in each cell."""

from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.masks import unmasked_array
from skfunc._numerics.arrays import Array


class OffGridError(ValueError):
    """A covariate that is a curve is wanted at other times than its own."""

    column = ""


def holds_curves(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    return isinstance(next(iter(column.dropna()), None), list | np.ndarray)


def in_cells(rows: Any) -> Array:
    """Return a copy of a matrix's rows as the items of a column."""
    cells = np.empty(len(rows), dtype=object)
    cells[:] = list(np.array(unmasked_array(rows)))
    return cells


def as_matrix(column: pd.Series, name: str, length: int | None = None) -> Array:
    """Return a row for each cell. Given a `length`, a column of numbers is of constant curves."""
    try:
        matrix = np.array(unmasked_array(column.tolist()), dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"Column {name!r} must hold a curve of numbers in every cell, all of one length. Put "
            "them on a common grid."
        ) from None
    if matrix.ndim == 1 and length is not None:
        matrix = matrix[:, None].repeat(length, axis=1)
    if matrix.ndim != 2:
        raise ValueError(
            f"Column {name!r} must hold a 1-D array in each cell, or be a 2-D array in a dict, "
            f"but its values have the shape {matrix.shape}."
        )
    if not (is_known := np.isfinite(matrix).all(axis=1)).all():
        raise ValueError(
            f"Column {name!r} has missing or infinite values, first in the curve at position "
            f"{is_known.argmin()}. Interpolate them, or drop those rows from X, Y and groups."
        )
    return matrix


def fingerprints(column: pd.Series) -> pd.Series:
    """Return a value for each cell that only equal curves share."""
    return column.map(lambda cell: np.asarray(cell, dtype=np.float64).tobytes())


def value_codes(column: pd.Series) -> Array:
    """Number the distinct values, also those that cannot be hashed."""
    try:
        with suppress(ValueError):
            column = fingerprints(column) if holds_curves(column) else column
        return pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:
        return pd.factorize(column.map(repr))[0]


def detached(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy that shares nothing with the caller's table, not even the curves in cells."""
    frame = frame.copy()
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        if holds_curves(frame[name]):
            frame[name] = frame[name].map(copy)
    return frame


def refuse_bare_curves(query: pd.DataFrame, fitted: pd.DataFrame, argument: str) -> None:
    """One curve, given as a column, would be read as that many rows of constant curves."""
    for name in query.columns.intersection(fitted.columns):
        is_bare = not holds_curves(query[name]) and holds_curves(fitted[name].iloc[:1])
        if is_bare and len(query) == len(fitted[name].iloc[0]) and query[name].nunique() > 2:
            raise ValueError(
                f"Column {name!r} of {argument} has {len(query)} numbers, as one of its curves "
                f"has. For one curve, put it in a list: {{{name!r}: [curve]}}. For constant "
                "curves, give a 2-D array."
            )
