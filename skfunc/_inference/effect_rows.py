"""The rows of a table of effects, from which tests, windows and clusters are all made."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.nodes import Nodes
from skfunc._diagnostics.curve_covariates import review_averages
from skfunc._engines.base import Engine
from skfunc._engines.channels import Channels
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.stand_in import Obstacle
from skfunc._inference.cross_fitting import cross_fit
from skfunc._input.frames import TIME
from skfunc._models.wrapping.steps import name_of
from skfunc._numerics.arrays import Array, least_hole_in, ratio
from skfunc._questions.baseline import baseline_of
from skfunc._questions.effects import EffectCurves, design_df, effects_of, no_effect
from skfunc._questions.hypotheses import Hypothesis
from skfunc._questions.layout import Layout
from skfunc._questions.marginal import Marginal
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows
from skfunc._questions.summaries import mean_weights
from skfunc._questions.windows import Window
from skfunc._statistics.null_test import Departure
from skfunc._statistics.smoothing import gaussian


class Stretch(NamedTuple):
    """The times that a test is about, and those whose mean is taken from each curve first."""

    window: Any = None
    reference_window: Any = None


@dataclass(frozen=True, eq=False)
class Effect:
    """One term's effect in one channel. `template` is any one mean curve."""

    name: str
    marginal: Marginal
    engine: Engine
    template: MeanCurves

    @cached_property
    def layout(self) -> Layout:
        return self.engine.layout()

    @property
    def is_mean(self) -> bool:
        return not self.marginal.variables

    @property
    def curves(self) -> EffectCurves:
        return EffectCurves(self.marginal, self.layout, self.engine.model, self.name, self.template)

    @cached_property
    def df(self) -> tuple[int, float, float]:
        return design_df(self.marginal, self.layout, self.engine.model)

    def hypothesis(self, stretch: Stretch) -> Hypothesis:
        flat = self.is_mean or stretch.reference_window is not None
        return no_effect(self.marginal, self.layout, self.engine.model, flat)

    @property
    def nodes(self) -> Nodes:
        assert self.engine.nodes is not None
        return self.engine.nodes

    def f_df(self, departure: Departure) -> tuple[int, float]:
        """Return the degrees of freedom of F at one time, under like errors."""
        (_, like_num, like_den), (n_units, count, _) = self.df, departure.null.own.shape
        return count, count * min(like_den / like_num, n_units - 1, departure.df)

    def within(self, departure: Departure, stretch: Stretch) -> tuple[Departure, Array]:
        """Cut a departure down to a stretch of time; also return the numbers of its nodes."""
        kept, weights = np.arange(departure.null.own.shape[2]), departure.weights
        if stretch == Stretch() or (weights is None and self.engine.nodes):
            return departure, kept
        if weights is None:
            raise ValueError(
                "A test of whole curves takes window= and reference_window= only in a plain "
                "pipeline with a spline of time. Use of='mean', or leave them out."
            )
        axis, nodes = self.template.axis(self.engine.model), self.nodes
        inside, means = Window.of(axis, stretch.window), np.zeros(len(weights))
        if stretch.window is not None and inside.cycle is None:
            first, last = np.round(nodes.positions(self._as_seen(inside.times)))[[0, -1]].astype(
                int
            )
            kept = (first + np.arange((last - first) % len(kept) + 1)) % len(kept)
        if stretch.reference_window is not None or self.is_mean:
            given = stretch.reference_window
            baseline = inside if given is None else baseline_of(axis, given)
            means = mean_weights(baseline) @ nodes.interpolation(self._as_seen(baseline.times))
            # The scores at each node are proportional to its data.
            means = ratio(means * (weights > 0), means @ weights)

        def operate(scores: Array) -> Array:
            return (scores - (scores @ means)[..., None] * weights)[..., kept]

        return departure.along_time(
            operate, departure.is_cyclic and len(kept) == len(weights)
        ), kept

    def over_neighbours(self, departure: Departure) -> Departure:
        """Where few subjects share a time, F there is taken over its neighbours too."""
        if departure.weights is None:
            return departure
        bandwidth, is_cyclic = self.engine.finest_bandwidth, departure.is_cyclic
        return departure.along_time(lambda each: gaussian(each, bandwidth, is_cyclic), is_cyclic)

    def has_next(self, kept: Array) -> Array:
        """Flag those of some nodes that lie beside the next, with no unobserved stretch between."""
        gaps = np.roll(self.nodes.times[kept], -1) - self.nodes.times[kept]
        if self.nodes.cycle is None or len(kept) < 3:
            return np.arange(len(kept)) < len(kept) - 1
        is_whole = len(kept) == len(self.nodes.times)
        every = np.diff(self.nodes.times, append=self.nodes.times[0] + 1)
        return (gaps % 1 <= least_hole_in(every)) & (
            (np.arange(len(kept)) < len(kept) - 1) | is_whole
        )

    def _as_seen(self, times: pd.Index) -> Array:
        """Return times as the model's terms get them."""
        model = self.engine.model
        return self.template.at(times).first_curve(model, model.terms).times[self.nodes.key]

    def times_of(self, kept: Array) -> pd.Index:
        """Return the user's times for some nodes."""
        axis = self.template.axis(self.engine.model)
        whole = Window.of(axis._replace(period=None), None)
        places = self.nodes.positions(self._as_seen(whole.times))
        order = np.unique(places.round(6), return_index=True)[1]
        if axis.is_free:
            known = self.nodes.as_times
            offset = whole.numbers - self._as_seen(whole.times)
            numbers = np.interp(kept, places[order], whole.numbers[order])
            if np.ptp(offset) <= 1e-9 * np.ptp(known):
                numbers = known[kept] + offset[0]
            if whole.encoding.kind == "duration" and axis.period:
                numbers %= axis.period
            return whole.like(numbers.round(6 - int(np.log10(np.ptp(whole.numbers) or 1.0))))
        return whole.times[
            order[np.interp(kept, places[order], range(len(order))).round().astype(int)]
        ]


#: One term's effect in each channel.
Row = list[Effect]


def rows_of(
    channels: Channels, study: StudyRows, template: MeanCurves, need: str, with_mean: bool
) -> list[Row]:
    effects = effects_of(channels.engines[0].model, study, need, with_mean)
    review_averages(effects, effects, study)
    return [
        [Effect(name, marginal, engine, template) for engine in channels.engines]
        for name, marginal in effects.items()
    ]


def around_learner(
    learner: RefitEngine, study: StudyRows, used: list[str], column: str, template: MeanCurves
) -> Effect:
    """Return a column's cross-fitted average effect, or raise an `Obstacle`."""
    (engine,) = cross_fit(learner, study, used, [column], is_test=True).channels.engines
    return Effect(
        column, next(iter(effects_of(engine.model, study, "").values())), engine, template
    )


def learner_rows(
    learner: RefitEngine,
    study: StudyRows,
    used: list[str],
    template: MeanCurves,
    need: str,
    with_mean: bool,
) -> list[Row]:
    if with_mean:
        raise ValueError(
            "The mean curve, which is the row for time=True and for a model with no covariate, "
            f"cannot be tested around {name_of(learner.model.steps[-1])}. Use "
            "make_curve_model('1') for that."
        )
    try:
        return [[around_learner(learner, study, used, n, template)] for n in used if n != TIME]
    except Obstacle as obstacle:
        raise ValueError(
            f"{obstacle}, so {need} cannot test around this learner. Leave that column out, or "
            "use a pipeline that ends in PenalizedFunctionalRegressor."
        ) from None
