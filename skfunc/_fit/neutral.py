"""Smoothing along time that treats all levels alike.

A penalty on differences from a reference level smooths that level's curve unlike the others. One
on the fitted curves of the study's own rows is the same however the covariates are coded.
"""

from dataclasses import replace

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._numerics.arrays import Array


def roughness_in_time(solver: Solver, roughness: Array) -> Array:
    """Return that of each function of time, scaled so that a term's rough ones average 1."""
    along, found = roughness[~solver.is_across()], np.zeros(solver.index.n_time)
    typical = along.sum(axis=1) / np.count_nonzero(along, axis=1)
    found[solver.index.time] = (along / typical[:, None]).sum(axis=0)
    return found


def neutral_coef(model: SumsModel, roughness: Array) -> Array:
    """Fit again, with the lightest penalty that default limits may have."""
    sums, solver, index = model.data, model.solver, model.solver.index
    totals, features = sums.total(), np.arange(index.n_covariate)
    moments = totals.gram(replace(index, covariate=features, time=0 * features))[0]
    weights = roughness_in_time(solver, roughness)[index.time] * (index.time[:, None] == index.time)
    penalty = moments[np.ix_(index.covariate, index.covariate)] * weights
    penalty *= tuning.PENALTY_CAP / sums.n_subjects
    across = solver.light_lambdas(sums) * solver.is_across() @ solver.roughness
    penalty += np.diag(across * moments[0, 0] / sums.count.sum())
    system = totals.gram(index)[0] + penalty
    scale = np.diag(system) ** -0.5
    system = system * np.outer(scale, scale) + 1e-3 * SLIGHT_RIDGE * np.eye(len(index))
    return scale * np.linalg.solve(system, scale * index.pick(totals.cross[0]))
