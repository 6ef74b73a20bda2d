"""Influence where units are not simply independent: two crossed columns, or a survey's strata.

Either way the variance has the shape of a sum of squares of some rows, which are linear in the
units' scores. So the default replicates need only those rows, their exact size and their df.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._engines.sums.detail import MOST_GROUPS, Detail, Refinement
from skfunc._engines.sums.influence import DrawnOnce, curve_loadings, curve_shares, variance_shares
from skfunc._fit.jackknife import Jackknife
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._input.groupings import Grouping
from skfunc._input.units import check_subject_count
from skfunc._numerics.arrays import Array, column_norms, ratio, sum_by, summing
from skfunc._numerics.draws import Draws
from skfunc._storage import Stored, fields_of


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

    def influence(self, sums: SumsModel, draws: Draws) -> "ClusterInfluence":
        return (_Stratified if self.grouping.crossed is None else _Crossed)(self, sums, draws)


def _centring(strata: Array, counts: Array) -> tuple[Array, Any, Array]:
    """Return groups of units within strata, the matrix that centres them, and their df."""
    n_groups = np.clip(np.round(MOST_GROUPS * counts / len(strata)), 2, counts).astype(int)
    place = np.argsort(np.argsort(strata, kind="stable")) - (counts.cumsum() - counts)[strata]
    group = (n_groups.cumsum() - n_groups)[strata] + place % n_groups[strata]
    stratum, sizes = np.arange(len(counts)).repeat(n_groups), np.bincount(group)
    totals, kept = summing(stratum), 1 - 1 / counts[stratum]
    means = sparse.diags_array(sizes / counts[stratum]) @ totals.T @ totals
    centring = sparse.diags_array(kept**-0.5) @ (sparse.eye_array(len(sizes)) - means)
    return group, sparse.csc_array(centring), sizes * kept


@dataclass(frozen=True, eq=False)
class ClusterDetail(Detail, record="cluster detail"):
    """The detail of the first way, with the influence of all as the rows of `operator`."""

    parts: list[Detail]
    operator: Any

    @classmethod
    def joining(cls, parts: list[Detail], operator: Any) -> "ClusterDetail":
        shared = fields_of(parts[0], Detail)
        shared["influence"] = operator @ np.vstack([part.influence for part in parts])
        return cls(**shared, parts=parts, operator=operator)

    def refinement(self, size: int) -> Refinement:
        changes, rows = zip(*(part.refinement(size) for part in self.parts), strict=True)
        return Refinement(changes[0], self.operator @ np.vstack(rows))

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return min((part.sizes for part in self.parts), key=len)


class ClusterInfluence(DrawnOnce):
    """What `Influence` is for independent subjects. Nothing is borrowed from a pool."""

    borrowed = None
    covariance: Array

    def __init__(self, clusters: Clusters, sums: SumsModel, draws: Draws) -> None:
        self._clusters, self.sums, self._draws, self.sizes = clusters, sums, draws, clusters.sizes
        self._inverse = sums.inverse()

    @property
    def kept(self) -> Array:
        return self.whole

    def _draw(self, run: int, count: int) -> tuple[Array, None]:
        return self._draws.normals((run, 0), np.arange(len(self.sizes)), count), None

    def exact_scale(self, linear_map: LinearMap, rows: Array) -> Array:
        return ratio(self._standard_errors(linear_map), column_norms(rows))

    def degrees_of_freedom(
        self, linear_map: LinearMap, n_curves: int, pooled: Array
    ) -> tuple[Array, Array]:
        judged, shares = curve_shares(self.sums, self._inverse, linear_map, n_curves)
        first, second = self._by_design(shares, linear_map, n_curves, judged)
        return np.interp(np.arange(n_curves), judged, first), np.interp(
            np.arange(n_curves), judged, second
        )

    @abstractmethod
    def _standard_errors(self, linear_map: LinearMap) -> Array: ...

    @abstractmethod
    def _by_design(
        self, shares: Array, linear_map: LinearMap, n_curves: int, judged: Array
    ) -> tuple[Array, Array]:
        """Return 1 / df of the judged curves, and the concentration that their rows should have."""

    @abstractmethod
    def effective_numbers(self, loadings: Array) -> Array:
        """Return the number of like units that would tell each value's variance as well."""

    def shares_absorbed(self, loadings: Array) -> Array:
        """Return the share of each value's variance that the fit hides from the residuals."""
        return np.zeros(len(loadings))

    def widening(self, linear_map: LinearMap, n_curves: int) -> float:
        """Return the factor for critical values that gives that share back."""
        return 1.0


class _Crossed(ClusterInfluence):
    """V = Va + Vb - Vcells, each by the jackknife, and never below the larger of Va and Vb."""

    def __init__(self, clusters: Clusters, sums: SumsModel, draws: Draws) -> None:
        super().__init__(clusters, sums, draws)
        assert clusters.grouping.crossed is not None
        residuals, index, penalty = sums.population().errors, sums.solver.index, sums.fit.penalty
        self._levels = [np.unique(way, return_inverse=True)[1] for way in clusters.grouping.crossed]
        every = [*(residuals.regrouped(way) for way in self._levels), residuals]
        jackknives = [Jackknife(each, index, penalty) for each in every]
        rows = [each.influence * np.sqrt(1 - 1 / len(each.influence)) for each in jackknives]
        self._covariances = [each.T @ each for each in rows]
        self._freedom = [(1 - each.leverage).clip(0.05) for each in jackknives[:2]]
        merged = [
            sum_by(group[np.unique(levels, return_index=True)[1]], each, group.max() + 1)
            for group, levels, each in zip(clusters.ways, self._levels, rows, strict=False)
        ]
        self.whole = clusters.operator @ np.vstack(merged)
        self.covariance = sums.floored(self._covariances[0] + self._covariances[1])

    def _variances(self, linear_map: LinearMap) -> Array:
        first, second, cells = (
            standard_errors(linear_map, each) ** 2 for each in self._covariances
        )
        return np.array([first, second, np.max([first + second - cells, first, second], axis=0)])

    def _standard_errors(self, linear_map: LinearMap) -> Array:
        return np.sqrt(self._variances(linear_map)[2])

    def _by_design(
        self, shares: Array, linear_map: LinearMap, n_curves: int, judged: Array
    ) -> tuple[Array, Array]:
        variances = self._variances(linear_map).reshape(3, n_curves, -1)[:, judged]
        parts = ratio(variances[:2], variances[2]).mean(axis=2)
        squares = [(shares.reshape(-1, len(way)) @ summing(way).T) ** 2 for way in self._levels]
        inverse_df, uneven = (
            np.array([each.reshape(shares.shape[:2]).mean(axis=1) for each in totals])
            for totals in (
                [
                    each @ (1 / freedom)
                    for each, freedom in zip(squares, self._freedom, strict=True)
                ],
                [each.sum(axis=1) for each in squares],
            )
        )
        # Satterthwaite's, but no fewer than the weaker column has alone.
        combined = np.minimum((parts**2 * inverse_df).sum(axis=0), inverse_df.max(axis=0))
        return combined, (ratio(parts, parts.sum(axis=0)) ** 2 * uneven).sum(axis=0)

    def effective_numbers(self, loadings: Array) -> Array:
        shares = variance_shares(self.sums, loadings)
        return np.min(
            [1 / np.sum((shares @ summing(way).T) ** 2, axis=1) for way in self._levels], axis=0
        )


class _Stratified(ClusterInfluence):
    """The survey sampler's linearization: scores are centred within strata."""

    def __init__(self, clusters: Clusters, sums: SumsModel, draws: Draws) -> None:
        super().__init__(clusters, sums, draws)
        assert clusters.grouping.strata is not None and clusters.stratum_sizes is not None
        self._strata, self._counts = clusters.grouping.strata, clusters.stratum_sizes
        rows = sums.solver.index.pick(sums.population().errors.subject_cross) @ self._inverse
        centred = self._centred(rows)
        self._covariance, self.whole = centred.T @ centred, clusters.membership @ rows
        self.covariance = sums.floored(self._covariance)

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

    def shares_absorbed(self, loadings: Array) -> Array:
        shares = []
        for loading in loadings:
            pulls = self.sums.data.own_gram_times(self.sums.solver.index, loading)
            centred = self._centred(pulls)
            shares.append(ratio(np.sum(centred @ self._inverse * centred), np.sum(pulls @ loading)))
        return np.array(shares)

    def widening(self, linear_map: LinearMap, n_curves: int) -> float:
        loadings = curve_loadings(self._inverse, linear_map, n_curves)[1]
        shares = self.shares_absorbed(loadings[:, loadings.shape[1] // 2])
        return float(1 - min(shares.max(), tuning.MOST_ABSORBED)) ** -0.5

    def _standard_errors(self, linear_map: LinearMap) -> Array:
        return standard_errors(linear_map, self._covariance)

    def _inverse_df(self, shares: Array) -> Array:
        by_stratum = (
            shares.reshape(-1, len(self._strata)) @ summing(self._strata, len(self._counts)).T
        )
        return (by_stratum**2 @ (1 / (self._counts - 1))).reshape(shares.shape[:-1])

    def _by_design(
        self, shares: Array, linear_map: LinearMap, n_curves: int, judged: Array
    ) -> tuple[Array, Array]:
        inverse_df = self._inverse_df(shares).mean(axis=1)
        return inverse_df, inverse_df

    def effective_numbers(self, loadings: Array) -> Array:
        return 1 + 1 / self._inverse_df(variance_shares(self.sums, loadings))
