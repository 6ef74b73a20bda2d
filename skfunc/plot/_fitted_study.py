"""A study beside an estimator's fit to it, for the displays that compare the two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import ColumnKey, brief, column_name
from skfunc._input.response import as_given, n_points_of
from skfunc._input.response_form import picked
from skfunc._input.study import Study
from skfunc._models.view.declared import channel_column, read_study
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class FittedStudy:
    study: Study
    #: `predictor` is what the user passed. `model` is the same, or a bootstrap's `estimator_`.
    predictor: FittedModel
    model: FittedModel

    @classmethod
    def read(
        cls, estimator: Any, X: Any, y: Any, groups: Any, sample_weight: Any, channel: Any
    ) -> "FittedStudy":
        study = read_study(X, y, groups, sample_weight, estimator)
        model = FittedModel(getattr(estimator, "estimator_", estimator), n_points_of(study.Y))
        parts = (model.has_terms and model.regressor._by_channel) or {None: None}
        if channel is None and None not in parts:
            raise ValueError(
                f"This display is of one channel. Give channel=, one of {brief([*parts], 20)}."
            )
        if channel is None:
            return cls(study, FittedModel(estimator, table=study.table), model)
        picked([*parts], [channel])
        model = replace(model.with_regressor(parts[channel]), table=study.table)
        if (column := channel_column(model.estimator)) is not None:
            return cls(
                study.take(np.flatnonzero(study.frame[column.name] == channel)), model, model
            )
        return cls(replace(study, Y=(study.channels or {})[channel], channels=None), model, model)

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
