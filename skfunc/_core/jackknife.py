"""The leave-one-subject-out jackknife of a penalized fit."""

from dataclasses import replace

import numpy as np

from skfunc._core.arrays import Array, blocks, row_dot
from skfunc._core.layout import Layout
from skfunc._core.linalg import pair_products, pairs, penalized_inverse, times
from skfunc._core.sums import Sums

#: Past this factor, a left-out error is mostly the others' extrapolation and not the subject's own.
_MAX_INFLATION = 25.0
#: A subject with less of the edf than this is left out by iteration, which converges at least
#: at this rate. That spares large studies a factorisation for every subject.
_SLIGHT = 0.1
_MAX_ITERATIONS = 14


class Jackknife:
    """What leaving out each subject does to a fit whose penalty is held.

    Attributes
    ----------
    influence : (n_subjects, p)
        The fit less the fit without the subject.
    leverage : (n_subjects,)
        The share, from 0 to 1, of the subject's left-out error that the fit absorbs.
    essential : (n_subjects,)
        Whether the model cannot be fitted without the subject, who then gets no
        correction for leverage.
    correction : (n_subjects, p)
        The coefficients of the curve that turns the subject's residuals into the errors that the
        wild bootstrap multiplies: `influence`, unless that would inflate them beyond a limit.
    effect, echo : (n_subjects, p)
        How those errors move the fit, and the influence they would give the subject.
    """

    def __init__(self, residuals: Sums, layout: Layout, penalty: Array) -> None:
        self._residuals, self._layout, self._penalty = residuals, layout, penalty
        self._gram = residuals.total().gram(layout)
        self.inverse = penalized_inverse(self._gram, penalty)[0][0]
        self._is_slight = self._edf_shares() < _SLIGHT
        self.essential = np.zeros(residuals.n_subjects, dtype=bool)

        scores = layout.pick(residuals.subject_cross)
        self.influence = self._solve_without(scores)
        absorbed = self._own_gram_times(self.influence)
        # For a scalar with leverage h, this is h / (1 - h).
        own = np.maximum(row_dot(self.influence, scores), 1e-300)
        odds = np.maximum(row_dot(self.influence, absorbed) / own, 0.0)
        self.leverage = odds / (1 + odds)
        self._share = (_MAX_INFLATION - 1) / np.maximum(odds, _MAX_INFLATION - 1)
        scores += self._share[:, None] * absorbed
        self.effect, self.echo = scores @ self.inverse, self._solve_without(scores)

    @property
    def correction(self) -> Array:
        return self._share[:, None] * self.influence

    def pull(self, subjects: Array) -> Array:
        """Return the matrices by which a shift of the fit lessens these subjects' influence."""
        grams = self._residuals.subject_grams(self._layout, subjects)
        return np.concatenate([self._inverses(block)[0] @ block for _, block in grams])

    def _edf_shares(self) -> Array:
        sums, folded = self._residuals, self._layout.fold(self.inverse[None])[0]
        first, second, _ = pairs(self._layout.n_time)
        shares = np.empty(len(sums.subject))
        for cells in blocks(len(shares), max(sums.moment_shape)):
            time_pairs = sums.cell_grams(cells)[:, first, second]
            shares[cells] = row_dot(pair_products(sums.features[cells]) @ folded, time_pairs)
        return sums.by_subject(shares)

    def _own_gram_times(self, vectors: Array) -> Array:
        sums = self._residuals
        projected = replace(sums, cross=sums.project(sums.fitted(self._layout, vectors)))
        return self._layout.pick(projected.subject_cross)

    def _solve_without(self, vectors: Array) -> Array:
        """Solve, for each subject's vector, the penalized system without that subject."""
        solution = (vectors * self._is_slight[:, None]) @ self.inverse
        term = solution
        for _ in range(_MAX_ITERATIONS):
            if np.linalg.norm(term) <= 1e-11 * np.linalg.norm(solution):
                break
            term = self._own_gram_times(term) @ self.inverse
            solution += term
        heavy = np.flatnonzero(~self._is_slight)
        for block, grams in self._residuals.subject_grams(self._layout, heavy):
            inverses, self.essential[heavy[block]] = self._inverses(grams)
            solution[heavy[block]] = times(inverses, vectors[heavy[block]])
        return solution

    def _inverses(self, grams: Array) -> tuple[Array, Array]:
        inverses, _ = penalized_inverse(self._gram - grams, self._penalty)
        essential = np.isnan(inverses[:, -1, -1])
        inverses[essential] = self.inverse
        return inverses, essential
