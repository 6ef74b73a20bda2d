"""A test's null distribution."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skfunc._input.parameters import check_level
from skfunc._numerics.arrays import Array
from skfunc.plot._style import COLORS, GREY, add_legend, get_axes

_LABELS = {
    "studentized": "mean squared t of the difference between the fits",
    "combined": "squared t of the difference between the fits, overall or at its largest",
}


class NullDistributionDisplay:
    """A histogram of the statistic under the null, with its quantile and the observed value.

    Make one with :meth:`from_test` or ``test.plot()``.

    Parameters
    ----------
    null_distribution : ndarray
        The replicates of the statistic.
    statistic, pvalue : float
        The observed statistic and its p-value.

    Attributes
    ----------
    bars_ : BarContainer
        The histogram.
    statistic_line_, quantile_line_ : Line2D
        The lines at the observed statistic and at the quantile.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.
    """

    _label = "mean squared difference between the fits, T"

    def __init__(self, null_distribution: Array, statistic: float, pvalue: float) -> None:
        self.null_distribution = null_distribution
        self.statistic = statistic
        self.pvalue = pvalue

    @classmethod
    def from_test(cls, test: Any, *, ax: Any = None, level: float = 0.95) -> Self:
        """Draw a test's null distribution.

        Parameters
        ----------
        test : skfunc.NoCovariateEffectTest
            A fitted test.
        ax : Axes, optional
            Where to draw. By default, a new figure.
        level : float, default=0.95
            The quantile to mark.

        Returns
        -------
        display : NullDistributionDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import NoCovariateEffectTest, datasets, make_curve_model
        >>> from skfunc.plot import NullDistributionDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> null, alternative = make_curve_model("1"), make_curve_model("x")
        >>> test = NoCovariateEffectTest(null, alternative, n_resamples=99, random_state=0)
        >>> test = test.fit(data.X, data.Y, groups=data.groups)
        >>> display = NullDistributionDisplay.from_test(test)
        >>> display.pvalue == test.pvalue_
        True
        >>> plt.close(display.figure_)
        """
        check_is_fitted(test)
        display = cls(test.null_distribution_, test.statistic_, test.pvalue_)
        display._label = _LABELS.get(getattr(test, "_statistic", ""), cls._label)
        return display.plot(ax, level=level)

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.
        level : float, default=0.95
            The quantile to mark.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> from skfunc.plot import NullDistributionDisplay
        >>> replicates = np.random.default_rng(0).chisquare(3, size=99)
        >>> display = NullDistributionDisplay(replicates, statistic=20.0, pvalue=0.01).plot()
        >>> display.ax_.get_ylabel()
        'replicates'
        >>> plt.close(display.figure_)
        """
        quantile = np.quantile(self.null_distribution, check_level(level))
        (self.ax_,) = get_axes(ax)
        self.figure_ = self.ax_.figure
        self.bars_ = self.ax_.hist(self.null_distribution, bins=30, color=COLORS[0], alpha=0.5)[2]
        self.quantile_line_ = self.ax_.axvline(quantile, color=GREY, linestyle="--")
        self.statistic_line_ = self.ax_.axvline(self.statistic, color=COLORS[1], linewidth=2)
        self.ax_.set(xlabel=self._label, ylabel="replicates")
        entries = [
            (self.bars_[0], "under the null"),
            (self.quantile_line_, f"{100 * level:g}% quantile"),
            (self.statistic_line_, f"observed, p = {self.pvalue:.3g}"),
        ]
        add_legend(self.ax_, entries).set_frame_on(True)
        return self
