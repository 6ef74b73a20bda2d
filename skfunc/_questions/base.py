"""What a question is: a function of a fitted model, and its derivative in the coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import Combined, LinearMap
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.coordinates import Coordinates
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array


class TimeAxis(NamedTuple):
    """The positions along some curves, and whether others may be chosen in their place."""

    times: pd.Index
    is_free: bool
    #: In seconds, if the times are not numbers.
    period: float | None = None
    #: The times of the study itself, which a query may have replaced.
    study_times: pd.Index | None = None


class Question:
    @property
    def is_summary(self) -> bool:
        """Whether each value sums up curves over a window."""
        return False

    def queries(self) -> list[pd.DataFrame]:
        """Return the covariates that the user asked about."""
        return []

    def values(self, model: FittedModel) -> Array:
        """Return a fitted model's answer."""
        raise NotImplementedError

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        """Return the answer as linear functions of the coefficients of `terms`.

        Those are the model's own terms, or the same on a finer basis. An answer that is not
        linear gives its derivative at the model's coefficients.
        """
        raise NotImplementedError

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        """Return the same for functions of time that are added to the model's, if they matter."""
        return None

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        """Return what each group of subjects adds by other ways than the fit, as to an average.

        `groups` is a sparse matrix with a row for each group and a column for each subject.
        """
        return None

    def curve_times(self, model: FittedModel) -> Array | None:
        """Return the times as numbers, if the values are curves that all have the same ones."""
        return None

    def is_linear(self, model: FittedModel) -> bool:
        return True

    def linearized(self, model: FittedModel, change: Array) -> tuple[LinearMap, Array]:
        """Return the map at the coefficients plus `change`, and how far the answer moves."""
        if self.is_linear(model):
            linear_map = self.linear_map(model, model.terms)
            return linear_map, linear_map.values(change[None])[0]
        moved = model.moved_by(change)
        return self.linear_map(moved, model.terms), (
            self.values(moved) - self.values(model)
        ).ravel()

    def thinned(self) -> "Question":
        """Return few enough of the answer's values for the diagnostics to be quick."""
        return self

    def size(self, model: FittedModel) -> int:
        """Return about the number of values, if the question can be split."""
        return 1

    def split(self, n_parts: int) -> list["Question"]:
        """Cut the question into at most `n_parts` consecutive parts."""
        return [self]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        """Yield the name and range of each of the model's variables that is extrapolated."""
        yield from ()


class CurveQuestion(Question):
    """An answer that is one or more curves, which can be evaluated at other times too."""

    def axis(self, model: FittedModel) -> TimeAxis:
        raise NotImplementedError

    def curve_times(self, model: FittedModel) -> Array | None:
        times = pd.Series(self.axis(model).times)
        return None if kind_of(times) == "factor" else to_numbers(times, kind_of(times))

    def at(self, times: pd.Index) -> "CurveQuestion":
        raise NotImplementedError

    def parts(self) -> list["CurveQuestion"]:
        """Return the curves, and then those that are subtracted from them, if any."""
        return [self]

    def mixing(self, model: FittedModel) -> Array:
        """Return the matrix that takes the curves of all `parts` to the answer's."""
        identity = np.eye(self.values(model).size // len(self.axis(model).times))
        return np.hstack([identity, -identity][: len(self.parts())])

    def first_curve(self, model: FittedModel, terms: Parametrization) -> Factored:
        """Evaluate the terms, with a row of `time` for each value of one curve, or each point."""
        raise NotImplementedError

    def coordinates(self, model: FittedModel) -> Coordinates:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Combination(Question):
    """A matrix times the values of some answers, laid end to end."""

    answers: Sequence[Question]
    matrix: Any
    #: The values that stand for it when its resolution is chosen.
    sample: Question | None = None
    #: Its times as numbers, if its values are curves.
    times: Array | None = None

    @property
    def is_summary(self) -> bool:
        return all(answer.is_summary for answer in self.answers)

    def values(self, model: FittedModel) -> Array:
        values = self.matrix @ np.concatenate([each.values(model).ravel() for each in self.answers])
        return values if self.times is None else values.reshape(-1, len(self.times))

    def curve_times(self, model: FittedModel) -> Array | None:
        return self.times

    def queries(self) -> list[pd.DataFrame]:
        return [frame for answer in self.answers for frame in answer.queries()]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        return (place for answer in self.answers for place in answer.outside(model))

    def is_linear(self, model: FittedModel) -> bool:
        return all(answer.is_linear(model) for answer in self.answers)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        parts = [answer.linear_map(model, terms) for answer in self.answers]
        return Combined(parts, self.matrix, len(terms.columns))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        parts = [part for answer in self.answers if (part := answer.node_map(model, nodes))]
        return Combined(parts, self.matrix, len(nodes.index)) if parts else None

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        parts = [p for a in self.answers if (p := a.added_influence(model, groups)) is not None]
        return (self.matrix @ np.hstack(parts).T).T if parts else None

    def thinned(self) -> Question:
        return self.sample or self
