"""Scores over the observed points of curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.metrics import make_scorer

from skfunc._input.frames import check_indexes
from skfunc._input.response import as_given, as_response, refuse_empty, refuse_infinite
from skfunc._input.response_form import ResponseForm
from skfunc._input.units import as_weights
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


def observed_pairs(y: Any, prediction: Array, sample_weight: Any) -> tuple[Array, Array, Array]:
    """Return the value, the prediction and the weight of each observed point."""
    Y = np.asarray(as_response(y), dtype=np.float64)
    if prediction.shape not in (Y.shape, as_given(Y).shape):
        raise ValueError(
            f"Y has shape {as_given(Y).shape} but the predictions have {prediction.shape}. "
            "Give X one row for each row of Y, and Y one column for each time of the grid."
        )
    check_indexes(Y=y, sample_weight=sample_weight)
    refuse_infinite(Y)
    weight = np.repeat(as_weights(sample_weight, len(Y)), Y.shape[1])
    observed = ~np.isnan(Y).ravel()
    refuse_empty(weight[observed].sum())
    return Y.ravel()[observed], prediction.ravel()[observed], weight[observed]


def _as_rows(y: Any, prediction: Array) -> tuple[Any, Array]:
    """Read Y as the model that gave these predictions must have, with its channels end to end."""
    if isinstance(y, Mapping):
        raise TypeError(
            "A scorer cannot match a dict's channels to the predictions, which have no names. Pass "
            "Y as an array with the model's order of channels, or use the model's own score."
        )
    # A list of trials may happen to be of one length, though not that of the grid.
    is_listed = isinstance(y, list | tuple | pd.Series) or getattr(y, "dtype", None) == np.dtype(
        object
    )
    shapes = set(map(np.shape, y)) if is_listed and prediction.ndim > 1 else set()
    is_ragged = len(shapes) > 1 or any(own and prediction.shape[-1] not in own for own in shapes)
    if prediction.ndim < 3 and not (is_ragged and prediction.ndim == 2):
        return y, prediction
    channels = tuple(range(prediction.shape[1])) if prediction.ndim == 3 else ()
    responses = ResponseForm(channels, prediction.shape[-1], is_ragged).read(y)
    return np.hstack(list(responses.values())), prediction.reshape(len(prediction), -1)


class MeanSquaredError(Stored, record="mean squared error"):
    """An object and not a function, so that a stored search does not name this module."""

    __name__ = "mean_squared_error"

    def __call__(self, y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
        values, predicted, weight = observed_pairs(
            *_as_rows(y_true, np.asarray(y_pred)), sample_weight
        )
        if not np.isfinite(predicted).all():
            raise ValueError(
                "The predictions are NaN or infinite where Y is observed. Check the fit."
            )
        return float(np.average((values - predicted) ** 2, weights=weight))


neg_mean_squared_error = make_scorer(MeanSquaredError(), greater_is_better=False)
# Request weights by default, so that users need not call set_score_request on a shared object.
with config_context(enable_metadata_routing=True):
    neg_mean_squared_error.set_score_request(sample_weight=True)
