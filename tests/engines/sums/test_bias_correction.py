"""Default limits are finer in time than the model's basis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.utils import Bunch

from skfunc import (
    NoCovariateEffectTest,
    ResidualBootstrap,
    SubjectBootstrap,
    WildBootstrap,
    make_curve_model,
)
from skfunc._questions.term_curves import TermCurves
from tests import dense
from tests.helpers import as_long, fit

T = np.linspace(0, 1, 41)
ARM = np.arange(40) % 2
ONSET = np.clip((T - 0.3) / 0.1, 0, 1)
OPTIONS = {"n_resamples": 199, "random_state": 0}


def responding(n=40):
    """Curves that are exactly 0 until 0.3, and then higher in one arm."""
    rng, arm = np.random.default_rng(0), np.arange(n) % 2
    heights = 3 + 2 * arm[:, None] + rng.normal(size=(n, 2)) @ [T**0, np.cos(4 * T)] / 2
    return Bunch(X=pd.DataFrame({"x": arm}), Y=ONSET * heights, groups=np.arange(n), grid=T)


def booted(data, bootstrap=WildBootstrap, **options):
    axis = {"time": "t"} if "t" in data.X else {"grid": T}
    return fit(bootstrap(make_curve_model("x", n_basis=8, **axis, **options), **OPTIONS), data)


def test_with_smooth_noise_the_limits_are_those_of_the_grid_itself():
    data = responding(20)
    band = booted(data).term_band("x", kind="pointwise")
    sides = data.Y[data.X["x"] == 1], data.Y[data.X["x"] == 0]
    assert_allclose(band.se, np.hypot(*map(stats.sem, sides)), rtol=2e-3, atol=1e-5)
    raw = sides[0].mean(axis=0) - sides[1].mean(axis=0)
    assert band.contains(raw) and np.abs(band.estimate - raw).max() > 0.2


@pytest.mark.parametrize("bandwidth", [0.0, 1.0, 2.5])
def test_the_correction_of_curves_with_holes_is_a_dense_kernel_regression(bandwidth):
    data = responding()
    data.Y[np.random.default_rng(1).uniform(size=data.Y.shape) < 0.1] = np.nan
    boot, long = booted(data, smoothing=0), as_long(data)
    point, x = np.searchsorted(T, long.X["t"]), long.X["x"].to_numpy(float)
    residuals, counts = long.Y - boot.predict(long.X), np.bincount(point)[point]
    # Points that share a time are compared with each other, all but fully.
    compared = x - (1 - (3 / counts) ** 2) * np.bincount(point, x)[point] / counts
    design, weighted = np.c_[x**0, x], np.c_[x**0, compared].T
    expected = [
        np.linalg.solve(weighted * row @ design, weighted * row @ residuals)[1]
        for row in dense.kernel(41, bandwidth)[:, point]
    ]
    correction, model = boot._engine.correction, boot._engine.model
    node_map = TermCurves.of(model, "x").node_map(model, correction.nodes)
    assert_allclose(node_map.values(correction.at(bandwidth).change)[0], expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore:The spread of the residuals", "ignore:All subjects agree")
@pytest.mark.parametrize("form", ["grid", "holes", "long"])
@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap, SubjectBootstrap])
def test_a_stretch_without_variance_gets_no_finding(bootstrap, form):
    data = responding()
    if form != "grid":
        data.Y[np.random.default_rng(1).uniform(size=data.Y.shape) < 0.1] = np.nan
    boot = booted(as_long(data) if form == "long" else data, bootstrap)
    stretches = boot.term_band("x").intervals_excluding(0)
    assert stretches["side"].tolist() == ["above"] and 0.3 <= stretches["start"][0] < 0.4
    for of in ("curve", "mean", "area", "peak", "derivative"):
        assert boot.term_band("x", window=(0, 0.25), of=of).contains(0), of


def test_a_difference_without_variance_is_a_finding():
    data = responding()
    data.Y[:, :8] += 2.0 * ARM[:, None]
    assert (booted(data).term_band("x").lower[:8] > 0).all()


def test_a_sharp_mean_is_not_taken_for_an_effect_where_one_arm_has_holes():
    data, rng = responding(), np.random.default_rng(1)
    data.Y -= 2 * ARM[:, None] * ONSET
    data.Y[(ARM[:, None] == 1) & (rng.uniform(size=data.Y.shape) < 0.5 * (T > 0.3))] = np.nan
    assert booted(data).term_tests().pvalue["x"] > 0.01


def test_binary_curves_are_resolved_past_their_basis():
    rng, groups = np.random.default_rng(0), np.arange(40).repeat(50)
    chance = expit(np.where(T < 0.5, -1.0, 1.0))
    Y = rng.uniform(size=(2000, 41)) < chance
    model = make_curve_model("1", T, n_basis=6, family="binomial")
    band = WildBootstrap(model, **OPTIONS).fit(None, Y, groups).confidence_band(None, level=0.99)
    assert np.abs(band.estimate - chance).max() > 0.15
    assert band.contains(Y.mean(axis=0)) and np.median(band.upper - band.lower) < 0.1


@pytest.mark.parametrize("periodic", [False, True])
def test_a_slope_is_as_certain_at_the_ends_as_beside_them(periodic):
    rng, t = np.random.default_rng(0), np.arange(48) / 48
    wave = np.sin(2 * np.pi * t)
    Y = 5 * wave + rng.normal(size=(40, 2)) @ [wave, np.cos(2 * np.pi * t)]
    model = make_curve_model("1", t, n_basis=12, periodic=1 if periodic else False)
    band = (
        WildBootstrap(model, **OPTIONS)
        .fit(None, Y, range(40))
        .confidence_band(None, of="derivative")
    )
    width = (band.upper - band.lower)[0]
    assert band.contains(10 * np.pi * np.cos(2 * np.pi * t))
    assert width[[0, -1]].max() < 1.3 * np.median(width)


@pytest.mark.parametrize("every", [2, 4])
def test_a_sharp_mean_is_not_taken_for_an_effect_where_one_arm_is_sampled_less_often(every):
    data = responding()
    data.Y += 5 * (T > 0.5) - 2 * ARM[:, None] * ONSET
    data.Y += np.random.default_rng(1).normal(size=(40, 1)) / 4
    data.Y[np.ix_(ARM == 1, np.arange(41) % every > 0)] = np.nan
    boot = booted(data)
    assert boot.term_band("x", level=0.99).contains(0)
    assert boot.term_tests().pvalue["x"] > 0.01


def test_a_sharp_linear_effect_is_not_taken_for_a_bend():
    rng = np.random.default_rng(0)
    z = rng.uniform(size=40)
    Y = 5 * np.outer(z, T > 0.5) + rng.normal(size=(40, 2)) @ [T**0, np.cos(4 * T)] / 4
    models = (make_curve_model(formula, T, n_basis=8) for formula in ("z", "s(z)"))
    assert NoCovariateEffectTest(*models, **OPTIONS).fit({"z": z}, Y, range(40)).pvalue_ > 0.01


@pytest.mark.filterwarnings("ignore:The spread of the residuals", "ignore:The basis is too")
@pytest.mark.parametrize("method", ["undersmoothed", "studentized"])
@pytest.mark.parametrize("bootstrap", [ResidualBootstrap, SubjectBootstrap])
def test_a_basis_as_fine_as_the_grid_has_a_finite_band_beside_a_flat_stretch(bootstrap, method):
    model = make_curve_model("x", T, n_basis=41, smoothing=0.001)
    boot = fit(bootstrap(model, **OPTIONS), responding())
    band = boot.term_band("x", method=method)
    assert np.max(band.upper - band.lower) < 10 * band.se.max()
    assert not boot.term_band("x", of="derivative").warnings
