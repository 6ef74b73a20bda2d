"""Colours, axes and labels that all displays share."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from skfunc._input.coordinates import Coordinates
from skfunc._numerics.arrays import Array

#: Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
_TIME_UNITS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return matplotlib.pyplot


def get_axes(ax: Any, count: int = 1, **layout: Any) -> list[Any]:
    """Return the user's axes, or new ones side by side."""
    if ax is None:
        size = (6.4, 4.0) if count == 1 else (4.8 * count, 4.0)
        ax = pyplot().subplots(1, count, figsize=size, layout="constrained", **layout)[1]
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} Axes for this plot, but it holds {len(axes)}.")
    return axes


def literal(text: Any) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def add_legend(ax: Any, entries: list[tuple[Any, str]]) -> Any:
    # Labels are set afterwards, because matplotlib hides those that start with an underscore.
    legend = ax.legend([handle for handle, _ in entries], ["."] * len(entries), frameon=False)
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
    lower: Array
    upper: Array
    level: float
    kind: str
    _where: Coordinates

    def _sides(self, value: Any) -> Array:
        """Return 1 where the band lies above the value, -1 where below, and otherwise 0."""
