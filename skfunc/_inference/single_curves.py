"""What a request asks of the single curves that a bootstrap has kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skfunc._design.factored import Factored
from skfunc._inference.curve_bands import Request, summed_up
from skfunc._input.coordinates import Coordinates, readable
from skfunc._input.frames import TIME, brief
from skfunc._input.kept_curves import KeptCurves
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, ratio, row_dot
from skfunc._questions.base import TimeAxis
from skfunc._questions.baseline import baseline_of
from skfunc._questions.summaries import mean_of_observed, mean_weights
from skfunc._questions.windows import Window
from skfunc._results.band import Band


@dataclass(frozen=True, eq=False)
class SingleCurves:
    """The kept curves of the channels `names`, and their models. `need` names the caller."""

    kept: KeptCurves
    models: list[FittedModel]
    names: tuple[Any, ...]
    request: Request
    need: str

    def __post_init__(self) -> None:
        if self.request.of not in ("curve", "mean", "area"):
            raise ValueError(
                f"{self.need} takes of='curve', 'mean' or 'area', and not {self.request.of!r}."
            )

    @cached_property
    def axis(self) -> TimeAxis:
        return TimeAxis(self.models[0].grid, False, self.models[0].period)

    @cached_property
    def window(self) -> Window:
        return Window.of(self.axis, self.request.window)

    @property
    def _length(self) -> float:
        """What turns a mean into the summary that is asked for."""
        return self.window.trapezoid_weights().sum() if self.request.of == "area" else 1.0

    def refuse_weights(self) -> None:
        if np.ptp(self.kept.weight) > 1e-9:
            raise ValueError(
                f"{self.need} takes all curves to be alike, so it does not go with sample_weight. "
                "Fit a bootstrap without it."
            )

    def less_baseline(self, curves: Array) -> Array:
        given = self.request.own_baseline
        return (
            curves
            if given is None
            else curves - mean_of_observed(curves, baseline_of(self.axis, given))
        )

    def summarised(self, curves: Array) -> Array:
        """Apply the request's baseline, window and summary along the last axis, which stays."""
        curves = self.less_baseline(curves)
        if self.request.of == "curve":
            return curves[..., self.window.positions]
        return mean_of_observed(curves, self.window) * self._length

    def gap_variances(self, residuals: Array) -> Array:
        """Return what gaps add to the variance of each curve's mean or area: (curves, channels).

        The error of a mean over the observed points is a contrast, so the variogram gives it.
        """
        inside, weights = residuals[..., self.window.positions], mean_weights(self.window)
        found = np.zeros(inside.shape[:2])
        for channel in np.flatnonzero(np.isnan(inside).any(axis=(0, 2))):
            seen, values = 1.0 * ~np.isnan(inside[:, channel]), np.nan_to_num(inside[:, channel])
            squares = values.T**2 @ seen
            variogram = ratio((squares + squares.T) / 2 - values.T @ values, seen.T @ seen)
            errors = ratio(seen * weights, seen @ weights[:, None]) - weights
            found[:, channel] = -row_dot(errors @ variogram, errors) * seen.any(axis=1)
        return found * self._length**2

    def places(self, flags: Array) -> str:
        """Name the times of some flagged values."""
        in_any = flags.reshape(len(self.names), -1).any(axis=0)
        if self.request.of != "curve":
            return "In this window"
        return f"At the times {brief([readable(each) for each in self.window.times[in_any]])}"

    @cached_property
    def fitted(self) -> Array:
        return np.stack([model.predict(self.kept.frame) for model in self.models], axis=1)

    @cached_property
    def factored(self) -> Factored:
        model = self.models[0]
        factored = Factored.of([model.design(self.kept.frame)], [model.terms])
        if factored.instant is not None:
            raise ValueError(
                f"{self.need} does not take a covariate that changes along the curve. Leave that "
                "term out of the model."
            )
        return factored

    @property
    def features(self) -> Array:
        """Each curve's functions of the covariates; around a learner, only the constant."""
        if not self.models[0].has_terms:
            return np.ones((len(self.kept.Y), 1))
        return self.factored.covariate[self.factored.pattern]

    def coordinates(self, where: Coordinates) -> Coordinates:
        """Give some curves' coordinates the request's times, summary and channels."""
        where = replace(where, grid=self.window.rising_times, axis=TIME)
        where = (
            where if self.request.of == "curve" else summed_up(where, self.request.of, self.window)
        )
        return where if self.names[0] is None else where.with_channels(self.names)

    def shaped(self, values: Array, *leading: int) -> Array:
        channels, times = [len(self.names)], [len(self.window.times)]
        shape = (
            *leading,
            *channels * (self.names[0] is not None),
            *times * (self.request.of == "curve"),
        )
        return values.reshape(shape or 1)

    def band(self, values: dict[str, Array], *leading: int, **fields: Any) -> Band:
        fields.update({name: self.shaped(each, *leading) for name, each in values.items()})
        return Band(**fields)
