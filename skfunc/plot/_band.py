"""Curves with their confidence bands."""

from typing import Any, Self

import numpy as np

from skfunc._input.coordinates import Curve, runs, shown
from skfunc._numerics.arrays import Array
from skfunc.plot._style import (
    COLORS,
    GREY,
    DrawableBand,
    add_legend,
    drawable,
    get_axes,
    literal,
    pyplot,
)


class BandDisplay:
    """Curves with their bands: a mean, profiles at several covariates, a term or a contrast.

    Make one with :meth:`from_band` or ``band.plot()``.

    Parameters
    ----------
    band : Band
        The band to draw.
    pointwise : Band, optional
        A second band for the same curves, drawn darker inside the first.

    Attributes
    ----------
    lines_, fills_, marks_ : list of Artist
        The estimates, the bands, and the marks where the band excludes the reference.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.
    """

    def __init__(self, band: DrawableBand, pointwise: DrawableBand | None = None) -> None:
        self.band = band
        self.pointwise = pointwise

    @classmethod
    def from_band(
        cls,
        band: DrawableBand,
        *,
        pointwise: DrawableBand | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a band; `options` go to :meth:`plot`."""
        return cls(band, pointwise).plot(ax, **options)

    def plot(
        self,
        ax: Any = None,
        *,
        reference: float | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.
        reference : float, optional
            Draw a line at this value, and mark the stretches where the band excludes it. For
            contrasts and effects the default is 0.
        xlabel, ylabel : str, optional
            Labels in place of the names in the data.
        """
        band, where = self.band, self.band._where
        if self.pointwise is not None and not np.array_equal(
            self.pointwise.estimate, band.estimate
        ):
            raise ValueError("pointwise must be a band for the same curves as band.")
        (self.ax_,) = get_axes(ax)
        self.figure_ = self.ax_.figure
        self.lines_: list[Any] = []
        self.fills_: list[Any] = []
        self.marks_: list[Any] = []
        reference = 0.0 if reference is None and where.is_effect else reference
        curves = list(where.curves())
        colors = list(COLORS)
        if len(curves) > len(COLORS):
            colors = list(pyplot().colormaps["viridis"](np.linspace(0, 0.9, len(curves))))
        for number, curve in enumerate(curves):
            times, label = drawable(curve.times, where.axis_label, curves[0].times)
            self._draw(times, curve.positions, colors[number], alone=len(curves) == 1)
            if reference is not None:
                self._mark(times, band._sides(reference).ravel()[curve.positions], number, colors)
        if reference is not None:
            self.ax_.axhline(reference, color=GREY, linewidth=0.8, zorder=1)
        self.ax_.margins(x=0, y=0.08)
        self.ax_.set(xlabel=literal(xlabel or label), ylabel=literal(ylabel or where.label))
        add_legend(self.ax_, self._legend_entries(curves, reference))
        return self

    def _bands(self) -> list[DrawableBand]:
        return [self.band] if self.pointwise is None else [self.band, self.pointwise]

    def _draw(self, times: Array, positions: Array, color: Any, alone: bool) -> None:
        for band, alpha in zip(self._bands(), (0.22 if alone else 0.16, 0.38), strict=False):
            lower, upper = band.lower.ravel()[positions], band.upper.ravel()[positions]
            self.fills_.append(
                self.ax_.fill_between(times, lower, upper, color=color, alpha=alpha, lw=0)
            )
            if len(times) == 1:
                self.ax_.vlines(times, lower, upper, color=color)
        estimate = self.band.estimate.ravel()[positions]
        self.lines_ += self.ax_.plot(times, estimate, color=color, marker="o" * (len(times) == 1))

    def _mark(self, times: Array, sides: Array, number: int, colors: list[Any]) -> None:
        for first, last in runs(sides):
            self.marks_ += self.ax_.plot(
                times[[first, last]],
                [0.015 + 0.022 * number] * 2,
                transform=self.ax_.get_xaxis_transform(),
                color=colors[number],
                linewidth=4,
                solid_capstyle="butt",
                marker="|" * (first == last),
            )

    def _legend_entries(
        self, curves: list[Curve], reference: float | None
    ) -> list[tuple[Any, str]]:
        labels = [{name: shown(value) for name, value in c.covariates.items()} for c in curves]
        differing = [name for name in labels[0] if len({label[name] for label in labels}) > 1]
        listed = np.unique(np.linspace(0, len(curves) - 1, len(COLORS)).round().astype(int))
        entries = [
            (self.lines_[j], ", ".join(f"{n} = {labels[j][n]}" for n in differing) or "estimate")
            for j in listed
        ]
        for fill, band in zip(self.fills_, self._bands(), strict=False):
            entries.append((fill, f"{100 * band.level:g}% {band.kind} band"))
        if self.marks_:
            entries.append((self.marks_[0], f"excludes {reference:g}"))
        return entries
