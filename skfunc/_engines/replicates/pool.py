"""The residual curves that subjects of high leverage borrow."""

from functools import cached_property

import numpy as np

from skfunc._engines.replicates.subject_scores import SubjectScores
from skfunc._engines.replicates.variance_model import VarianceModel
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, ratio, row_dot
from skfunc._numerics.linalg import pair_products, pairs, square_root, transposed, whitener


class Pool:
    """The subjects' mean residual curves, brought to one scale, for the `borrowers` to draw on.

    With time features made orthonormal over the study, a subject's Gram matrix is mᵢ Nᵢ, where mᵢ
    is its weight and Nᵢ is the identity unless points are missing. Its curve zᵢ is its score over
    mᵢ, and a curve z from the pool gives it the score mᵢ Nᵢ^(1/2) z.
    """

    def __init__(self, sums: Sums, subjects: SubjectScores, solver: Solver, shares: Array) -> None:
        self.borrowers = np.flatnonzero(shares)
        self._index, self._shares = subjects.index, shares[self.borrowers]
        self._mass = subjects.time_grams[:, 0, 0]
        typical = subjects.time_grams.sum(axis=0) / self._mass.sum()
        self._whitener = whitener(typical)
        patterns = (
            self._whitener.T @ subjects.time_grams @ self._whitener / self._mass[:, None, None]
        )
        self._is_complete = sums.is_complete
        roots = patterns[:1] if sums.is_complete else square_root(patterns[self.borrowers])
        self._carriers = roots @ (typical @ self._whitener).T
        self._means = subjects.means[self.borrowers]
        self._pairs = pair_products(self._means)
        # A residual that the fit has all but absorbed says little about the errors.
        self._weights = 1 - subjects.leverage
        self._variances = VarianceModel(sums, solver, self._weights)

        curves = self._curves(subjects.scores[:, None, : subjects.n_time])
        variances, root = (part[0] for part in self._fit(curves))
        donors = curves[:, 0] / np.sqrt(variances)[:, None]
        donors -= np.average(donors, axis=0, weights=self._weights)
        spread = np.average(row_dot(donors, donors), weights=self._weights)
        self._donors = donors * np.sqrt(np.sum(root**2) / (spread + 1e-300))
        self._scales = (self._mass * np.sqrt(shares * variances))[self.borrowers]

    def spread_over_like(self, shares: Array) -> Array:
        """Spread subjects' shares over those whose residuals set the size of what they borrow."""
        return self._variances.smooth(shares)

    @cached_property
    def inverse_rank(self) -> float:
        """1 over the number of degrees of freedom that one curve's mean square has."""
        products = self._donors @ self._donors.T
        sizes, weights = products.diagonal(), np.outer(self._weights, self._weights)
        np.fill_diagonal(weights, 0.0)
        return float(ratio(np.sum(weights * products**2), sizes @ weights @ sizes))

    def _curves(self, scores: Array) -> Array:
        return scores @ self._whitener / self._mass[:, None, None]

    def _fit(self, curves: Array) -> tuple[Array, Array]:
        """Return v of each data set, and R such that R'R is its S."""
        variances = self._variances.fit(row_dot(curves, curves).T)
        weights = self._weights / self._weights.sum() / variances
        return variances, curves.transpose(1, 0, 2) * np.sqrt(weights)[..., None]

    def _sizes_and_roots(self, scores: Array) -> tuple[Array, Array]:
        variances, roots = self._fit(self._curves(scores))
        return variances[:, self.borrowers] * self._shares * self._mass[self.borrowers] ** 2, roots

    def drawn(self, lots: Array) -> Array:
        """Return the borrowed part of the scores, from uniform numbers (borrowers, data sets)."""
        edges = np.cumsum(self._weights)
        donors = self._donors[np.searchsorted(edges[:-1], lots * edges[-1])]
        return donors @ self._carriers * self._scales[:, None, None]

    def mixed(self, normals: Array) -> Array:
        """Return the same from standard normal weights (borrowers, data sets, donors)."""
        donors = self._donors * np.sqrt(self._weights / self._weights.sum())[:, None]
        return normals @ donors @ self._carriers * self._scales[:, None, None]

    def covariance(self, scores: Array, loadings: Array) -> Array:
        """Return the borrowed part of each data set's filling, between `loadings`."""
        sizes, roots = self._sizes_and_roots(scores)
        carried = transposed(self._carriers) @ (transposed(roots) @ roots)[:, None] @ self._carriers
        if not self._is_complete:
            moments = (sizes[:, None] * self._pairs.T) @ carried.reshape(*sizes.shape, -1)
            return loadings.T @ self._index.gram(moments) @ loadings
        # The filling is a Kronecker product, which is applied one factor at a time.
        spread = self._index.spread_rows(loadings)
        n_covariate, n_time, size = spread.shape
        between = (sizes @ self._pairs)[:, pairs(n_covariate)[2]] @ spread.reshape(n_covariate, -1)
        filled = carried @ between.reshape(-1, n_covariate, n_time, size)
        return spread.reshape(-1, size).T @ filled.reshape(len(filled), -1, size)
