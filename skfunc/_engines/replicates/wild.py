"""The wild bootstrap."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.refits.rows import RowPopulation
from skfunc._engines.replicates.moderated_studentizer import ModeratedStudentizer
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.replicates.studentizer import Studentizer, apply_each, split_by_leverage
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.jackknife import Jackknife
from skfunc._fit.solved import Population
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums, Totals
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import transposed


class Wild(Scheme):
    """Each subject keeps its mean and its own errors, times one multiplier."""

    name, multiplies = "wild", True
    default_method = "moderated"

    @cached_property
    def _parts(self) -> tuple[Totals, Array, Array]:
        errors, mean = self.errors, self.sums(np.zeros(self.errors.n_subjects)).total()
        overlap = errors.by_subject(row_dot(self.mean, errors.cross))
        return mean, overlap, errors.by_subject(errors.squares)

    def sums(self, draw: Array) -> Sums:
        factor = draw[self.errors.subject]
        cross, squares = self.errors.cross * factor[:, None], self.errors.squares * factor**2
        return replace(self.errors, cross=cross, squares=squares).plus(self.mean)

    def totals(self, draws: Array) -> Totals:
        base, overlap, own_squares = self._parts
        cross = base.cross + np.tensordot(draws, self.errors.subject_cross, 1)
        squares = base.squares + 2 * draws @ overlap + draws**2 @ own_squares
        return replace(base, cross=cross, squares=squares, count=np.repeat(base.count, len(draws)))

    def typical(self) -> Sums:
        # Any fixed signs will do; the data themselves need not satisfy a null hypothesis.
        return self.sums(np.random.default_rng(0).choice([-1.0, 1.0], self.errors.n_subjects))

    def for_bands(self, index: ColumnIndex, fit: Fit) -> Self:
        correction = Jackknife(self.errors, index, fit.penalty).correction
        errors = self.errors.plus(self.errors.fitted(index, correction))
        return type(self)(Population(self.data, self.mean, errors))

    def studentizer(self, index: ColumnIndex, fit: Fit) -> Studentizer:
        return WildStudentizer(Jackknife(self.errors, index, fit.penalty), fit)

    def moderated_studentizer(self, solver: Solver, fit: Fit) -> Studentizer:
        return ModeratedStudentizer(self.errors, solver, fit)

    @staticmethod
    def rows(population: RowPopulation, draw: Array) -> Study:
        flipped = population.errors * draw[population.data.units.subject, None]
        return replace(population.data, Y=population.mean + flipped)


class WildStudentizer(Studentizer):
    """The leave-one-subject-out jackknife (CR3), in the notation of `Jackknife`.

    With multipliers w, a replicate's coefficients move by d = A⁻¹ (Σ wᵢ uᵢ - P b), and their
    covariance is Σ fᵢ fᵢ', where fᵢ = (A - Gᵢ)⁻¹ (wᵢ uᵢ - Gᵢ d) is subject i's influence.
    """

    def __init__(self, jackknife: Jackknife, fit: Fit) -> None:
        self.covariance = jackknife.influence.T @ jackknife.influence
        # Where a few subjects decide the fit, changing their signs understates the tail.
        # With equal leverages this is the usual sqrt(n / (n - k)).
        leverage = jackknife.leverage
        typical_leverage = float(leverage @ leverage / max(leverage.sum(), 1e-300))
        self.widening = float(1 / np.sqrt(1 - min(typical_leverage, tuning.MOST_TYPICAL_LEVERAGE)))
        self._shifts = jackknife.scores @ jackknife.inverse
        self._bias = -jackknife.inverse @ (fit.penalty * fit.coef)
        self._tracked, rest = split_by_leverage(leverage, len(fit.coef))
        influence = jackknife.solve_without(jackknife.scores)
        self._error_influence = influence[self._tracked]
        self._shift_influence = jackknife.grams_solved_without(self._tracked)
        self._untracked = influence[rest].T @ influence[rest]

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        drawn = draws(replicates)
        shift = drawn @ self._shifts + self._bias
        influence = drawn[:, self._tracked, None] * self._error_influence
        influence -= apply_each(self._shift_influence, shift)
        return shift, transposed(influence) @ influence + self._untracked
