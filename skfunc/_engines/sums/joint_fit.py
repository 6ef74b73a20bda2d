"""statistic="studentized": the excess of a model over a null, from one fit that holds both."""

from dataclasses import replace

import numpy as np

from skfunc._fit.linear_maps import Composed, LinearMap
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._numerics.arrays import Array
from skfunc._questions.excess import Layout, at_observed, testing_penalty


def joint_fit(layout: Layout, null: Solver, extra: Array) -> tuple[SumsModel, LinearMap, Array]:
    """Fit the null's columns with the `extra` ones; return that, the excess and its weights."""
    data, n_null = layout.sums, len(null.index)
    ridge = SLIGHT_RIDGE * data.count.sum() * ~null.is_free
    penalty = np.append(ridge, testing_penalty(layout, extra))
    is_free = np.append(null.is_free, layout.solver.is_free[extra])
    index = null.index + layout.solver.index.take(extra)
    solver = Solver(index, (penalty * ~is_free)[None], np.ones(1))
    sums = SumsModel(solver, replace(solver, roughness=penalty[None]).fit(data), data)
    gram = sums.gram()
    system = gram[:n_null, :n_null] + np.diag(sums.fit.penalty[:n_null])
    unexplained = np.vstack([-np.linalg.solve(system, gram[:n_null, n_null:]), np.eye(len(extra))])
    of_extra, weights = at_observed(layout, index, unexplained, extra)
    return sums, Composed(of_extra, np.eye(len(index))[n_null:]), weights
