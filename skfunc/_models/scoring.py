"""Scores over the observed points of curves."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.metrics import make_scorer

from skfunc._input.frames import check_indexes
from skfunc._input.response import as_response, refuse_empty, refuse_infinite
from skfunc._input.study import as_weights
from skfunc._numerics.arrays import Array


def observed_pairs(y: Any, prediction: Array, sample_weight: Any) -> tuple[Array, Array, Array]:
    """Return the value, the prediction and the weight of each observed point."""
    Y = np.asarray(as_response(y), dtype=np.float64)
    if Y.ndim == 1 and prediction.shape[1:] == (1,):
        prediction = prediction[:, 0]
    if Y.shape != prediction.shape:
        raise ValueError(
            f"Y has shape {Y.shape} but the predictions have {prediction.shape}. Give X one row "
            "for each row of Y, and Y one column for each time of the grid."
        )
    check_indexes(Y=y, sample_weight=sample_weight)
    refuse_infinite(Y)
    weight = np.repeat(as_weights(sample_weight, len(Y)), Y.size // len(Y))
    observed = ~np.isnan(Y).ravel()
    refuse_empty(weight[observed].sum())
    return Y.ravel()[observed], prediction.ravel()[observed], weight[observed]


def mean_squared_error(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    values, predicted, weight = observed_pairs(y_true, np.asarray(y_pred), sample_weight)
    if not np.isfinite(predicted).all():
        raise ValueError("The predictions are NaN or infinite where Y is observed. Check the fit.")
    return float(np.average((values - predicted) ** 2, weights=weight))


neg_mean_squared_error = make_scorer(mean_squared_error, greater_is_better=False)
# Weights are wanted whenever they are routed, so that nobody need change this shared object.
with config_context(enable_metadata_routing=True):
    neg_mean_squared_error.set_score_request(sample_weight=True)
