import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skfunc import CurveRegressor, LongFormatFlattener
from tests.helpers import as_long, study

DATA = study()


def test_it_fits_the_observed_points_with_their_weights():
    long, weight = as_long(DATA), np.linspace(0.5, 1.5, len(DATA.X))
    model = make_pipeline(LongFormatFlattener(), CurveRegressor(Ridge()))
    model.fit(DATA.X[["x", "z"]], DATA.Y, curveregressor__sample_weight=weight)
    ridge = Ridge().fit(long.X[["x", "z", "t"]], long.Y, sample_weight=weight[long.curve])
    predicted = model.predict(DATA.X[["z", "x"]])[~np.isnan(DATA.Y)]
    assert_allclose(predicted, ridge.predict(long.X[["x", "z", "t"]]))


def test_weights_are_never_dropped():
    model = make_pipeline(LongFormatFlattener(), CurveRegressor(KNeighborsRegressor()))
    with pytest.raises(ValueError, match="KNeighborsRegressor takes none"):
        model.fit(DATA.X[["x"]], DATA.Y, curveregressor__sample_weight=np.ones(len(DATA.X)))
