"""Fitting any regressor of single values to curves."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skfunc._design.design import Design
from skfunc._input.frames import check_indexes, to_pandas
from skfunc._input.long_table import LongTable
from skfunc._input.response import as_response, refuse_empty, refuse_infinite
from skfunc._input.study import as_subjects, as_weights
from skfunc._models.curves import CurveRegressorBase, points_per_curve
from skfunc._models.steps import fitted_clone
from skfunc._numerics.arrays import Array


class CurveRegressor(MetaEstimatorMixin, CurveRegressorBase):
    """Let a regressor that needs a one-dimensional `y` end a pipeline for curves.

    It flattens `Y` to match the long table, leaves out the missing points, and folds the
    predictions back into curves. The long table is built in full, and a spline's penalty is not
    used: the wrapped regressor does its own regularizing.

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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to the observed points; `sample_weight` and `groups` have a value per row of `y`."""
        Y, rows = np.asarray(as_response(y)), _built(X)
        check_indexes(Y=y, groups=groups, sample_weight=sample_weight)
        n_points = points_per_curve(rows.shape[0], Y, None)
        refuse_infinite(Y)
        observed = np.flatnonzero(~np.isnan(Y.ravel()))
        refuse_empty(len(observed))
        if len(observed) < Y.size:
            rows = rows.iloc[observed] if isinstance(rows, pd.DataFrame) else rows[observed]
        curve = observed // (n_points or 1)
        subject = None if groups is None else as_subjects(groups, len(Y))[0][curve]
        weight = None if sample_weight is None else as_weights(sample_weight, len(Y))[curve]
        self.estimator_ = fitted_clone(self.estimator, rows, Y.ravel()[observed], subject, weight)
        self._n_points = n_points
        return self

    def predict(self, X: Any) -> Array:
        """Return curves, of shape (n_curves, n_points), or one value per row of long data."""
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


def _built(X: Any) -> Any:
    if isinstance(X, LongTable):
        return X.to_frame()
    X = to_pandas(X)
    return np.asarray(X) if isinstance(X, Design) or not hasattr(X, "shape") else X
