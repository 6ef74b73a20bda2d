"""Placing a spline's knots on a column."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skfunc import _tuning as tuning
from skfunc._input.columns import Encoding, is_duration, to_numbers, to_seconds
from skfunc._input.frames import TIME, brief
from skfunc._input.parameters import check_count
from skfunc._numerics.arrays import Array
from skfunc._numerics.bspline import DEGREE, Margin, are_uneven_doses
from skfunc._terms.base import Source

_N_QUANTILES = 33
#: A grid from 0 to one of these has both ends of a cycle.
_USUAL_PERIODS = (1, 2 * np.pi, 24, 100, 360, 1440)


def is_crowded(distinct: Array) -> bool:
    """Say whether half of some rising values lie at one end, as in a dilution series."""
    place = (np.median(distinct) - distinct[0]) / np.ptp(distinct)
    return bool(min(place, 1 - place) < tuning.CROWDED_SHARE)


def is_auto(n_basis: Any) -> bool:
    return isinstance(n_basis, str) and n_basis == "auto"


def learn_axis(source: Source, name: str, periodic: Any) -> Encoding:
    """Datetimes that span more than a period are read as times within one cycle."""
    encoding, periodic = source.learn(name), _parsed(periodic)
    if encoding.kind != "datetime" or not is_duration(periodic) or not to_seconds(periodic) > 0:
        return encoding
    period = to_seconds(periodic)
    if np.ptp(encoding.encode(source.column(name, observed_only=True))) <= period:
        return encoding
    return replace(encoding, kind="duration", cycle=period)


def _parsed(periodic: Any) -> Any:
    with suppress(ValueError):
        # Without a unit, pandas would read nanoseconds.
        if isinstance(periodic, str) and re.search("[A-Za-z:]", periodic):
            return pd.Timedelta(periodic)
    return periodic


def learn_margin(
    source: Source, encoding: Encoding, n_basis: Any, periodic: Any, bounds: Any
) -> Margin:
    size = DEGREE + 1
    if not is_auto(n_basis):
        size = check_count("n_basis", n_basis, size, " for a cubic spline, or 'auto'")
    name, periodic = encoding.name, _parsed(periodic)
    if encoding.kind == "factor":
        raise ValueError(
            f"Column {name!r} is a factor ({brief(encoding.levels, 3)}), and a spline needs "
            f"numbers. Use by={name!r} for a curve per level, or LinearTerms."
        )
    values = encoding.encode(source.column(name, observed_only=True))
    low, high = float(values.min()), float(values.max())
    if not ((values > low) & (values < high)).any():
        raise ValueError(
            f"Column {name!r} {'is constant' if low == high else 'takes only two values'} over "
            f"the {len(values)} sample(s) with data, and a spline needs at least three. "
            + ("Leave it out." if low == high else f"Use by={name!r} or LinearTerms.")
        )
    is_periodic = not (periodic is None or (isinstance(periodic, bool | np.bool_) and not periodic))
    if bounds is not None:
        if is_periodic:
            raise ValueError(f"Column {name!r} has both bounds and periodic. Give only one.")
        return Margin(*_checked_bounds(bounds, encoding, low, high), size)
    if not is_periodic:
        distinct = np.unique(values)
        is_few = name != TIME and are_uneven_doses(distinct)
        if is_auto(n_basis) and (is_few or (len(distinct) > DEGREE + 1 and is_crowded(distinct))):
            quantiles = np.quantile(distinct, np.linspace(0, 1, min(len(distinct), _N_QUANTILES)))
            return Margin(low, high, size, quantiles=tuple(quantiles.tolist()))
        return Margin(low, high, size)
    # Times without data still belong to the cycle.
    cycle = np.unique(encoding.encode(source.column(name)))
    if isinstance(periodic, bool | np.bool_) and source.is_normalized(name):
        periodic = np.ptp(cycle)
    period, start = _period(periodic, encoding, cycle), float(cycle[0])
    if encoding.cycle is not None:
        # The knots fall as they would on the datetimes themselves, with one on the first.
        column = source.column(name)
        start = encoding.encode(column.iloc[[to_numbers(column, "datetime").argmin()]])[0]
    return Margin(start, start + period, size, True)


def _checked_bounds(
    bounds: Any, encoding: Encoding, low: float, high: float
) -> tuple[float, float]:
    name = encoding.name
    if np.shape(bounds) != (2,):
        raise ValueError(f"bounds={bounds!r} for column {name!r} must be a pair (low, high).")
    start, end = map(encoding.locate, bounds)
    if not (np.isfinite([start, end]).all() and start <= low and high <= end):
        raise ValueError(
            f"bounds={bounds!r} do not contain column {name!r}, which runs from {low:g} to "
            f"{high:g}. Widen them."
        )
    return start, end


def _period(periodic: Any, encoding: Encoding, cycle: Array) -> float:
    span = float(cycle[-1] - cycle[0])
    if isinstance(periodic, bool | np.bool_):
        gaps = np.diff(cycle)
        steps = gaps / np.median(gaps)
        if steps.min() < 0.98 or np.abs(steps - steps.round()).max() > 0.02 or steps.mean() > 2:
            raise ValueError(
                f"periodic=True cannot tell the period of column {encoding.name!r}, whose values "
                "are not evenly spaced. Give the period itself, such as periodic=24 for hours."
            )
        period = span * (1 + 1 / steps.round().sum())
        if min(steps[0], steps[-1]) > 1.5:
            warnings.warn(
                f"periodic=True takes the period of column {encoding.name!r} to be its range plus "
                f"its usual step, {period:g}{' s' * (encoding.kind != 'number')}, but the steps at "
                "both its ends are longer. Give the period itself, such as periodic=24 for hours.",
                stacklevel=2,
            )
        if encoding.kind == "number" and cycle[0] == 0 and np.isclose(span, _USUAL_PERIODS).any():
            warnings.warn(
                f"periodic=True takes the period of column {encoding.name!r} to be its range plus "
                f"one step, {period:g}. If 0 and {span:g} are the same point of the cycle, give "
                f"periodic={span:g}; otherwise give periodic={period:g}.",
                stacklevel=2,
            )
        return period
    if encoding.kind == "number":
        valid, wanted = isinstance(periodic, Real) and not is_duration(periodic), "a number"
    else:
        valid, wanted = is_duration(periodic), "a timedelta, or text such as '1D',"
    if not valid or not 0 < to_seconds(periodic) < np.inf:
        raise ValueError(
            f"periodic={periodic!r} for column {encoding.name!r} must be True, False or the "
            f"period, as {wanted} above zero."
        )
    period = to_seconds(periodic)
    if period < 2 * np.diff(cycle).min():
        raise ValueError(
            f"periodic={periodic!r} is less than two steps of column {encoding.name!r}. Give the "
            "period in that column's units."
        )
    return period
