import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import (
    LinearTerms,
    NoCovariateEffectTest,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
    make_curve_model,
)
from skfunc.plot import BandDisplay, ResidualDisplay, SurfaceDisplay
from tests.helpers import as_long, fit, pipeline, study, surface, time_only

NAME = r"_pay $\ in $"
DATA = study(n_subjects=100)
DATA.X = DATA.X.rename(columns={"x": NAME})
GRID = pd.to_timedelta(np.arange(16) * 90, unit="min").rename("time of day")
MANY = {NAME: np.linspace(0, 1, 9)}


@pytest.fixture(scope="module")
def boot():
    model = pipeline(TensorSplineBasis(["t", NAME], n_basis=(6, 4)), grid=GRID)
    return fit(WildBootstrap(model, n_resamples=39, random_state=0), DATA)


def test_profiles_carry_the_users_names_and_units(boot):
    band, ax = boot.confidence_band({NAME: [0.2, 0.8]}), plt.subplots()[1]
    display = band.plot(ax=ax)
    assert display.ax_ is ax
    assert_allclose(display.lines_[1].get_xydata().T, [np.arange(16) * 1.5, band.estimate[1]])
    assert ax.get_xlabel() == "time of day (hours)"
    assert ax.get_legend().get_texts()[0].get_text() == r"_pay \$\ in \$ = 0.2"


def test_both_bands_are_drawn_at_their_limits(boot):
    joint, pointwise = (boot.confidence_band({NAME: 0.5}, kind=k) for k in ("joint", "pointwise"))
    fills = BandDisplay.from_band(joint, pointwise=pointwise).fills_
    tops = [fill.get_paths()[0].vertices[:, 1].max() for fill in fills]
    assert_allclose(tops, [joint.upper.max(), pointwise.upper.max()])
    with pytest.raises(ValueError, match="same curves"):
        joint.plot(pointwise=boot.confidence_band({NAME: 0.6}))


def test_a_contrast_marks_where_it_excludes_zero(boot):
    band = boot.contrast_band({NAME: 0.5}, {NAME: 0.1})
    hours = band.intervals_excluding()[["start", "end"]] / pd.Timedelta(hours=1)
    assert len(hours)
    assert_allclose([mark.get_xdata() for mark in band.plot().marks_], hours)


def test_many_curves_become_a_heat_map_and_limits_share_a_scale(boot):
    band = boot.confidence_band(MANY)
    assert_allclose(band.plot().meshes_[0].get_array(), band.estimate)
    lower, upper = band.plot(limits=True).meshes_
    assert lower.get_clim() == upper.get_clim() == (band.lower.min(), band.upper.max())
    low, high = boot.contrast_band(MANY, {NAME: 0.1}).plot().meshes_[0].get_clim()
    assert low == -high
    with pytest.raises(ValueError, match="exactly one numeric covariate"):
        SurfaceDisplay.from_band(boot.confidence_band({NAME: 0.5}))


def test_the_null_distribution_shows_the_statistic_and_quantile():
    test = fit(
        NoCovariateEffectTest(time_only(), surface(), n_resamples=39, random_state=0), study()
    )
    display = test.plot()
    assert sum(bar.get_height() for bar in display.bars_) == 39
    assert display.statistic_line_.get_xdata()[0] == test.statistic_
    assert display.quantile_line_.get_xdata()[0] == np.quantile(test.null_distribution_, 0.95)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("covariate", ["x", "sex"])
def test_the_residual_check_recovers_a_known_correlation(long, covariate):
    data, rng = study(n_subjects=2000, n_points=6, ragged=False), np.random.default_rng(0)
    data.Y = rng.normal(size=(2000, 1))[data.groups] + rng.normal(size=data.Y.shape)
    data = as_long(data) if long else data
    model = pipeline(SplineBasis(n_basis=4), LinearTerms("x"), long=long).fit(data.X, data.Y)
    display = ResidualDisplay.from_estimator(
        model, data.X, data.Y, groups=data.groups, covariate=covariate
    )
    # Four standard errors of an intraclass correlation from 2,000 triples.
    assert_allclose(display.correlation.dropna(), 0.5, atol=0.052)
    assert len(display.points_.get_offsets()) == 2000
    assert display.ax_[1].get_xlabel() == covariate


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_pearson_residuals_have_unit_spread_whatever_the_mean_and_the_trials(family):
    data, rng = study(n_subjects=40, n_points=100, ragged=False), np.random.default_rng(0)
    trials = rng.integers(5, 40, (len(data.X), 1))
    mean = np.exp(-3 + 2.5 * data.X[["x"]].to_numpy()) + 0 * data.Y
    Y = (
        rng.binomial(trials, mean) if family == "binomial" else rng.poisson(trials * mean)
    ) / trials
    model = make_curve_model("s(x, 5)", n_basis=4, family=family)
    model.fit(data.X, Y, regressor__sample_weight=trials[:, 0])
    display = ResidualDisplay.from_estimator(
        model, data.X, Y, groups=data.groups, covariate="x", sample_weight=trials[:, 0]
    )
    assert_allclose(display.trend_line_.get_ydata(), 1, atol=0.07)
    assert "Pearson" in display.ax_[1].get_ylabel()
