"""Models of our own that read time as a user's model does."""

from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from skfunc._input.columns import kind_of
from skfunc._input.frames import TIME
from skfunc._models.curve_model import make_curve_model
from skfunc._models.view.fitted import FittedModel


def on_the_times_of(
    model: FittedModel, formula: str, times: pd.Series | None, **options: Any
) -> Pipeline:
    """Return the formula's model on the same cycle and grid; or, given `times`, for long data."""
    period: Any = model.period or False
    if period and kind_of(pd.Series(model.grid) if times is None else times) != "number":
        period = pd.Timedelta(seconds=period)
    where: dict[str, Any] = {"grid": model.grid} if times is None else {"time": TIME}
    return make_curve_model(formula, periodic=period, **where, **options)
