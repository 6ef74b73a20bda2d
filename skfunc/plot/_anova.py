"""A table of effects as one figure."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skfunc._input.coordinates import describe, readable, runs
from skfunc._input.response_form import CHANNEL
from skfunc._numerics.arrays import Array, evenly
from skfunc.plot._band import BandDisplay
from skfunc.plot._style import (
    COLORS,
    GREY,
    DrawableBand,
    add_legend,
    drawable,
    get_panels,
    tidy_dates,
    wrapped,
)
from skfunc.plot._surface import MOST_CHANNEL_PANELS, SurfaceDisplay

#: A smooth is drawn at this many of its covariate's values.
_N_SMOOTH = 3


class AnovaDisplay:
    """A panel for each row of an analysis of variance. Make one with :meth:`from_bootstrap`.

    A panel shows the effect's curves with their band, and is shaded where the band excludes zero
    for any of them. A factor of two levels is drawn as their whole difference, and an interaction
    of such factors as the difference of differences. Otherwise each level or cell has its
    deviation, and at most seven are drawn. Up to eight channels get a panel each. More get one
    map, of the level or cell with the most findings.

    Parameters
    ----------
    table : DataFrame
        The bootstrap's `anova`.
    bands : dict of Band
        Its `effect_band` for each row, by name.
    clusters : dict of DataFrame, optional
        Its `clusters` for some rows, by name. Those that are significant at the bands' level are
        marked by a bar above the curves.

    Attributes
    ----------
    shades_ : dict of list of Artist
        The shaded stretches of each term.
    bars_ : dict of list of Line2D
        The marks of each term's clusters.
    ax_ : ndarray of Axes
        The axes, in the order of the table.
    figure_ : Figure
        The figure.
    """

    # The default for displays that were pickled before this was a parameter.
    clusters = None

    def __init__(
        self,
        table: pd.DataFrame,
        bands: dict[str, DrawableBand],
        *,
        clusters: dict[str, pd.DataFrame] | None = None,
    ) -> None:
        self.table = table
        self.bands = bands
        self.clusters = clusters

    @classmethod
    def from_bootstrap(
        cls,
        bootstrap: Any,
        *,
        level: float = 0.95,
        ax: Any = None,
        clusters: Any = False,
        reference_window: Any = None,
    ) -> Self:
        """Draw the effects of a fitted bootstrap, on the scale of the link.

        Parameters
        ----------
        bootstrap : estimator
            A fitted bootstrap of a pipeline that ends in
            :class:`skfunc.PenalizedFunctionalRegressor`.
        level : float, default=0.95
            The level of the bands, each of which is joint over one term.
        ax : Axes or array of Axes, optional
            One Axes for each term. By default, a new figure.
        clusters : bool or dict of DataFrame, default=False
            Mark the significant clusters of every term, or those in these tables, by term.
        reference_window : (start, end), optional
            First take from each curve its own mean over this baseline.

        Returns
        -------
        display : AnovaDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import AnovaDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x + z"), n_resamples=99, random_state=0)
        >>> display = AnovaDisplay.from_bootstrap(boot.fit(data.X, data.Y, groups=data.groups))
        >>> list(display.bands)
        ['x', 'z']
        >>> plt.close(display.figure_)
        """
        if not hasattr(bootstrap, "anova"):
            raise TypeError(
                f"bootstrap is a {type(bootstrap).__name__}, which has no table of effects. Pass "
                "WildBootstrap(model).fit(X, Y, groups=subject)."
            )
        given = {"reference_window": reference_window}
        table = bootstrap.anova(**given)
        bands = {term: bootstrap.effect_band(term, level=level, **given) for term in table.index}
        if clusters is True:
            clusters = {
                term: bootstrap.clusters(term, **given)
                for term in table.index
                if "time" not in table or pd.notna(table["time"][term])
            }
        if unknown := set(clusters or ()) - set(bands):
            raise ValueError(
                f"clusters names {sorted(unknown)}. Give tables by term, from {[*bands]}."
            )
        return cls(table, bands, clusters=clusters or None).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One Axes for each term. By default, a new figure.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import AnovaDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> display = AnovaDisplay(boot.anova(), {"x": boot.effect_band("x")}).plot()
        >>> display.ax_[0].get_title()
        'x: p <= 0.010'
        >>> plt.close(display.figure_)
        """
        parts = [(term, *part) for term, band in self.bands.items() for part in _by_channel(band)]
        axes, source = get_panels(ax, len(parts), shared=False), getattr(self.table, "source", None)
        self.ax_, self.figure_ = np.array(axes), axes[0].figure
        self.shades_: dict[str, list[Any]] = {term: [] for term in self.bands}
        self.bars_: dict[str, list[Any]] = {term: [] for term in self.bands}
        for panel, (term, channel, band) in zip(axes, parts, strict=True):
            shown, label = _as_differences(band)
            if band._where.n_channels > MOST_CHANNEL_PANELS:
                shown = _with_most_findings(shown)
                cell = describe(shown._where.rows.iloc[:1, :-1])[0]
                SurfaceDisplay(shown).plot(panel, value_label=label or f"effect {cell}".strip())
            else:
                _draw_curves(panel, shown, label)
                self.shades_[term] += _shade(panel, band)
            if self.clusters and term in self.clusters:
                self.bars_[term] += _mark_clusters(panel, band, self.clusters[term])
            pvalue = (source.pvalue if source else "{:.3f}".format)(self.table.loc[term, "pvalue"])
            title = f"{term}: p {'' if pvalue.startswith('<') else '= '}{pvalue}{channel}"
            panel.set_title(wrapped(title, 44), fontsize="medium")
            tidy_dates(panel)
        if ax is None:
            note = (
                f"Effects with {100 * band.level:g}% {band.kind} bands, shaded where they exclude 0"
            )
            if band._where.n_channels > MOST_CHANNEL_PANELS:
                note = f"Effects, marked where their {100 * band.level:g}% joint band excludes 0"
            note += "; bars mark clusters" * any(self.bars_.values())
            self.figure_.suptitle(note, fontsize="medium", color=GREY)
        return self


def _by_channel(band: DrawableBand) -> list[tuple[str, DrawableBand]]:
    count, rows = band._where.n_channels, band._where.rows
    if not 0 < count <= MOST_CHANNEL_PANELS:
        return [("", band)]
    return [
        (f" over all channels (shown: {name})", band._take(np.arange(number, len(rows), count)))
        for number, name in enumerate(rows[CHANNEL][:count])
    ]


def _with_most_findings(band: DrawableBand) -> DrawableBand:
    """Keep the level or cell with the most findings, over all channels."""
    count = band._where.n_channels
    found = np.abs(band._sides(0.0)).reshape(len(band._where.rows) // count, -1).sum(axis=1)
    return band._take(count * (len(found) - 1 - found[::-1].argmax()) + np.arange(count))


def _distinct(band: DrawableBand) -> Array:
    """Choose the curves to draw, keeping the last of any that are the same but for their sign."""
    rows = band._where.rows
    curves = band.estimate.reshape(len(rows), -1)
    sizes = np.round(np.abs(curves) / (np.abs(curves).max() or 1.0), 8)
    kept = np.flatnonzero(~pd.DataFrame(sizes).duplicated(keep="last"))
    for _, column in rows.select_dtypes(exclude="category").items():
        values = column.drop_duplicates()
        kept = kept[column.iloc[kept].isin(values.iloc[evenly(len(values), _N_SMOOTH + 2)[1:-1]])]
    return kept[evenly(len(kept), len(COLORS))]


def _as_differences(band: DrawableBand) -> tuple[DrawableBand, str]:
    """For factors of two levels, return the difference that the deviations share, by name."""
    rows = band._where.rows.drop(columns=[CHANNEL] * bool(band._where.n_channels))
    levels = [column.unique() for _, column in rows.select_dtypes("category").items()]
    if not levels or len(levels) < rows.shape[1] or any(len(each) != 2 for each in levels):
        return band, ""
    names = [f"{readable(later)} \u2212 {readable(earlier)}" for earlier, later in levels]
    label = names[0] if len(names) == 1 else "\n\u00d7 ".join(f"({name})" for name in names)
    last = np.arange(len(rows))[-(len(rows) // 2 ** len(levels)) :]
    return band._take(last)._scaled(2.0 ** len(levels)), label


def _mark_clusters(ax: Any, band: DrawableBand, table: pd.DataFrame) -> list[Any]:
    grid, bars = next(band._where.curves()).times, []
    shown = set(band._where.rows[CHANNEL]) if band._where.n_channels else set()
    for row in table[table["pvalue"] <= 1 - band.level + 1e-12].itertuples():
        if shown and not shown & set(row.channels):
            continue
        # A cluster may run round the end of a cycle.
        ends = (
            [row.start, row.end]
            if row.start <= row.end
            else [row.start, grid[-1], grid[0], row.end]
        )
        for times in drawable(ends, "", grid)[0].reshape(-1, 2):
            style = {"color": "black", "linewidth": 4, "solid_capstyle": "butt", "marker": "|"}
            bars += ax.plot(times, [0.975] * 2, transform=ax.get_xaxis_transform(), **style)
    return bars


def _draw_curves(ax: Any, band: DrawableBand, label: str) -> None:
    drawn = band._take(_distinct(band))
    has_cells = drawn._where.rows.shape[1] > bool(band._where.n_channels)
    ylabel = label or ("deviation from the mean" if has_cells else "effect")
    display = BandDisplay(drawn).plot(ax, ylabel=ylabel)
    for mark in display.marks_:
        mark.remove()
    ax.get_legend().remove()
    rows = drawn._where.rows.drop(columns=[CHANNEL] * bool(band._where.n_channels))
    if has_cells and not label:
        names = [", ".join(map(readable, row)) for row in rows.itertuples(index=False)]
        add_legend(ax, list(zip(display.lines_, names, strict=True)))


def _shade(ax: Any, band: DrawableBand) -> list[Any]:
    curves, sides = list(band._where.curves()), band._sides(0.0).ravel()
    is_found = np.any([sides[curve.positions] for curve in curves], axis=0)
    times = drawable(curves[0].times, "")[0]
    return [
        ax.axvspan(times[first], times[last], color="#F0E442", alpha=0.35, zorder=0)
        for first, last in runs(1 * is_found)
    ]
