"""Linear summaries of curves: the derivative, the mean and the area."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import make_interp_spline

from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import LinearMap
from skfunc._input.coordinates import shown
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import Combination, CurveQuestion, Question, TimeAxis
from skfunc._questions.windows import Window

#: The step of a spline's central difference, as a share of the range of the times.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class AlongTime(Question):
    """`operator` times each of `curves`. Diagnostics look at `asked`, the user's own times."""

    curves: CurveQuestion
    operator: Any
    asked: CurveQuestion
    is_scalar: bool = False

    @property
    def is_summary(self) -> bool:
        return self.is_scalar

    def values(self, model: FittedModel) -> Array:
        values = self.curves.values(model)
        result = (self.operator @ values.T).T
        return result.ravel() if self.is_scalar else result

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return self.curves.linear_map(model, terms).along(self.operator)

    def is_linear(self, model: FittedModel) -> bool:
        return self.curves.is_linear(model)

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        curves = self.curves.node_map(model, nodes)
        return curves and curves.along(self.operator)

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        if (rows := self.curves.added_influence(model, groups)) is None:
            return None
        return (self.operator @ rows.reshape(-1, self.operator.shape[1]).T).T.reshape(len(rows), -1)

    def curve_times(self, model: FittedModel) -> Array | None:
        return None if self.is_scalar else self.asked.curve_times(model)

    def queries(self) -> list[pd.DataFrame]:
        return self.asked.queries()

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.asked.outside(model)

    def thinned(self) -> "AlongTime":
        thinned = cast(CurveQuestion, self.curves.thinned())
        return self if thinned is self.curves else replace(self, curves=thinned)

    def size(self, model: FittedModel) -> int:
        return self.curves.size(model)

    def split(self, n_parts: int) -> list[Question]:
        parts = cast(list[CurveQuestion], self.curves.split(n_parts))
        return [replace(self, curves=part) for part in parts]


def mean_weights(window: Window) -> Array:
    for hole in window.holes:
        before, after = map(shown, window.times[hole : hole + 2])
        raise ValueError(
            f"There are no times between {before} and {after}, so a mean or area across that "
            "stretch would be a guess. Give a window= that leaves it out."
        )
    weights = window.trapezoid_weights()
    return weights / weights.sum() if weights.any() else np.ones(1)


def mean_of_observed(curves: Array, window: Window) -> Array:
    """Average the observed points of each curve in a window. The axis of time stays."""
    inside, weights = curves[..., window.positions], mean_weights(window)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(inside) @ weights / (~np.isnan(inside) @ weights))[..., None]


def integral(curves: CurveQuestion, window: Window, is_mean: bool) -> AlongTime:
    weights, length = mean_weights(window), window.trapezoid_weights().sum()
    if not (is_mean or length):
        raise ValueError("The window holds a single time, so it has no area. Widen it.")
    inside = curves.at(window.times)
    return AlongTime(inside, weights[None] * (1.0 if is_mean else length), inside, True)


def against_baseline(
    curves: CurveQuestion, window: Window, baseline: Window, of: str, model: FittedModel
) -> Combination:
    """Return a contrast whose reference side is summed up over a window of its own."""
    (first, second), (left, right) = curves.parts(), np.hsplit(curves.mixing(model), 2)
    reference = integral(second, baseline, of != "area")
    if of != "curve":
        return Combination(
            [integral(first, window, of == "mean"), reference], np.hstack([left, right])
        )
    inside, length = first.at(window.times), len(window.times)
    blocks = sparse.kron(left, sparse.eye_array(length)), sparse.kron(right, np.ones((length, 1)))
    return Combination([inside, reference], sparse.hstack(blocks, "csr"), times=window.numbers)


def derivative(curves: CurveQuestion, axis: TimeAxis, window: Window, is_smooth: bool) -> AlongTime:
    """Differentiate a spline all but exactly, and any other fit between the study's own times."""
    study_times = axis.times if axis.study_times is None else axis.study_times
    whole, inside = Window.of(axis._replace(times=study_times), None), curves.at(window.times)
    numbers = window.encoding.encode(pd.Series(window.times))
    if is_smooth or len(whole.times) < 2:
        step = _STEP * (np.ptp(whole.numbers) or max(abs(numbers[0]), 1.0) * _STEP)
        times = window.like(np.concatenate([numbers - step, numbers + step]))
        # The steps are read back, since datetimes may have rounded them.
        before, after = np.split(window.encoding.encode(pd.Series(times)), 2)
        slopes = sparse.diags_array(1 / (after - before))
        return AlongTime(curves.at(times), sparse.hstack([-slopes, slopes]).tocsr(), inside)
    unit, places = np.eye(len(whole.times)), whole.numbers
    if axis.period is not None and np.ptp(places) <= axis.period:
        start = (places[0] + places[-1] - axis.period) / 2
        numbers = start + (numbers - start) % axis.period
    if whole.cycle is not None:
        kept = places < places[0] + whole.cycle * (1 - 1e-9)
        places = np.concatenate([places[kept] + k * whole.cycle for k in (-1, 0, 1)])
        unit = np.tile(unit[kept], (3, 1))
    gradient = make_interp_spline(places, np.gradient(unit, places, axis=0), k=1)
    rows = gradient(np.clip(numbers, places[0], places[-1]))
    return AlongTime(curves.at(whole.times), sparse.csr_array(rows), inside)
