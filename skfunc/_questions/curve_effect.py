"""The surface of a covariate's whole curve, from the curves in time of its scores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_specs import Score
from skfunc._fit.linear_maps import LinearMap, mixed
from skfunc._input.coordinates import Coordinates
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly
from skfunc._questions.base import CurveQuestion, TimeAxis
from skfunc._questions.term_curves import TermCurves

_MOST_TIMES = 50


@dataclass(frozen=True, eq=False)
class CurveEffect(CurveQuestion):
    """A curve along the response's time for each of some times s of the covariate."""

    inner: TermCurves
    scores: list[Score]

    @property
    def is_partial(self) -> bool:
        return self.scores[0].n_shapes is not None

    @property
    def _shown(self) -> Array:
        return evenly(len(self.scores[0].times), _MOST_TIMES)

    @property
    def _shapes(self) -> Array:
        return np.array([score.shape for score in self.scores]).T[self._shown]

    def values(self, model: FittedModel) -> Array:
        return self._shapes @ np.atleast_2d(self.inner.values(model))

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return mixed(self.inner.linear_map(model, terms), self._shapes, len(terms.columns))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        part = self.inner.node_map(model, nodes)
        return part and mixed(part, self._shapes, len(nodes.index))

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return self.inner.outside(model)

    def axis(self, model: FittedModel) -> TimeAxis:
        return self.inner.axis(model)

    def at(self, times: pd.Index) -> "CurveEffect":
        return replace(self, inner=self.inner.at(times))

    def coordinates(self, model: FittedModel) -> Coordinates:
        label = "identifiable part of " * self.is_partial + f"term {self.inner.name}"
        label += model.family.link_note
        rows = pd.DataFrame({"s": np.array(self.scores[0].times)[self._shown]})
        return Coordinates(rows, self.inner.times, self.inner.along, label, True)


def term_curves(model: FittedModel, name: str) -> TermCurves | CurveEffect:
    curves = TermCurves.of(model, name)
    scores = [
        spec.score for spec in model.terms.splines.values() if spec.family == name and spec.score
    ]
    return CurveEffect(curves, scores) if scores else curves
