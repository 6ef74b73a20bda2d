"""The fit that compares each subject only with itself."""

import numpy as np

from skfunc._fit.correlation import own_curve_size, within_subjects
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array


def fit_within(solver: Solver, sums: Sums, lambdas: Array) -> SumsModel:
    """Fit sums that have no working correlation, less each subject's own curve.

    Differences between subjects keep too little weight to select lambda on, so it is given. The
    solver scales penalties by the intercept's weight, which is now a trace. Columns that vary
    within subjects keep their full weight, so their penalties are scaled back up.
    """
    size = own_curve_size(sums)
    data = within_subjects(sums, size)
    is_within = sums.within_features()[1][solver.index.covariate] | (solver.index.time >= size)
    scale = sums.mean_weight / data.mean_weight
    roughness = solver.roughness * np.where(is_within, scale, 1)
    solver = Solver(solver.index, roughness, lambdas, scale, solver.coding)
    return SumsModel(solver, solver.fit(data), data)
