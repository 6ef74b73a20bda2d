"""The moderated bootstrap-t: subjects of high leverage borrow their variance from the others."""

from copy import copy

import numpy as np

from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import (
    penalized_inverse,
    transposed,
)
from skfunc._resampling.draws import Draws
from skfunc._resampling.pool import Pool
from skfunc._resampling.studentizer import Studentizer, split_by_leverage
from skfunc._resampling.subject_scores import SubjectScores

#: The leverage at which a subject's own residuals and the pool count equally.
_HALF_POOLED = 0.15
#: A smaller share of the pool is not worth its cost.
_LEAST_POOLED = 0.02
#: Subjects with less of the edf than this add a fixed part to the covariance of every replicate.
_SLIGHT = 0.05
_FEWEST_DONORS = 100
_MOST_WIDENING = 1.1


class ModeratedStudentizer(Studentizer):
    """A sandwich, and replicates, that pool what single subjects cannot tell.

    Subject i's score is bᵢ + wᵢ: that of its mean residual curve zᵢ, and that of the differences
    between its curves (see `SubjectScores`). With leverage hᵢ it keeps the share
    gᵢ = 1 / (1 + (hᵢ / 0.15)²) of its own curve. Its variance relative to the others is vᵢ, and
    S is the mean of z z' / v. The sandwich's filling is

        Σ (√gᵢ bᵢ + wᵢ)(√gᵢ bᵢ + wᵢ)' + (1 - gᵢ) vᵢ Var(bᵢ | S).

    In a replicate the first part gets a random sign, and the second is the curve of a drawn
    subject, rescaled to vᵢ. Then z, v, S and the sandwich are computed again. wᵢ is never pooled,
    so differences between subjects' own slopes stay in full.
    """

    def __init__(self, residuals: Sums, solver: Solver, fit: Fit) -> None:
        index, gram = solver.index, residuals.total().gram(solver.index)
        self._inverse = inverse = penalized_inverse(gram, fit.penalty)[0][0]
        # Under a penalty, residuals shrink by 2H - H², not by H.
        shrinker = inverse + inverse * fit.penalty @ inverse
        shares = residuals.edf_shares(index, inverse)
        n_tracked = max(int(np.sum(shares > _SLIGHT)), _FEWEST_DONORS)
        self._tracked, self._rest = split_by_leverage(shares, len(index), n_tracked)
        self._rest_scores = np.zeros((0, len(index)))
        if len(self._rest):
            scores = index.pick(residuals.subject_cross)
            scores += residuals.own_gram_times(index, scores @ shrinker) / 2
            self._rest_scores = scores[self._rest]

        tracked = residuals.select(self._tracked)
        self._own = own = SubjectScores(tracked, index, shrinker)
        # Where all have the same leverage, the sandwich is already a pool.
        uneven = np.clip(residuals.n_subjects * own.leverage - 1, 0.0, 1.0)
        pooled = 1 - 1 / (1 + (uneven * own.leverage / _HALF_POOLED) ** 2)
        self._pooled = np.where(pooled > _LEAST_POOLED, pooled, 0.0)
        self._pool = Pool(tracked, own, solver, self._pooled) if self._pooled.any() else None
        # Replicates take the pool and the few largest residuals for the truth, and so understate
        # the tail where leverage is uneven, or where there are slopes that cannot be pooled.
        typical = own.leverage @ own.leverage / max(own.leverage.sum(), 1e-300)
        doubt = 0.75 * (typical - own.leverage.mean()) + typical * (
            0.5 if len(own.within) else 0.15
        )
        self.widening = min(1 + float(doubt), _MOST_WIDENING)
        self._focus(np.eye(len(index)))

    def focused(self, linear_map: LinearMap) -> tuple[Studentizer, LinearMap]:
        matrix, rest = linear_map.factorized()
        twin = copy(self)
        twin._focus(matrix)
        return twin, rest

    def _focus(self, matrix: Array) -> None:
        """Make all results those of `matrix` times the coefficients."""
        self._matrix, self._loadings = matrix, self._inverse @ matrix.T
        self._lifted = self._own.lifted(slice(None), self._loadings)
        self._lifted[:, : self._own.n_time] *= np.sqrt(1 - self._pooled)[:, None, None]
        influence = self._rest_scores @ self._loadings
        self._rest_covariance = influence.T @ influence
        self.covariance = self._covariance(self._own.scores[:, None])[0]

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        own, drawn = self._own, draws(replicates)
        multipliers = drawn[:, self._tracked].T
        kept = np.sqrt(1 - self._pooled)[:, None] * multipliers
        of_mean = kept[..., None] * own.scores[:, None, : own.n_time]
        if self._pool is not None:
            borrowers = self._pool.borrowers
            of_mean[borrowers] += self._pool.drawn(draws.uniform(replicates, len(borrowers)).T)
        total = own.total(of_mean, multipliers) + drawn[:, self._rest] @ self._rest_scores
        shift = total @ self._inverse
        return shift @ self._matrix.T, self._covariance(
            own.after_refit(of_mean, multipliers, shift)
        )

    def _covariance(self, scores: Array) -> Array:
        """Return the sandwich of each data set, from scores (subjects, data sets, d)."""
        influence = np.empty((scores.shape[1], len(scores), len(self._matrix)))
        np.matmul(scores, self._lifted, out=influence.transpose(1, 0, 2))
        covariance = transposed(influence) @ influence + self._rest_covariance
        if self._pool is not None:
            covariance += self._pool.covariance(scores[..., : self._own.n_time], self._loadings)
        return covariance
