"""How large each subject's errors are, as a function of its covariates."""

import numpy as np
from scipy import stats

from skfunc import _tuning as tuning
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array

_N_ITERATIONS = 8


class VarianceModel:
    """A gamma regression with a log link, on the unpenalized functions of the covariates.

    An indicator enters as it is, anything else as its rank and rank squared. So does the
    logarithm of a subject's weight, since the mean of more curves is less variable.
    """

    def __init__(self, sums: Sums, solver: Solver, weights: Array) -> None:
        features = sums.mean_features[:, np.unique(solver.index.covariate[solver.is_free])]
        columns, ridge = [np.ones(len(weights))], [0.0]
        # Rounding keeps ties tied, whatever the order of summation.
        for feature in np.round(features.T, 9):
            n_values, rank = len(np.unique(feature)), stats.rankdata(feature)
            powers = [(rank - rank.mean()) ** k for k in (1, 2)][: n_values - 1]
            columns += [(power - power.mean()) / (power.std() or 1.0) for power in powers]
            ridge += [tuning.VARIANCE_RIDGE if n_values > 2 else 1e-3] * len(powers)
        size = np.log(sums.by_subject(sums.mass))
        predictors = np.column_stack([*columns, size - size.mean()])
        information = (predictors.T * weights) @ predictors + np.diag(
            [*ridge, tuning.VARIANCE_RIDGE]
        )
        self._predictors = predictors
        self._solver = np.linalg.solve(information, predictors.T * weights).T
        self._shrinkage = np.linalg.solve(information, np.diag([*ridge, tuning.VARIANCE_RIDGE])).T

    def smooth(self, values: Array) -> Array:
        """Spread each subject's value over those whose errors tell about its variance."""
        return values @ self._predictors @ self._solver.T

    def fit(self, squares: Array) -> Array:
        """Return relative variances, from mean squares (data sets, subjects), by Fisher scoring."""
        squares = squares / (squares.mean(axis=1, keepdims=True) + 1e-300) + 1e-6
        coef = np.zeros((len(squares), self._predictors.shape[1]))
        for _ in range(_N_ITERATIONS):
            relative = squares * np.exp(-coef @ self._predictors.T)
            step = (relative - 1) @ self._solver - coef @ self._shrinkage
            longest = np.abs(step @ self._predictors.T).max(axis=1, keepdims=True)
            coef += step / np.maximum(longest, 1.0)
        return np.exp(coef @ self._predictors.T)
