"""The leave-one-subject-out jackknife of a penalized fit."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import matvec, penalized_inverse

#: A subject with less of the edf than this is left out by iteration, which converges at least
#: at this rate. That spares large studies a factorisation for every subject.
_SLIGHT = 0.1
_MAX_ITERATIONS = 14


class Jackknife:
    """What leaving out each subject does to a fit b with a fixed penalty P.

    Gᵢ = Mᵢ'Mᵢ is subject i's Gram matrix, rᵢ its residuals, and A = Σ Gᵢ + P.

    Attributes
    ----------
    influence : (n_subjects, p)
        (A - Gᵢ)⁻¹ Mᵢ'rᵢ: the fit less the fit without the subject.
    leverage : (n_subjects,)
        The share, from 0 to 1, of the subject's left-out error that the fit absorbs.
    correction : (n_subjects, p)
        cᵢ, such that rᵢ + Mᵢ cᵢ are the errors that the wild bootstrap multiplies: `influence`,
        unless that would inflate them beyond a limit.
    scores : (n_subjects, p)
        uᵢ = Mᵢ'(rᵢ + Mᵢ cᵢ).
    """

    def __init__(self, residuals: Sums, index: ColumnIndex, penalty: Array) -> None:
        self._residuals, self._index, self._penalty = residuals, index, penalty
        self._gram = residuals.total().gram(index)
        self.inverse = penalized_inverse(self._gram, penalty)[0][0]
        self._is_slight = residuals.edf_shares(index, self.inverse) < _SLIGHT

        scores = index.pick(residuals.subject_cross)
        self.influence = self.solve_without(scores)
        absorbed = residuals.own_gram_times(index, self.influence)
        # For a scalar with leverage h, this is h / (1 - h).
        explained = np.maximum(row_dot(self.influence, scores), 1e-300)
        odds = np.maximum(row_dot(self.influence, absorbed) / explained, 0.0)
        self.leverage = odds / (1 + odds)
        share = (tuning.MOST_INFLATION - 1) / np.maximum(odds, tuning.MOST_INFLATION - 1)[:, None]
        self.correction, self.scores = share * self.influence, scores + share * absorbed

    def grams_solved_without(self, subjects: Array) -> Array:
        """Return (A - Gᵢ)⁻¹ Gᵢ for each of these subjects."""
        grams = self._residuals.subject_grams(self._index, subjects)
        return np.concatenate([self._inverses(block) @ block for _, block in grams])

    def solve_without(self, vectors: Array) -> Array:
        """Return (A - Gᵢ)⁻¹ times each subject's vector."""
        solution = (vectors * self._is_slight[:, None]) @ self.inverse
        term = solution
        for _ in range(_MAX_ITERATIONS):
            if np.linalg.norm(term) <= 1e-11 * np.linalg.norm(solution):
                break
            term = self._residuals.own_gram_times(self._index, term) @ self.inverse
            solution += term
        heavy = np.flatnonzero(~self._is_slight)
        for block, grams in self._residuals.subject_grams(self._index, heavy):
            solution[heavy[block]] = matvec(self._inverses(grams), vectors[heavy[block]])
        return solution

    def _inverses(self, grams: Array) -> Array:
        inverses, _ = penalized_inverse(self._gram - grams, self._penalty)
        # A subject without whom the model cannot be fitted gets no correction for leverage.
        inverses[np.isnan(inverses[:, -1, -1])] = self.inverse
        return inverses
