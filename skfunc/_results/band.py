"""The result of asking for a band."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from skfunc._input.columns import Encoding, is_clock, kind_of
from skfunc._input.coordinates import Coordinates, beside
from skfunc._input.masks import unmasked
from skfunc._input.parameters import check_choice
from skfunc._numerics.arrays import Array
from skfunc._results.printout import printout
from skfunc._results.stretches import crossings, stretches
from skfunc._results.unusual import unusual
from skfunc._storage import Stored
from skfunc._warnings import Diagnostic, with_warnings
from skfunc.plot._band import BandDisplay
from skfunc.plot._style import FOR_SINGLE_CURVES, DrawableBand
from skfunc.plot._surface import SurfaceDisplay, plot_band

#: The method of a band for single curves.
PREDICTION = "jackknife+"
_VALUES = ("estimate", "se", "lower", "upper")
_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Band(Stored, record="Band"):
    """An estimate with its confidence limits. The bootstraps return it; do not build one.

    Attributes
    ----------
    estimate, lower, upper, se : ndarray
        The fit, the limits and the standard error, all of one shape. A summary such as
        ``of="mean"`` has one number for each curve. The time of a peak is of the grid's type,
        and on a cycle its limits may run past the cycle's ends.
    centre : ndarray
        What the limits surround, in the same shape. For a curve, the default limits belong to a
        less smooth fit than `estimate`, whose bias is small. For a summary, the two are the same.
    df : ndarray
        The degrees of freedom of `se`, in the same shape. They are NaN where the limits are not
        from Student's t, as with the methods that draw bootstrap replicates.
    pvalue : ndarray
        The two-sided p-value against 0, in the same shape. It is at most ``1 - level`` just where
        the limits exclude 0, so in a joint band it allows for all the points. For peaks and for
        methods that are asked for by name, it is only approximate away from that level. It is NaN
        where 0 means nothing: for new curves, the time of one peak, or the mean of a family.
    level : float
        The confidence level.
    kind : {"joint", "pointwise"}
        Whether the level holds for the whole band at once, or for each point alone.
    method : str
        How the limits were computed; see :meth:`WildBootstrap.confidence_band`.
    warnings : tuple
        A record with a ``kind``, a ``message`` and a ``remedy`` for each
        :class:`CoverageWarning` that concerns the band, those of the bootstrap's `fit` included.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline, make_union
    >>> from skfunc import *
    >>> data = datasets.make_activity_study(n_points=48, random_state=0)
    >>> terms = make_union(SplineBasis("t"), SplineBasis("t", by="age", name="age"))
    >>> model = make_pipeline(LongFormatFlattener(data.grid), terms, PenalizedFunctionalRegressor())
    >>> boot = WildBootstrap(model, n_resamples=199, random_state=0)
    >>> band = boot.fit(data.X, data.Y, groups=data.groups).term_band("age")
    >>> band.contains(0.0)
    False
    >>> band.intervals_excluding(0.0).columns.tolist()
    ['start', 'end', 'side']
    """

    estimate: Array
    lower: Array
    upper: Array
    se: Array
    level: float
    kind: str
    method: str
    _where: Coordinates
    warnings: tuple[Diagnostic, ...] = ()
    centre: Array = field(default=_UNKNOWN, kw_only=True)
    df: Array = field(default=_UNKNOWN, kw_only=True)
    pvalue: Array = field(default=_UNKNOWN, kw_only=True)
    _advice: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        if self.centre is None:
            object.__setattr__(self, "centre", self.estimate)
        for name in ("df", "pvalue"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(np.shape(self.estimate), np.nan))

    def contains(self, value: Any) -> bool:
        """Say whether a number, or a function given at the band's points, lies wholly inside.

        A function that leaves a joint band is rejected at ``1 - level``. For a prediction band,
        give a subject's curve, which may have NaN.

        Parameters
        ----------
        value : float, array-like or time
            One number, an array that broadcasts to the shape of `estimate`, or a dict by channel.
            For the time of a peak, give a time; on a cycle, times that are whole cycles apart
            count as the same.

        Returns
        -------
        inside : bool
            Whether `value` is within the limits at every point.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> band = boot.term_band("x")
        >>> band.contains(0.0), band.contains(band.estimate)
        (False, True)
        """
        return not self._sides(value).any()

    def intervals_excluding(self, value: Any = 0.0) -> pd.DataFrame:
        """List the stretches of time where the band lies wholly above or below `value`.

        Parameters
        ----------
        value : float, array-like or time, default=0.0
            As in :meth:`contains`.

        Returns
        -------
        stretches : DataFrame
            Each row gives the curve's covariates, the first and last point of the stretch as
            ``start`` and ``end``, and ``side``: ``"above"`` or ``"below"``. For a summary, the rows
            are those whose interval excludes `value`, and the stretch is the window.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.term_band("x").intervals_excluding(-10.0)
           start  end   side
        0    0.0  1.0  above
        """
        return stretches(self._where, self._sides(value).ravel())

    def intervals_within(self, low: Any, high: Any) -> pd.DataFrame:
        """List the stretches of time where the band lies wholly between two margins.

        There the curve is shown to be equivalent to any value between them.

        Parameters
        ----------
        low, high : float, array-like or time
            The margins, each as in :meth:`contains`.

        Returns
        -------
        stretches : DataFrame
            As from :meth:`intervals_excluding`, without ``side``.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.term_band("x").intervals_within(-20, 20)
           start  end
        0    0.0  1.0
        """
        if (self._compared(low, False)[2] >= self._compared(high, False)[2]).any():
            raise ValueError(f"low={low!r} must be less than high={high!r}. Swap them.")
        is_within = (self._sides(low) > 0) & (self._sides(high) < 0)
        return stretches(self._where, 1 * is_within.ravel()).drop(columns="side")

    def first_crossing(self, value: Any, *, side: str | None = None) -> pd.DataFrame:
        """Return an interval for the time at which each curve first reaches `value`.

        That cannot be before the band first touches `value`, or after it has wholly passed it. So
        the start of a stretch in :meth:`intervals_excluding` is only the latest possible time.

        Parameters
        ----------
        value : float or array-like
            As in :meth:`contains`. For the start of an effect, give the least size that matters.
        side : {"above", "below"}, optional
            Whether to look for the first time at or above `value`, or at or below it. By default,
            the side that the curve does not start on.

        Returns
        -------
        crossings : DataFrame
            A row for each curve: its covariates, the ``estimate``, ``lower`` and ``upper`` times,
            the ``side``, and a ``note``. A time that never comes is missing, and the note says so.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.term_band("x").first_crossing(100)[["side", "note"]]
            side           note
        0  above  never reached
        """
        if side is not None:
            check_choice("side", side, ["above", "below"])
        if self._where.is_numbers or self.kind != "joint":
            raise ValueError(
                "first_crossing needs a joint band of whole curves, since it searches over time. "
                "Ask for the band with kind='joint' and of='curve'."
            )
        lower, upper, value = self._compared(value)
        curves = np.array([self.estimate, lower, upper, value]).reshape(4, -1)
        return crossings(self._where, curves, side)

    def unusual(self, Y: Any) -> pd.DataFrame:
        """Say of each of many curves how far it lies outside a prediction band, and where.

        Parameters
        ----------
        Y : array-like of shape (n_curves, n_points)
            The curves, with NaN where missing, and with channels as in the band. If the band has
            several rows, give one curve for each.

        Returns
        -------
        table : DataFrame
            A row for each curve: whether it is ``outside`` anywhere, and at what ``share`` of its
            points. Where it is furthest out for the band's width, the table has its ``distance``
            beyond the limit, which is negative if it is inside, the ``time``, any ``channel``, and
            its ``side`` of the estimate.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> band = boot.fit(data.X, data.Y, groups=data.groups).prediction_band({"x": 0.5})
        >>> band.unusual(band.estimate + [[0], [30]])["outside"].tolist()
        [False, True]
        """
        if self.method not in FOR_SINGLE_CURVES or self._where.is_numbers:
            raise ValueError(
                "unusual needs a band for single curves, and most of those leave a band for their "
                "mean. Use prediction_band."
            )
        return unusual(cast(DrawableBand, self), Y)

    def to_frame(self) -> pd.DataFrame:
        """Return the band as a long table.

        Returns
        -------
        table : DataFrame
            One row per point: its covariates and time, the estimate, se and limits. A summary has
            its window's ``start`` and ``end`` in place of the time.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.confidence_band({"x": [0.5]}).to_frame().columns.tolist()
        ['x', 't', 'estimate', 'se', 'lower', 'upper']
        """
        values = {name: getattr(self, name).ravel() for name in _VALUES}
        return beside(self._where.to_frame(), pd.DataFrame(values))

    def plot(self, ax: Any = None, **options: Any) -> BandDisplay | SurfaceDisplay:
        """Draw the band in the form that suits it.

        Curves share one Axes, or become a heat map if they are many along one covariate. Pairs of
        levels, and a term's levels, get a panel each. Summaries are dots with intervals.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw. By default, a new figure.
        **options
            For :meth:`skfunc.plot.BandDisplay.from_band` or
            :meth:`skfunc.plot.SurfaceDisplay.from_band`.

        Returns
        -------
        display : skfunc.plot.BandDisplay or skfunc.plot.SurfaceDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> display = boot.term_band("x").plot()
        >>> type(display).__name__
        'BandDisplay'
        >>> plt.close(display.figure_)
        """
        return plot_band(cast(DrawableBand, self), ax, options)

    def _take(self, rows: Array) -> "Band":
        """Return some of the curves of a band on a grid, with their limits as they are."""
        where = self._where
        names = *_VALUES, "centre", "df", "pvalue"
        values = {name: getattr(self, name).reshape(len(where.rows), -1)[rows] for name in names}
        return replace(self, **values, _where=replace(where, rows=where.rows.iloc[rows]))

    def _scaled(self, factor: float) -> "Band":
        return replace(
            self, **{name: factor * getattr(self, name) for name in (*_VALUES, "centre")}
        )

    def _sides(self, value: Any) -> Array:
        lower, upper, value = self._compared(value)
        return (lower > value).astype(int) - (upper < value)

    def _compared(self, value: Any, nearest: bool = True) -> tuple[Array, Array, Array]:
        """Return the limits and the value as numbers; on a cycle, its `nearest` repeat."""
        lower, upper, value = self.lower, self.upper, self._where.read(value, "value")
        if callable(value):
            raise TypeError("value is a function. Give its values at the points of to_frame().")
        if lower.dtype.kind != "f":
            encoding = Encoding.learn(pd.Series(lower.ravel()), "value")
            value = _seconds(value, encoding)
            lower, upper = (
                encoding.encode(pd.Series(x.ravel())).reshape(x.shape) for x in (lower, upper)
            )
        elif kind_of(pd.Series(np.ravel(value)[:1])) in ("duration", "datetime"):
            raise ValueError("value is a time, but this band holds plain numbers. Give a number.")
        try:
            value = np.broadcast_to(np.asarray(unmasked(value), dtype=float), self.estimate.shape)
        except ValueError as error:
            raise ValueError(
                f"value has shape {np.shape(value)}. Give one number, or an array that "
                f"broadcasts to the band's shape {self.estimate.shape}. Ask about several curves "
                "one at a time."
            ) from error
        # A subject's curve may lack points, which are then neither inside nor outside.
        if np.isnan(value).any() and self.method not in FOR_SINGLE_CURVES:
            raise ValueError("value has NaN. Give a number for every point of the band.")
        if np.isnan(value).all():
            raise ValueError("value has NaN at every point. Give a curve with some data.")
        if nearest and (period := self._where.period) is not None:
            value = value - period * np.round((value - (lower + upper) / 2) / period)
        return lower, upper, value

    def __repr__(self) -> str:
        lines = [printout(cast(DrawableBand, self)), *self._advice.splitlines()]
        return with_warnings("\n  ".join(lines), self.warnings)


def _seconds(value: Any, encoding: Encoding) -> Array:
    """Read times that are to be compared with a band of times."""
    is_duration = encoding.kind == "duration"
    if is_duration and isinstance(value, Real) and value == 0:
        return np.zeros(1)
    kind = pd.Timedelta if is_duration else pd.Timestamp
    if isinstance(value, str) and is_clock(value):
        if not is_duration:
            raise ValueError(f"value={value!r} has no date, and this band's times do. Add it.")
        value += ":00" * (value.count(":") == 1)
    value = kind(value) if isinstance(value, str) else value
    column = pd.Series(
        np.ravel(value) if np.ndim(value) > 1 else value if np.ndim(value) else [value]
    )
    if kind_of(column) != encoding.kind:
        raise ValueError(
            f"value={value!r} cannot be compared with this band, which holds {encoding.kind}s. "
            f"Give a pandas {kind.__name__}."
        )
    return encoding.encode(column).reshape(np.shape(value) or 1)
