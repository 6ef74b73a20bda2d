"""Colours, axes and labels that all displays share."""

import textwrap
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skfunc._input.coordinates import Coordinates
from skfunc._numerics.arrays import Array

#: Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
#: The methods of bands that hold single curves, and what their legends call them.
FOR_SINGLE_CURVES = {"jackknife+": "prediction band", "agreement": "limits of agreement"}
_TIME_UNITS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return matplotlib.pyplot


def get_axes(
    ax: Any, count: int = 1, size: tuple[float, float] | None = None, **layout: Any
) -> list[Any]:
    """Return the user's axes, or new ones side by side."""
    if ax is None:
        size = size or ((6.4, 4.0) if count == 1 else (4.8 * count, 4.0))
        ax = pyplot().subplots(1, count, figsize=size, layout="constrained", **layout)[1]
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} Axes for this plot, but it holds {len(axes)}.")
    return axes


def get_panels(ax: Any, count: int, shared: bool = True) -> list[Any]:
    """Return the user's axes, or new ones in rows, by default on the same scales."""
    if ax is not None or count == 1:
        return get_axes(ax, count)
    n_columns = 2 if count == 4 else min(count, max(3, int(np.ceil(np.sqrt(count)))))
    n_rows = -(-count // n_columns)
    size = ((3.4 if shared else 4.0) * n_columns + 0.5, 2.7 * n_rows + 0.7)
    layout = {"figsize": size, "layout": "constrained", "sharex": shared, "sharey": shared}
    axes = list(pyplot().subplots(n_rows, n_columns, **layout)[1].ravel())
    for spare in axes[count:]:
        spare.remove()
    for lowest in axes[count - n_columns : count]:
        lowest.tick_params(labelbottom=True)
    return axes[:count]


def label_panels(axes: list[Any], xlabel: str, ylabel: str) -> None:
    """Label the axes that show their ticks' values; shared ones do so only at the edges."""
    for ax in axes:
        if len(axes) > 1:
            tidy_dates(ax)
        if len(axes) == 1 or ax.xaxis.majorTicks[0].label1.get_visible():
            ax.set_xlabel(literal(xlabel))
        if len(axes) == 1 or ax.yaxis.majorTicks[0].label1.get_visible():
            ax.set_ylabel(literal(ylabel) if len(axes) == 1 else wrapped(ylabel))


def tidy_dates(ax: Any, with_day: bool = True) -> None:
    """Shorten dates along the x-axis, which otherwise run into each other."""
    from matplotlib import dates

    locator = ax.xaxis.get_major_locator()
    if isinstance(ax.xaxis.get_major_formatter(), dates.AutoDateFormatter):
        locator = dates.AutoDateLocator(locator.tz, minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator, locator.tz, show_offset=with_day)
        ax.xaxis.set_major_formatter(formatter)


def wrapped(text: str, width: int = 34) -> str:
    return literal(textwrap.fill(text, width))


def literal(text: Any) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def add_legend(ax: Any, entries: list[tuple[Any, str]], above_all: bool = False) -> Any:
    """Add a legend to the Axes, or in one row above all the panels of a figure that we made."""
    place = {"loc": "outside upper center", "ncols": len(entries)} if above_all else {}
    # Labels are set afterwards, because matplotlib hides those that start with an underscore.
    legend = (ax.figure if above_all else ax).legend(
        [handle for handle, _ in entries], ["."] * len(entries), frameon=False, **place
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(label))
    return legend


def drawable(values: Any, label: str, scale: Any = None) -> tuple[Array, str]:
    """Return values that matplotlib can place, with durations in a unit that suits `scale`."""
    values = pd.Index(values)
    if values.dtype.kind == "M":
        # Zoned times stay so: matplotlib labels them by the local clock, which can run backwards.
        return pd.DatetimeIndex(values).to_numpy(), label
    if values.dtype.kind != "m":
        return values.to_numpy(), label
    longest = abs(pd.Index(values if scale is None else scale).total_seconds()).max()
    unit = next((name for name, size in _TIME_UNITS.items() if longest >= 3 * size), "seconds")
    return values.total_seconds().to_numpy() / _TIME_UNITS[unit], f"{label} ({unit})"


class DrawableBand(Protocol):
    """What displays need of a band. Bands import their displays, and never the reverse."""

    estimate: Array
    centre: Array
    lower: Array
    upper: Array
    se: Array
    df: Array
    pvalue: Array
    level: float
    kind: str
    method: str
    _where: Coordinates

    def _take(self, rows: Array) -> "DrawableBand":
        """Return some of the curves."""

    def _scaled(self, factor: float) -> "DrawableBand":
        """Return the band of a positive multiple of the curves."""

    def _sides(self, value: Any) -> Array:
        """Return 1 where the band lies above the value, -1 where below, and otherwise 0."""
