"""From one row per point to one row per curve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.frames import as_frame, brief, column_name
from skfunc._input.response import as_grid, numeric_column
from skfunc._numerics.arrays import Array
from skfunc._storage import RECORDS, recipe

_MAX_EMPTY_CELLS = 10**8


class Curves(NamedTuple):
    X: pd.DataFrame
    Y: Array
    grid: pd.Index
    groups: pd.Series

    def __reduce_ex__(self, protocol: Any) -> Any:
        return recipe("curves", *self)


RECORDS["curves"] = Curves


def curves_from_long(
    data: Any,
    *,
    subject: str,
    time: str,
    value: str,
    curve: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] = (),
) -> Curves:
    """Reshape a table with one row per point into curves on a common grid.

    Parameters
    ----------
    data : DataFrame
        A pandas or polars table, in any row order.
    subject, time, value : str
        The columns that hold the subject's label, the position along the curve and the
        measurement.
    curve : str or list of str, optional
        The columns that tell one subject's curves apart, such as the day or the trial. By
        default each subject has one curve.
    covariates : list of str, default=()
        The columns to keep in `X`. Each must be constant within a curve.

    Returns
    -------
    X : DataFrame of shape (n_curves, n_covariates)
        Indexed and sorted by subject and curve.
    Y : ndarray of shape (n_curves, n_points)
        NaN where a curve lacks a time.
    grid : Index of shape (n_points,)
        The distinct times in order, for :class:`LongFormatFlattener`.
    groups : Series of shape (n_curves,)
        The subject of each curve.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfunc import curves_from_long
    >>> data = pd.DataFrame(
    ...     {"id": ["a", "a", "b"], "hour": [8, 9, 9], "steps": [10, 30, 20], "age": [40, 40, 65]}
    ... )
    >>> X, Y, grid, groups = curves_from_long(
    ...     data, subject="id", time="hour", value="steps", covariates=["age"]
    ... )
    >>> Y
    array([[10., 30.],
           [nan, 20.]])
    """
    frame = as_frame(data, "data")
    keys, kept = _listed(subject) + _listed(curve), _listed(covariates)
    for name in (*keys, time, value, *kept):
        column_name(name, list(frame.columns), "data")
    for name in (*keys, time):
        if frame[name].isna().any():
            raise ValueError(
                f"Column {name!r} has missing values, first at row "
                f"{brief(frame.index[frame[name].isna()][:1])}. Fill them in or drop those rows."
            )
    frame = frame.reset_index(drop=True)
    row = frame.groupby(keys, observed=True, sort=True).ngroup().to_numpy()
    point, times = pd.factorize(frame[time], sort=True)
    try:
        grid = as_grid(pd.Series(times, name=time))
    except ValueError as error:
        raise ValueError(f"Column {time!r} cannot serve as the grid: {error}") from error
    first = np.unique(row, return_index=True)[1]

    repeated = pd.Series(row * len(grid) + point).duplicated().to_numpy()
    if repeated.any():
        raise ValueError(
            f"The time {brief(frame[time][repeated].tolist()[:1])} in column {time!r} occurs "
            f"twice in the curve {_curve_label(frame, keys, repeated)}. Name the column that "
            "tells a subject's curves apart in curve=, or average the duplicates."
        )
    for name in kept:
        codes = pd.factorize(frame[name])[0]
        varies = codes != codes[first][row]
        if varies.any():
            raise ValueError(
                f"Covariate {name!r} varies within the curve {_curve_label(frame, keys, varies)}."
                " Give it one value per curve, or fit the long table as it is, with the time in "
                "a column 't' and no flattener."
            )
    if len(first) * len(grid) > max(_MAX_EMPTY_CELLS, 100 * len(frame)):
        raise ValueError(
            f"Column {time!r} has {len(grid):,} distinct times, so the curves share no grid. "
            "Round the times, or fit the long table as it is, with the time in a column 't'."
        )
    Y = np.full((len(first), len(grid)), np.nan)
    Y[row, point] = numeric_column(frame[value], f"Column {value!r}")
    heads = frame.iloc[first].set_index(keys, drop=False)
    return Curves(heads[kept], Y, grid, heads[subject])


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _curve_label(frame: pd.DataFrame, keys: list[str], flagged: Array) -> str:
    return ", ".join(f"{key}={brief(frame[key][flagged].tolist()[:1])}" for key in keys)
