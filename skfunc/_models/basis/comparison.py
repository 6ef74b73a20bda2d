"""How an answer changes from one basis to a finer one, and whether that is more than noise."""

from collections.abc import Callable
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from skfunc._fit.linear_maps import LinearMap
from skfunc._numerics.arrays import BLOCK, Array, blocks, row_dot
from skfunc._numerics.workers import on_threads

#: Each block reads the whole of a map, so it should have this many rows to show for it.
_FEWEST_ROWS = 16

#: The size of the change and its noise at each point, for each coarser and finer rung of a ladder.
Changes = dict[tuple[int, int], tuple[Array, Array]]


class Tolerance(NamedTuple):
    """A bias counts if it is `significance` times its noise and, less that noise, `size` se."""

    significance: float
    size: float


class Comparison(NamedTuple):
    """For each variable, the sizes on its ladder of bases and the changes between them."""

    sizes: dict[str, list[int]]
    changes: dict[str, Changes]
    se: Array
    rounding: float

    def sizes_needed(self, tolerance: Tolerance) -> dict[str, int]:
        """Return the size to use for each variable whose basis biases the answer."""
        needed = {}
        for key, sizes in self.sizes.items():
            biased = {
                coarse
                for (coarse, _), change in self.changes[key].items()
                if self._is_biased(*change, tolerance)
            }
            if adequate := min(set(range(len(sizes))) - biased):
                needed[key] = sizes[adequate]
        return needed

    def sizes_for_estimate(self, curve_length: int) -> dict[str, int]:
        """Return each variable's smallest size on which no finer one fits some curve better.

        A change is the coarser basis's bias plus noise, and the finer basis takes on that noise, so
        its gain is the squared change less twice the noise. The answer must be curves of this
        length. One that gains is enough, since penalties take the noise out of the others.
        """
        needed = {}
        for key, sizes in self.sizes.items():
            wasteful = set()
            for (coarse, _), (change, noise) in self.changes[key].items():
                gains = change**2 - 2 * noise**2 - self.rounding**2
                if gains.reshape(-1, curve_length).sum(axis=1).max() > 0:
                    wasteful.add(coarse)
            if adequate := min(set(range(len(sizes))) - wasteful):
                needed[key] = sizes[adequate]
        return needed

    def _is_biased(self, bias: Array, noise: Array, tolerance: Tolerance) -> bool:
        is_clear = bias > tolerance.significance * noise + self.rounding
        return bool((is_clear & (bias - noise > tolerance.size * self.se)).any())


def variance_of(linear_map: LinearMap, root: Array) -> Array:
    """Return the map's variances under the covariance R'R."""
    return _total(lambda some: _squares(linear_map.values(root[some])), len(root), len(linear_map))


def changes_between(
    maps: list[LinearMap], fits: list[tuple[Array, Array]], variances: list[Array]
) -> Changes:
    """Compare a ladder's rungs; a fit is its coefficients and the groups' influence on them."""
    rung_pairs = list(combinations(range(len(maps)), 2))

    def spreads_of(groups: slice) -> Array:
        moved = [
            rung.values(influence[groups]) for rung, (_, influence) in zip(maps, fits, strict=True)
        ]
        return np.array([_squares(moved[fine] - moved[coarse]) for coarse, fine in rung_pairs])

    spreads = _total(spreads_of, len(fits[0][1]), len(maps[0]))
    answers = [rung.values(coef[None])[0] for rung, (coef, _) in zip(maps, fits, strict=True)]
    return {
        (coarse, fine): (np.abs(answers[fine] - answers[coarse]), _noise(spread, variances))
        for (coarse, fine), spread in zip(rung_pairs, spreads, strict=True)
    }


def _total(work: Callable[[slice], Array], n_rows: int, n_points: int) -> Array:
    pieces = blocks(n_rows, min(n_points, BLOCK // _FEWEST_ROWS))
    return reduce(np.add, on_threads(work, list(pieces)))


def _squares(rows: Array) -> Array:
    return row_dot(rows.T, rows.T)


def _noise(spread: Array, variances: list[Array]) -> Array:
    # With few units the noise at one point is erratic, so it is kept above its usual multiple
    # of the variance: the answer's own, and that which the design alone implies.
    floors = [v * np.mean(spread / np.maximum(v, 1e-9 * v.max() + 1e-300)) for v in variances]
    return np.sqrt(np.max([spread, *floors], axis=0))
