"""The coefficients that are single numbers."""

import numpy as np

from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import DenseMap, LinearMap
from skfunc._input.frames import positional_names
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import Question


class Scalars(Question):
    """The coefficients that are single numbers: a free intercept and the linear terms."""

    def __init__(self, model: FittedModel) -> None:
        self.names = self._names(model)

    def _names(self, model: FittedModel) -> list[str]:
        if model.has_terms:
            return [
                model.terms.name_of(model.terms.columns[j]) for j in _scalar_columns(model.terms)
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
        return DenseMap(terms.to_raw(np.array(_scalar_columns(terms), dtype=np.intp)))


def _scalar_columns(terms: Parametrization) -> list[int]:
    positions = [j for j, column in enumerate(terms.columns) if terms.is_scalar(column)]
    return sorted(positions, key=lambda j: terms.columns[j].term)
