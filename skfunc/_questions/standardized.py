"""A contrast in units of the residual standard deviation of single curves: Cohen's d."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.nodes import Nodes
from skfunc._input.coordinates import Coordinates
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import CurveQuestion, TimeAxis
from skfunc._questions.transformed import Transformed


class ResidualVariance(NamedTuple):
    """The variance of single curves at the nodes, and each group's influence on it."""

    nodes: Nodes
    values: Array
    influence: Array
    #: The values, raised where they fall short of their neighbours'.
    smoothed: Array


@dataclass(frozen=True, eq=False)
class Standardized(Transformed, CurveQuestion):
    inner: CurveQuestion
    #: That of each channel, by its regressor.
    variances: dict[Any, ResidualVariance]

    def _at_times(self, model: FittedModel) -> tuple[Any, Array]:
        """Return the matrix from the nodes to one curve's times, and the variance there."""
        known = self.variances[model.regressor]
        matrix = known.nodes.on(self.inner.first_curve(model, model.terms)).time
        variance = matrix @ known.values
        if (is_flat := variance <= 1e-6 * known.values.max()).any():
            raise ValueError(
                f"scale='standardized' divides by the spread of the curves, and at {is_flat.sum()} "
                "of the times they have none, or no data. Leave those times out with window=."
            )
        return matrix, variance

    def values(self, model: FittedModel) -> Array:
        return self.inner.values(model) / np.sqrt(self._at_times(model)[1])

    def slopes(self, model: FittedModel) -> Array:
        return np.ones_like(self.inner.values(model)) / np.sqrt(self._at_times(model)[1])

    def added_influence(self, model: FittedModel, groups: Any) -> Array:
        matrix, variance = self._at_times(model)
        relative = (matrix @ self.variances[model.regressor].influence.T).T / variance
        rows = -relative[:, None] * self.values(model).reshape(-1, len(variance)) / 2
        others = super().added_influence(model, groups)
        return rows.reshape(len(rows), -1) + (0.0 if others is None else others)

    def with_smoothed_variance(self) -> "Standardized":
        """The same contrast, were the spread small only by chance where it is small."""
        raised = {key: each._replace(values=each.smoothed) for key, each in self.variances.items()}
        return replace(self, variances=raised)

    def axis(self, model: FittedModel) -> TimeAxis:
        return self.inner.axis(model)

    def at(self, times: pd.Index) -> "Standardized":
        return replace(self, inner=self.inner.at(times))

    def coordinates(self, model: FittedModel) -> Coordinates:
        where = self.inner.coordinates(model)
        return replace(where, label=f"standardized {where.label}")
