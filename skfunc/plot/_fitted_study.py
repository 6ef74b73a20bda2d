"""A study beside an estimator's fit to it, for the displays that compare the two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import ColumnKey, column_name
from skfunc._input.response import as_given, n_points_of
from skfunc._input.study import Study
from skfunc._models.view.declared import as_declared
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class FittedStudy:
    study: Study
    #: `predictor` is what the user passed. `model` is the same, or a bootstrap's `estimator_`.
    predictor: FittedModel
    model: FittedModel

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any, groups: Any, sample_weight: Any) -> "FittedStudy":
        study = as_declared(Study.read(X, y, groups, sample_weight), estimator)
        model = FittedModel(getattr(estimator, "estimator_", estimator), n_points_of(study.Y))
        return cls(study, FittedModel(estimator, table=study.table), model)

    def column(self, covariate: ColumnKey) -> pd.Series:
        frame = self.study.frame.set_axis(list(self.study.table.names), axis=1)
        return frame[column_name(covariate, list(frame.columns))]

    def values_and_means(self, rows: Array | slice) -> tuple[Array, Array]:
        """Return the response in these rows, with NaN where the weight is 0, and the fit."""
        values = np.array(self.study.Y[rows], dtype=np.float64)
        values[self.study.units.weight[rows] == 0] = np.nan
        means = self.predictor.predict(self.study.frame.iloc[rows])
        if means.shape != as_given(values).shape:
            raise ValueError(
                f"y has shape {as_given(self.study.Y).shape}, but the estimator predicts the shape "
                f"{(len(self.study.Y), *means.shape[1:])}. Give X and y as they were in fit."
            )
        return values, means.reshape(values.shape)
