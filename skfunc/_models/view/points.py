"""A model of curves on a grid, asked about single points: rows that bring their own time."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.design import Design, Variable
from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.parametrization import Parametrization
from skfunc._input.cells import value_codes
from skfunc._input.columns import Encoding, kind_of, to_numbers
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import TIME
from skfunc._models.curves import CurveRegressorBase
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array


def regridded(model: FittedModel, grid: pd.Index) -> FittedModel:
    """Return a copy of the model that predicts at other times."""
    copies: dict[int, Any] = {}
    twin = deepcopy(model, copies)
    flatteners = [part for part in copies.values() if isinstance(part, LongFormatFlattener)]
    if not flatteners:
        raise ValueError(
            f"The model has no LongFormatFlattener, so {TIME!r} can only be the position of one of "
            "Y's columns, counting from 0."
        )
    for flattener in flatteners:
        flattener.grid_ = grid
    for part in copies.values():
        if isinstance(part, CurveRegressorBase) and getattr(part, "_n_points", None):
            part._n_points = len(grid)
    return twin


class Points:
    """Rows with a time each, as positions among the curves of their distinct covariates."""

    def __init__(self, model: FittedModel, frame: pd.DataFrame) -> None:
        covariates, grid = frame.drop(columns=TIME), pd.Series(model.grid, name=TIME)
        encoding = Encoding.learn(grid, TIME)
        if model.folded_time is not None and kind_of(frame[TIME]) == "duration":
            times = to_numbers(frame[TIME], "duration")
            self._model, self._time = model, np.full(len(frame), -1)
        else:
            times = encoding.encode(frame[TIME])
            self._model, self._time = model, pd.Index(encoding.encode(grid)).get_indexer(times)
        if (self._time < 0).any():
            _, first, self._time = np.unique(times, return_index=True, return_inverse=True)
            self._model = regridded(model, pd.Index(frame[TIME].iloc[first]))
        codes = [value_codes(column) for _, column in covariates.items()]
        self._curve, first = distinct_rows(codes, len(frame))
        self._covariates = covariates.iloc[first]

    def predict(self) -> Array:
        if self._model.has_terms:
            return self._model.family.mean(self.link())
        curves = self._model.predict(self._covariates).reshape(len(self._covariates), -1)
        return curves[self._curve, self._time]

    def link(self) -> Array:
        return self.factored(self._model.terms).predict(self._model.coef)

    def design(self) -> Design:
        """Return the design of the whole curves that the points lie on."""
        return self._model.design(self._covariates)

    def values_of(self, variable: Variable) -> Array:
        """Return a variable of that design at the points."""
        if variable.axis == "row":
            return variable.values.reshape(len(self._covariates), -1)[self._curve, self._time]
        return variable.values[self._time if variable.axis == "time" else self._curve]

    def factored(self, terms: Parametrization) -> Factored:
        design = self.design()
        whole = Factored.of([design], [terms])
        if whole.instant is None:
            instant, used = pd.factorize(self._time)
            times = {key: values[used] for key, values in whole.times.items()}
            pattern = whole.pattern[self._curve]
            return replace(
                whole, time=whole.time[used], pattern=pattern, instant=instant, times=times
            )
        flat = self._curve * (design.n_rows // len(self._covariates)) + self._time
        return replace(whole, pattern=whole.pattern[flat], instant=whole.instant[flat])
