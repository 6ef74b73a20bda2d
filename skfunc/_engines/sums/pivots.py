"""Bootstrap-t replicates of a linear map, each with its own standard errors."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfunc._engines.base import Pivots
from skfunc._engines.runner import run_batches
from skfunc._engines.sums.studentizer import Roots, Studentizer
from skfunc._engines.sums.thinning import Thinning
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._numerics.arrays import BLOCK, CACHE, PART, Array
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import square_root

_FEWEST_TO_THIN = 4096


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
        self,
        fit: Studentized,
        linear_map: LinearMap,
        centre: Array | float = 0.0,
        may_thin: bool = False,
    ) -> None:
        self._fit, self._map, self.centre, self._may_thin = fit, linear_map, centre, may_thin
        self.se = standard_errors(linear_map, fit.covariance)
        self.widening = fit.studentizer.widening * fit.sums.widening(fit.studentizer.covariance)
        self.has_floor = fit.sums.floor is not None

    def largest(self) -> Array:
        studentizer, linear_map, _ = self._thinned()
        return self._run(partial(_largest, studentizer, list(linear_map.split(PART))), studentizer)

    def mean(self, weights: Array) -> Array:
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        job = partial(_mean, weights, studentizer, list(linear_map.split(BLOCK)))
        return self._run(job, studentizer)

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        studentizer, linear_map, thinning = self._thinned()
        # A summary needs every replicate at once, so a large map takes several passes.
        passes = _passes(linear_map, CACHE // self._fit.n_resamples)
        jobs = (partial(_side_by_side, studentizer, parts) for parts in passes)
        values = np.hstack([summary(self._run(job, studentizer)) for job in jobs])
        return values if thinning is None else thinning.interpolated(np.sqrt(values)) ** 2

    def root(self) -> Array:
        return self._map.values(square_root(self._fit.covariance))

    def _thinned(self) -> tuple[Studentizer, LinearMap, Thinning | None]:
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        thinning = None
        if self._may_thin and len(linear_map) > _FEWEST_TO_THIN:
            thinning = Thinning.of(linear_map, studentizer.covariance)
        return (
            studentizer,
            linear_map if thinning is None else linear_map.along(thinning.selection),
            thinning,
        )

    def _run(self, job: Callable[[Draws, range], Array], studentizer: Studentizer) -> Array:
        sums, _, draws, count = self._fit
        batch_size = studentizer.batch_size or sums.studentizing_batch_size
        return np.concatenate(run_batches(partial(job, draws), count, batch_size, "studentizing"))


def _squared_t(
    studentizer: Studentizer, parts: list[LinearMap], draws: Draws, replicates: range
) -> Iterator[Array]:
    shift, covariance = studentizer(draws, replicates)
    for part in parts:
        squared = part.values(shift)
        variance = (
            covariance.variances(part)
            if isinstance(covariance, Roots)
            else part.variances(covariance)
        )
        np.square(squared, out=squared)
        with np.errstate(over="ignore"):
            squared /= np.maximum(variance, np.finfo(float).tiny, out=variance)
        yield squared


def _largest(*arguments: Any) -> Array:
    return np.max([squared.max(axis=1) for squared in _squared_t(*arguments)], axis=0)


def _side_by_side(*arguments: Any) -> Array:
    return np.hstack(list(_squared_t(*arguments)))


def _mean(weights: Array, *arguments: Any) -> Array:
    return _side_by_side(*arguments)[:, weights > 0] @ weights[weights > 0]


def _passes(linear_map: LinearMap, capacity: int) -> list[list[LinearMap]]:
    passes: list[list[LinearMap]] = [[]]
    for part in linear_map.split(max(1, min(PART, capacity))):
        if passes[-1] and sum(map(len, passes[-1])) + len(part) > capacity:
            passes.append([])
        passes[-1].append(part)
    return passes
