"""The moderated bootstrap-t: subjects of high leverage borrow their variance from the others."""

from copy import copy

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.sums.pool import Pool
from skfunc._engines.sums.studentizer import Roots, Studentizer, split_by_leverage
from skfunc._engines.sums.subject_scores import SubjectScores
from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import BLOCK, CACHE, Array
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import (
    penalized_inverse,
    transposed,
)

_LARGEST_BATCH = 50
#: Fewer replicates than this do too little work for each reading of the subjects' matrices.
_EFFICIENT_BATCH = 16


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

    _influence_maps: Array
    _carried: Array
    _as_root: bool
    _rest_covariance: Array | float

    def __init__(self, residuals: Sums, solver: Solver, fit: Fit) -> None:
        index, gram = solver.index, residuals.total().gram(solver.index)
        self._inverse = inverse = penalized_inverse(gram, fit.penalty)[0][0]
        # Under a penalty, residuals shrink by 2H - H², not by H.
        shrinker = inverse + inverse * fit.penalty @ inverse
        shares = residuals.edf_shares(index, inverse)
        n_tracked = max(int(np.sum(shares > tuning.SLIGHT_EDF)), tuning.FEWEST_DONORS)
        self._tracked, rest = split_by_leverage(shares, len(index), n_tracked)
        #: The scores of all subjects, with 0 for the tracked ones; or None if all are tracked.
        self._rest_scores = None
        if len(rest):
            self._rest_scores = scores = index.pick(residuals.subject_cross)
            scores += residuals.own_gram_times(index, scores @ shrinker) / 2
            scores[self._tracked] = 0.0

        tracked = residuals.select(self._tracked)
        self._subjects = subjects = SubjectScores(tracked, index, shrinker)
        # Where all have the same leverage, the sandwich is already a pool.
        uneven = np.clip(residuals.n_subjects * subjects.leverage - 1, 0.0, 1.0)
        pooled = 1 - 1 / (1 + (uneven * subjects.leverage / tuning.HALF_POOLED_LEVERAGE) ** 2)
        self._pooled = np.where(pooled > tuning.LEAST_POOLED, pooled, 0.0)
        self._pool = Pool(tracked, subjects, solver, self._pooled) if self._pooled.any() else None
        # Replicates take the pool and the few largest residuals for the truth, and so understate
        # the tail where leverage is uneven, or where there are slopes that cannot be pooled.
        typical = subjects.leverage @ subjects.leverage / max(subjects.leverage.sum(), 1e-300)
        doubt = tuning.WIDENING_FOR_UNEVEN_LEVERAGE * (
            typical - subjects.leverage.mean()
        ) + typical * (
            tuning.WIDENING_FOR_SLOPES if len(subjects.within) else tuning.WIDENING_FOR_LEVERAGE
        )
        self.widening = min(1 + float(doubt), tuning.MOST_WIDENING)
        self._directions = self._few_directions()
        self._refit_maps = subjects.refit_maps(self._directions)
        self._focus(np.eye(len(index)), inverse)

    def _few_directions(self) -> Array | None:
        """Span every replicate's change of the coefficients, if few subjects make that cheap."""
        subjects, n = self._subjects, len(self._tracked)
        borrowers = np.zeros(0, int) if self._pool is None else self._pool.borrowers
        if self._rest_scores is not None or n * (1 + len(borrowers)) >= subjects.scores.shape[1]:
            return None
        of_mean = np.zeros((n, n * (1 + len(borrowers)), subjects.n_time))
        multipliers = np.eye(*of_mean.shape[:2])
        of_mean[:, :n] = self._kept_means(np.eye(n))
        for place, scores in enumerate([] if self._pool is None else self._pool.choices()):
            of_mean[borrowers[place], n * (1 + place) : n * (2 + place)] = scores
        return np.linalg.qr(self._inverse @ subjects.total(of_mean, multipliers).T)[0].T

    def _kept_means(self, multipliers: Array) -> Array:
        kept = np.sqrt(1 - self._pooled)[:, None] * multipliers
        return kept[..., None] * self._subjects.scores[:, None, : self._subjects.n_time]

    def focused(self, linear_map: LinearMap) -> tuple[Studentizer, LinearMap]:
        matrix, rest = linear_map.factorized()
        twin = copy(self)
        twin._focus(matrix, self._inverse @ matrix.T)
        twin._influence_maps = twin._influence(self._refit_maps)

        # Rough counts of a replicate's operations, with its covariance as a root and in full.
        (size, n_columns), n_time, n_rows = matrix.shape, self._subjects.n_time, len(self._tracked)
        in_full = size**2 * (n_rows + 30 + (0 if self._pool is None else n_columns))
        in_full += len(rest) * n_time**2 // 2
        n_rows += 0 if self._pool is None else self._pool.root_size
        twin._as_root = self._rest_scores is None and n_rows * len(rest) * (n_time + 15) < in_full
        if twin._as_root and self._pool is not None:
            twin._carried = self._pool.carried(twin._loadings)
        width = max(n_rows * size if twin._as_root else 2 * size**2, self._refit_maps[..., 0].size)
        fewest = np.clip(CACHE // width, 2, _EFFICIENT_BATCH)
        twin.batch_size = int(np.clip(BLOCK // width, fewest, _LARGEST_BATCH))
        return twin, rest

    def _focus(self, matrix: Array, loadings: Array) -> None:
        """Make all results those of `matrix` times the coefficients."""
        self._matrix, self._loadings, self._rest_covariance = matrix, loadings, 0.0
        if self._rest_scores is not None:
            influence = self._rest_scores @ loadings
            self._rest_covariance = influence.T @ influence
        scores = self._subjects.scores[:, None]
        influence = self._influence(scores).transpose(1, 0, 2)
        self.covariance = self._covariance(influence, scores[..., : self._subjects.n_time])[0]

    def _influence(self, scores: Array) -> Array:
        """Return what the kept part of scores (subjects, any number, d) does to the results."""
        subjects, q = self._subjects, self._subjects.n_time
        kept = scores[..., :q] * np.sqrt(1 - self._pooled)[:, None, None]
        influence = kept @ subjects.lifted_means(slice(None), self._loadings)
        if len(subjects.within):
            influence += np.tensordot(scores[..., q:], self._loadings[subjects.within], 1)
        return influence

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array | Roots]:
        """Only a studentizer that `focused` has returned can be called."""
        subjects, pool, drawn = self._subjects, self._pool, draws(replicates)
        multipliers = drawn[:, self._tracked].T
        of_mean = self._kept_means(multipliers)
        if pool is not None:
            of_mean[pool.borrowers] += pool.drawn(draws.uniform(replicates, len(pool.borrowers)).T)
        total = subjects.total(of_mean, multipliers)
        if self._rest_scores is not None:
            total += drawn @ self._rest_scores
        shift = total @ self._inverse
        inputs = subjects.refit_inputs(of_mean, multipliers, shift, self._directions)
        influence = np.empty((len(shift), len(inputs), len(self._matrix)))
        np.matmul(inputs, self._influence_maps, out=influence.transpose(1, 0, 2))
        of_mean = inputs @ self._refit_maps[..., : 0 if pool is None else subjects.n_time]
        if not self._as_root:
            return shift @ self._matrix.T, self._covariance(influence, of_mean)
        if pool is not None:
            influence = np.concatenate([influence, pool.root(of_mean, self._carried)], axis=1)
        return shift @ self._matrix.T, Roots(influence)

    def _covariance(self, influence: Array, of_mean: Array) -> Array:
        """Return the sandwich of each data set; `of_mean` holds the scores of its mean curves."""
        covariance = transposed(influence) @ influence
        covariance += self._rest_covariance
        if self._pool is not None:
            covariance += self._pool.covariance(of_mean, self._loadings)
        return covariance
