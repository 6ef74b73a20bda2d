"""The score of what a model explains beyond the mean curve."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.utils.metadata_routing import MetadataRequest

from skfunc._input.frames import TIME, as_frame, check_indexes
from skfunc._input.units import as_weights
from skfunc._models.scoring import observed_pairs
from skfunc._models.view.declared import channel_column, response_form, time_column
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.times import on_the_times_of
from skfunc._numerics.arrays import Array, ratio
from skfunc._storage import Stored


class R2BeyondMeanCurve(Stored, record="r2 beyond mean curve"):
    """Score a model by 1 - its squared error over that of the scored data's own mean curve.

    Pass it as `scoring`, or call it as ``r2_beyond_mean_curve(model, X, Y, sample_weight=None)``.
    The mean curve alone scores 0 on its own subjects, and about -1 / (k - 1) on k new ones, as a
    constant does under R². So compare scores on the same folds, and keep folds large.
    Missing points are left out, and channels are scored apart and averaged.
    """

    def __call__(self, estimator: Any, X: Any, y: Any, *, sample_weight: Any = None) -> float:
        prediction, form = np.asarray(estimator.predict(X)), response_form(estimator)
        check_indexes(X=X, Y=y, sample_weight=sample_weight)
        responses = [np.asarray(Y, dtype=float) for Y in form.read(y).values()]
        weight = as_weights(sample_weight, len(responses[0]))
        if prediction.ndim == 1:
            parts = _long_parts(estimator, as_frame(X), responses[0][:, 0], prediction, weight)
        else:
            predictions = prediction.swapaxes(0, 1) if form.channels else [prediction]
            parts = [
                (Y, np.broadcast_to(mean, Y.shape) if X is None else mean, _mean_curve(Y, weight))
                for Y, mean in zip(responses, predictions, strict=True)
            ]
        scores = []
        for Y, *means in parts:
            error, spread = (_squared_error(Y, mean, sample_weight) for mean in means)
            if spread <= 1e-24 * _squared_error(Y, 0 * means[1], sample_weight):
                raise ValueError(
                    "The scored curves do not differ from their mean curve, so there is nothing "
                    "to explain. Score several subjects at once, as with GroupKFold."
                )
            scores.append(1 - error / spread)
        return float(np.mean(scores))

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __repr__(self) -> str:
        return "r2_beyond_mean_curve"


def _mean_curve(Y: Array, weight: Array) -> Array:
    mean = ratio(weight @ np.nan_to_num(Y), weight @ ~np.isnan(Y))
    return np.broadcast_to(mean, Y.shape)


def _long_parts(
    estimator: Any, frame: pd.DataFrame, y: Array, prediction: Array, weight: Array
) -> list[tuple[Array, Array, Array]]:
    """Return each channel's values, predictions and mean curve, which is a spline in long data."""
    time, column = time_column(estimator), channel_column(estimator)
    if time not in frame:
        raise ValueError(
            f"r2_beyond_mean_curve needs the time of each row, but X has no column {time!r}. "
            f"Rename the time column to {TIME!r}, or use scoring='r2'."
        )
    codes = np.zeros(len(y)) if column is None else column.encode(frame[column.name])
    parts, times = [], pd.DataFrame({TIME: frame[time].array})
    for code in np.unique(codes):
        values = np.where(codes == code, y, np.nan)
        mean = on_the_times_of(FittedModel(estimator), "1", times[TIME], smoothing="gcv")
        with config_context(enable_metadata_routing=False):
            mean.fit(times, values, regressor__sample_weight=weight)
        parts.append((values, prediction, mean.predict(times)))
    return parts


def _squared_error(Y: Array, mean: Array, sample_weight: Any) -> float:
    values, predicted, weight = observed_pairs(Y, mean, sample_weight)
    if not np.isfinite(predicted).all():
        raise ValueError("The predictions are NaN or infinite where Y is observed. Check the fit.")
    return float(weight @ (values - predicted) ** 2)


r2_beyond_mean_curve = R2BeyondMeanCurve()
