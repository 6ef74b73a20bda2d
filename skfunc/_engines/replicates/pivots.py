"""Bootstrap-t replicates of a linear map, each with its own standard errors."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfunc._engines.replicates.studentizer import Studentizer
from skfunc._engines.runner import run_batches
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._numerics.arrays import BLOCK, CACHE, PART, Array
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import square_root


class _Part(NamedTuple):
    """Some of an answer's values, and the least variance that each may have."""

    linear_map: LinearMap
    least: Array


class Studentized(NamedTuple):
    """A fit to sums, and what gives its covariance in the study and in each replicate."""

    sums: SumsModel
    studentizer: Studentizer
    draws: Draws
    n_resamples: int

    @property
    def covariance(self) -> Array:
        return self.sums.floored(self.studentizer.covariance)


class SumsPivots:
    """An answer's standard errors, and the t² of its values in each replicate."""

    def __init__(self, fit: Studentized, linear_map: LinearMap) -> None:
        self._fit, self._map = fit, linear_map
        self.se = standard_errors(linear_map, fit.covariance)
        #: A small-sample factor for critical values.
        self.widening = fit.studentizer.widening * fit.sums.widening(fit.studentizer.covariance)
        #: Whether `se` has a part that the replicates know nothing of.
        self.has_floor = fit.sums.floor is not None
        # Where a curve has no variance but for rounding, a replicate's t must not be infinite.
        length = linear_map.curve_length
        largest = self.se.reshape(-1, length).max(axis=1).repeat(length)
        self._least = np.maximum((1e-6 * largest) ** 2, np.finfo(float).tiny)

    def largest(self) -> Array:
        """Return each replicate's largest t²."""
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        return self._run(partial(_largest, studentizer, self._parts(linear_map, PART)))

    def mean(self, weights: Array) -> Array:
        """Return each replicate's weighted mean of t²."""
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        return self._run(partial(_mean, weights, studentizer, self._parts(linear_map, BLOCK)))

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        """Sum up the replicates of t² at each value."""
        studentizer, linear_map = self._fit.studentizer.focused(self._map)
        # A summary needs every replicate at once, so a large map takes several passes.
        capacity = CACHE // self._fit.n_resamples
        passes = _passes(self._parts(linear_map, max(1, min(PART, capacity))), capacity)
        return np.hstack(
            [summary(self._run(partial(_side_by_side, studentizer, p))) for p in passes]
        )

    def root(self) -> Array:
        """Return R, such that R'R is the covariance of the values."""
        return self._map.values(square_root(self._fit.covariance))

    def _parts(self, linear_map: LinearMap, size: int) -> list[_Part]:
        maps = list(linear_map.split(size))
        cuts = np.cumsum([len(each) for each in maps])[:-1]
        return list(map(_Part, maps, np.split(self._least, cuts)))

    def _run(self, job: Callable[[Draws, range], Array]) -> Array:
        sums, _, draws, count = self._fit
        batches = run_batches(
            partial(job, draws), count, sums.studentizing_batch_size, "studentizing"
        )
        return np.concatenate(batches)


def _squared_t(
    studentizer: Studentizer, parts: list[_Part], draws: Draws, replicates: range
) -> Iterator[Array]:
    shift, covariance = studentizer(draws, replicates)
    for part, least in parts:
        squared = part.values(shift)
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
