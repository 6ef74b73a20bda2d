"""The subject bootstrap."""

from math import prod

import numpy as np

from skfunc._engines.refits.rows import RowPopulation
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.replicates.studentizer import (
    Studentizer,
    apply_each,
    refit_at_penalty,
    split_by_leverage,
)
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solver import Fit
from skfunc._fit.sums import Sums, Totals
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array, blocks, row_dot
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import orthonormal, penalized_inverse, transposed

#: A resample misses all of this many subjects with a chance of 2e-9.
_SAFE_SET = 20


class Subject(Scheme):
    """Drawn subjects bring their covariates and their curves."""

    name, redraws_covariates = "subject", True

    def sums(self, draw: Array) -> Sums:
        return self.data.repeated(copies(draw[None])[0])

    def totals(self, draws: Array) -> Totals:
        return self.data.weighted_totals(copies(draws))

    def typical(self) -> Sums:
        return self.data

    def studentizer(self, index: ColumnIndex, fit: Fit) -> Studentizer:
        return SubjectStudentizer(self.errors, index, fit)

    @staticmethod
    def rows(population: RowPopulation, draw: Array) -> Study:
        return population.data.take(population.rows_of(draw))


class SubjectStudentizer(Studentizer):
    """The cluster-robust sandwich (CR0)."""

    def __init__(self, residuals: Sums, index: ColumnIndex, fit: Fit) -> None:
        self._residuals, self._index, self._fit = residuals, index, fit
        scores = index.pick(residuals.subject_cross)
        inverse = refit_at_penalty(residuals.total(), index, fit)[1][0]
        self.covariance = inverse @ (scores.T @ scores) @ inverse
        features, mass = residuals.features, residuals.mass
        spread = np.linalg.pinv((features.T * mass) @ features, hermitian=True)
        leverage = residuals.by_subject(mass * ((features @ spread) * features).sum(axis=1))
        self._tracked, rest = split_by_leverage(leverage, len(index))
        grams = residuals.subject_grams(index, self._tracked)
        self._grams = np.concatenate([block for _, block in grams])
        self._scores, self._untracked = scores[self._tracked], scores[rest].T @ scores[rest]

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        drawn = draws(replicates)
        weights = copies(drawn)
        totals = self._residuals.weighted_totals(weights)
        shift, inverse = refit_at_penalty(totals, self._index, self._fit)
        scores = apply_each(self._grams, shift)
        scores -= self._scores
        scores *= np.sqrt(weights[:, self._tracked, None])
        return shift, inverse @ (transposed(scores) @ scores + self._untracked) @ inverse


def copies(draws: Array) -> Array:
    """Count how often each subject was drawn."""
    return np.array([np.bincount(draw, minlength=len(draw)) for draw in draws], dtype=float)


def count_gaps(data: Sums, draws: Draws, n_resamples: int) -> int:
    """Count the draws of subjects that leave some function of the covariates without data."""
    whitened = orthonormal(data.features)
    # A gap needs every subject of some set to be missed, and one of these has high leverage.
    if data.by_subject(row_dot(whitened, whitened)).max() < 1 / _SAFE_SET:
        return 0
    n_gaps = 0
    for replicate in range(n_resamples):
        present = whitened[np.isin(data.subject, draws(range(replicate, replicate + 1)))]
        n_gaps += np.linalg.eigvalsh(present.T @ present)[0] < 1e-10
    return int(n_gaps)


def count_failures(data: Sums, free: ColumnIndex, draws: Draws, n_resamples: int) -> int:
    """Count the draws of subjects that do not determine the unpenalized columns, `free`."""
    if data.edf_shares(free, np.linalg.inv(data.total().gram(free)[0])).max() < 1 / _SAFE_SET:
        return 0
    n_failures = 0
    for batch in blocks(n_resamples, max(prod(data.moment_shape), data.n_subjects)):
        grams = data.weighted_totals(copies(draws(range(n_resamples)[batch]))).gram(free)
        n_failures += np.isnan(penalized_inverse(grams, np.zeros(len(free)))[0][:, -1, -1]).sum()
    return int(n_failures)
