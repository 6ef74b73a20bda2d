"""The sandwich where units are not simply independent: two crossed columns, or a survey's strata.

Either way the variance has the shape of a sum of squares of some rows, which are linear in the
units' scores. So default bands and tests need only those rows, their exact size and their df.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from skfunc import _tuning as tuning
from skfunc._engines.sums.sandwich import MOST_GROUPS, Sandwich, variance_shares
from skfunc._fit.jackknife import Jackknife
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._input.groupings import Grouping
from skfunc._input.units import check_subject_count
from skfunc._numerics.arrays import Array, ratio, sum_by, summing
from skfunc._statistics.estimate import satterthwaite
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Clusters(Stored, record="clusters"):
    """The rows of a study, which are the same in all its channels, for the units of one."""

    #: That of the units with data, and the size of each stratum with its units that have none.
    grouping: Grouping
    stratum_sizes: Array | None
    #: One or two ways to number groups of the units, and the map from all those to the rows.
    ways: list[Array]
    operator: Any
    #: The number of independent units that each row stands for.
    sizes: Array

    @classmethod
    def of(cls, grouping: Grouping, subjects: Array) -> "Clusters":
        if grouping.crossed is not None:
            check_subject_count(grouping.take(subjects).n_levels)
            ways = [way % MOST_GROUPS for way in grouping.crossed]
            sizes = np.concatenate(
                [np.bincount(np.unique(way) % MOST_GROUPS) for way in grouping.crossed]
            )
            operator, stratum_sizes = sparse.eye_array(len(sizes), format="csc"), None
        else:
            assert grouping.strata is not None
            stratum_sizes = np.bincount(grouping.strata)
            group, operator, sizes = _centring(grouping.strata, stratum_sizes)
            ways = [group]
        present, own = zip(
            *(np.unique(way[subjects], return_inverse=True) for way in ways), strict=True
        )
        columns = np.concatenate([present[0], *(ways[0].max() + 1 + each for each in present[1:])])
        return cls(grouping.take(subjects), stratum_sizes, list(own), operator[:, columns], sizes)

    @property
    def membership(self) -> Any:
        """The sparse matrix from the units to the rows."""
        return self.operator @ sparse.vstack([summing(way) for way in self.ways])

    def sandwich(self, fit: SumsModel) -> "ClusteredSandwich":
        return (_Stratified if self.grouping.crossed is None else _Crossed)(self, fit)


def _n_groups(counts: Array) -> Array:
    """Return the number of groups into which each stratum's units are merged."""
    return np.clip(np.round(MOST_GROUPS * counts / counts.sum()), 2, counts).astype(int)


def _centring(strata: Array, counts: Array) -> tuple[Array, Any, Array]:
    """Return groups of units within strata, the matrix that centres them, and their df."""
    n_groups = _n_groups(counts)
    place = np.argsort(np.argsort(strata, kind="stable")) - (counts.cumsum() - counts)[strata]
    group = (n_groups.cumsum() - n_groups)[strata] + place % n_groups[strata]
    stratum, sizes = np.arange(len(counts)).repeat(n_groups), np.bincount(group)
    totals, kept = summing(stratum), 1 - 1 / counts[stratum]
    means = sparse.diags_array(sizes / counts[stratum]) @ totals.T @ totals
    centring = sparse.diags_array(kept**-0.5) @ (sparse.eye_array(len(sizes)) - means)
    return group, sparse.csc_array(centring), sizes * kept


class ClusteredSandwich(Sandwich):
    def __init__(self, clusters: Clusters, fit: SumsModel) -> None:
        super().__init__(fit, clusters.ways)
        self._operator, self.slots = clusters.operator, np.arange(len(clusters.sizes))

    def rows(self, values: Array) -> Array:
        return (self._operator @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def uncorrelated(self, rows: Array) -> Array:
        """Return uncorrelated rows that have the same cross-product."""
        return rows

    def exact_scale(self, linear_map: LinearMap, norms: Array) -> Array:
        return ratio(self._standard_errors(linear_map), norms)

    @abstractmethod
    def _standard_errors(self, linear_map: LinearMap) -> Array: ...

    @abstractmethod
    def effective_numbers(self, loadings: Array) -> Array:
        """Return the number of like units that would tell each value's variance as well."""

    def shares_absorbed(self, loadings: Array) -> Array:
        """Return the share of each value's variance that the fit hides from the residuals."""
        return np.zeros(len(loadings))


class _Crossed(ClusteredSandwich):
    """V = Va + Vb - Vcells, each by the jackknife, and never below the larger of Va and Vb.

    This is the two-way variance of Cameron, Gelbach and Miller (2011).
    """

    exponent = 1.0

    def __init__(self, clusters: Clusters, fit: SumsModel) -> None:
        super().__init__(clusters, fit)
        assert clusters.grouping.crossed is not None
        self._levels = [np.unique(way, return_inverse=True)[1] for way in clusters.grouping.crossed]
        every = [*(self.residuals.regrouped(way) for way in self._levels), self.residuals]
        jackknives = [Jackknife(each, fit.solver.index, fit.fit.penalty) for each in every]
        rows = [each.influence * np.sqrt(1 - 1 / len(each.influence)) for each in jackknives]
        self._covariances = [each.T @ each for each in rows]
        self._leverages = [each.leverage.clip(max=0.95) for each in jackknives[:2]]
        merged = [
            sum_by(group[np.unique(levels, return_index=True)[1]], each, group.max() + 1)
            for group, levels, each in zip(clusters.ways, self._levels, rows, strict=False)
        ]
        self.influence = self.rows(np.vstack(merged))
        self.covariance = fit.floored(self._covariances[0] + self._covariances[1])

    def score_rows(self, scores: Array, features: Array) -> Array:
        sizes = [
            np.full(way.max() + 1, 1 - 1 / (n.max() + 1))
            for way, n in zip(self.ways, self._levels, strict=True)
        ]
        return self.rows(scores * np.sqrt(np.concatenate(sizes))[:, None, None])

    def _variances(self, linear_map: LinearMap) -> Array:
        first, second, cells = (
            standard_errors(linear_map, each) ** 2 for each in self._covariances
        )
        return np.array([first, second, np.max([first + second - cells, first, second], axis=0)])

    def _standard_errors(self, linear_map: LinearMap) -> Array:
        return np.sqrt(self._variances(linear_map)[2])

    def _df(
        self, shares: Array, observed: Callable[[], Array], linear_map: LinearMap, curves: Array
    ) -> Array:
        variances = self._variances(linear_map).reshape(3, curves[-1] + 1, -1)[:, curves]
        parts = ratio(variances[:2], variances[2]).mean(axis=2, keepdims=True)
        inverse_df = np.array(
            [
                1 / satterthwaite(_by_level(shares, way), leverage)
                for way, leverage in zip(self._levels, self._leverages, strict=True)
            ]
        )
        # Satterthwaite's, but no fewer than the weaker column has alone.
        combined = np.minimum((parts**2 * inverse_df).sum(axis=0), inverse_df.max(axis=0))
        return 1 / np.maximum(combined, 1e-9)

    def effective_numbers(self, loadings: Array) -> Array:
        shares = variance_shares(self.fit, loadings)
        return np.min(
            [satterthwaite(_by_level(shares, way), 0.0 * np.unique(way)) for way in self._levels],
            axis=0,
        )


class _Stratified(ClusteredSandwich):
    """The survey sampler's linearization: scores are centred within strata (Binder 1983)."""

    exponent = 0.0

    def __init__(self, clusters: Clusters, fit: SumsModel) -> None:
        super().__init__(clusters, fit)
        assert clusters.grouping.strata is not None and clusters.stratum_sizes is not None
        self._strata, self._counts = clusters.grouping.strata, clusters.stratum_sizes
        rows = fit.solver.index.pick(self.residuals.subject_cross) @ self.inverse
        centred = self._centred(rows)
        self._covariance, self.influence = centred.T @ centred, clusters.membership @ rows
        self.covariance = fit.floored(self._covariance)

    def _centred(self, rows: Array) -> Array:
        """Return the units' rows, and one for each stratum that stands for its empty units."""
        means = sum_by(self._strata, rows, len(self._counts)) / self._counts[:, None]
        n_empty = self._counts - np.bincount(self._strata, minlength=len(self._counts))
        scale = np.sqrt(self._counts / (self._counts - 1))[:, None]
        return np.vstack(
            [
                (rows - means[self._strata]) * scale[self._strata],
                np.sqrt(n_empty)[:, None] * scale * means,
            ]
        )

    def uncorrelated(self, rows: Array) -> Array:
        contrasts = sparse.block_diag(list(map(helmert, _n_groups(self._counts))), "csr")
        return (contrasts @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])

    def shares_absorbed(self, loadings: Array) -> Array:
        shares = []
        for loading in loadings:
            pulls = self.fit.data.own_gram_times(self.fit.solver.index, loading)
            centred = self._centred(pulls)
            shares.append(ratio(np.sum(centred @ self.inverse * centred), np.sum(pulls @ loading)))
        return np.array(shares)

    def widening(self, linear_map: LinearMap, curve_length: int) -> float:
        loadings = self._judged(linear_map, curve_length)[2]
        shares = self.shares_absorbed(loadings[:, loadings.shape[1] // 2])
        return float(1 - min(shares.max(), tuning.MOST_ABSORBED)) ** -0.5

    def _standard_errors(self, linear_map: LinearMap) -> Array:
        return standard_errors(linear_map, self._covariance)

    def _design_df(self, shares: Array) -> Array:
        by_stratum = _by_level(shares, self._strata, len(self._counts))
        of_strata = 1 / np.maximum(by_stratum**2 @ (1 / (self._counts - 1)), 1e-9)
        # Within a stratum too, a few units may have most of the variance, as when few are exposed.
        of_units = 1 / np.maximum(np.sum(shares**2, axis=-1), 1e-9) - 1
        return np.minimum(of_strata, np.maximum(of_units, 1.0))

    def _df(
        self, shares: Array, observed: Callable[[], Array], linear_map: LinearMap, curves: Array
    ) -> Array:
        return self._design_df(shares)

    def effective_numbers(self, loadings: Array) -> Array:
        return 1 + self._design_df(variance_shares(self.fit, loadings))


def _by_level(shares: Array, level: Array, n_levels: int | None = None) -> Array:
    """Add up the last axis by each unit's level."""
    added = shares.reshape(-1, len(level)) @ summing(level, n_levels).T
    return added.reshape(*shares.shape[:-1], -1)
