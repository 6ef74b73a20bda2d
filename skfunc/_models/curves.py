"""What regressors for curves share: matching rows to the response, and scoring."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score

from skfunc._input.response import Response, as_response, check_rows, refuse_empty
from skfunc._input.study import as_weights
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


def points_per_curve(n_rows: int, Y: Response, grid_shape: tuple[int, int] | None) -> int | None:
    """Check Y against a long table's rows, and return its number of columns if it has any."""
    if grid_shape is not None and Y.shape != grid_shape:
        check_rows(grid_shape[0], Y)
        raise ValueError(f"Y has shape {Y.shape} but the curves and grid need {grid_shape}.")
    if Y.ndim == 1:
        check_rows(n_rows, Y)
        return None
    if Y.size != n_rows:
        raise ValueError(
            f"Y has shape {Y.shape}, but the regressor got {n_rows} rows and not one per point. "
            "Start the pipeline with LongFormatFlattener."
        )
    return int(Y.shape[1])


class CurveRegressorBase(Stored, RegressorMixin, BaseEstimator):
    # Groups are wanted whenever they are routed, so that they need no set_fit_request.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012
    _n_points: int | None

    def _shaped(self, values: Array) -> Array:
        return values if self._n_points is None else values.reshape(-1, self._n_points)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² over all observed points; `sample_weight` has one value per row of `y`."""
        Y, prediction = np.asarray(as_response(y)), self.predict(X)
        if Y.shape != prediction.shape:
            raise ValueError(f"Y has shape {Y.shape} but the predictions have {prediction.shape}.")
        weight = np.repeat(as_weights(sample_weight, len(Y)), Y.size // len(Y))
        observed = ~np.isnan(Y).ravel()
        refuse_empty(observed.sum())
        pairs = Y.ravel()[observed], prediction.ravel()[observed]
        return float(r2_score(*pairs, sample_weight=weight[observed]))
