"""Where a study has data, among the columns of a model with terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skfunc._design.factored import Factored
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, at_quantiles
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Times(Stored, record="times"):
    """Features of the study's times in order, the share that each stands for, and the times."""

    features: Array
    weights: Array
    #: None unless one variable gives the time.
    values: Array | None

    @classmethod
    def of(cls, factored: Factored, most: int = 1500) -> "Times":
        order = np.lexsort([*factored.times.values(), np.zeros(len(factored.time))])
        values = [column[order] for column in factored.times.values()]
        return cls(
            factored.time[order], np.ones(len(order)), values[0] if len(values) == 1 else None
        ).thinned(most)

    def thinned(self, most: int | None = None) -> "Times":
        """Keep this many; by default, enough to follow the model's functions."""
        kept, weights = at_quantiles(self.weights, most or max(48, 3 * self.features.shape[1]))
        return Times(
            self.features[kept], weights, None if self.values is None else self.values[kept]
        )


class Layout(NamedTuple):
    """Where a study has data: its sums, a model's solver for them, and its times."""

    sums: Sums
    solver: Solver
    times: Times
    #: Gives the solver's coefficients for the model, or for one that was fitted to a resample.
    coefficients: Callable[[FittedModel], Array]
    #: The mean squared residual of single points, on the scale of the link.
    noise: float
