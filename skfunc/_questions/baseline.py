"""Curves less their own mean over a baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._input.coordinates import Coordinates, readable
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import CurveQuestion, TimeAxis
from skfunc._questions.summaries import AlongTime, mean_weights
from skfunc._questions.windows import Window

#: Stands for a baseline of all the times.
WHOLE = object()


def baseline_of(axis: TimeAxis, window: Any) -> Window:
    try:
        return Window.of(axis, None if window is WHOLE else window)
    except ValueError as error:
        raise ValueError(str(error).replace("window=", "reference_window=")) from None


@dataclass(frozen=True, eq=False)
class Baselined(AlongTime, CurveQuestion):
    """The curves `asked`; `curves` has their times, and then those of the `baseline`."""

    baseline: Any = None
    times: Any = None

    @classmethod
    def of(cls, curves: CurveQuestion, baseline: Window, model: FittedModel) -> "Baselined":
        return cls._at(curves, baseline, curves.axis(model).times)

    @classmethod
    def _at(cls, curves: CurveQuestion, baseline: Window, times: pd.Index) -> "Baselined":
        means = sparse.kron(np.ones((len(times), 1)), mean_weights(baseline)[None])
        operator = sparse.hstack([sparse.eye_array(len(times)), -means], format="csr")
        both = curves.at(times.append(baseline.times))
        return cls(both, operator, curves, baseline=baseline, times=times)

    def axis(self, model: FittedModel) -> TimeAxis:
        return self.asked.axis(model)

    def at(self, times: pd.Index) -> "Baselined":
        return self._at(self.asked.at(times), self.baseline, times)

    def parts(self) -> list[CurveQuestion]:
        return [self._at(part, self.baseline, self.times) for part in self.asked.parts()]

    def mixing(self, model: FittedModel) -> Array:
        return self.asked.mixing(model)

    def coordinates(self, model: FittedModel) -> Coordinates:
        where, (start, end) = self.asked.coordinates(model), map(readable, self.baseline.ends)
        return replace(where, label=f"{where.label} (from its baseline, {start} to {end})")
