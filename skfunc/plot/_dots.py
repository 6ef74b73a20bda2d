"""Single numbers as dots with intervals, one below the other."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.columns import Encoding, kind_of, numbers_like, to_numbers, to_seconds
from skfunc._input.coordinates import describe
from skfunc._numerics.arrays import Array, evenly
from skfunc.plot._style import COLORS, GREY, DrawableBand, drawable, literal, tidy_dates, wrapped

#: With more rows than this along one numeric covariate, the y-axis is that covariate's scale.
_FEW_ROWS = 12
#: The most rows that get a name on the y-axis.
_MOST_NAMES = 40


class Dots(NamedTuple):
    line: Any
    intervals: list[Any]


def figure_size(n_rows: int) -> tuple[float, float]:
    return 6.4, 1.7 + 0.22 * min(n_rows, _MOST_NAMES)


def name_rows(ax: Any, names: list[str]) -> Array:
    """Put the names down the y-axis, and return their places."""
    listed = evenly(len(names), _MOST_NAMES)
    ax.set_yticks(listed, [wrapped(names[row], 40) for row in listed])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return np.arange(len(names))


def draw_dots(ax: Any, places: Array, estimate: Array, limits: list[tuple[Array, Array]]) -> Dots:
    """Draw each pair of limits thicker than the one before."""
    (line,) = ax.plot(estimate, places, "o", color=COLORS[0], mec="white", ms=7, zorder=3)
    intervals = [
        ax.hlines(places, lower, upper, color=COLORS[0], linewidth=width)
        for (lower, upper), width in zip(limits, (1.5, 3.5), strict=False)
    ]
    return Dots(line, intervals)


def draw_summaries(ax: Any, bands: list[DrawableBand], reference: Any) -> Dots:
    """Draw and label a band that holds one number a row, which may be a time on a cycle."""
    where, estimate = bands[0]._where, pd.Series(bands[0].estimate.ravel())
    kind = kind_of(estimate)
    limits = np.array(
        [
            [to_numbers(pd.Series(limit.ravel()), kind) for limit in (b.lower, b.upper)]
            for b in bands
        ]
    )
    extent = numbers_like(estimate, np.array([limits.min(), limits.max()]))

    def placed(numbers: Any) -> Array:
        return drawable(numbers_like(estimate, np.array(numbers, dtype=float)), "", extent)[0]

    def draw(shift: float) -> Dots:
        pairs = [(placed(lower), placed(upper)) for lower, upper in limits + shift]
        return draw_dots(ax, places, placed(to_numbers(estimate, kind) + shift), pairs)

    places = _place_rows(ax, where.rows)
    dots = draw(0.0)
    if reference is not None:
        bands[0]._sides(reference)  # This refuses a reference of the wrong kind.
        if isinstance(reference, str):
            reference = pd.Timestamp(reference) if kind == "datetime" else pd.Timedelta(reference)
        line = Encoding.learn(estimate, "reference").locate(reference)
        ax.axvline(placed([line])[0], color=GREY, linewidth=0.8, zorder=1)
    if where.period is not None and where.window is not None:
        start = -where.period / 2 if where.is_effect else to_seconds(where.window[0])
        if limits.min() < start or limits.max() > start + where.period:
            # An interval that leaves the cycle at one end comes back at the other.
            draw(-where.period)
            draw(where.period)
            ax.set_xlim(*placed([start, start + where.period]))
    label = drawable(extent, where.label)[1]
    ax.set_xlabel(literal(f"{label}\nover {where.window_label}" if where.window else label))
    # The label gives the dates. Matplotlib would show the last tick's day as if it held for all.
    tidy_dates(ax, with_day=False)
    return dots


def _place_rows(ax: Any, rows: pd.DataFrame) -> Array:
    varying = [column for _, column in rows.items() if column.nunique() > 1]
    if len(rows) <= _FEW_ROWS or len(varying) != 1 or kind_of(varying[0]) == "factor":
        return name_rows(ax, describe(rows))
    places, label = drawable(varying[0], str(varying[0].name))
    ax.set_ylabel(literal(label))
    return places
