"""Coarse scans of log lambda, which find the valleys that Newton's method then descends."""

import itertools

import numpy as np

from skfunc._fit.smoothing.newton import SearchBounds
from skfunc._numerics.arrays import Array

N_RUNGS = 16
#: A second valley is explored when a scan puts it within this many deviance units of the best.
_RIVAL_MARGIN = 3.0


def bounds_for(total_weight: float, roughness: Array) -> SearchBounds:
    """Place the bounds about the lambdas at which a penalty balances the data.

    Columns are standardized, so the data's size is their total weight. It is rounded so that a
    replicate and a fit of its own share their bounds.
    """
    size = np.round(np.log(total_weight))
    balances = [size - np.log(values[values > 0]) for values in roughness]
    ranges = [(b.mean() - 22, b.min() - 14, b.max() + 3, b.max() + 19) for b in balances]
    lower, inner_lower, inner_upper, upper = np.transpose(ranges)
    return SearchBounds(lower, np.maximum(inner_lower, lower + 1), inner_upper, upper)


def ladder(bounds: SearchBounds) -> Array:
    """Return (N_RUNGS, n_penalties) values: both bounds, and even steps over the inner range."""
    inner = np.linspace(bounds.inner_lower, bounds.inner_upper, N_RUNGS - 2)
    return np.vstack([bounds.lower, inner, bounds.upper])


def single_axes(roughness: Array) -> list[list[int]]:
    return [[axis] for axis in range(len(roughness))]


def coupled_axes(roughness: Array) -> list[list[int]]:
    """Pair the penalties that share columns, as the margins of a surface do."""
    groups: list[list[int]] = []
    for axis, values in enumerate(roughness):
        if groups and len(groups[-1]) == 1 and values @ roughness[axis - 1] > 0:
            groups[-1].append(axis)
        else:
            groups.append([axis])
    return groups


class Scan:
    """Lattices that move one group of log lambdas at a time away from a centre."""

    def __init__(self, centre: Array, bounds: SearchBounds, groups: list[list[int]]) -> None:
        self.centre, self.groups, self.rungs = centre, groups, ladder(bounds).T
        self.lattices = []
        for axes in groups:
            lattice = np.tile(centre, (N_RUNGS ** len(axes), 1))
            lattice[:, axes] = list(itertools.product(*self.rungs[axes]))
            self.lattices.append(lattice)
        self.points = np.vstack(self.lattices)

    def starts(self, values: Array) -> tuple[Array, Array]:
        """Return problems and starts: each problem's best valleys together, then their rivals."""
        ends = np.cumsum([N_RUNGS ** len(axes) for axes in self.groups])[:-1]
        lattices = np.split(np.nan_to_num(values, nan=1e300), ends, axis=1)
        first, rivals = np.tile(self.centre, (len(values), 1)), []
        for axes, lattice in zip(self.groups, lattices, strict=True):
            problem, places = self._valleys(axes, lattice.reshape(-1, *[N_RUNGS] * len(axes)))
            is_best = np.diff(problem, prepend=-1) > 0
            first[problem[is_best, None], axes] = places[is_best]
            rivals.append((problem[~is_best], places[~is_best]))
        problems, starts = [np.arange(len(values))], [first]
        for axes, (problem, places) in zip(self.groups, rivals, strict=True):
            problems.append(problem)
            starts.append(first[problem])
            starts[-1][:, axes] = places
        return np.concatenate(problems), np.vstack(starts)

    def _valleys(self, axes: list[int], lattice: Array) -> tuple[Array, Array]:
        """Return the problem and place of each low local minimum, a problem's lowest first."""
        # A slight tilt towards the middle keeps a flat end from counting as many valleys.
        distance = np.abs(np.indices(lattice.shape[1:]) - (N_RUNGS - 0.5) / 2).sum(axis=0)
        tilted = lattice + 1e-4 * distance
        lowest_near = tilted
        for dimension in range(1, lattice.ndim):
            steps = np.arange(N_RUNGS)
            before, after = (lowest_near.take(steps + k, dimension, mode="clip") for k in (-1, 1))
            lowest_near = np.minimum(lowest_near, np.minimum(before, after))
        lowest = tilted.min(axis=tuple(range(1, lattice.ndim)), keepdims=True)
        cells = np.argwhere((tilted == lowest_near) & (tilted < lowest + _RIVAL_MARGIN))
        cells = cells[np.lexsort((tilted[tuple(cells.T)], cells[:, 0]))]
        places = [self._vertex(lattice, cells, d, a) for d, a in enumerate(axes, 1)]
        return cells[:, 0], np.column_stack(places)

    def _vertex(self, lattice: Array, cells: Array, dimension: int, axis: int) -> Array:
        """Move inner cells to the vertex of the parabola through them and their neighbours."""
        rungs, rung = self.rungs[axis], cells[:, dimension]
        step = np.outer((rung > 1) & (rung < N_RUNGS - 2), np.arange(lattice.ndim) == dimension)
        before, at, after = (lattice[tuple((cells + k * step).T)] for k in (-1, 0, 1))
        # A valley is steeper on the side that faces the middle of the range. The parabola is fitted
        # in lambda ** power, in which it is about symmetric.
        power = np.where(rung < 2 * N_RUNGS // 3, 0.5, -0.5)
        left, right = (np.expm1(k * power * (rungs[2] - rungs[1])) / power for k in (-1, 1))
        fall, rise = np.maximum(before - at, 0) / -left, np.maximum(after - at, 0) / right
        vertex = (fall * right + rise * left) / (2 * (fall + rise) + 1e-30)
        return rungs[rung] + np.log1p(power * vertex) / power
