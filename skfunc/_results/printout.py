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
    sides = band._sides(0.0).reshape(len(where.rows), -1)
    listed, rest = _listed(np.array([sides[rows].any() for _, rows in panels]))
    for name, rows in (panels[number] for number in listed):
        lines.append(f"{name}: {'; '.join(_findings(band._take(rows)))}")
    return lines + rest


def _listed(has_finding: Array) -> tuple[Array, list[str]]:
    """Choose the rows to print, and say what the others are. Of many, findings come first."""
    if len(has_finding) <= _MOST_ROWS:
        return np.arange(len(has_finding)), []
    found, n_without = np.flatnonzero(has_finding), np.count_nonzero(~has_finding)
    rest = [f"and {len(found) - _MOST_ROWS} more that exclude 0: see intervals_excluding()"]
    rest *= len(found) > _MOST_ROWS
    others = f"{'the other' if len(found) else 'all'} {n_without} contain 0"
    return found[:_MOST_ROWS], rest + [others] * bool(n_without)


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
    listed, rest = np.arange(size)[:_MOST_ROWS], [f"and {size - _MOST_ROWS} more: see to_frame()"]
    listed, rest = _listed(sides != 0) if where.is_effect else (listed, rest * (size > _MOST_ROWS))
    names = describe(where.rows)
    for row in listed:
        text = "{} ({} to {})".format(*_rounded(pd.Series(list(table[row]))))
        text += f", {_SIDES[sides[row]]}" if sides[row] else ""
        lines.append(f"{names[row]}: " * bool(names[row]) + text + _test_of(band, row))
    lines += rest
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


def _test_of(band: DrawableBand, row: int) -> str:
    centre, se, df, pvalue = (
        each.ravel()[row] for each in (band.centre, band.se, band.df, band.pvalue)
    )
    if not band._where.is_effect or np.isnan(pvalue):
        return ""
    if band.method == "noncentral t":
        se = 1 / np.sqrt(df + 1)
    statistic = f"t({round(df, 1):g}) = {centre / se:.2f}, " if np.isfinite(df) and se else ""
    is_adjusted = band.kind == "joint" and band.pvalue.size > 1
    return f"; {statistic}{'adjusted ' * is_adjusted}p {written_pvalue(pvalue, with_sign=True)}"


def written_pvalue(value: float, with_sign: bool = False) -> str:
    return "< 0.001" if value < 0.001 else f"{'= ' * with_sign}{value:.3f}"
