"""A check of the residuals: how alike a subject's curves are, and whether their spread varies."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, numbers_like, to_numbers
from skfunc._input.frames import TIME, ColumnKey, column_name
from skfunc._input.study import Study
from skfunc._models.view.declared import time_name
from skfunc._numerics.arrays import Array, sum_by
from skfunc.plot._fitted_study import FittedStudy
from skfunc.plot._style import COLORS, GREY, add_legend, drawable, get_axes, literal

_N_TIME_BINS, _N_COVARIATE_BINS = 12, 5


class ResidualDisplay:
    """Two checks of a fit's residuals. Make one with :meth:`from_estimator`.

    The left panel shows the correlation between one subject's residuals at the same time (for
    long data, in the same twelfth of the time range): the further from 0, the more wrong it
    would be to treat curves as independent. The right panel shows each subject's residual
    spread against a covariate: a trend rules out :class:`skfunc.ResidualBootstrap`. For the
    binomial and Poisson families the residuals are Pearson's, whose spread is 1 where the family's
    variance holds.

    Parameters
    ----------
    correlation : Series
        The within-subject correlation, indexed by time.
    spread : Series
        Root mean squared residuals, indexed by the covariate.

    Attributes
    ----------
    correlation_line_, trend_line_ : Line2D
        The correlation, and the median spread along the covariate.
    points_ : PathCollection
        The subjects' spreads.
    ax_ : ndarray of two Axes
        The axes.
    figure_ : Figure
        The figure.
    """

    _residual = "residual"

    def __init__(self, correlation: pd.Series, spread: pd.Series) -> None:
        self.correlation = correlation
        self.spread = spread

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        groups: Any,
        covariate: ColumnKey,
        sample_weight: Any = None,
        channel: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the residuals of a fitted pipeline or bootstrap.

        Parameters
        ----------
        estimator : estimator
            Any fitted pipeline, or a fitted bootstrap.
        X, y, groups : array-like
            As in the bootstraps' `fit`.
        covariate : str or int
            The column of `X` against which the spread is drawn.
        sample_weight : array-like, optional
            The weights of the fit, such as trials or exposures. Each residual is multiplied by the
            root of its weight.
        channel : optional
            The channel to draw, if the response has several.
        ax : array of two Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        display : ResidualDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import datasets, make_curve_model
        >>> from skfunc.plot import ResidualDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> model = make_curve_model("x").fit(data.X, data.Y)
        >>> display = ResidualDisplay.from_estimator(
        ...     model, data.X, data.Y, groups=data.groups, covariate="x"
        ... )
        >>> display.correlation.shape, display.spread.shape
        ((24,), (40,))
        >>> plt.close(display.figure_)
        """
        fitted = FittedStudy.read(estimator, X, y, groups, sample_weight, channel)
        study, family, column = fitted.study, fitted.model.family, fitted.column(covariate)
        values, means = fitted.values_and_means(slice(None))
        residuals = (values - means) / np.sqrt(family.variance(means))
        if sample_weight is not None:
            given = study.units.weight * np.asarray(sample_weight, dtype=float).mean()
            residuals *= np.sqrt(family.residual_weights(given))[:, None]
        if study.is_long:
            correlation = _long_correlation(residuals[:, 0], study).rename_axis(
                time_name(study.table)
            )
        else:
            moments = [sum_by(study.units.subject, m, len(study.units)) for m in _powers(residuals)]
            correlation = pd.Series(_correlation(*moments), index=fitted.model.grid)
        count, _, squares = (m.sum(axis=1) for m in _powers(residuals))
        sums = pd.DataFrame({"count": count, "squares": squares})
        sums = (
            sums.groupby([study.units.subject, column.reset_index(drop=True)], observed=True)
            .sum()
            .query("count > 0")
        )
        spread = np.sqrt(sums["squares"] / sums["count"]).droplevel(0).rename_axis(column.name)
        display = cls(correlation.sort_index(), spread)
        display._residual = family.residual_name
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : array of two Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import datasets, make_curve_model
        >>> from skfunc.plot import ResidualDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> model = make_curve_model("x").fit(data.X, data.Y)
        >>> display = ResidualDisplay.from_estimator(
        ...     model, data.X, data.Y, groups=data.groups, covariate="x"
        ... )
        >>> plt.close(display.figure_)
        >>> figure, axes = plt.subplots(2, 1)
        >>> display.plot(axes).figure_ is figure
        True
        >>> plt.close(figure)
        """
        left, right = get_axes(ax, 2)
        self.ax_, self.figure_ = np.array([left, right]), left.figure
        times, label = drawable(self.correlation.index, self.correlation.index.name or TIME)
        (self.correlation_line_,) = left.plot(times, self.correlation.to_numpy(), color=COLORS[0])
        left.axhline(0, color=GREY, linewidth=0.8)
        left.set(xlabel=literal(label), ylabel="within-subject correlation")
        left.set_ylim(top=1)
        if self.correlation.isna().all():
            left.text(0.5, 0.5, "one curve per subject", ha="center", transform=left.transAxes)

        covariate = self.spread.index.to_series()
        if kind_of(covariate) == "factor":
            places, levels = pd.factorize(covariate, sort=True)
            label, bins, style = str(covariate.name), places, "none"
            right.set_xticks(range(len(levels)), [literal(level) for level in levels])
            right.margins(x=0.3)
        else:
            places, label = drawable(covariate, str(covariate.name))
            bins, style = np.ceil(covariate.rank(pct=True).to_numpy() * _N_COVARIATE_BINS), "-"
        self.points_ = right.scatter(places, self.spread.to_numpy(), 14, COLORS[0], alpha=0.6, lw=0)
        trend = pd.DataFrame({"x": places, "y": self.spread.to_numpy()}).groupby(bins).median()
        (self.trend_line_,) = right.plot(trend["x"], trend["y"], "D", color=COLORS[1], ls=style)
        right.set(xlabel=literal(label), ylabel=f"root mean squared {self._residual}")
        right.set_ylim(0, 1.1 * self.spread.max())
        add_legend(right, [(self.points_, "subject"), (self.trend_line_, "median")])
        return self


def _powers(residuals: Array) -> list[Array]:
    filled = np.nan_to_num(residuals)
    return [1.0 * ~np.isnan(residuals), filled, filled**2]


def _correlation(count: Array, total: Array, squares: Array) -> Array:
    """Divide the mean product of two residuals of a subject by their mean square, by column."""
    products, pairs = (total**2 - squares).sum(axis=0), ((count - 1) * squares).sum(axis=0)
    return np.divide(products, pairs, out=np.full(len(pairs), np.nan), where=pairs > 0)


def _long_correlation(residuals: Array, study: Study) -> pd.Series:
    column = study.frame[column_name(TIME, list(study.frame.columns))]
    times = to_numbers(column, kind_of(column))
    edges = np.linspace(times.min(), times.max(), _N_TIME_BINS + 1)
    cell = study.units.subject * _N_TIME_BINS + np.digitize(times, edges[1:-1])
    n_cells = len(study.units) * _N_TIME_BINS
    moments = [sum_by(cell, m, n_cells).reshape(-1, _N_TIME_BINS) for m in _powers(residuals)]
    middles = numbers_like(column, (edges[1:] + edges[:-1]) / 2)
    return pd.Series(_correlation(*moments), index=middles)
