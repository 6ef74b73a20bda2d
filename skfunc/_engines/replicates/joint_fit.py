"""statistic="studentized": the excess of a model over a null, from one fit that holds both."""

from dataclasses import replace

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.factored import Factored
from skfunc._engines.base import Engine, FitBehindAnswer
from skfunc._engines.replicates.pivots import Studentized, SumsPivots
from skfunc._fit.linear_maps import Composed, GridMap
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, at_quantiles, column_norms, sum_by
from skfunc._questions.layout import Layout, Times

_N_ROWS = 24


def joint_fit(
    engine: Engine, null: Solver, factored: Factored, extra: Array
) -> tuple[FitBehindAnswer, SumsPivots, Array]:
    """Fit the null's columns with the `extra` ones; describe the excess, and give its weights."""
    layout = engine.layout()
    data, n_null = layout.sums, len(null.index)
    ridge = SLIGHT_RIDGE * data.count.sum() * ~null.is_free
    penalty = np.append(ridge, _testing_penalty(layout, extra))
    is_free = np.append(null.is_free, layout.solver.is_free[extra])
    index = null.index + layout.solver.index.take(extra)
    solver = Solver(index, (penalty * ~is_free)[None], np.ones(1))
    sums = SumsModel(solver, replace(solver, roughness=penalty[None]).fit(data), data)
    gram = sums.gram()
    system = gram[:n_null, :n_null] + np.diag(sums.fit.penalty[:n_null])
    unexplained = np.vstack([-np.linalg.solve(system, gram[:n_null, n_null:]), np.eye(len(extra))])
    rows, row_weights = _covariate_rows(data, np.unique(layout.solver.index.covariate[extra]))
    times = Times.of(factored, max(48, 3 * factored.time.shape[1]))
    of_extra = Composed(GridMap(rows, times.features, index), unexplained)
    # At the covariate's mean the excess of a slope is zero but for rounding, and t is noise.
    sizes = column_norms(of_extra.values(np.eye(len(extra)))).reshape(len(rows), -1)
    weights = np.outer(row_weights, times.weights) * (sizes > 1e-3 * sizes.max(axis=0))
    linear_map = Composed(of_extra, np.eye(len(index))[n_null:])
    studentizer = engine.scheme(sums.population()).moderated_studentizer(solver, sums.fit)
    pivots = SumsPivots(
        Studentized(sums, studentizer, engine.draws, engine.n_resamples), linear_map
    )
    return FitBehindAnswer(sums, linear_map, pivots.se, sums.fit), pivots, weights.ravel()


def _testing_penalty(layout: Layout, extra: Array) -> Array:
    """Return a penalty for the extra columns, which weighs about as much as their data."""
    sums, solver = layout.sums, layout.solver
    lambdas = solver.light_lambdas(sums) * tuning.TEST_SMOOTHING * sums.n_subjects
    scales = sums.feature_scales()[solver.index.covariate[extra]]
    return scales * (SLIGHT_RIDGE * sums.count.sum() + (lambdas @ solver.roughness)[extra])


def _covariate_rows(data: Sums, tested: Array) -> tuple[Array, Array]:
    """Return values of the `tested` features with the others at their means there, and weights."""
    distinct, row = np.unique(data.features[:, tested], axis=0, return_inverse=True)
    totals = sum_by(row.ravel(), data.features * data.mass[:, None], len(distinct))
    chosen, weights = at_quantiles(totals[:, 0], _N_ROWS)
    return totals[chosen] / totals[chosen, :1], weights
