"""What regressors for curves share: matching rows to the response, and scoring."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score

from skfunc._design.design import Design
from skfunc._input.frames import check_indexes
from skfunc._input.long_table import LongTable
from skfunc._input.response import Response, as_given, as_response, check_rows, n_points_of
from skfunc._input.response_form import ResponseForm
from skfunc._models.scoring import observed_pairs
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


def points_per_curve(n_rows: int, Y: Response, grid_shape: tuple[int, int] | None) -> int | None:
    """Check Y against a long table's rows, and return its number of columns if it has any."""
    if grid_shape is not None and Y.shape != grid_shape:
        check_rows(grid_shape[0], Y)
        raise ValueError(
            f"Y has shape {as_given(Y).shape} but the curves and grid need {grid_shape}."
        )
    if not n_points_of(Y):
        check_rows(n_rows, Y)
    if Y.size != n_rows:
        raise ValueError(
            f"Y has shape {Y.shape}, but the regressor got {n_rows} rows and not one per point. "
            "Start the pipeline with LongFormatFlattener."
        )
    return n_points_of(Y)


class CurveRegressorBase(Stored, RegressorMixin, BaseEstimator):
    # Request groups by default, so that users need not call set_fit_request.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012
    _n_points: int | None

    def _shaped(self, values: Array) -> Array:
        return values if self._n_points is None else values.reshape(-1, self._n_points)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² over all observed points.

        That pays for the mean curve, so a model without covariates can score well above 0. For
        what the covariates add, use the scorer :data:`skfunc.r2_beyond_mean_curve`.

        Parameters
        ----------
        X : table or design
            The output of the earlier steps, as in `predict`.
        y : array-like of shape (n_curves, n_points) or (n_rows,)
            The response, with NaN where missing.
        sample_weight : array-like, optional
            A weight for each row of `y`.

        Returns
        -------
        score : float
            R², with the points of all curves pooled; for channels, the mean of their own.

        Examples
        --------
        >>> from skfunc import datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> model = make_curve_model("x").fit(data.X, data.Y)
        >>> 0 < model.score(data.X, data.Y) < 1
        True
        """
        prediction, form = self.predict(X), getattr(X, "form", ResponseForm())
        responses = form.read(y) if self._n_points else {None: y}
        parts: list[tuple[Array, Any]] = [(prediction, responses.get(None))]
        if form.channels and self._n_points:
            parts = list(zip(prediction.swapaxes(0, 1), responses.values(), strict=True))
        elif form.channels and X.channel is not None:
            values = as_response(y)[:, 0]
            parts = [
                (prediction, np.where(X.channel == k, values, np.nan)) for k in np.unique(X.channel)
            ]
        check_indexes(Y=y, sample_weight=sample_weight)
        scores = []
        for mean, Y in parts:
            if self._n_points is not None and _is_mean_curve(X):
                mean = np.broadcast_to(mean, (len(Y), self._n_points))
            values, predicted, weight = observed_pairs(Y, mean, sample_weight)
            scores.append(r2_score(values, predicted, sample_weight=weight))
        return float(np.mean(scores))


def _is_mean_curve(X: Any) -> bool:
    """Say whether X is one curve that depends on time alone, as it is when the user passed None."""
    if isinstance(X, LongTable):
        return X.covariates.shape == (1, 0)
    if not isinstance(X, Design) or X.grid_shape is None or X.grid_shape[0] != 1:
        return False
    return all(v.axis == "time" for block in X.blocks for v in block.variables.values())
