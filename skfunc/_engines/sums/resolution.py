"""Choosing how finely in time an answer's limits are resolved."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.nodes import Chords
from skfunc._engines.steadier import Steadier
from skfunc._engines.sums.detail import Detail, Refinement
from skfunc._engines.sums.influence import curve_shares
from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solved import SumsModel
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, column_norms
from skfunc._numerics.student import t_quantiles
from skfunc._questions.base import Question

_N_DRAWS = 24


@dataclass
class Choice:
    """An answer's resolution and typical df, judged on `sample` once for all the answer's parts."""

    sample: Question
    #: The factor by which detail may widen the band without being called for.
    affordable: float
    size: int | None = None
    df: float | None = None


class Asked(NamedTuple):
    """A question, put to the undersmoothed fit."""

    question: Question
    model: FittedModel
    sums: SumsModel
    linear_map: LinearMap
    #: Its answer less the estimate.
    centre: Array
    #: What each group of subjects adds to the answer by other ways than the fit.
    added: Array | None
    choice: Choice


class FinerFit(NamedTuple):
    """What the chosen resolution adds to an answer and to each group's influence on it."""

    change: Array
    influence: Array
    #: How far below and above that the answer lies on still finer bases, beyond their noise.
    slack: tuple[Array, Array]
    #: The share of its degrees of freedom that is left, since sparse curves show less detail.
    df_share: float


class Resolutions:
    """An answer on its own basis, which has the size 0 here, and on each finer one.

    `linear_map` takes the fit `sums` to the answer, and `node_map` takes detail to it. `influence`
    has each group's influence on it.
    """

    def __init__(
        self,
        detail: Detail,
        sums: SumsModel,
        linear_map: LinearMap,
        node_map: LinearMap,
        influence: Array,
        times: Array | None,
    ) -> None:
        self._sums, self._linear_map = sums, linear_map
        self._detail, self._map, self._influence = detail, node_map, influence
        self._steadier, self._sizes = Steadier(times, 1.0), (0, *detail.sizes)
        self._normals = np.random.default_rng(0).standard_normal((_N_DRAWS, len(influence)))
        # An area or a slope has other units than the curves.
        rough = np.random.default_rng(0).standard_normal((2, len(detail.nodes.index)))
        moved = np.abs(node_map.values(rough))
        self._rounding = detail.rounding * moved.max() * moved.any(axis=0)
        self._added = {0: Refinement(np.zeros(influence.shape[1]), np.zeros((1, 1)))}

    def added(self, size: int) -> Refinement:
        """Return what a finer basis adds to the answer and to each group's influence on it."""
        if size not in self._added:
            change, influence = self._detail.refinement(size)
            self._added[size] = Refinement(self._map.values(change)[0], self._map.values(influence))
        return self._added[size]

    def chosen(self, affordable: float) -> int:
        """Return the finest size that costs little or, if that is clearly biased, a finer one."""
        sizes, most = self._sizes, affordable * self._width(0)
        if self._width(sizes[-1]) <= most:
            return sizes[-1]
        cheap = 0
        while self._width(sizes[cheap + 1]) <= most:
            if cheap:
                # Each is as large as the answer's influence, and no coarser size can be chosen now.
                del self._added[sizes[cheap]]
            cheap += 1
        return self.needed(cheap) or sizes[cheap]

    def needed(self, first: int = 0, least_bias: float = 0.0) -> int | None:
        """Return a size that removes the bias of that step of the ladder, if it has a clear one.

        A bias of less than `least_bias` standard errors does not count.
        """
        sizes = self._sizes
        sound = next(
            step
            for step in range(first, len(sizes))
            if not any(self._differ(sizes[step], finer, least_bias) for finer in sizes[step + 1 :])
        )
        # A bias that is only just too faint to show would still spoil the band.
        return (
            None if sound == first else next((s for s in sizes if s >= 2 * sizes[sound]), sizes[-1])
        )

    def at(self, size: int, straightening: Array) -> FinerFit:
        slack, sides = np.zeros((2, self._influence.shape[1])), np.array([[-1], [1]])
        for factor in tuning.SUSPECT_STEPS:
            least = factor * (size or self._detail.first_size)
            if (finer := next((n for n in self._sizes if n >= least), self._sizes[-1])) > size:
                change, noise = self._difference(size, finer)
                np.maximum(slack, sides * change - tuning.SUSPECT_DETAIL * noise, out=slack)
        # Between the nodes, the data cannot tell the spline's bends from straight lines.
        slack += np.maximum(sides * straightening, 0.0) + self._rounding
        present, first = self._detail.share_present, self._detail.first_size
        df_share = min(present(size) / present(first), 1.0) if size else 1.0
        return FinerFit(*self.added(size), (slack[0], slack[1]), df_share)

    def _difference(self, coarse: int, fine: int) -> tuple[Array, Array]:
        """Return how the answer changes from one size to another, and the noise of that."""
        first, second = self.added(coarse), self.added(fine)
        return second.change - first.change, self._steadier(
            column_norms(second.influence - first.influence)
        )

    def _width(self, size: int) -> float:
        """Return about the width of a joint band, in arbitrary units."""
        influence = self._influence + self.added(size).influence
        se = column_norms(influence)
        ratios = self._normals @ influence / np.maximum(se, 1e-300)
        return float(se.mean() * (1 + np.abs(ratios).max(axis=1).mean()))

    @cached_property
    def _n_behind(self) -> Array:
        """The number of like groups that, by design, tell the noise of each value."""
        sums, length = self._sums, self._steadier.length
        n_curves = len(self._linear_map) // length
        judged, shares = curve_shares(sums, sums.inverse(), self._linear_map, n_curves)
        uneven = np.interp(np.arange(n_curves), judged, np.sum(shares**2, axis=2).mean(axis=1))
        return 1 / np.maximum(uneven, 1 / len(self._influence)).repeat(length)

    def _differ(self, coarse: int, fine: int, least_bias: float) -> bool:
        change, noise = self._difference(coarse, fine)
        n_chances = min(len(change), len(change) // self._steadier.length * fine)
        tail, present = tuning.FALSE_DETAIL_RATE / 2 / n_chances, self._detail.share_present(fine)
        least = least_bias * column_norms(self._influence + self.added(coarse).influence)

        def stands_out(n_groups: Array | int) -> bool:
            # Steadying about triples the noise's df, as far as neighbours have the same subjects.
            df = np.maximum(n_groups * present * max(3 * present, 1.0), 1.0)
            critical = t_quantiles(tail, df)
            return bool(
                np.any(np.abs(change) > np.maximum(critical * noise, least) + self._rounding)
            )

        # The first is quick, and rules out most.
        return stands_out(len(self._influence)) and stands_out(self._n_behind)


def finer_fit(
    detail: Detail | None, asked: Asked, influence: Array, values: Array
) -> FinerFit | None:
    """Return what the chosen resolution adds; `values` is the map of the groups' `influence`."""
    question, model = asked.question, asked.model
    node_map = detail and detail.sizes and question.node_map(model, detail.nodes)
    if not detail or not node_map:
        return None
    times, choice = question.curve_times(model), asked.choice
    whole = Resolutions(detail, asked.sums, asked.linear_map, node_map, values, times)
    if choice.size is None:
        is_thinned = choice.sample is not question
        judged = is_thinned and resolutions_of(detail, model, asked.sums, choice.sample, influence)
        choice.size = (judged or whole).chosen(choice.affordable)
    return whole.at(choice.size, _straightening(detail, model, question))


def _straightening(detail: Detail, model: FittedModel, question: Question) -> Array:
    """Return how the answer moves if the fit, like its detail, runs straight between the nodes."""
    coef = detail.index.spread(detail.coef[None])[0, detail.nodes.features]
    chords = question.node_map(model, Chords.between(detail.nodes, model.terms, coef.T))
    return cast(LinearMap, chords).values(np.eye(len(coef)).reshape(1, -1))[0]


def resolutions_of(
    detail: Detail, model: FittedModel, sums: SumsModel, question: Question, influence: Array
) -> Resolutions | None:
    if not (node_map := question.node_map(model, detail.nodes)):
        return None
    linear_map, times = question.linear_map(model, model.terms), question.curve_times(model)
    return Resolutions(detail, sums, linear_map, node_map, linear_map.values(influence), times)
