"""The one view of a user's fitted estimator that bands, tests and plots use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.study import model_input
from skfunc._models.adapter import CurveRegressor
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.steps import unrolled
from skfunc._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Any fitted estimator. Those that end in our regressor also show their terms."""

    estimator: Any
    #: The number of columns of the response, unless it is long.
    n_points: int | None = None

    def predict(self, frame: pd.DataFrame) -> Array:
        return np.asarray(self.estimator.predict(model_input(frame)), dtype=np.float64)

    @property
    def steps(self) -> list[Any]:
        return unrolled(self.estimator)

    @property
    def grid(self) -> pd.Index | None:
        positions = None if self.n_points is None else pd.RangeIndex(self.n_points)
        return next((s.grid_ for s in self.steps if isinstance(s, LongFormatFlattener)), positions)

    @property
    def regressor(self) -> Any:
        """The last step, or the regressor that it adapts to curves."""
        last = self.steps[-1]
        return last.estimator_ if isinstance(last, CurveRegressor) else last

    @property
    def has_terms(self) -> bool:
        """Whether the members below are there."""
        return isinstance(self.steps[-1], PenalizedFunctionalRegressor)

    @property
    def terms(self) -> Parametrization:
        return self.regressor._model

    @property
    def coef(self) -> Array:
        """The coefficients of `terms.columns`."""
        return self.regressor._coef

    def design(self, frame: pd.DataFrame) -> Design:
        table = model_input(frame)
        for transformer in self.steps[:-1]:
            table = transformer.transform(table)
        return self.regressor._design(table)


def factored_on(models: Sequence[FittedModel], frame: pd.DataFrame) -> Factored:
    """Evaluate the terms of one or more models on new covariates."""
    return Factored.of([model.design(frame) for model in models], [m.terms for m in models])
