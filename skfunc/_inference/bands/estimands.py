"""What a band can be asked about. Each subclass of `Estimand` is one kind of answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import Composed, DenseMap, LinearMap, dense
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import positional_names
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import Array


class TimeAxis(NamedTuple):
    """The positions along some curves, and whether others may be chosen in their place."""

    times: pd.Index
    is_free: bool
    #: In seconds, if the times are not numbers.
    period: float | None = None
    #: The times of the study itself, which a query may have replaced.
    study_times: pd.Index | None = None


class Estimand:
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

    def thinned(self) -> "Estimand":
        """Return few enough of the answer's values for the diagnostics to be quick."""
        return self

    def split(self, n_parts: int) -> list["Estimand"]:
        """Return consecutive parts of the answer, up to that many."""
        return [self]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        """Yield the name and range of each of the model's variables that is extrapolated."""
        yield from ()


class CurveEstimand(Estimand):
    """An answer that is one or more curves, which can be evaluated at other times too."""

    def axis(self, model: FittedModel) -> TimeAxis:
        raise NotImplementedError

    def at(self, times: pd.Index) -> "CurveEstimand":
        raise NotImplementedError

    def parts(self) -> list["CurveEstimand"]:
        """Return the curves, and then those that are subtracted from them, if any."""
        return [self]

    def coordinates(self, model: FittedModel) -> Coordinates:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Combination(Estimand):
    """A matrix times the values of some answers, laid end to end."""

    answers: Sequence[Estimand]
    matrix: Any = None

    def values(self, model: FittedModel) -> Array:
        values = np.concatenate([answer.values(model).ravel() for answer in self.answers])
        return values if self.matrix is None else self.matrix @ values

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        size = len(terms.columns)
        rows = np.vstack([dense(answer.linear_map(model, terms), size) for answer in self.answers])
        rows = rows if self.matrix is None else self.matrix @ rows
        used = np.flatnonzero(rows.any(axis=0))
        if len(rows) < len(used) or not len(used):
            return DenseMap(rows)
        return Composed(DenseMap(rows[:, used]), np.eye(size)[used])


class Scalars(Estimand):
    """The coefficients that are single numbers: a free intercept and the linear terms."""

    def __init__(self, model: FittedModel) -> None:
        self.names = self._names(model)

    def _names(self, model: FittedModel) -> list[str]:
        if model.has_terms:
            return [
                model.terms.name_of(model.terms.columns[j]) for j in scalar_columns(model.terms)
            ]
        transformers, last = model.steps[:-1], model.regressor
        if np.ndim(getattr(last, "coef_", 0.0)) != 1:
            raise ValueError(
                f"summary needs scalar coefficients, and {type(last).__name__} has none. Use "
                "contrast_band to see a covariate's effect."
            )
        names = getattr(last, "feature_names_in_", None)
        if names is None and transformers and hasattr(transformers[-1], "get_feature_names_out"):
            names = getattr(model.estimator, "feature_names_in_", None)
            for step in transformers:
                names = step.get_feature_names_out(names)
        return ["intercept", *(positional_names(len(last.coef_)) if names is None else names)]

    def values(self, model: FittedModel) -> Array:
        if self._names(model) != self.names:
            raise ValueError("The replicate has other coefficients than the full fit.")
        if model.has_terms:
            return self.linear_map(model, model.terms).values(model.coef[None])[0]
        return np.append(getattr(model.regressor, "intercept_", 0.0), model.regressor.coef_)

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return DenseMap(terms.to_raw(np.array(scalar_columns(terms), dtype=np.intp)))


def scalar_columns(terms: Parametrization) -> list[int]:
    positions = [j for j, column in enumerate(terms.columns) if terms.is_scalar(column)]
    return sorted(positions, key=lambda j: terms.columns[j].term)
