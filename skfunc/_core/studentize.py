"""Bootstrap-t: the covariance of the coefficients, for the data and inside each replicate."""

from typing import Protocol

import numpy as np

from skfunc._core.arrays import CACHE, Array
from skfunc._core.criteria import Problems
from skfunc._core.jackknife import Jackknife
from skfunc._core.layout import Layout
from skfunc._core.linalg import penalized_inverse, times, transposed
from skfunc._core.schemes import ResidualScheme, copies
from skfunc._core.solver import Fit
from skfunc._core.sums import Sums, Totals

#: The subjects of highest leverage whose share of a sandwich is recomputed in each replicate.
#: Any others are so many, and each so slight, that their sum hardly varies.
MAX_TRACKED = 500


class Studentizer(Protocol):
    covariance: Array
    #: A small-sample factor for the critical value.
    widening: float = 1.0

    def __call__(self, draws: Array) -> tuple[Array, Array]:
        """Return each replicate's coefficients less the estimate, and its own covariance."""


def _split_by_leverage(leverage: Array, n_columns: int) -> tuple[Array, Array]:
    n_tracked = min(MAX_TRACKED, 4 * CACHE // n_columns**2)
    order = np.argsort(-leverage, kind="stable")
    return np.sort(order[:n_tracked]), order[n_tracked:]


def _apply_each(matrices: Array, shifts: Array) -> Array:
    """Multiply every subject's matrix by every replicate's vector: (replicates, subjects, p)."""
    size = shifts.shape[1]
    return (shifts @ matrices.reshape(-1, size).T).reshape(len(shifts), -1, size)


def _refit_held(errors: Totals, layout: Layout, fit: Fit) -> tuple[Array, Array]:
    """Fit the fitted mean plus these errors; return the change in the fit, and the inverses."""
    problems = Problems.of(errors, layout)
    inverse, _ = penalized_inverse(problems.gram, fit.penalty)
    return times(inverse, problems.rhs - fit.penalty * fit.coef), inverse


class WildStudentizer(Studentizer):
    """The leave-one-subject-out jackknife (CR3)."""

    def __init__(self, jackknife: Jackknife, fit: Fit) -> None:
        self._effect, leverage = jackknife.effect, jackknife.leverage
        self.covariance = jackknife.influence.T @ jackknife.influence
        # Where a few subjects decide the fit, changing their signs understates the tail.
        # With equal leverages this is the usual sqrt(n / (n - k)).
        typical_leverage = float(leverage @ leverage / max(leverage.sum(), 1e-300))
        self.widening = float(1 / np.sqrt(1 - min(typical_leverage, 0.9)))
        self._bias = -jackknife.inverse @ (fit.penalty * fit.coef)
        self._tracked, rest = _split_by_leverage(jackknife.leverage, len(fit.coef))
        self._pull = jackknife.pull(self._tracked)
        self._echo = jackknife.echo[self._tracked]
        self._steady = jackknife.echo[rest].T @ jackknife.echo[rest]

    def __call__(self, draws: Array) -> tuple[Array, Array]:
        shift = draws @ self._effect + self._bias
        influence = _apply_each(self._pull, shift)
        influence -= draws[:, self._tracked, None] * self._echo
        return shift, transposed(influence) @ influence + self._steady


class SubjectStudentizer(Studentizer):
    """The cluster-robust sandwich (CR0)."""

    def __init__(self, residuals: Sums, layout: Layout, fit: Fit) -> None:
        self._residuals, self._layout, self._fit = residuals, layout, fit
        scores = layout.pick(residuals.subject_cross)
        inverse = _refit_held(residuals.total(), layout, fit)[1][0]
        self.covariance = inverse @ (scores.T @ scores) @ inverse
        features, mass = residuals.features, residuals.mass
        spread = np.linalg.pinv((features.T * mass) @ features, hermitian=True)
        leverage = residuals.by_subject(mass * ((features @ spread) * features).sum(axis=1))
        self._tracked, rest = _split_by_leverage(leverage, len(layout))
        grams = residuals.subject_grams(layout, self._tracked)
        self._grams = np.concatenate([block for _, block in grams])
        self._scores, self._steady = scores[self._tracked], scores[rest].T @ scores[rest]

    def __call__(self, draws: Array) -> tuple[Array, Array]:
        weights = copies(draws)
        totals = self._residuals.weighted_totals(weights)
        shift, inverse = _refit_held(totals, self._layout, self._fit)
        scores = _apply_each(self._grams, shift)
        scores -= self._scores
        scores *= np.sqrt(weights[:, self._tracked, None])
        return shift, inverse @ (transposed(scores) @ scores + self._steady) @ inverse


class ResidualStudentizer(Studentizer):
    """A sandwich whose filling pools the residual covariance over subjects."""

    def __init__(self, scheme: ResidualScheme, layout: Layout, fit: Fit) -> None:
        self._scheme, self._layout, self._fit = scheme, layout, fit
        inverse = _refit_held(scheme.errors.total(), layout, fit)[1][0]
        self.covariance = inverse @ self._filling(scheme.errors, scheme.errors.cross) @ inverse

    def __call__(self, draws: Array) -> tuple[Array, Array]:
        totals = Totals.stack([self._scheme.swapped_errors(draw).total() for draw in draws])
        shift, inverse = _refit_held(totals, self._layout, self._fit)
        fillings = np.empty(inverse.shape)
        for filling, draw, change in zip(fillings, draws, self._layout.spread(shift), strict=True):
            errors = self._scheme.swapped_errors(draw)
            filling[...] = self._filling(
                errors, errors.cross - errors.project(errors.features @ change)
            )
        return shift, inverse @ fillings @ inverse

    def _filling(self, sums: Sums, residual_cross: Array) -> Array:
        # A subject's sum of residuals grows with its mass when its curves are alike.
        features = sums.features * (sums.mass / np.linalg.norm(sums.mass))[:, None]
        covariate, time = self._layout.covariate, self._layout.time
        design, pooled = features.T @ features, residual_cross.T @ residual_cross
        return design[covariate][:, covariate] * pooled[time][:, time]
