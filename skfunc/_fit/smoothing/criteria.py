"""GCV and REML with exact derivatives in log lambda, for diagonal penalties."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.smoothing.newton import Evaluation
from skfunc._fit.sums import Totals
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import (
    diagonal,
    matvec,
    penalized_inverse,
    solve_for_penalties,
    transposed,
)

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Problems:
    """A batch of least-squares problems: M'M, M'y, y'y and N."""

    gram: Array
    rhs: Array
    squares: Array
    count: Array

    @classmethod
    def of(cls, totals: Totals, index: ColumnIndex) -> Self:
        return cls(totals.gram(index), index.pick(totals.cross), totals.squares, totals.count)

    def recoded(self, matrix: Array) -> "Problems":
        """Return the problems for the columns M `matrix`."""
        return Problems(matrix.T @ self.gram @ matrix, self.rhs @ matrix, self.squares, self.count)

    @property
    def mean_weight(self) -> Array:
        return self.gram[:, 0, 0] / self.count


def above_rounding(remainder: Array, squares: Array) -> Array:
    """Keep a residual sum of squares positive where the fit is perfect."""
    return np.maximum(remainder, 1e3 * _EPSILON * squares + 1e-290)


def log_derivatives(value: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Return the gradient and Hessian of log(value)."""
    slope = gradient / value[:, None]
    return slope, hessian / value[:, None, None] - slope[:, :, None] * slope[:, None, :]


def squared_error_derivatives(
    gram: Array, inverse: Array, score: Array, coef_slope: Array, penalties: Array
) -> tuple[Array, Array]:
    """Differentiate |y - M coef|^2, where `gram` is M'M and `score` is M'(y - M coef)."""
    gradient = -2 * matvec(coef_slope, score)
    mixed = (penalties * matvec(inverse, score)[:, None]) @ transposed(coef_slope)
    hessian = 2 * (coef_slope @ gram @ transposed(coef_slope) + mixed + transposed(mixed))
    diagonal(hessian)[...] += gradient
    return gradient, hessian


def rounding_error(count: Array, squares: Array, remainder: Array) -> Array:
    """Bound the noise in count * log(remainder), for a remainder left over from `squares`."""
    return 16 * _EPSILON * count * (1 + squares / remainder)


@dataclass(frozen=True, eq=False)
class TotalsCriterion:
    """A criterion of the form `misfit(remainder) + complexity`, which needs only a fit's totals.

    The remainder is y'y less a quadratic form in M'y, and the complexity does not involve y, so one
    set of forms scores every response that shares a design.
    """

    problems: Problems
    roughness: Array
    #: Whether the remainder is the residual sum of squares alone, without the penalty.
    excludes_penalty: ClassVar[bool]

    def _solve(self, rows: Array, log_lambda: Array) -> tuple[Array, Array, Array, Array]:
        penalties = np.exp(log_lambda)[:, :, None] * self.roughness
        grams = self.problems.gram
        # A shared design is one matrix, broadcast; indexing would copy it for every problem.
        gram = grams[rows] if grams.strides[0] else grams[:1]
        return gram, penalties, *penalized_inverse(gram, penalties.sum(axis=1))

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        raise NotImplementedError

    def values(self, log_lambda: Array) -> Array:
        """Evaluate the first problem's criterion, up to a constant and without derivatives."""
        raise NotImplementedError

    def misfit(self, count: Array, remainder: Array) -> Array:
        raise NotImplementedError

    def _complexities(self, inverse: Array, log_det: Array, penalty: Array) -> Array:
        raise NotImplementedError

    def forms(self, log_lambda: Array) -> tuple[Array, Array]:
        """Return the first problem's quadratic forms and complexities at these log lambdas."""
        penalty = np.exp(log_lambda) @ self.roughness
        inverse, log_det = penalized_inverse(self.problems.gram[:1], penalty)
        complexity = self._complexities(inverse, log_det, penalty)
        if self.excludes_penalty:
            return inverse + _sandwich(inverse, penalty), complexity
        return inverse, complexity


class _PointCriterion(TotalsCriterion):
    """A criterion for independent points, whose misfit is `power * log(remainder)`."""

    def power(self, count: Array) -> Array:
        raise NotImplementedError

    def misfit(self, count: Array, remainder: Array) -> Array:
        return self.power(count) * np.log(remainder)

    def complexity(self, count: Array, variances: Array, log_det: Array, penalty: Array) -> Array:
        """`variances` is the diagonal of the inverse."""
        raise NotImplementedError

    def values(self, log_lambda: Array) -> Array:
        gram, rhs = self.problems.gram[0], self.problems.rhs[0]
        squares, count = self.problems.squares[0], self.problems.count[:1]
        penalty = np.exp(log_lambda) @ self.roughness
        coef, variances, log_det = solve_for_penalties(gram, rhs, penalty)
        explained = row_dot(coef, rhs + self.excludes_penalty * penalty * coef)
        fit = self.misfit(count, above_rounding(squares - explained, squares))
        return fit + self.complexity(count, variances, log_det, penalty)

    def _complexities(self, inverse: Array, log_det: Array, penalty: Array) -> Array:
        return self.complexity(self.problems.count[:1], diagonal(inverse), log_det, penalty)


def _sandwich(inverse: Array, penalty: Array) -> Array:
    half = inverse * np.sqrt(penalty)[:, None, :]
    return half @ transposed(half)


class Gcv(_PointCriterion):
    """N log GCV, up to a constant."""

    excludes_penalty = True

    def power(self, count: Array) -> Array:
        return count

    def complexity(self, count: Array, variances: Array, log_det: Array, penalty: Array) -> Array:
        edf = penalty.shape[-1] - row_dot(penalty, variances)
        return -2 * count * np.log1p(-np.minimum(edf / count, 1 - 1e-9))

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        gram, penalties, inverse, log_det = self._solve(rows, log_lambda)
        rhs, squares = self.problems.rhs[rows], self.problems.squares[rows]
        count, penalty = self.problems.count[rows], penalties.sum(axis=1)
        coef = matvec(inverse, rhs)
        slope = -(penalties * coef[:, None]) @ inverse
        score = penalty * coef
        rss = above_rounding(squares - row_dot(coef, rhs + score), squares)
        fit = log_derivatives(
            rss, *squared_error_derivatives(gram, inverse, score, slope, penalties)
        )

        complexity = self.complexity(count, diagonal(inverse), log_det, penalty)
        variance = _sandwich(inverse, penalty)
        np.subtract(inverse, variance, out=variance)
        freedom_gradient = matvec(penalties, diagonal(variance))
        variance *= inverse
        freedom_hessian = -2 * penalties @ variance @ transposed(penalties)
        diagonal(freedom_hessian)[...] += freedom_gradient
        freedom = count * np.exp(-complexity / (2 * count))
        spent = log_derivatives(freedom, freedom_gradient, freedom_hessian)
        return Evaluation(
            count * np.log(rss / above_rounding(squares, squares)) + complexity,
            count[:, None] * (fit[0] - 2 * spent[0]),
            count[:, None, None] * (fit[1] - 2 * spent[1]),
            coef,
            slope,
            rounding_error(count, squares, rss),
        )


class Reml(_PointCriterion):
    """Minus twice the restricted log likelihood, with the error variance profiled out."""

    excludes_penalty = False

    def power(self, count: Array) -> Array:
        return count - np.count_nonzero(~self.roughness.any(axis=0))

    def complexity(self, count: Array, variances: Array, log_det: Array, penalty: Array) -> Array:
        return log_det - np.log(penalty[:, self.roughness.any(axis=0)]).sum(axis=1)

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        _, penalties, inverse, log_det = self._solve(rows, log_lambda)
        rhs, squares = self.problems.rhs[rows], self.problems.squares[rows]
        count, penalty = self.problems.count[rows], penalties.sum(axis=1)
        coef = matvec(inverse, rhs)
        penalty_gradient = penalties * coef[:, None]
        slope = -penalty_gradient @ inverse
        deviance = above_rounding(squares - row_dot(coef, rhs), squares)
        deviance_gradient = matvec(penalty_gradient, coef)
        deviance_hessian = 2 * penalty_gradient @ transposed(slope)
        diagonal(deviance_hessian)[...] += deviance_gradient
        fit = log_derivatives(deviance, deviance_gradient, deviance_hessian)

        shares = penalties / np.where(penalty > 0, penalty, 1.0)[:, None]
        gradient = matvec(penalties, diagonal(inverse)) - shares.sum(axis=2)
        hessian = shares @ transposed(shares) - penalties @ inverse**2 @ transposed(penalties)
        diagonal(hessian)[...] += gradient
        power = self.power(count)
        return Evaluation(
            power * np.log(deviance / above_rounding(squares, squares))
            + self.complexity(count, diagonal(inverse), log_det, penalty),
            power[:, None] * fit[0] + gradient,
            power[:, None, None] * fit[1] + hessian,
            coef,
            slope,
            rounding_error(count, squares, deviance),
        )
