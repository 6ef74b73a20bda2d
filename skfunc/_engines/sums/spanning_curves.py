"""The few curves of which an answer's many are mixtures: 60 ages may span five dimensions."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from skfunc._engines.sums.bias_correction import BiasCorrection, Correction
from skfunc._fit.linear_maps import Composed, GridMap, LinearMap, mixed
from skfunc._numerics.arrays import BLOCK, Array, ratio
from skfunc._numerics.linalg import pair_products, pairs

#: The bandwidth that stands for the spline alone.
NO_CORRECTION = np.inf
#: The answer's map of the coefficients, and any of the correction at the nodes.
Maps = tuple[LinearMap, LinearMap | None]


class SpanningCurves:
    """Those curves, with the units' influence on them. All parts of an answer can share them."""

    def __init__(self, maps: Maps, influence: Array, correction: BiasCorrection | None) -> None:
        self._grid, self._loadings, self._scale = _grid_of(maps[0]), None, np.ones(1)
        if (loadings := _loadings(maps)) is not None and len(loadings) > 2:
            self._scale = ratio(1.0, np.linalg.norm(loadings, axis=0))
            axes, sizes, _ = np.linalg.svd(loadings * self._scale, full_matrices=False)
            weights = axes[:, sizes > 1e-11 * sizes[0]].T
            if 0 < len(weights) < len(loadings):
                self._loadings = weights @ loadings * self._scale
                maps = mixed(maps[0], weights, 0), maps[1] and mixed(maps[1], weights, 0)
        #: That on the undersmoothed fit, (units, values).
        self.influence = maps[0].values(influence)
        n_kept = max(2 * BLOCK // self.influence.size, 2)
        self._correct: Callable[[float], Correction] | None = (
            lru_cache(n_kept)(correction.through(maps[1])) if correction and maps[1] else None
        )
        self._products: dict[tuple[float | None, float], Array] = {}

    def mixture(self, maps: Maps) -> "Mixture | None":
        """Return the curves of these maps as mixtures, if they are."""
        loadings, grid = _loadings(maps), _grid_of(maps[0])
        if self._loadings is None or loadings is None or grid is None or self._grid is None:
            return None
        loadings = loadings * self._scale
        weights = loadings @ np.linalg.pinv(self._loadings, 1e-13)
        is_spanned = np.allclose(weights @ self._loadings, loadings, rtol=0, atol=1e-9)
        is_alike = np.array_equal(grid.time, self._grid.time)
        return Mixture(self, weights) if is_spanned and is_alike else None

    def correction(self, bandwidth: float) -> Correction:
        if bandwidth == NO_CORRECTION or self._correct is None:
            return Correction(np.zeros((1, self.influence.shape[1])), np.zeros((1, 1)))
        return self._correct(bandwidth)

    def products(self, coarse: float | None, fine: float) -> Array:
        """Return the covariances (pairs of curves, times) of the change between two bandwidths.

        From None, they are those of the curves themselves.
        """
        if (coarse, fine) not in self._products:
            start = -self.influence if coarse is None else self.correction(coarse).influence
            rows = self.correction(fine).influence - start
            rows = rows.reshape(len(rows), 1 if self._loadings is None else len(self._loadings), -1)
            self._products[coarse, fine] = np.array(
                [
                    np.einsum("it,it->t", rows[:, j], rows[:, k])
                    for j, k in zip(*pairs(rows.shape[1])[:2], strict=True)
                ]
            )
        return self._products[coarse, fine]


class Mixture:
    """An answer's curves, as `weights` times the spanning ones; by default, those themselves."""

    def __init__(self, curves: SpanningCurves, weights: Array | None = None) -> None:
        self.curves, self._weights = curves, weights

    def spread(self, rows: Array) -> Array:
        """Turn values of the spanning curves (any, values) into the answer's."""
        if self._weights is None:
            return rows
        rows = rows.reshape(len(rows), self._weights.shape[1], -1)
        return (self._weights @ rows).reshape(len(rows), -1)

    def influence(self, bandwidth: float) -> Array:
        """Return the units' influence on the spanning curves, with this correction."""
        return self.curves.influence + self.curves.correction(bandwidth).influence

    def change(self, bandwidth: float) -> Array:
        return self.spread(self.curves.correction(bandwidth).change)[0]

    def se(self, bandwidth: float, start: float | None = None) -> Array:
        """Return each value's standard error or, from a `start`, that of its change since."""
        variances = self._forms @ self.curves.products(start, bandwidth)
        return np.sqrt(np.maximum(variances, 0.0)).ravel()

    @cached_property
    def _forms(self) -> Array:
        weights = np.ones((1, 1)) if self._weights is None else self._weights
        first, second, _ = pairs(weights.shape[1])
        return pair_products(weights) * np.where(first == second, 1.0, 2.0)


def _grid_of(linear_map: LinearMap) -> GridMap | None:
    inner = linear_map.inner if isinstance(linear_map, Composed) else linear_map
    return inner if isinstance(inner, GridMap) else None


def _loadings(maps: Maps) -> Array | None:
    """Return a row for each curve, if the maps are of curves that all have the same times."""
    grids = [_grid_of(each) for each in maps if each is not None]
    found = [grid.covariate for grid in grids if grid is not None]
    return np.hstack(found) if len(found) == len(grids) and len(set(map(len, found))) == 1 else None
