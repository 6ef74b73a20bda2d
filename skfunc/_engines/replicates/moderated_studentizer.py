"""Replicates of statistic="studentized", in each of which the moderated sandwich is made anew."""

from copy import copy

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.replicates.moderated_sandwich import Moderation
from skfunc._engines.replicates.studentizer import Studentizer
from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array
from skfunc._numerics.draws import Draws


class ModeratedStudentizer(Studentizer):
    """The kept part of a subject's score gets a random sign, and the rest is a drawn subject's."""

    _refit_maps: Array
    _influence_maps: Array

    def __init__(self, residuals: Sums, solver: Solver, fit: Fit) -> None:
        self._moderation = Moderation(residuals, solver, fit)
        subjects = self._moderation.subjects
        # Replicates take the pool and the few largest residuals for the truth, and so understate
        # the tail where leverage is uneven, or where there are slopes that cannot be pooled.
        typical = subjects.leverage @ subjects.leverage / max(subjects.leverage.sum(), 1e-300)
        doubt = tuning.WIDENING_FOR_UNEVEN_LEVERAGE * (typical - subjects.leverage.mean())
        doubt += typical * tuning.WIDENING_FOR_LEVERAGE[bool(len(subjects.within))]
        self.widening = min(1 + float(doubt), tuning.MOST_WIDENING)
        self._focus(np.eye(len(solver.index)))

    def focused(self, linear_map: LinearMap) -> tuple[Studentizer, LinearMap]:
        (matrix, rest), twin, moderation = linear_map.factorized(), copy(self), self._moderation
        twin._focus(matrix)
        twin._refit_maps = moderation.subjects.refit_maps()
        twin._influence_maps = moderation.influence(
            twin._refit_maps, twin._loadings, moderation.pooled
        )
        return twin, rest

    def _focus(self, matrix: Array) -> None:
        """Make all results those of `matrix` times the coefficients."""
        moderation, scores = self._moderation, self._moderation.subjects.scores[:, None]
        self._matrix, self._loadings = matrix, moderation.inverse @ matrix.T
        rest = (
            self._loadings[:0]
            if moderation.rest_scores is None
            else moderation.rest_scores @ self._loadings
        )
        self._rest_covariance = rest.T @ rest
        influence = moderation.influence(scores, self._loadings, moderation.pooled)
        self.covariance = self._covariance(influence, scores[..., : moderation.subjects.n_time])[0]

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        """Only a studentizer that `focused` has returned can be called."""
        moderation, drawn = self._moderation, draws(replicates)
        subjects = moderation.subjects
        pool = moderation.pool
        multipliers = drawn[:, moderation.tracked].T
        kept = np.sqrt(1 - moderation.pooled)[:, None] * multipliers
        of_mean = kept[..., None] * subjects.scores[:, None, : subjects.n_time]
        if pool is not None:
            of_mean[pool.borrowers] += pool.drawn(draws.uniform(replicates, len(pool.borrowers)).T)
        total = subjects.total(of_mean, multipliers)
        if moderation.rest_scores is not None:
            total += drawn @ moderation.rest_scores
        shift = total @ moderation.inverse
        inputs = subjects.refit_inputs(of_mean, multipliers, shift)
        of_mean = inputs @ self._refit_maps[..., : 0 if pool is None else subjects.n_time]
        return shift @ self._matrix.T, self._covariance(inputs @ self._influence_maps, of_mean)

    def _covariance(self, influence: Array, of_mean: Array) -> Array:
        """Return each data set's sandwich, from arrays with a row for each subject."""
        covariance = (
            influence.transpose(1, 2, 0) @ influence.transpose(1, 0, 2) + self._rest_covariance
        )
        if self._moderation.pool is not None:
            covariance += self._moderation.pool.covariance(of_mean, self._loadings)
        return covariance
