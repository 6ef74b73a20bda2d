"""The result of asking for a band."""

from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from skfunc._input.columns import Encoding
from skfunc._input.coordinates import Coordinates, runs, shown
from skfunc._input.masks import unmasked
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored
from skfunc.plot._band import BandDisplay
from skfunc.plot._style import DrawableBand
from skfunc.plot._surface import SurfaceDisplay, plot_band

_MAX_PRINTED_INTERVALS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Band(Stored):
    """An estimate with its confidence limits. The bootstraps return it; do not build one.

    Attributes
    ----------
    estimate, lower, upper, se : ndarray
        The fit, the limits and the standard error, all of one shape.
    level : float
        The confidence level.
    kind : {"joint", "pointwise"}
        Whether the level holds for the whole band at once, or for each point alone.
    method : str
        How the limits were computed; see :meth:`WildBootstrap.confidence_band`.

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

    def contains(self, value: Any) -> bool:
        """Say whether a number, or a function given at the band's points, lies wholly inside.

        A function that leaves a joint band is rejected at ``1 - level``.
        """
        return not self._sides(value).any()

    def intervals_excluding(self, value: Any = 0.0) -> pd.DataFrame:
        """List the stretches of time where the band lies wholly above or below `value`.

        Each row gives the curve's covariates, the first and last point of the stretch as
        ``start`` and ``end``, and ``side``: ``"above"`` or ``"below"``.
        """
        sides, records = self._sides(value).ravel(), []
        names = [name for name in self._where.rows.columns if name != self._where.axis]
        for covariates, times, positions in self._where.curves():
            for first, last in runs(sides[positions]):
                side = "above" if sides[positions[first]] > 0 else "below"
                records.append([*covariates.values(), times[first], times[last], side])
        return pd.DataFrame(records, columns=[*names, "start", "end", "side"])

    def to_frame(self) -> pd.DataFrame:
        """Return one row per point: its covariates and time, the estimate, se and limits."""
        values = {
            name: getattr(self, name).ravel() for name in ("estimate", "se", "lower", "upper")
        }
        return pd.concat([self._where.to_frame(), pd.DataFrame(values)], axis=1)

    def plot(self, ax: Any = None, **options: Any) -> BandDisplay | SurfaceDisplay:
        """Draw the curves with their limits, or a heat map if they are many along one covariate.

        `options` go to :meth:`skfunc.plot.BandDisplay.from_band` or
        :meth:`skfunc.plot.SurfaceDisplay.from_band`.
        """
        return plot_band(cast(DrawableBand, self), ax, options)

    def _sides(self, value: Any) -> Array:
        lower, upper = self.lower, self.upper
        if lower.dtype.kind != "f":
            encoding = Encoding.learn(pd.Series(lower), "value")
            if not (encoding.kind == "duration" and isinstance(value, Real) and value == 0):
                value = encoding.encode(pd.Series(value if np.ndim(value) else [value]))
            lower, upper = (encoding.encode(pd.Series(limit)) for limit in (lower, upper))
        try:
            value = np.broadcast_to(np.asarray(unmasked(value), dtype=float), self.estimate.shape)
        except ValueError as error:
            raise ValueError(
                f"value has shape {np.shape(value)}. Give one number, or an array that "
                f"broadcasts to the band's shape {self.estimate.shape}."
            ) from error
        if np.isnan(value).any():
            raise ValueError("value has NaN. Give a number for every point of the band.")
        if (period := self._where.period) is not None:
            value = value - period * np.round((value - (lower + upper) / 2) / period)
        return (lower > value).astype(int) - (upper < value)

    def __repr__(self) -> str:
        lines = [
            f"{100 * self.level:g}% {self.kind} band ({self.method}) for {self._where.label}, "
            f"shape {self.estimate.shape}",
            f"  estimate from {self.estimate.min():.3g} to {self.estimate.max():.3g}; "
            f"mean width {(self.upper - self.lower).mean():.3g}",
        ]
        if self._where.is_effect:
            lines.extend(f"  {line}" for line in self._findings())
        return "\n".join(lines)

    def _findings(self) -> list[str]:
        sides = self._sides(0.0).ravel()
        if not sides.any():
            return ["contains 0 everywhere"]
        if self._where.is_one_curve:
            _, times, positions = next(self._where.curves())
            found = list(islice(runs(sides[positions]), _MAX_PRINTED_INTERVALS + 1))
            if len(found) <= _MAX_PRINTED_INTERVALS:
                return [
                    f"{'above' if sides[positions[first]] > 0 else 'below'} 0 for "
                    f"{self._where.axis_label} from {shown(times[first])} to {shown(times[last])}"
                    for first, last in found
                ]
        return [f"excludes 0 at {(sides != 0).mean():.1%} of its points"]
