"""Fits that leave out one subject at a time: cross-validation and the jackknife."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skfunc._core.arrays import CACHE, Array, blocks, row_dot, row_kronecker
from skfunc._core.criteria import (
    above_rounding,
    log_derivatives,
    rounding_error,
    squared_error_derivatives,
)
from skfunc._core.layout import Layout
from skfunc._core.linalg import penalized_inverse, times
from skfunc._core.newton import Evaluation
from skfunc._core.sums import Sums

#: Past this factor, a left-out error is mostly the others' extrapolation and not the subject's own.
_MAX_INFLATION = 25.0


def subject_grams(sums: Sums, layout: Layout, subjects: Array) -> Iterator[tuple[slice, Array]]:
    """Yield these subjects' M'M a few at a time, with their positions in `subjects`."""
    width = max(len(layout) ** 2, int(np.prod(sums.moment_shape)))
    for block in blocks(len(subjects), 4 * width):
        yield block, layout.gram(sums.subject_moments(subjects[block]))


class SubjectCv:
    """N log of the squared error in predicting each subject from all the others."""

    def __init__(self, sums: Sums, layout: Layout, roughness: Array) -> None:
        self.sums, self.layout, self.roughness = sums, layout, roughness
        self.gram = sums.total().gram(layout)[0]
        self.subject_rhs = layout.pick(sums.subject_cross)
        # A trace of ridge predicts a subject who alone has some level without that level's effect.
        self.ridge = 1e-12 * self.gram[0, 0]

    def __call__(self, rows: Array, log_lambda: Array) -> Evaluation:
        each = [self._evaluate(point) for point in log_lambda]
        return Evaluation(*map(np.concatenate, zip(*each, strict=True)))

    def values(self, points: Array) -> Array:
        """Evaluate the criterion, up to a constant and without derivatives."""
        penalties, squares = np.exp(points) @ self.roughness + self.ridge, self.sums.squares.sum()
        if len(self.sums.subject) == self.sums.n_subjects:
            explained = np.array([self._explained_by_curves(penalty) for penalty in penalties])
        else:
            explained = self._explained_by_refits(penalties)
        return self.sums.count.sum() * np.log(above_rounding(squares - explained, squares))

    def _explained_by_refits(self, penalties: Array) -> Array:
        explained = np.zeros(len(penalties))
        for subjects, grams in self._kept_grams or self._grams():
            others, own_rhs = self.gram - grams, self.subject_rhs[subjects]
            rhs = self.subject_rhs.sum(axis=0) - own_rhs
            for point, penalty in enumerate(penalties):
                coef = np.linalg.solve(others + np.diag(penalty), rhs[..., None])[..., 0]
                explained[point] += row_dot(coef, 2 * own_rhs - times(grams, coef)).sum()
        return explained

    def _explained_by_curves(self, penalty: Array) -> float:
        """Where a subject has one mean curve, leaving it out is a solve of that curve's size."""
        sums, layout, size = self.sums, self.layout, self.layout.n_time
        inverse = penalized_inverse(self.gram[None], penalty)[0][0]
        mean = sums.fitted(layout, inverse @ self.subject_rhs.sum(axis=0))
        residual = sums.cross - sums.project(mean)
        by_feature = layout.spread(layout.spread(inverse).transpose(1, 2, 0)).transpose(0, 2, 1, 3)
        by_feature, explained = by_feature.reshape(-1, size**2), 0.0
        for cells in blocks(len(mean), sum(by_feature.shape)):
            products = row_kronecker(sums.features[cells], sums.features[cells])
            variance = (products @ by_feature).reshape(-1, size, size)
            system = np.eye(size) - sums.cell_grams(cells) @ variance
            left_out = np.linalg.solve(system, residual[cells, :, None])[..., 0]
            predicted = mean[cells] - times(variance, left_out)
            explained += row_dot(predicted, sums.cross[cells] + left_out).sum()
        return explained

    @cached_property
    def _kept_grams(self) -> list[tuple[slice, Array]] | None:
        if self.sums.n_subjects * len(self.layout) ** 2 > CACHE:
            return None
        return list(self._grams())

    def _grams(self) -> Iterator[tuple[slice, Array]]:
        return subject_grams(self.sums, self.layout, np.arange(self.sums.n_subjects))

    def _evaluate(self, log_lambda: Array) -> Evaluation:
        penalties = np.exp(log_lambda)[:, None] * self.roughness
        penalty, rhs = penalties.sum(axis=0), self.subject_rhs.sum(axis=0)
        squares, count = self.sums.squares.sum()[None], self.sums.count.sum()[None]
        error = squares.copy()
        gradient, hessian = np.zeros(len(penalties)), np.zeros((len(penalties),) * 2)
        for subjects, grams in self._kept_grams or self._grams():
            inverse, _ = penalized_inverse(self.gram - grams, penalty + self.ridge)
            own_rhs = self.subject_rhs[subjects]
            coef = times(inverse, rhs - own_rhs)
            score = own_rhs - times(grams, coef)
            slope = -(penalties * coef[:, None]) @ inverse
            first, second = squared_error_derivatives(grams, inverse, score, slope, penalties)
            error -= row_dot(coef, own_rhs + score).sum()
            gradient += first.sum(axis=0)
            hessian += second.sum(axis=0)
        error = above_rounding(error, squares)
        first, second = log_derivatives(error, gradient[None], hessian[None])
        inverse, _ = penalized_inverse(self.gram[None], penalty)
        coef = times(inverse, rhs)
        return Evaluation(
            count * np.log(error / above_rounding(squares, squares)),
            count * first,
            count * second,
            coef,
            -(penalties * coef[:, None]) @ inverse,
            100 * rounding_error(count, squares, error),
        )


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
        scores = layout.pick(residuals.subject_cross)
        self.influence, self.effect, self.echo = (np.empty(scores.shape) for _ in range(3))
        self.leverage, self._share = np.empty((2, len(scores)))
        self.essential = np.empty(len(scores), dtype=bool)
        for block, grams in subject_grams(residuals, layout, np.arange(len(scores))):
            inverses, self.essential[block] = self._inverses(grams)
            influence = self.influence[block] = times(inverses, scores[block])
            absorbed = times(grams, influence)
            # For a scalar with leverage h, this is h / (1 - h).
            odds = row_dot(influence, absorbed) / np.maximum(
                row_dot(influence, scores[block]), 1e-300
            )
            odds = np.maximum(odds, 0.0)
            self.leverage[block] = odds / (1 + odds)
            self._share[block] = (_MAX_INFLATION - 1) / np.maximum(odds, _MAX_INFLATION - 1)
            errors = scores[block] + self._share[block, None] * absorbed
            self.effect[block], self.echo[block] = errors @ self.inverse, times(inverses, errors)

    @property
    def correction(self) -> Array:
        return self._share[:, None] * self.influence

    def pull(self, subjects: Array) -> Array:
        """Return the matrices by which a shift of the fit lessens these subjects' influence."""
        grams = subject_grams(self._residuals, self._layout, subjects)
        return np.concatenate([self._inverses(block)[0] @ block for _, block in grams])

    def _inverses(self, grams: Array) -> tuple[Array, Array]:
        inverses, _ = penalized_inverse(self._gram - grams, self._penalty)
        essential = np.isnan(inverses[:, -1, -1])
        inverses[essential] = self.inverse
        return inverses, essential
