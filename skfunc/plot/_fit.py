"""The raw subject means under the fit."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skfunc._input.frames import ColumnKey
from skfunc._models.view.declared import time_name
from skfunc.plot._fitted_study import FittedStudy
from skfunc.plot._style import COLORS, add_legend, drawable, get_panels, label_panels, wrapped
from skfunc.plot._subject_means import panels_of, subject_means


class FitDisplay:
    """The data's mean curves under the fit. Make one with :meth:`from_estimator`.

    Grey lines are single subjects' means, dots are the mean over subjects, and the coloured line
    is the fit, averaged over the same points in the same way. A line that cuts off a peak of the
    dots, or waves where they are flat, has too coarse a basis: raise `n_basis`.

    Parameters
    ----------
    means : DataFrame
        The columns ``panel``, ``time``, ``observed``, ``fitted`` and ``n_subjects``. Irregular
        times are binned, and so are more than 150 times of binary data or counts.
    subjects : DataFrame
        The columns ``panel``, ``subject``, ``time`` and ``observed``, for up to 30 subjects a
        panel. Neighbouring times are pooled on fine grids, and for binary data and counts.

    Attributes
    ----------
    lines_, points_ : list of Line2D
        The fit and the mean over subjects, in each panel.
    subject_lines_ : list of Line2D
        The single subjects.
    ax_ : Axes or ndarray of Axes
        The axes; one for each panel.
    figure_ : Figure
        The figure.
    """

    _time, _response = "t", "response"

    def __init__(self, means: pd.DataFrame, subjects: pd.DataFrame) -> None:
        self.means = means
        self.subjects = subjects

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        groups: Any,
        covariate: ColumnKey | None = None,
        sample_weight: Any = None,
        channel: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted pipeline or bootstrap over its data, on the scale of the response.

        Parameters
        ----------
        estimator : estimator
            Any fitted pipeline, or a fitted bootstrap.
        X, y, groups, sample_weight : array-like
            As in the bootstraps' `fit`. Weights count within a subject, and subjects count equally.
        covariate : str or int, optional
            A column of `X`, which need not be in the model. It gets a panel for each level, or for
            each third if it has more than six numeric values.
        channel : optional
            The channel to draw, if the response has several.
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        **options
            For :meth:`plot`.

        Returns
        -------
        display : FitDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import datasets, make_curve_model
        >>> from skfunc.plot import FitDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> model = make_curve_model("x").fit(data.X, data.Y)
        >>> display = FitDisplay.from_estimator(
        ...     model, data.X, data.Y, groups=data.groups, covariate="x"
        ... )
        >>> display.ax_.shape
        (3,)
        >>> plt.close(display.figure_)
        """
        fitted = FittedStudy.read(estimator, X, y, groups, sample_weight, channel)
        column = None if covariate is None else fitted.column(covariate)
        display = cls(*subject_means(fitted, *panels_of(column, fitted.study.units.subject)))
        grid = fitted.model.grid
        display._time = str(getattr(grid, "name", None) or time_name(fitted.study.table))
        if isinstance(y, pd.Series) and y.name:
            display._response = str(y.name)
        return display.plot(ax, **options)

    def plot(self, ax: Any = None, *, xlabel: str | None = None, ylabel: str | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        xlabel, ylabel : str, optional
            Labels in place of the names in the data.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import datasets, make_curve_model
        >>> from skfunc.plot import FitDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> model = make_curve_model("x").fit(data.X, data.Y)
        >>> display = FitDisplay.from_estimator(model, data.X, data.Y, groups=data.groups)
        >>> plt.close(display.figure_)
        >>> figure, ax = plt.subplots()
        >>> display.plot(ax, xlabel="time of day").ax_.get_xlabel()
        'time of day'
        >>> plt.close(figure)
        """
        panels = self.means.groupby("panel", sort=False)
        axes, scale = get_panels(ax, len(panels)), self.means["time"]
        limits = self._y_range()
        self.lines_: list[Any] = []
        self.points_: list[Any] = []
        self.subject_lines_: list[Any] = []
        for panel, (name, means) in zip(axes, panels, strict=True):
            subjects = self.subjects[self.subjects["panel"] == name]
            for _, curve in subjects.groupby("subject", sort=False):
                self.subject_lines_ += panel.plot(
                    drawable(curve["time"], "", scale)[0],
                    curve["observed"].to_numpy(),
                    color="0.8",
                    linewidth=0.6,
                    marker="." * (len(curve) == 1),
                )
            times, label = drawable(means["time"], self._time, scale)
            size = np.clip(50 / np.sqrt(len(times)), 2, 7)
            self.points_ += panel.plot(times, means["observed"].to_numpy(), "k.", ms=size, mew=0)
            self.lines_ += panel.plot(times, means["fitted"].to_numpy(), color=COLORS[1], lw=1.4)
            panel.set_title(wrapped(name), fontsize="medium")
            panel.margins(x=0.01)
            panel.set_ylim(*limits)
        label_panels(axes, xlabel or label, ylabel or f"mean {self._response}")
        entries = [
            (self.subject_lines_[0], "single subjects"),
            (self.points_[0], "mean of all subjects"),
            (self.lines_[0], "fit at the same points"),
        ]
        add_legend(axes[0], entries, above_all=ax is None).legend_handles[1].set_markersize(7)
        self.ax_, self.figure_ = np.array(axes) if axes[1:] else axes[0], axes[0].figure
        return self

    def _y_range(self) -> tuple[float, float]:
        compared, single = self.means[["observed", "fitted"]].to_numpy(), self.subjects["observed"]
        # One wild subject must not flatten the two curves that are to be compared.
        bulk = np.append(single.quantile([0.05, 0.95]), compared)
        shown = single.clip(bulk.min() - np.ptp(bulk), bulk.max() + np.ptp(bulk))
        values = np.append(shown, compared)
        margin = 0.05 * np.ptp(values) or 0.5
        return values.min() - margin, values.max() + margin
