"""Leave-one-subject-out cross-validation, from per-subject sums."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.smoothing.criteria import (
    above_rounding,
    log_derivatives,
    rounding_error,
    squared_error_derivatives,
)
from skfunc._fit.smoothing.newton import Evaluation
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot, row_kronecker
from skfunc._numerics.linalg import matvec, penalized_inverse


class SubjectCv:
    """N log of the squared error in predicting each subject from all the others."""

    def __init__(self, sums: Sums, index: ColumnIndex, roughness: Array) -> None:
        self.sums, self.index, self.roughness = sums, index, roughness
        self.gram = sums.total().gram(index)[0]
        self.subject_rhs = index.pick(sums.subject_cross)
        # A trace of ridge predicts a subject who alone has some level without that level's effect.
        self.ridge = 1e-12 * self.gram[0, 0]

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        each = [self._evaluate(point) for point in log_lambda]
        return Evaluation(*map(np.concatenate, zip(*each, strict=True)))

    def values(self, points: Array) -> Array:
        """Evaluate the criterion, up to a constant and without derivatives."""
        penalties, squares = np.exp(points) @ self.roughness + self.ridge, self.sums.squares.sum()
        if self.sums.has_one_cell_each:
            explained = np.array([self._explained_by_curves(penalty) for penalty in penalties])
        else:
            explained = self._explained_by_refits(penalties)
        return self.sums.count.sum() * np.log(above_rounding(squares - explained, squares))

    def _explained_by_refits(self, penalties: Array) -> Array:
        explained = np.zeros(len(penalties))
        for subjects, grams in self._kept_grams or self._grams():
            others, left_out_rhs = self.gram - grams, self.subject_rhs[subjects]
            rhs = self.subject_rhs.sum(axis=0) - left_out_rhs
            for point, penalty in enumerate(penalties):
                coef = np.linalg.solve(others + np.diag(penalty), rhs[..., None])[..., 0]
                explained[point] += row_dot(coef, 2 * left_out_rhs - matvec(grams, coef)).sum()
        return explained

    def _explained_by_curves(self, penalty: Array) -> float:
        """Where a subject has one mean curve, leaving it out is a solve of that curve's size."""
        sums, index, size = self.sums, self.index, self.index.n_time
        inverse = penalized_inverse(self.gram[None], penalty)[0][0]
        mean = sums.fitted(index, inverse @ self.subject_rhs.sum(axis=0))
        residual = sums.cross - sums.project(mean)
        by_feature = index.spread(index.spread(inverse).transpose(1, 2, 0)).transpose(0, 2, 1, 3)
        by_feature, explained = by_feature.reshape(-1, size**2), 0.0
        for cells in blocks(len(mean), sum(by_feature.shape)):
            products = row_kronecker(sums.features[cells], sums.features[cells])
            variance = (products @ by_feature).reshape(-1, size, size)
            system = np.eye(size) - sums.cell_grams(cells) @ variance
            left_out = np.linalg.solve(system, residual[cells, :, None])[..., 0]
            predicted = mean[cells] - matvec(variance, left_out)
            explained += row_dot(predicted, sums.cross[cells] + left_out).sum()
        return explained

    @cached_property
    def _kept_grams(self) -> list[tuple[slice, Array]] | None:
        if self.sums.n_subjects * len(self.index) ** 2 > CACHE:
            return None
        return list(self._grams())

    def _grams(self) -> Iterator[tuple[slice, Array]]:
        return self.sums.subject_grams(self.index, np.arange(self.sums.n_subjects))

    def _evaluate(self, log_lambda: Array) -> Evaluation:
        penalties = np.exp(log_lambda)[:, None] * self.roughness
        penalty, rhs = penalties.sum(axis=0), self.subject_rhs.sum(axis=0)
        squares, count = self.sums.squares.sum()[None], self.sums.count.sum()[None]
        error = squares.copy()
        gradient, hessian = np.zeros(len(penalties)), np.zeros((len(penalties),) * 2)
        for subjects, grams in self._kept_grams or self._grams():
            inverse, _ = penalized_inverse(self.gram - grams, penalty + self.ridge)
            left_out_rhs = self.subject_rhs[subjects]
            coef = matvec(inverse, rhs - left_out_rhs)
            score = left_out_rhs - matvec(grams, coef)
            slope = -(penalties * coef[:, None]) @ inverse
            first, second = squared_error_derivatives(grams, inverse, score, slope, penalties)
            error -= row_dot(coef, left_out_rhs + score).sum()
            gradient += first.sum(axis=0)
            hessian += second.sum(axis=0)
        error = above_rounding(error, squares)
        first, second = log_derivatives(error, gradient[None], hessian[None])
        inverse, _ = penalized_inverse(self.gram[None], penalty)
        coef = matvec(inverse, rhs)
        return Evaluation(
            count * np.log(error / above_rounding(squares, squares)),
            count * first,
            count * second,
            coef,
            -(penalties * coef[:, None]) @ inverse,
            100 * rounding_error(count, squares, error),
        )
