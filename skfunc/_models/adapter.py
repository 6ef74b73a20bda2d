"""Fitting any regressor of single values to curves."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skfunc._design.design import Design
from skfunc._input.arrow_tables import is_arrow_table
from skfunc._input.frames import as_frame, check_indexes, refuse_lazy, to_pandas
from skfunc._input.long_table import LongTable
from skfunc._input.masks import unmasked
from skfunc._input.polars_tables import is_polars
from skfunc._input.response import as_response, refuse_empty, refuse_infinite
from skfunc._input.units import Units
from skfunc._models.curves import CurveRegressorBase, points_per_curve
from skfunc._models.early_stopping import validation_rows
from skfunc._models.wrapping.metadata import fitted_clone, requests
from skfunc._numerics.arrays import Array


class CurveRegressor(MetaEstimatorMixin, CurveRegressorBase, record="CurveRegressor"):
    """Let a regressor that needs a one-dimensional `y` end a pipeline for curves.

    It flattens `Y` to match the long table, leaves out the missing points, and folds the
    predictions back into curves. The long table is built in full, and a spline's penalty is not
    used: the wrapped regressor does its own regularizing.

    A regressor that stops early would validate on points of the subjects that it trains on. If it
    takes `X_val`, it is given whole subjects of `groups` for that. Otherwise `fit` warns.

    Parameters
    ----------
    estimator : regressor
        Any scikit-learn regressor, pipeline or search. It is cloned.

    Attributes
    ----------
    estimator_ : regressor
        The fitted clone.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from skfunc import CurveRegressor, LongFormatFlattener
    >>> from skfunc.datasets import make_paper_simulation
    >>> data = make_paper_simulation(n_subjects=20, random_state=0)
    >>> tree = CurveRegressor(DecisionTreeRegressor(max_depth=3))
    >>> make_pipeline(LongFormatFlattener(), tree).fit(data.X, data.Y).predict(data.X).shape
    (100, 101)
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Fit to the observed points.

        Parameters
        ----------
        X : table or design
            The output of the earlier steps, with one row per point.
        y : array-like of shape (n_curves, n_points) or (n_rows,)
            The response, with NaN where missing.
        sample_weight, groups : array-like, optional
            A weight and a subject for each row of `y`. Only the ratios of weights matter.
        **params
            For the wrapped regressor's `fit`. Those with a value per row of `y` are repeated for
            each point, and `X_val` and `y_val` are flattened like `X` and `y`.

        Returns
        -------
        self : object
            The fitted regressor.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from skfunc import CurveRegressor
        >>> X, Y = {"x": [0, 0, 1, 1], "t": [0, 1, 0, 1]}, [[1.0, 2.0], [3.0, float("nan")]]
        >>> CurveRegressor(Ridge()).fit(X, Y).estimator_.coef_.shape
        (2,)
        """
        points = _Points(X, y)
        index = X.index if isinstance(X, LongTable | Design) and points.n_points else None
        rows = None if index is None else pd.DataFrame(index=index)
        check_indexes(X=rows, Y=y, groups=groups, sample_weight=sample_weight)
        units, params = Units.read(groups, sample_weight, points.n_curves), points.flattened(params)
        subject = None if groups is None else points.spread(units.subject)
        weight = points.spread(units.given_weight)
        estimator, rows = self.estimator, [points.X, points.y, subject, weight]
        held_out = None if "X_val" in params else validation_rows(estimator, subject, len(points.y))
        if held_out is not None:
            estimator = clone(estimator).set_params(early_stopping=True)
            X_val, y_val, _, weight_val = (_among(each, held_out) for each in rows)
            rows = [_among(each, ~held_out) for each in rows]
            params |= {"X_val": X_val, "y_val": y_val, "sample_weight_val": weight_val}
        with (
            config_context(enable_metadata_routing=False) if held_out is not None else nullcontext()
        ):
            self.estimator_ = fitted_clone(estimator, *rows, **params)
        self._n_points = points.n_points
        return self

    def predict(self, X: Any) -> Array:
        """Predict each point, and fold the predictions into curves.

        Parameters
        ----------
        X : table or design
            The output of the earlier steps, with one row per point.

        Returns
        -------
        mean : ndarray of shape (n_curves, n_points) or (n_rows,)
            Curves, or one value per row of long data.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from skfunc import CurveRegressor
        >>> X, Y = {"x": [0, 0, 1, 1], "t": [0, 1, 0, 1]}, [[1.0, 2.0], [3.0, 4.0]]
        >>> CurveRegressor(Ridge()).fit(X, Y).predict({"x": [0.5, 0.5], "t": [0, 1]}).shape
        (1, 2)
        """
        check_is_fitted(self)
        return self._shaped(np.asarray(self.estimator_.predict(_built(X))))

    @property
    def n_features_in_(self) -> int:
        """The number of columns seen in fit."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns seen in fit, if they had any."""
        return self.estimator_.feature_names_in_

    def get_metadata_routing(self) -> Any:
        """Return the requests of this estimator, with those of the wrapped regressor added.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRequest
            What `fit` and `score` ask for when metadata routing is on.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from skfunc import CurveRegressor
        >>> CurveRegressor(Ridge()).get_metadata_routing().consumes("fit", ["groups"])
        {'groups'}
        """
        # Not a MetadataRouter: that would forward whatever the wrapped regressor leaves
        # undecided, even metadata that this estimator refuses.
        routing = super().get_metadata_routing()
        for name in requests(self.estimator)[0]:
            if routing.fit.requests.get(name) is None:
                routing.fit.add_request(param=name, alias=True)
        return routing

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


class _Points:
    """The observed points of curves, as rows for a regressor of single values."""

    def __init__(self, X: Any, y: Any) -> None:
        Y, rows = np.asarray(as_response(y)), _built(X)
        self.n_curves, self.n_points = len(Y), points_per_curve(rows.shape[0], Y, None)
        refuse_infinite(Y)
        self._size, self._observed = Y.size, np.flatnonzero(~np.isnan(Y.ravel()))
        refuse_empty(len(self._observed))
        self.X = rows if len(self._observed) == Y.size else _take(rows, self._observed)
        self.y = Y.ravel()[self._observed]

    def spread(self, values: Any) -> Any:
        """Give values per curve or per point to the observed points; pass others through."""
        if isinstance(values, LongTable | Design):
            values = _built(values)
        shape = (len(values),) if isinstance(values, list) else getattr(values, "shape", ())
        if shape[:1] == (self.n_curves,):
            return _take(values, self._observed // (self._size // self.n_curves))
        return _take(values, self._observed) if shape[:1] == (self._size,) else values

    def flattened(self, params: dict[str, Any]) -> dict[str, Any]:
        """Flatten the parameters of `fit`; a validation set is flattened by its own `y_val`."""
        names = {"X_val", "y_val", "sample_weight_val"} & params.keys()
        flat = {name: self.spread(value) for name, value in params.items() if name not in names}
        if params.get("X_val") is None or params.get("y_val") is None:
            return flat | {name: params[name] for name in names}
        held_out = _Points(params["X_val"], params["y_val"])
        if "sample_weight_val" in params:
            flat["sample_weight_val"] = held_out.spread(params["sample_weight_val"])
        return flat | {"X_val": held_out.X, "y_val": held_out.y}


def _built(X: Any) -> Any:
    if X is None:
        raise ValueError(
            "X is None. For a mean curve, start the pipeline with LongFormatFlattener."
        )
    if isinstance(X, LongTable):
        return X.to_frame()
    refuse_lazy(X, "X")
    if isinstance(X, Mapping):
        return as_frame(X)
    X = unmasked(X if is_polars(X) or is_arrow_table(X) else to_pandas(X))
    return np.asarray(X) if isinstance(X, Design) or not hasattr(X, "shape") else X


def _among(table: Any, flags: Array) -> Any:
    return None if table is None else _take(table, np.flatnonzero(flags))


def _take(table: Any, rows: Array) -> Any:
    if isinstance(table, pd.DataFrame | pd.Series) or is_arrow_table(table):
        return table.take(rows)
    return [table[row] for row in rows] if isinstance(table, list) else unmasked(table)[rows]
