"""Choosing how finely in time an answer's limits are resolved."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from skfunc import _tuning as tuning
from skfunc._design.nodes import Chords
from skfunc._engines.steadier import Steadier
from skfunc._engines.sums.detail import Detail, Refinement
from skfunc._fit.linear_maps import LinearMap
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, column_norms
from skfunc._questions.base import Question

_N_DRAWS = 24


@dataclass
class Choice:
    """The resolution of one answer, judged on `sample` once for all the answer's parts."""

    sample: Question
    size: int | None = None


class Asked(NamedTuple):
    """A question, put to the undersmoothed fit."""

    question: Question
    model: FittedModel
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


class Resolutions:
    """An answer on its own basis, which has the size 0 here, and on each finer one.

    `influence` has each group's influence on the answer, and `node_map` takes detail to it.
    """

    def __init__(
        self, detail: Detail, node_map: LinearMap, influence: Array, times: Array | None
    ) -> None:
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

    def chosen(self) -> int:
        """Return the finest size that costs little or, if that is clearly biased, a finer one."""
        sizes, most = self._sizes, tuning.AFFORDABLE_WIDTH * self._width(0)
        if self._width(sizes[-1]) <= most:
            return sizes[-1]
        cheap = next(step for step, finer in enumerate(sizes[1:]) if self._width(finer) > most)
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
        return FinerFit(*self.added(size), (slack[0], slack[1]))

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

    def _differ(self, coarse: int, fine: int, least_bias: float) -> bool:
        change, noise = self._difference(coarse, fine)
        n_chances = min(len(change), len(change) // self._steadier.length * fine)
        critical = -special.stdtrit(
            3 * len(self._influence), tuning.FALSE_DETAIL_RATE / 2 / n_chances
        )
        se = column_norms(self._influence + self.added(coarse).influence)
        least = np.maximum(critical * noise, least_bias * se) + self._rounding
        return bool((np.abs(change) > least).any())


def finer_fit(
    detail: Detail | None, asked: Asked, influence: Array, values: Array
) -> FinerFit | None:
    """Return what the chosen resolution adds; `values` is the map of the groups' `influence`."""
    question, model = asked.question, asked.model
    node_map = detail and detail.sizes and question.node_map(model, detail.nodes)
    if not detail or not node_map:
        return None
    whole, choice = Resolutions(detail, node_map, values, question.curve_times(model)), asked.choice
    if choice.size is None:
        is_thinned = choice.sample is not question
        judged = is_thinned and resolutions_of(detail, model, choice.sample, influence)
        choice.size = (judged or whole).chosen()
    return whole.at(choice.size, _straightening(detail, model, question))


def _straightening(detail: Detail, model: FittedModel, question: Question) -> Array:
    """Return how the answer moves if the fit, like its detail, runs straight between the nodes."""
    coef = detail.index.spread(detail.coef[None])[0, detail.nodes.features]
    chords = question.node_map(model, Chords.between(detail.nodes, model.terms, coef.T))
    return cast(LinearMap, chords).values(np.eye(len(coef)).reshape(1, -1))[0]


def resolutions_of(
    detail: Detail, model: FittedModel, question: Question, influence: Array
) -> Resolutions | None:
    if not (node_map := question.node_map(model, detail.nodes)):
        return None
    values = question.linear_map(model, model.terms).values(influence)
    return Resolutions(detail, node_map, values, question.curve_times(model))
