"""What a band says when it is printed."""

from itertools import islice

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.coordinates import Curve, describe, readable, runs, shown
from skfunc._numerics.arrays import Array
from skfunc.plot._style import DrawableBand

_MOST_STRETCHES, _MOST_ROWS = 5, 28
_SIDES = {1: "above 0", -1: "below 0"}


def printout(band: DrawableBand) -> str:
    lines = _numbers(band) if band._where.is_numbers else _curves(band)
    grouping = band._where.grouping
    return "\n  ".join(lines + [f"from {grouping}"] * bool(grouping))


def _curves(band: DrawableBand) -> list[str]:
    where = band._where
    lines = [
        f"{100 * band.level:g}% {band.kind} band ({band.method}) for {where.label}, "
        f"shape {band.estimate.shape}",
        f"estimate from {band.estimate.min():.3g} to {band.estimate.max():.3g}; "
        f"mean width {(band.upper - band.lower).mean():.3g}",
    ]
    if not (where.is_effect and (panels := where.panels())):
        return lines + (_findings(band) if where.is_effect else [])
    for name, rows in panels[:_MOST_ROWS]:
        lines.append(f"{name}: {'; '.join(_findings(band._take(rows)))}")
    return lines + _rest(len(panels), "intervals_excluding()")


def _findings(band: DrawableBand) -> list[str]:
    sides, where = band._sides(0.0).ravel(), band._where
    if not sides.any():
        return ["contains 0 everywhere"]
    if where.is_one_curve and (found := _stretches(sides, next(where.curves()), where.axis_label)):
        return found
    return [f"excludes 0 at {(sides != 0).mean():.1%} of its points"]


def _stretches(sides: Array, curve: Curve, axis: str) -> list[str]:
    """List the stretches that exclude 0, unless there are too many to read."""
    sides, times = sides[curve.positions], curve.times
    found = [
        f"{_SIDES[sides[first]]} for {axis} from {shown(times[first])} to {shown(times[last])}"
        for first, last in islice(runs(sides), _MOST_STRETCHES + 1)
    ]
    return found if len(found) <= _MOST_STRETCHES else []


def _numbers(band: DrawableBand) -> list[str]:
    where, size = band._where, band.estimate.size
    what = f"{band.kind} intervals" if size > 1 else "interval"
    window = f", over {where.window_label}" if where.window else ""
    lines = [f"{100 * band.level:g}% {what} ({band.method}) for {where.label}{window}"]
    sides = band._sides(0.0).ravel() if where.is_effect else np.zeros(size, dtype=int)
    table = np.column_stack([array.ravel() for array in (band.estimate, band.lower, band.upper)])
    for name, values, side in zip(describe(where.rows)[:_MOST_ROWS], table, sides, strict=False):
        text = "{} ({} to {})".format(*_rounded(pd.Series(list(values))))
        lines.append(f"{name}: " * bool(name) + text + (f", {_SIDES[side]}" if side else ""))
    lines += _rest(size, "to_frame()")
    if where.period is not None:
        is_plain = band.estimate.dtype.kind == "f"
        period = where.period if is_plain else pd.Timedelta(seconds=where.period).round("us")
        lines.append(f"on a cycle: times that are {readable(period)} apart are the same")
    return lines


def _rounded(values: pd.Series) -> list[str]:
    """Write an estimate and its limits to a hundredth of their range or better."""
    kind = kind_of(values)
    numbers = to_numbers(values, kind)
    width = np.ptp(numbers)
    decimals = 2 - int(np.floor(np.log10(width))) if 0 < width < np.inf else 6
    if kind == "number":
        if -6 <= decimals <= 8:
            return [f"{number:.{max(decimals, 0)}f}" for number in numbers]
        return [shown(number) for number in numbers]
    unit = pd.Timedelta(10 ** (9 - int(np.clip(decimals, 0, 9))), "ns")
    if kind == "datetime" and (zone := values.dt.tz) is not None:
        # The local clock can show one time twice, and then it cannot be rounded.
        return [
            str(time) for time in values.dt.tz_convert("UTC").dt.round(unit).dt.tz_convert(zone)
        ]
    return [readable(time) for time in values.dt.round(unit)]


def _rest(count: int, method: str) -> list[str]:
    return [f"and {count - _MOST_ROWS} more: see {method}"] if count > _MOST_ROWS else []
