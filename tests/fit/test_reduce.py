"""The pass over the response, against dense fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms
from tests.helpers import as_long, dense_design, dense_fit, dense_penalty, pipeline, study, surface


@pytest.mark.parametrize("form", ["grid", "long"])
def test_a_curve_of_weight_zero_is_not_counted_as_data(form):
    data = study()
    long, weight = as_long(data), 1.0 * (np.arange(len(data.Y)) % 3 > 0)
    given, weights = (long, weight[long.curve]) if form == "long" else (data, weight)
    model = surface(smoothing=2.0, long=form == "long")
    model.fit(given.X, given.Y, penalizedfunctionalregressor__sample_weight=weights)

    kept, penalty = weight[long.curve] > 0, dense_penalty([2, 2])
    M, y = dense_design(long.X[kept]), long.Y[kept]
    coef, edf = dense_fit(M, y, penalty), np.trace(dense_fit(M, M, penalty))
    assert_allclose(model[-1].coef_, coef, atol=1e-9)
    assert model[-1].gcv_ == pytest.approx(
        len(y) * np.sum((y - M @ coef) ** 2) / (len(y) - edf) ** 2
    )


def test_gaps_stay_with_their_own_curves_in_a_response_of_several_blocks():
    data = study(n_subjects=50, n_points=1000, ragged=False)
    data.Y[::7, :400] = np.nan
    model = pipeline(LinearTerms(["t", "x", "visit"])).fit(data.X, data.Y)
    long = as_long(data)
    M = np.column_stack([np.ones(len(long.Y)), long.X[["t", "x", "visit"]]])
    assert_allclose([model[-1].intercept_, *model[-1].coef_], dense_fit(M, long.Y, 0))
