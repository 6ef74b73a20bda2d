"""Weighted sums of mean curves: differences of differences, trends over levels, and the like."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import LinearMap, mixed
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import CurveQuestion, TimeAxis
from skfunc._questions.mean_curves import MeanCurves


@dataclass(frozen=True, eq=False)
class Weighted(CurveQuestion):
    """Each row of `weights` times the curves, or points, of `inner`."""

    inner: MeanCurves
    weights: Array
    names: list[str]

    def values(self, model: FittedModel) -> Array:
        return self.weights @ self.inner.values(model)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return mixed(self.inner.linear_map(model, terms), self.weights, len(terms.columns))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap:
        return mixed(self.inner.node_map(model, nodes), self.weights, len(nodes.index))

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        if (rows := self.inner.added_influence(model, groups)) is None:
            return None
        curves = rows.reshape(len(rows), self.weights.shape[1], -1)
        return (self.weights @ curves).reshape(len(rows), -1)

    def size(self, model: FittedModel) -> int:
        return self.inner.size(model) * max(self.weights.shape) // self.weights.shape[1]

    def is_linear(self, model: FittedModel) -> bool:
        return self.inner.is_linear(model)

    def queries(self) -> list[pd.DataFrame]:
        return self.inner.queries()

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.inner.outside(model)

    def _refuse_points(self) -> None:
        if TIME in self.inner.rows:
            raise ValueError(
                f"With a column {TIME!r}, weights= combines points into single numbers, which have "
                f"no window=, of= or standardized scale. Leave {TIME!r} out to combine curves."
            )

    def axis(self, model: FittedModel) -> TimeAxis:
        self._refuse_points()
        return self.inner.axis(model)

    def first_curve(self, model: FittedModel, terms: Parametrization) -> Factored:
        self._refuse_points()
        return self.inner.first_curve(model, terms)

    def curve_times(self, model: FittedModel) -> Array | None:
        return None if TIME in self.inner.rows else self.inner.curve_times(model)

    def at(self, times: pd.Index) -> "Weighted":
        return replace(self, inner=self.inner.at(times))

    def parts(self) -> list[CurveQuestion]:
        return self.inner.parts()

    def mixing(self, model: FittedModel) -> Array:
        return self.weights @ self.inner.mixing(model)

    def range_of(self, model: FittedModel) -> Array:
        """Return the least and the greatest that each combination of a family's means can be."""
        mixing, family = self.weights, model.family
        mixing = mixing if self.inner.reference is None else np.hstack([mixing, -mixing])
        sums = np.array([mixing.clip(max=0).sum(axis=1), mixing.clip(min=0).sum(axis=1)])
        return np.where(sums == 0, 0.0, np.where(sums == 0, 1.0, sums) * family.highest)

    def coordinates(self, model: FittedModel) -> Coordinates:
        where = self.inner.coordinates(model)
        is_effect = where.is_effect or sums_to(self.weights, 0)
        label = where.label.removeprefix("difference in ")
        return replace(
            where,
            rows=pd.DataFrame({"contrast": pd.Categorical(self.names, self.names)}),
            label=f"{'difference in' if is_effect else 'combination of'} {label}",
            is_effect=is_effect,
            is_pairwise=True,
        )


def sums_to(weights: Array, total: float) -> bool:
    """Say whether every row does, but for rounding."""
    return bool((np.abs(weights.sum(axis=1) - total) < 1e-6 * np.abs(weights).sum(axis=1)).all())
