"""A band over time and one covariate, as heat maps."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of
from skfunc._input.coordinates import describe, runs
from skfunc._input.response_form import CHANNEL
from skfunc._numerics.arrays import Array
from skfunc._statistics.smoothing import gaussian
from skfunc.plot._band import BandDisplay
from skfunc.plot._style import (
    COLORS,
    DrawableBand,
    drawable,
    get_axes,
    get_panels,
    label_panels,
    literal,
    wrapped,
)

#: More channels than this are drawn as a map, and not in a panel each.
MOST_CHANNEL_PANELS = 8
#: A map names about this many of them, and smooths all over this share of the time.
_MOST_LABELS, _MAP_BANDWIDTH = 16, 0.015


def surface_of(band: DrawableBand) -> tuple[pd.Index, pd.Series, Array] | None:
    """Return the times, the covariate and the table of positions, if the band is a surface."""
    if band._where.is_numbers:
        return None
    curves = list(band._where.curves())
    covariates = pd.DataFrame([curve.covariates for curve in curves])
    varying = [name for name, column in covariates.items() if column.nunique() > 1]
    if varying == [CHANNEL] and band._where.n_channels:
        return curves[0].times, covariates[CHANNEL], np.array([curve.positions for curve in curves])
    if len(varying) != 1 or kind_of(covariates[varying[0]]) == "factor":
        return None
    if not all(curve.times.equals(curves[0].times) for curve in curves):
        return None
    across = covariates[varying[0]].drop_duplicates().sort_values()
    return curves[0].times, across, np.array([curves[row].positions for row in across.index])


def by_level(band: DrawableBand) -> list[tuple[str, DrawableBand]]:
    """Split a term of several levels, or of a few channels, into its named parts.

    Many channels stay together in each curve's part, for a map. Any other band is one part.
    """
    where = band._where
    if where.n_channels > MOST_CHANNEL_PANELS and not where.is_numbers and where.grid is not None:
        parts = np.arange(len(where.rows)).reshape(-1, where.n_channels)
        names = describe(where.rows.iloc[parts[:, 0]].drop(columns=CHANNEL))
        return [(name, band._take(rows)) for name, rows in zip(names, parts, strict=True)]
    return [(name, band._take(rows)) for name, rows in where.panels()] or [("", band)]


class SurfaceDisplay:
    """A heat map of an estimate over time and one covariate, or of its two limits.

    Make one with :meth:`from_band`, or with ``band.plot()`` on a band of more than seven curves,
    or of more than eight channels, which then take the place of the covariate.
    Their `centre` is drawn, lightly smoothed and alike for all.
    Effects get colours that diverge about zero, and an outline where the band excludes zero.

    Parameters
    ----------
    band : Band
        A band whose curves differ in one numeric covariate, or a term with such a surface for
        each level of a factor.

    Attributes
    ----------
    meshes_ : list of QuadMesh
        The heat maps.
    colorbar_ : Colorbar
        Their common colour scale.
    ax_ : Axes or ndarray of Axes
        The axes; one for each level, or two for its limits.
    figure_ : Figure
        The figure.
    """

    def __init__(self, band: DrawableBand) -> None:
        self.band = band

    @classmethod
    def from_band(cls, band: DrawableBand, *, ax: Any = None, **options: Any) -> Self:
        """Draw a band as a heat map.

        Parameters
        ----------
        band : Band
            A band whose curves differ in one numeric covariate.
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        **options
            For :meth:`plot`.

        Returns
        -------
        display : SurfaceDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import SurfaceDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> band = boot.confidence_band({"x": [0.2, 0.4, 0.6, 0.8]})
        >>> display = SurfaceDisplay.from_band(band)
        >>> display.ax_.get_xlabel(), display.ax_.get_ylabel()
        ('t', 'x')
        >>> plt.close(display.figure_)
        """
        return cls(band).plot(ax, **options)

    def plot(
        self,
        ax: Any = None,
        *,
        limits: bool = False,
        xlabel: str | None = None,
        ylabel: str | None = None,
        value_label: str | None = None,
    ) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        limits : bool, default=False
            Draw the lower and upper limits on one colour scale, in place of the estimate.
        xlabel, ylabel, value_label : str, optional
            Labels for time, the covariate and the colour bar, in place of the names in the data.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import SurfaceDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> band = boot.confidence_band({"x": [0.2, 0.4, 0.6, 0.8]})
        >>> display = SurfaceDisplay(band).plot(limits=True)
        >>> len(display.meshes_)
        2
        >>> plt.close(display.figure_)
        """
        band, parts = self.band, by_level(self.band)
        surface = surface_of(parts[0][1])
        if surface is None:
            raise ValueError(
                "A heat map needs curves at the same times that differ in exactly one numeric "
                "covariate. Hold the others constant, or use BandDisplay."
            )
        where, positions = band._where, surface[2]
        times, time_label = drawable(surface[0], where.axis_label)
        across, across_label = drawable(surface[1], str(surface[1].name))
        names = across if where.n_channels and surface[1].name == CHANNEL else None
        across = across if names is None else np.arange(len(names))
        sides = ["lower", "upper"] if limits else ["estimate"]
        panels = [(name, part, side) for name, part in parts for side in sides]
        low, high = getattr(band, sides[0]).min(), getattr(band, sides[-1]).max()
        scale = {"cmap": "viridis", "vmin": low, "vmax": high}
        if where.is_effect:
            scale = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
        if len(parts) == 1:
            axes = get_axes(ax, len(panels), sharey=True)
        else:
            axes = get_panels(ax, len(panels))
        self.meshes_ = []
        for panel, (name, part, side) in zip(axes, panels, strict=True):
            table = getattr(part, side).ravel()[positions]
            if names is not None and side == "estimate":
                table = _smoothed_alike(part.centre.ravel()[positions])
            mesh = panel.pcolormesh(
                times, across, table, shading="nearest", rasterized=True, **scale
            )
            self.meshes_.append(mesh)
            if names is not None:
                listed = _labelled(
                    np.asarray(band._sides(0.0).reshape(-1, *positions.shape).any(axis=(0, 2)))
                    & where.is_effect
                )
                panel.set_yticks(listed, [literal(name) for name in names[listed]])
            title = [wrapped(name)] if name else []
            title += [f"{side} {100 * band.level:g}% {band.kind} limit"] if limits else []
            if title:
                panel.set_title("\n".join(title), fontsize="medium")
            excluded = part._sides(0.0).ravel()[positions] != 0
            if where.is_effect and names is not None:
                _outline(panel, times, excluded)
            elif where.is_effect and excluded.any() and not excluded.all():
                panel.contour(times, across, excluded, levels=[0.5], colors="black", linewidths=1)
        label_panels(axes, xlabel or time_label, ylabel or across_label)
        self.ax_, self.figure_ = np.array(axes) if axes[1:] else axes[0], axes[0].figure
        label = literal(value_label or where.label)
        self.colorbar_ = self.figure_.colorbar(self.meshes_[0], ax=axes, label=label)
        return self


def _smoothed_alike(centres: Array) -> Array:
    """Each channel's own smoothing would make stripes that are not in the data."""
    return gaussian(centres, centres.shape[1] * _MAP_BANDWIDTH, is_cyclic=False)


def _labelled(has_finding: Array) -> Array:
    """Choose the channels to name: those with findings first, and no two too close to read."""
    chosen: list[int] = []
    room = len(has_finding) / _MOST_LABELS
    for number in [*np.flatnonzero(has_finding), *range(len(has_finding))]:
        if all(abs(number - other) >= room for other in chosen):
            chosen.append(number)
    return np.sort(chosen)


def _outline(ax: Any, times: Array, excluded: Array) -> None:
    """Channels are no continuum, so each stretch gets a box."""
    for row in np.flatnonzero(excluded.any(axis=1)):
        for first, last in runs(1 * excluded[row]):
            corners = (
                times[[first, last, last, first, first]],
                row + np.array([-1, -1, 1, 1, -1]) / 2,
            )
            ax.plot(*corners, color="black", linewidth=1)


def plot_band(band: DrawableBand, ax: Any, options: dict[str, Any]) -> BandDisplay | SurfaceDisplay:
    surface = surface_of(by_level(band)[0][1])
    is_surface = surface is not None and len(surface[1]) > len(COLORS) and "curves" not in options
    if "limits" in options or is_surface:
        return SurfaceDisplay.from_band(band, ax=ax, **options)
    return BandDisplay.from_band(band, ax=ax, **options)
