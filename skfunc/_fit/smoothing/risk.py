"""The error in predicting new subjects, estimated without leaving any out.

It is Mallows' Cp for dependent errors: RSS + 2 tr(A⁻¹ V), where A is the penalized Gram matrix and
V the covariance of M'y. Once V is known, it costs about as much as GCV.
"""

from dataclasses import dataclass

import numpy as np

from skfunc._fit.smoothing.criteria import (
    TotalsCriterion,
    squared_error_derivatives,
)
from skfunc._fit.smoothing.newton import Evaluation
from skfunc._numerics.arrays import BLOCK, Array, blocks, row_dot
from skfunc._numerics.linalg import diagonal, matvec, penalized_inverse, transposed
from skfunc._numerics.workers import with_progress

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Risk(TotalsCriterion):
    """RSS + 2 tr(A⁻¹ `noise`), over the `variance` that an average degree of freedom adds."""

    noise: Array
    variance: float
    excludes_penalty = True

    def misfit(self, count: Array, remainder: Array) -> Array:
        return remainder / self.variance

    def _optimism(self, inverse: Array) -> Array:
        return inverse.reshape(len(inverse), -1) @ self.noise.ravel() * (2 / self.variance)

    def values(self, log_lambda: Array) -> Array:
        gram, rhs = self.problems.gram[0], self.problems.rhs[0]
        penalties = np.exp(log_lambda) @ self.roughness
        varies = (np.ptp(penalties, axis=0) > 0) if len(penalties) > 1 else penalties[0] > 0
        # Columns whose penalty never changes are eliminated once. The inverse is then
        # fixed + carry @ (a smaller inverse) @ carry.T, at each point.
        held = np.ix_(~varies, ~varies)
        fixed = np.zeros(gram.shape)
        fixed[held] = penalized_inverse(gram[held][None], penalties[0, ~varies])[0][0]
        carry = np.eye(len(gram))[:, varies] - fixed @ gram[:, varies]
        small_gram, small_noise = gram[varies] @ carry, carry.T @ self.noise @ carry
        parts = []
        # Past about 100 columns, one matrix at a time is the quicker.
        pieces = blocks(len(penalties), 4 * small_gram.size, BLOCK * (len(small_gram) < 100))
        for some in with_progress(list(pieces), "smoothing"):
            inverse = penalized_inverse(small_gram[None], penalties[some][:, varies])[0]
            coef = fixed @ rhs + inverse @ (rhs @ carry) @ carry.T
            explained = row_dot(coef, rhs + penalties[some] * coef)
            parts.append(2 * np.tensordot(inverse, small_noise) - explained)
        return (np.concatenate(parts) + 2 * np.sum(fixed * self.noise)) / self.variance

    def _complexities(self, inverse: Array, log_det: Array, penalty: Array) -> Array:
        return self._optimism(inverse)

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        gram, penalties, inverse, _ = self._solve(rows, log_lambda)
        rhs, squares = self.problems.rhs[rows], self.problems.squares[rows]
        coef = matvec(inverse, rhs)
        slope = -(penalties * coef[:, None]) @ inverse
        score = penalties.sum(axis=1) * coef
        gradient, hessian = squared_error_derivatives(gram, inverse, score, slope, penalties)

        spread = 2 * inverse @ self.noise @ inverse
        optimism_gradient = -matvec(penalties, diagonal(spread))
        spread *= inverse
        hessian += 2 * penalties @ spread @ transposed(penalties)
        diagonal(hessian)[...] += optimism_gradient
        return Evaluation(
            (squares - row_dot(coef, rhs + score)) / self.variance + self._optimism(inverse),
            (gradient + optimism_gradient) / self.variance,
            hessian / self.variance,
            coef,
            slope,
            16 * _EPSILON * squares / self.variance,
        )
