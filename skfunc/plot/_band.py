"""Curves with their confidence bands, and summaries with their intervals."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from skfunc._input.coordinates import Curve, describe, runs
from skfunc._input.masks import unmasked_array
from skfunc._numerics.arrays import Array, evenly
from skfunc.plot._dots import draw_summaries, figure_size
from skfunc.plot._style import (
    COLORS,
    FOR_SINGLE_CURVES,
    GREY,
    DrawableBand,
    add_legend,
    drawable,
    get_axes,
    get_panels,
    label_panels,
    literal,
    pyplot,
    wrapped,
)

#: The centre is drawn too if the estimate strays this far from it towards a limit.
_FAR_FROM_CENTRE = 0.6


class BandDisplay:
    """Curves with their bands: a mean, profiles at several covariates, a term or a contrast.

    Make one with :meth:`from_band` or ``band.plot()``. Pairs of levels, and the levels of a
    term, get a panel each. Summaries such as ``of="mean"`` are drawn as dots with intervals.
    Where a smooth estimate comes near a limit, the band's `centre` is drawn too, as a dotted line.

    Parameters
    ----------
    band : Band
        The band to draw.
    pointwise : Band, optional
        A second band for the same curves, drawn darker inside the first.

    Attributes
    ----------
    lines_, fills_, marks_, curves_ : list of Artist
        The estimates, the bands, the marks where the band excludes the reference, and any curves
        that were laid over it.
    ax_ : Axes or ndarray of Axes
        The axes; one for each panel.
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
        """Draw a band.

        Parameters
        ----------
        band : Band
            The band to draw.
        pointwise : Band, optional
            A second band for the same curves, drawn darker inside the first.
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        **options
            For :meth:`plot`.

        Returns
        -------
        display : BandDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import BandDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> joint, pointwise = boot.term_band("x"), boot.term_band("x", kind="pointwise")
        >>> display = BandDisplay.from_band(joint, pointwise=pointwise)
        >>> len(display.lines_), len(display.fills_)
        (1, 2)
        >>> plt.close(display.figure_)
        """
        return cls(band, pointwise).plot(ax, **options)

    def plot(
        self,
        ax: Any = None,
        *,
        reference: Any = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        curves: Any = None,
    ) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure. Curves that would get a panel each share a
            single Axes, if that is what you give.
        reference : float or time, optional
            Draw a line at this value, and mark the stretches where the band excludes it. For
            contrasts and effects the default is 0.
        xlabel, ylabel : str, optional
            Labels in place of the names in the data.
        curves : array-like, optional
            Curves to draw behind the band, such as a table of `subject_effects`. They get dots
            where they leave a prediction band.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import BandDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> display = BandDisplay(boot.term_band("x")).plot(ylabel="slope of x")
        >>> display.ax_.get_ylabel()
        'slope of x'
        >>> plt.close(display.figure_)
        """
        band, where = self.band, self.band._where
        if self.pointwise is not None and not np.array_equal(
            self.pointwise.estimate, band.estimate
        ):
            raise ValueError("pointwise must be a band for the same curves as band.")
        self.lines_: list[Any] = []
        self.fills_: list[Any] = []
        self.marks_: list[Any] = []
        self.curves_: list[Any] = []
        self._centres: list[Any] = []
        laid = laid_over(band, curves)
        reference = 0.0 if reference is None and where.is_effect else reference
        if where.is_numbers:
            axes = get_axes(ax, size=figure_size(band.estimate.size))
            self._plot_numbers(axes[0], reference, xlabel, ylabel)
            places = self.lines_[0].get_ydata()
            for values in laid:
                self.curves_ += axes[0].plot(values, places, "|", color=GREY, alpha=0.6, zorder=0.5)
        else:
            axes = self._plot_curves(ax, reference, xlabel, ylabel, laid)
        self.ax_: Any = axes[0] if len(axes) == 1 else np.array(axes)
        self.figure_ = axes[0].figure
        return self

    def _plot_numbers(
        self, ax: Any, reference: Any, xlabel: str | None, ylabel: str | None
    ) -> None:
        line, self.fills_ = draw_summaries(ax, self._bands(), reference)
        self.lines_ = [line]
        ax.set(**{k: literal(v) for k, v in {"xlabel": xlabel, "ylabel": ylabel}.items() if v})
        labels = [f"{100 * band.level:g}% {band.kind} interval" for band in self._bands()]
        # The legend goes above the Axes, since inside it would cover an interval.
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "borderaxespad": 0}
        ax.legend(self.fills_, labels, frameon=False, **place)

    def _plot_curves(
        self, ax: Any, reference: Any, xlabel: str | None, ylabel: str | None, laid: Array
    ) -> list[Any]:
        where, curves = self.band._where, list(self.band._where.curves())
        panels = [(name, [curves[row] for row in rows]) for name, rows in where.panels()]
        if not panels or (len(panels) > 1 and ax is not None and np.size(ax) == 1):
            panels = [("", curves)]
        # Channels may have units of their own.
        axes = get_panels(ax, len(panels), shared=not where.n_channels)
        sides = None if reference is None else self.band._sides(reference).ravel()
        for panel, (name, panel_curves) in zip(axes, panels, strict=True):
            colors = list(COLORS)
            if len(panel_curves) > len(COLORS):
                colors = list(pyplot().colormaps["viridis"](np.linspace(0, 0.9, len(panel_curves))))
            for number, curve in enumerate(panel_curves):
                times, label = drawable(curve.times, where.axis_label, curves[0].times)
                self._draw(
                    panel, times, curve.positions, colors[number], alone=len(panel_curves) == 1
                )
                self._lay_over(panel, times, curve.positions, laid)
                if sides is not None:
                    self._mark(panel, times, sides[curve.positions], number, colors[number])
            if reference is not None:
                panel.axhline(reference, color=GREY, linewidth=0.8, zorder=1)
            if name:
                panel.set_title(wrapped(name), fontsize="medium")
            panel.margins(x=0, y=0.08)
        label_panels(axes, xlabel or label, ylabel or where.label)
        entries = self._legend_entries(panels[0][1], reference)
        add_legend(axes[0], entries, above_all=ax is None and len(axes) > 1)
        return axes

    def _bands(self) -> list[DrawableBand]:
        return [self.band] if self.pointwise is None else [self.band, self.pointwise]

    def _draw(self, ax: Any, times: Array, positions: Array, color: Any, alone: bool) -> None:
        for band, alpha in zip(self._bands(), (0.22 if alone else 0.16, 0.38), strict=False):
            lower, upper = band.lower.ravel()[positions], band.upper.ravel()[positions]
            self.fills_.append(ax.fill_between(times, lower, upper, color=color, alpha=alpha, lw=0))
            if len(times) == 1:
                ax.vlines(times, lower, upper, color=color)
        estimate = self.band.estimate.ravel()[positions]
        self.lines_ += ax.plot(times, estimate, color=color, marker="o" * (len(times) == 1))
        lower, centre, upper = (
            each.ravel()[positions] for each in (self.band.lower, self.band.centre, self.band.upper)
        )
        room = np.where(estimate > centre, upper - centre, centre - lower)
        if (np.abs(estimate - centre) > _FAR_FROM_CENTRE * room).any():
            self._centres += ax.plot(times, centre, color=color, linewidth=0.9, linestyle=":")

    def _lay_over(self, ax: Any, times: Array, positions: Array, laid: Array) -> None:
        lower, upper = self.band.lower.ravel()[positions], self.band.upper.ravel()[positions]
        for values in laid[:, positions]:
            if self.band.method not in FOR_SINGLE_CURVES:
                # Single curves are meant to leave a band for their mean.
                self.curves_ += ax.plot(times, values, color=GREY, lw=0.6, alpha=0.45, zorder=0.5)
                continue
            outside = np.flatnonzero((values < lower) | (values > upper)).tolist()
            dots = {"marker": ".", "markevery": outside, "mec": COLORS[1], "mfc": COLORS[1]}
            self.curves_ += ax.plot(times, values, color=GREY, linewidth=0.9, **dots)

    def _mark(self, ax: Any, times: Array, sides: Array, number: int, color: Any) -> None:
        for first, last in runs(sides):
            self.marks_ += ax.plot(
                times[[first, last]],
                [0.015 + 0.022 * number] * 2,
                transform=ax.get_xaxis_transform(),
                color=color,
                linewidth=4,
                solid_capstyle="butt",
                marker="|" * (first == last),
            )

    def _legend_entries(
        self, curves: list[Curve], reference: float | None
    ) -> list[tuple[Any, str]]:
        listed = evenly(len(curves), len(COLORS))
        names = ["estimate"]
        if len(curves) > 1:
            table = pd.DataFrame([curve.covariates for curve in curves], dtype=object)
            names = describe(table)
        entries = [(self.lines_[j], names[j] or "estimate") for j in listed]
        entries += [(line, "less smoothed") for line in self._centres[:1]]
        for fill, band in zip(self.fills_, self._bands(), strict=False):
            what = FOR_SINGLE_CURVES.get(band.method, "band")
            entries.append((fill, f"{100 * band.level:g}% {band.kind} {what}"))
        if self.marks_:
            entries.append((self.marks_[0], f"excludes {reference:g}"))
        return entries


def laid_over(band: DrawableBand, curves: Any, argument: str = "curves") -> Array:
    """Return a row for each curve, with a value for each of the band's points."""
    if curves is None:
        return np.empty((0, band.estimate.size))
    where, shape = band._where, band.estimate.shape
    if isinstance(curves, pd.DataFrame) and "subject" in curves.index.names:
        # From subject_effects, which has each subject's contrasts and channels in rows.
        count = curves.index.get_level_values("subject").nunique()
        if curves.size == count * band.estimate.size and (
            where.is_numbers or curves.shape[1] == shape[-1]
        ):
            return curves.to_numpy(float).reshape(count, -1)
    is_by_channel, curves = isinstance(curves, Mapping), where.read(curves, argument)
    values = np.asarray(unmasked_array(curves), dtype=np.float64)
    values = values.swapaxes(0, 1) if is_by_channel and values.ndim == 3 else values
    shape = shape[1:] if len(shape) > 1 and shape[0] == 1 else shape
    if where.is_numbers or values.shape[-len(shape) :] != shape:
        raise ValueError(
            f"{argument} has shape {values.shape}. It needs a band of whole curves, and that "
            f"band's shape {shape}, with any number of such curves along a first axis."
        )
    return values.reshape(-1, band.estimate.size)
