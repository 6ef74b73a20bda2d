"""A penalized fit together with the sums it was fitted to."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.smoothing.criteria import Problems
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import BLOCK, Array
from skfunc._numerics.linalg import penalized_inverse
from skfunc._storage import Stored


class Population(NamedTuple):
    """Sums of data, as each cell's `mean` curve plus `errors`."""

    data: Sums
    mean: Array
    errors: Sums


@dataclass(frozen=True, eq=False)
class SumsModel(Stored, record="sums model"):
    """A model, and its fit to sums of the response less their offset."""

    solver: Solver
    fit: Fit
    data: Sums
    #: For a generalized family, a covariance of the coefficients that bands add to their own.
    floor: Array | None = None
    #: For a generalized family, C such that tr(C V) is the mean variance of the link times the
    #: square of its curvature, where V is the covariance of the coefficients.
    curvature: Array | None = None
    #: For a generalized family, the pseudo-events that were added to each observation.
    pseudo_rate: float = 0.0

    @property
    def one_event(self) -> float:
        """The information of one event, which is two pseudo-events of a coefficient; or else 0."""
        return float(2 * self.pseudo_rate * self.data.count.sum() / len(self.solver.index))

    def floored(self, covariance: Array) -> Array:
        return covariance if self.floor is None else covariance + self.floor

    def floor_se(self, linear_map: LinearMap) -> Array | float:
        return 0.0 if self.floor is None else standard_errors(linear_map, self.floor)

    def widening(self, covariance: Array) -> float:
        """Return a factor for critical values, since the link bends within its own uncertainty.

        Replicates are linear in the scores and cannot show that. It matters where few subjects
        have most of the events.
        """
        if self.curvature is None:
            return 1.0
        bending = np.sqrt(max(np.sum(self.curvature * covariance), 0.0))
        return float(min(1 + tuning.BENDING * bending, tuning.MOST_WIDENING_FOR_BENDING))

    def population(self) -> Population:
        mean = self.data.fitted(self.solver.index, self.fit.coef)
        return Population(self.data, mean, self.data.plus(-mean))

    def mean_squared_residual(self) -> float:
        return float(self.population().errors.squares.sum() / self.data.mass.sum())

    def undersmoothed(self) -> "SumsModel":
        solver = replace(self.solver, coding=None)
        return replace(self, solver=solver, fit=solver.undersmoothed(self.fit, self.data))

    def recoded(self) -> tuple["SumsModel", Array | None]:
        """Return the same fit on columns where its penalty is diagonal, and any way back."""
        if (coding := self.solver.coding) is None:
            return self, None
        forth, back = np.linalg.inv(coding.matrix), coding.matrix
        fit, data = (
            replace(self.fit, coef=forth @ self.fit.coef),
            coding.recoded(self.data, self.solver.index),
        )
        moved = replace(self, solver=replace(self.solver, coding=None), fit=fit, data=data)
        if self.floor is not None and self.curvature is not None:
            moved = replace(
                moved, floor=forth @ self.floor @ forth.T, curvature=back.T @ self.curvature @ back
            )
        return moved, back

    def gram(self) -> Array:
        return self.data.total().gram(self.solver.index)[0]

    def inverse(self) -> Array:
        return penalized_inverse(self.gram()[None], self.fit.penalty)[0][0]

    def refitted(self, weights: Array) -> Array:
        """Return the coefficients under the same penalty, with these weights on the subjects."""

        def solve(problems: Problems) -> Array:
            return penalized_inverse(problems.gram, self.fit.penalty)[0][0] @ problems.rhs[0]

        return self.solver.solved(self.data.weighted_totals(weights[None]), solve)

    def free_features(self) -> Array:
        """Return each cell's functions of the covariates that have unpenalized columns."""
        return self.data.features[:, np.unique(self.solver.index.covariate[self.fit.penalty == 0])]

    @property
    def batch_size(self) -> int:
        """Replicates in a batch: enough to make Python's overhead small, yet within the cache."""
        sums = self.data
        width = max(2 * len(self.solver.index) ** 2, prod(sums.moment_shape), sums.n_subjects)
        return int(np.clip(BLOCK // width, 1, 100))

    @property
    def refit_batch_size(self) -> int:
        return 1 if self.solver.leaves_subjects_out else self.batch_size

    @property
    def studentizing_batch_size(self) -> int:
        return min(max(self.batch_size, 2), 25)
