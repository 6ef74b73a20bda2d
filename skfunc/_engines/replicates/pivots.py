"""Bootstrap-t replicates of a linear map, each with its own standard errors."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfunc._engines.base import Pivots
from skfunc._engines.replicates.studentizer import Studentizer
from skfunc._engines.runner import run_batches
from skfunc._engines.steadier import Steadier
from skfunc._engines.sums.detail import Detail
from skfunc._engines.sums.resolution import Asked, finer_fit
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._numerics.arrays import BLOCK, CACHE, PART, Array, column_norms, ratio
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import square_root


class _Part(NamedTuple):
    """Some of an answer's values, and the least variance that each may have."""

    linear_map: LinearMap
    least: Array
    #: A replicate's shift is `share` of its own, plus normal multiples of the rows of `detail`.
    share: Array
    detail: Array


class Studentized(NamedTuple):
    """A fit to sums, and what gives its covariance in the study and in each replicate."""

    sums: SumsModel
    studentizer: Studentizer
    draws: Draws
    n_resamples: int

    @property
    def covariance(self) -> Array:
        return self.sums.floored(self.studentizer.covariance)


class SumsPivots(Pivots):
    def __init__(
        self, fit: Studentized, linear_map: LinearMap, centre: Array | float = 0.0
    ) -> None:
        self._fit, self._map, self.centre = fit, linear_map, centre
        self.se = self.below = self.above = standard_errors(linear_map, fit.covariance)
        self.widening = fit.studentizer.widening * fit.sums.widening(fit.studentizer.covariance)
        self.has_floor = fit.sums.floor is not None
        # Where a curve has no variance but for rounding, a replicate's t must not be infinite.
        length = linear_map.curve_length
        largest = self.se.reshape(-1, length).max(axis=1).repeat(length)
        self._least = np.maximum((1e-6 * largest) ** 2, np.finfo(float).tiny)
        self._share, self._detail = np.ones(len(self.se)), np.zeros((0, len(self.se)))

    def largest(self) -> Array:
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        return self._run(partial(_largest, studentizer, self._parts(linear_map, PART)))

    def mean(self, weights: Array) -> Array:
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        return self._run(partial(_mean, weights, studentizer, self._parts(linear_map, BLOCK)))

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        # A summary needs every replicate at once, so a large map takes several passes.
        capacity = CACHE // self._fit.n_resamples
        passes = _passes(self._parts(linear_map, max(1, min(PART, capacity))), capacity)
        return np.hstack(
            [summary(self._run(partial(_side_by_side, studentizer, p))) for p in passes]
        )

    def root(self) -> Array:
        return self._map.values(square_root(self._fit.covariance))

    def _parts(self, linear_map: LinearMap, size: int) -> list[_Part]:
        maps = list(linear_map.split(size))
        cuts = np.cumsum([len(each) for each in maps])[:-1]
        others = (np.split(each, cuts, -1) for each in (self._least, self._share, self._detail))
        return list(map(_Part, maps, *others))

    def _run(self, job: Callable[[Draws, range], Array]) -> Array:
        sums, _, draws, count = self._fit
        batches = run_batches(
            partial(job, draws), count, sums.studentizing_batch_size, "studentizing"
        )
        return np.concatenate(batches)


class RefinedPivots(SumsPivots):
    """The same replicates, for limits at the resolution that `detail` allows."""

    def __init__(self, fit: Studentized, detail: Detail | None, asked: Asked) -> None:
        super().__init__(fit, asked.linear_map, asked.centre)
        self._stretch, self._added = np.ones(1), np.zeros((0, len(self.se)))
        if detail is not None:
            coarse = asked.linear_map.values(detail.influence)
            if finer := finer_fit(detail, asked, detail.influence, coarse):
                self._add_detail(coarse, finer.influence)
                self.centre, self.slack = self.centre + finer.change, finer.slack
        if asked.added is not None:
            self._added = asked.added
        floor = fit.sums.floor_se(asked.linear_map)
        random = np.sqrt(np.maximum(self.se**2 - floor**2, 0.0)) * self._stretch
        random = np.hypot(random, column_norms(self._added))
        steadier = Steadier(asked.question.curve_times(asked.model), fit.draws.n_subjects)
        self.se, self.below = np.hypot(random, floor), np.hypot(steadier(random), floor)
        self.above = self.below

    def _add_detail(self, coarse: Array, added: Array) -> None:
        """Scale the standard errors, and give the replicates as many chances to stray."""
        if not added.any():
            return
        self._stretch = ratio(column_norms(coarse + added), column_norms(coarse))
        both = np.hypot(column_norms(coarse), column_norms(added))
        self._share, self._detail = ratio(column_norms(coarse), both), ratio(added, both) * self.se

    def root(self) -> Array:
        return np.vstack([super().root() * self._stretch, self._added])


def _squared_t(
    studentizer: Studentizer, parts: list[_Part], draws: Draws, replicates: range
) -> Iterator[Array]:
    shift, covariance = studentizer(draws, replicates)
    if n_rows := len(parts[0].detail):
        normals = draws.normals((replicates.start, 0), np.arange(n_rows), len(replicates))
    for part, least, share, detail in parts:
        squared = part.values(shift)
        if n_rows:
            squared = squared * share + normals @ detail
        variance = part.variances(covariance)
        np.square(squared, out=squared)
        with np.errstate(over="ignore"):
            squared /= np.maximum(variance, least, out=variance)
        yield squared


def _largest(*arguments: Any) -> Array:
    return np.max([squared.max(axis=1) for squared in _squared_t(*arguments)], axis=0)


def _side_by_side(*arguments: Any) -> Array:
    return np.hstack(list(_squared_t(*arguments)))


def _mean(weights: Array, *arguments: Any) -> Array:
    return _side_by_side(*arguments)[:, weights > 0] @ weights[weights > 0]


def _passes(parts: list[_Part], capacity: int) -> list[list[_Part]]:
    passes: list[list[_Part]] = [[]]
    for part in parts:
        if passes[-1] and sum(len(each.least) for each in [*passes[-1], part]) > capacity:
            passes.append([])
        passes[-1].append(part)
    return passes
