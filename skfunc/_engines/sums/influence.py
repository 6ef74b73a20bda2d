"""All that the default band needs of a fit: each subject's influence on it, and the pool."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._engines.replicates.moderated_sandwich import Moderation
from skfunc._fit.families import Family
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import CACHE, Array, column_norms, evenly, ratio, row_dot, sum_by
from skfunc._numerics.draws import Draws

#: Replicates are drawn in runs of this many, each from its own stream.
RUN = 1024
#: With no subject's share of the edf above this, the design has many subjects behind any answer.
_SLIGHT_EDF = 0.02


class DrawnOnce(ABC):
    """Keeps the first runs of replicates, so that later questions reuse them."""

    whole: Array

    @cached_property
    def _runs(self) -> dict[tuple[int, int], tuple[Array, Array | None]]:
        return {}

    def drawn(self, run: int, count: int) -> tuple[Array, Array | None]:
        """Return normal multipliers for the groups, and what the pool adds to the coefficients."""
        drawn = self._runs.get((run, count)) or self._draw(run, count)
        if run * RUN * sum(self.whole.shape) <= CACHE:
            self._runs[run, count] = drawn
        return drawn

    @abstractmethod
    def _draw(self, run: int, count: int) -> tuple[Array, Array | None]: ...


class Influence(DrawnOnce):
    """The moderated sandwich of an undersmoothed fit, as a row for each group of subjects.

    Attributes
    ----------
    whole, kept : (groups, p)
        Influence on the coefficients, before and after subjects give up a share to the pool.
    borrowed : (p, p) or None
        The pool's part of `covariance`.
    """

    def __init__(
        self, sums: SumsModel, family: Family, group: Array, slots: Array, draws: Draws
    ) -> None:
        residuals, self.sums, self._draws = sums.population().errors, sums, draws
        self._moderation = moderation = Moderation(residuals, sums.solver, sums.fit)
        subjects, inverse, tracked = moderation.subjects, moderation.inverse, moderation.tracked
        self._shares = residuals.edf_shares(sums.solver.index, inverse)
        self.group, self._slots = group, slots
        self.sizes, self._pooled = np.bincount(self.group), np.zeros(residuals.n_subjects)
        self._pooled[tracked], design_leverage = moderation.pooled, np.zeros(residuals.n_subjects)
        design_leverage[tracked] = subjects.leverage
        self.leverage = _observed_leverage(design_leverage, sums, residuals, family)
        inflation = ((1 - design_leverage) / (1 - self.leverage))[:, None]
        rows = np.zeros((residuals.n_subjects, len(inverse)))
        rows = rows if moderation.rest_scores is None else moderation.rest_scores @ inverse

        def grouped(pooled: Array) -> Array:
            rows[tracked] = moderation.influence(subjects.scores[:, None], inverse, pooled)[:, 0]
            rows[tracked] *= inflation[tracked]
            return sum_by(self.group, rows, len(self.sizes))

        self.whole = self.kept = grouped(0 * moderation.pooled)
        self.borrowed = None
        if moderation.pool is not None:
            self.kept = grouped(moderation.pooled)
            scores = subjects.scores[:, None, : subjects.n_time]
            self.borrowed = moderation.pool.covariance(scores, inverse)[0]
        self._of_subjects = rows.T @ rows
        self.covariance = sums.floored(
            self._of_subjects + (0 if self.borrowed is None else self.borrowed)
        )

    def exact_scale(self, linear_map: LinearMap, rows: Array) -> Array:
        """Merged subjects give the shape of the noise. Return what makes its size exact."""
        if self.sizes.max() == 1:
            return np.ones(1)
        return ratio(standard_errors(linear_map, self._of_subjects), column_norms(rows))

    def widening(self, linear_map: LinearMap, n_curves: int) -> float:
        """Leverage has been undone in the rows themselves."""
        return 1.0

    def degrees_of_freedom(
        self, linear_map: LinearMap, n_curves: int, pooled: Array
    ) -> tuple[Array, Array]:
        """Return 1 / df of each curve's variance by design, and its subjects' concentration.

        These are Satterthwaite's, for like errors; `pooled` is the pool's share of the variance.
        """
        freedom = 1 - self.leverage
        if self._shares.max() < _SLIGHT_EDF:
            even = np.full(n_curves, 1 / len(freedom))
            return even, even
        judged, parts = curve_shares(self.sums, self._moderation.inverse, linear_map, n_curves)
        kept, lent = _normalized(parts * (1 - self._pooled)), _normalized(parts * self._pooled)

        def with_lenders(lenders: Array) -> Array:
            weights = kept + pooled[judged, None, None] * (lenders - kept)
            return (weights**2 @ (1 / freedom)).mean(axis=1)

        pool, tracked = self._moderation.pool, self._moderation.tracked
        donors, alike = np.zeros(len(freedom)), np.zeros(lent.shape)
        donors[tracked] = freedom[tracked]
        shaping = lent + (1 - tuning.LOCAL_SHARE_OF_POOL) * (_normalized(donors) - lent)
        of_variance = with_lenders(shaping)
        if pool is not None:
            # The pool's shape comes from all donors, but its size from subjects like the borrowers.
            alike[..., tracked] = pool.spread_over_like(lent[..., tracked])
            of_variance += pool.inverse_rank * np.maximum(with_lenders(alike) - of_variance, 0.0)
        results = of_variance, (kept**2).sum(axis=-1).mean(axis=1)
        inverse_df, concentration = (
            np.interp(np.arange(n_curves), judged, each) for each in results
        )
        return inverse_df, concentration

    def _draw(self, run: int, count: int) -> tuple[Array, Array | None]:
        multipliers = self._draws.normals((run, 0), self._slots, count)
        moderation, pool = self._moderation, self._moderation.pool
        if pool is None:
            return multipliers, None
        subjects, slots = moderation.subjects, self._slots[self.group[moderation.tracked]]
        normals = [
            self._draws.normals((run, 1 + slot), slots, count) for slot in slots[pool.borrowers]
        ]
        of_mean = np.zeros((len(slots), count, subjects.n_time))
        of_mean[pool.borrowers] = pool.mixed(np.array(normals))
        scores = subjects.total(of_mean, np.zeros(of_mean.shape[:2]))
        return multipliers, scores @ moderation.inverse


def curve_loadings(inverse: Array, linear_map: LinearMap, n_curves: int) -> tuple[Array, Array]:
    """Choose some of a map's curves, and return L A⁻¹ at a few times of each."""
    length, judged = len(linear_map) // n_curves, evenly(n_curves, 32)
    times = np.unique((np.array([0.2, 0.5, 0.8]) * length).astype(int))
    if length > len(times):
        linear_map = linear_map.along(sparse.eye_array(length, format="csr")[times])
    return judged, linear_map.values(inverse).T.reshape(n_curves, -1, len(inverse))[judged]


def curve_shares(
    sums: SumsModel, inverse: Array, linear_map: LinearMap, n_curves: int
) -> tuple[Array, Array]:
    """Return the same curves, and `variance_shares` at those times."""
    judged, loadings = curve_loadings(inverse, linear_map, n_curves)
    shares = variance_shares(sums, loadings.reshape(-1, len(inverse)))
    return judged, shares.reshape(*loadings.shape[:2], -1)


def variance_shares(sums: SumsModel, loadings: Array) -> Array:
    """Return each subject's share of the variance of each row of L A⁻¹, under like errors."""
    data, parts = sums.data, []
    for loading in loadings:
        curves = data.fitted(sums.solver.index, loading)
        parts.append(data.by_subject(row_dot(curves, data.project(curves))))
    return _normalized(np.maximum(parts, 0.0))


def _normalized(parts: Array) -> Array:
    return parts / np.maximum(parts.sum(axis=-1, keepdims=True), 1e-300)


def _observed_leverage(leverage: Array, sums: SumsModel, residuals: Sums, family: Family) -> Array:
    """Raise the leverage of subjects who have more than their share of the events.

    Weights follow the fitted mean, but leaving a subject out takes away its own events.
    """
    mass, cross = residuals.by_subject(residuals.mass), residuals.by_subject(residuals.cross[:, 0])
    mean = family.mean(sums.data.cross[:, 0].sum() / mass.sum())
    ratio = np.maximum(1 + family.bend(mean) * cross / mass, 1.0)
    return np.maximum(leverage, np.minimum(leverage * ratio, tuning.MOST_OBSERVED_LEVERAGE))
