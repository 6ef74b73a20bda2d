import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skfunc import (
    CoverageWarning,
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    SubjectBootstrap,
    WildBootstrap,
)
from tests.helpers import SMALL_AND_COARSE, as_long, fit, study, surface

pytestmark = SMALL_AND_COARSE
DATA, OPTIONS = study(), {"n_resamples": 19, "random_state": 0}


@pytest.mark.parametrize("times", [[0.2, 0.0, 0.2], [0.123, 0.77, 0.5]], ids=["on grid", "between"])
def test_rows_with_a_time_get_the_band_of_the_same_points_in_long_data(times):
    rows, reference = {"x": [0.1, 0.5, 0.5], "z": 0.0, "t": times}, {"x": 0.5, "z": 0.0, "t": 1.0}
    gridded = fit(WildBootstrap(surface(smoothing=1.0), **OPTIONS), DATA)
    long = fit(WildBootstrap(surface(smoothing=1.0, long=True), **OPTIONS), as_long(DATA))
    bands = [boot.contrast_band(rows, reference).to_frame() for boot in (gridded, long)]
    assert_allclose(bands[0][bands[1].columns], bands[1], atol=1e-8)
    assert_allclose(gridded.predict(rows), long.estimator_.predict(rows))


def test_any_regressor_answers_between_the_times_of_its_grid():
    model = make_pipeline(
        LongFormatFlattener(), LinearTerms("t"), CurveRegressor(LinearRegression())
    )
    boot = fit(SubjectBootstrap(model, **OPTIONS), DATA)
    change = boot.contrast_band({"t": 0.75}, {"t": 0.25}, method="normal")
    assert change.estimate == pytest.approx(boot.estimator_[-1].estimator_.coef_ / 2)
    assert boot.predict(DATA.X).shape == DATA.Y.shape


def test_a_time_on_one_side_only_serves_both_and_one_beyond_the_grid_warns():
    boot, row = fit(WildBootstrap(surface(), **OPTIONS), DATA), {"x": 0.5, "z": 0.0}
    one, both = (
        boot.contrast_band({"x": 0.9, "z": 0.0, "t": 0.5}, row | time) for time in ({}, {"t": 0.5})
    )
    assert one.upper == both.upper
    with pytest.raises(ValueError, match="give each its own 't'"):
        boot.contrast_band(row, row | {"t": 0.5})
    with pytest.warns(CoverageWarning, match="range of 't', 0 to 1"):
        boot.confidence_band(row | {"t": 1.05})
