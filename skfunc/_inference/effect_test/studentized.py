"""The studentized statistic: the mean of t² over the observed covariates and times."""

from dataclasses import replace

import numpy as np

from skfunc._design.factored import Factored
from skfunc._fit.linear_maps import Composed, GridMap
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._fit.sums import Sums
from skfunc._fit.sums_model import SumsModel
from skfunc._inference.bands.bootstrap_t import standard_errors
from skfunc._inference.diagnostics.base import Evidence
from skfunc._inference.mean_squared_t import mean_squared_t
from skfunc._numerics.arrays import Array, at_quantiles, sum_by
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner, usable
from skfunc._resampling.studentizer import Studentizer
from skfunc._resampling.sums_path import SumsPath

#: Under the null, smoothing the extra columns cannot bias them, so it is set for power: this many
#: light penalties for each subject, which weighs the average column's penalty like its data.
_SMOOTHING = 2.0
_N_ROWS = 24


class Excess:
    """What the alternative adds to the null, as a linear map of one fit that holds both.

    With the null's columns M₀ and the extra ones M₁, it is (M₁ - M₀ Π) b₁, where Π regresses M₁ on
    M₀. That is the difference between the two fits, and has mean 0 wherever the null is true.
    """

    def __init__(self, path: SumsPath, extra: Array) -> None:
        alternative, null, data = *(own.solver for own in path.fits), path.data
        lambdas = alternative.light_lambdas(data) * _SMOOTHING * data.n_subjects
        ridge = SLIGHT_RIDGE * data.count.sum()
        scales = data.feature_scales()[alternative.index.covariate[extra]]
        smoothing = scales * (ridge + (lambdas @ alternative.roughness)[extra])
        penalty = np.append(ridge * ~null.is_free, smoothing)
        is_free = np.append(null.is_free, alternative.is_free[extra])
        solver = Solver(
            null.index + alternative.index.take(extra), (penalty * ~is_free)[None], np.ones(1)
        )
        self.sums = SumsModel(solver, replace(solver, roughness=penalty[None]).fit(data), data)

        n_null, gram = len(null.index), self.sums.gram()
        system = gram[:n_null, :n_null] + np.diag(self.sums.fit.penalty[:n_null])
        regression = np.linalg.solve(system, gram[:n_null, n_null:])
        rows, row_weights = _covariate_rows(data, np.unique(alternative.index.covariate[extra]))
        times, time_weights = _time_rows(path.factored)
        self.linear_map = Composed(
            Composed(
                GridMap(rows, times, solver.index), np.vstack([-regression, np.eye(len(extra))])
            ),
            np.eye(len(gram))[n_null:],
        )
        # At the covariate's mean the excess of a slope is zero but for rounding, and t is noise.
        sizes = np.linalg.norm(self.linear_map.values(np.eye(len(gram))), axis=0)
        sizes = sizes.reshape(len(rows), -1)
        is_real = sizes > 1e-3 * sizes.max(axis=0)
        self.weights = (np.outer(row_weights, time_weights) * is_real).ravel()

    def evidence(self, covariance: Array) -> Evidence:
        se = standard_errors(self.linear_map, covariance)
        return Evidence(self.sums, self.linear_map, se, self.sums.fit)

    def run(self, studentizer: Studentizer, draws: Draws, runner: Runner) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        values = self.linear_map.values(self.sums.fit.coef[None])[0]
        statistic, replicates = mean_squared_t(
            values, self.linear_map, self.weights, self.sums, studentizer, draws, runner
        )
        return statistic, usable(replicates)


def _covariate_rows(data: Sums, tested: Array) -> tuple[Array, Array]:
    """Return values of the `tested` features with the others at their means there, and weights."""
    distinct, row = np.unique(data.features[:, tested], axis=0, return_inverse=True)
    totals = sum_by(row.ravel(), data.features * data.mass[:, None], len(distinct))
    chosen, weights = at_quantiles(totals[:, 0], _N_ROWS)
    return totals[chosen] / totals[chosen, :1], weights


def _time_rows(factored: Factored) -> tuple[Array, Array]:
    order = np.lexsort([*factored.times.values(), np.zeros(len(factored.time))])
    chosen, weights = at_quantiles(np.ones(len(order)), max(48, 3 * factored.time.shape[1]))
    return factored.time[order[chosen]], weights
