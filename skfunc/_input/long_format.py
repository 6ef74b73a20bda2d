"""From one row per point to one row per curve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import as_frame, brief, column_name
from skfunc._input.response import as_grid, numeric_column
from skfunc._input.response_form import PERCENT
from skfunc._numerics.arrays import Array, least_hole_in, rows_by
from skfunc._storage import RECORDS, recipe

_MAX_EMPTY_CELLS = 10**8


class _Curves(NamedTuple):
    X: pd.DataFrame
    Y: Array
    grid: pd.Index
    groups: pd.Series


class Curves(_Curves):
    """Unpacks as X, Y, grid and groups, with or without `channels`."""

    channels: tuple[Any, ...] | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *recipe("curves", *self), vars(self) or None


RECORDS["curves"] = Curves


def curves_from_long(
    data: Any,
    *,
    subject: str,
    time: str,
    value: str,
    curve: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] = (),
    channels: str | None = None,
    normalize_time: bool = False,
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
    channels : str, optional
        The column that holds each row's channel. `Y` then has them as its second axis, in the
        order of the column's categories, or else sorted; the result's ``channels`` lists them.
    normalize_time : bool, default=False
        Put each curve on 0, 1, ..., 100% of the time from its first row to its last, by linear
        interpolation. A gap of over an eighth of it that stands out from the others stays missing.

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
    for name in (*keys, time, value, *kept, *_listed(channels)):
        column_name(name, list(frame.columns), "data")
    for name in (*keys, time, *_listed(channels)):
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
    channel, names = pd.factorize(frame[channels], sort=True) if channels else (0 * row, [None])

    repeated = pd.Series((row * len(names) + channel) * len(grid) + point).duplicated().to_numpy()
    if repeated.any():
        raise ValueError(
            f"The time {brief(frame[time][repeated].tolist()[:1])} in column {time!r} occurs "
            f"twice in the curve {_curve_label(frame, keys, repeated)}. Name the column that "
            "tells a subject's curves apart in curve= or channels=, or average the duplicates."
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
    values = numeric_column(frame[value], f"Column {value!r}")
    if normalize_time:
        numbers = to_numbers(grid.to_series(), kind_of(grid.to_series()))[point]
        Y, grid = _normalized(row, channel, numbers, values), PERCENT
    elif len(first) * len(names) * len(grid) > max(_MAX_EMPTY_CELLS, 100 * len(frame)):
        raise ValueError(
            f"Column {time!r} has {len(grid):,} distinct times, so the curves share no grid. "
            "Round the times, set normalize_time=True, or fit the long table as it is, with the "
            "time in a column 't'."
        )
    else:
        Y = np.full((len(first), len(names), len(grid)), np.nan)
        Y[row, channel, point] = values
    heads = frame.iloc[first].set_index(keys, drop=False)
    curves = Curves(heads[kept], Y if channels else Y[:, 0], grid, heads[subject])
    if channels:
        curves.channels = tuple(pd.Index(names).tolist())
    return curves


def _normalized(row: Array, channel: Array, times: Array, values: Array) -> Array:
    """A trial's channels share its start and end, and are missing outside their own times."""
    Y = np.full((row.max() + 1, channel.max() + 1, len(PERCENT)), np.nan)
    order = np.argsort(times, kind="stable")
    for number, rows in enumerate(order[places] for places in rows_by(row[order])):
        if times[rows[0]] == times[rows[-1]]:
            raise ValueError(
                f"With normalize_time each curve needs two times, but that of row {rows[0]}, "
                "counting from 0, has one. Drop it."
            )
        steps = np.linspace(times[rows[0]], times[rows[-1]], len(PERCENT))
        for code in np.unique(channel[rows]):
            own = rows[channel[rows] == code]
            Y[number, code] = np.interp(steps, times[own], values[own], np.nan, np.nan)
            gaps = np.diff(times[own])
            for hole in np.flatnonzero(gaps > least_hole_in(gaps)) if len(gaps) > 2 else ():
                start, end = times[own[hole : hole + 2]]
                Y[number, code, (start < steps) & (steps < end)] = np.nan
    return Y


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _curve_label(frame: pd.DataFrame, keys: list[str], flagged: Array) -> str:
    return ", ".join(f"{key}={brief(frame[key][flagged].tolist()[:1])}" for key in keys)
