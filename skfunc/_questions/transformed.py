"""Answers that are functions of other answers, value by value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
from scipy import sparse

from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import Combined, LinearMap
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import Question


@dataclass(frozen=True, eq=False)
class Transformed(Question):
    """A subclass gives the `values`, and their `slopes` in those of `inner`."""

    inner: Question

    @property
    def is_summary(self) -> bool:
        return self.inner.is_summary

    def slopes(self, model: FittedModel) -> Array:
        raise NotImplementedError

    def _scaled(self, part: LinearMap, model: FittedModel, n_coefficients: int) -> LinearMap:
        slopes = sparse.diags_array(self.slopes(model).ravel(), format="csr")
        return Combined([part], slopes, n_coefficients, part.curve_length)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return self._scaled(self.inner.linear_map(model, terms), model, len(terms.columns))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        part = self.inner.node_map(model, nodes)
        return part and self._scaled(part, model, len(nodes.index))

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        rows = self.inner.added_influence(model, groups)
        return None if rows is None else rows * self.slopes(model).ravel()

    def curve_times(self, model: FittedModel) -> Array | None:
        return self.inner.curve_times(model)

    def queries(self) -> list[pd.DataFrame]:
        return self.inner.queries()

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.inner.outside(model)

    def thinned(self) -> Self:
        thinned = self.inner.thinned()
        return self if thinned is self.inner else replace(self, inner=thinned)

    def size(self, model: FittedModel) -> int:
        return self.inner.size(model)

    def split(self, n_parts: int) -> list[Question]:
        return [replace(self, inner=part) for part in self.inner.split(n_parts)]


@dataclass(frozen=True, eq=False)
class Linked(Transformed):
    """The link of an answer that is `unit` times a mean of the model's family."""

    unit: float

    def _mean(self, model: FittedModel) -> Array:
        return model.family.inside(self.inner.values(model) / self.unit)

    def values(self, model: FittedModel) -> Array:
        return model.family.link(self._mean(model))

    def slopes(self, model: FittedModel) -> Array:
        return 1 / (self.unit * model.family.variance(self._mean(model)))

    def is_linear(self, model: FittedModel) -> bool:
        return False
