import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfunc import SplineBasis, WildBootstrap, make_curve_model
from skfunc._numerics.draws import Draws
from tests.helpers import pipeline

T = np.linspace(0, 1, 12)


def mean_curve(Y, n_resamples=199, **params):
    boot = WildBootstrap(pipeline(SplineBasis(n_basis=5)), n_resamples=n_resamples, random_state=0)
    return boot.fit(None, Y, range(len(Y)), **params)


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize("kind", ["joint", "pointwise"])
def test_level_curves_of_symmetric_heights_get_students_interval(n, kind):
    heights = np.linspace(-1, 1, n)
    band = mean_curve(heights[:, None] + 0 * T, 9999).confidence_band(None, kind=kind)
    # Three standard errors of a quantile from 9,999 draws.
    tolerance = 0.04 if kind == "joint" else 1e-3
    assert_allclose(band.upper, stats.t.ppf(0.975, n - 1) * stats.sem(heights), rtol=tolerance)


def test_limits_reach_further_on_the_side_of_the_long_tail():
    heights = stats.lognorm.ppf((np.arange(30) + 0.5) / 30, 1)
    right, left = (
        mean_curve(sign * heights[:, None] + 0 * T).confidence_band(None) for sign in (1, -1)
    )
    assert (right.upper - right.estimate > 1.2 * (right.estimate - right.lower)).all()
    assert_allclose(left.estimate - left.lower, right.upper - right.estimate, rtol=0.2)


def test_subjects_with_most_of_the_events_count_as_few():
    rng, groups, x = np.random.default_rng(0), np.arange(20).repeat(2), np.tile([0, 1], 20)
    boot = WildBootstrap(make_curve_model("const(x)", T, family="poisson"), random_state=0)

    def reach(rates):
        Y = rng.poisson(rates[groups, None] * rng.lognormal(0, 0.3, (40, 1)), (40, 12))
        row = boot.fit({"x": x}, Y, groups).summary().loc["x"]
        return min(row["upper"] - row["estimate"], row["estimate"] - row["lower"]) / row["se"]

    assert reach(np.full(20, 50)) < stats.t.ppf(0.975, 8)
    assert reach(np.repeat([5, 500], [17, 3])) > stats.t.ppf(0.975, 5)


def test_the_test_finds_a_brief_effect_that_the_band_finds():
    rng, t, x = np.random.default_rng(0), np.linspace(0, 1, 101), np.arange(40) % 2
    Y = rng.normal(size=(40, 2)) @ [t**0, np.cos(3 * t)] + 2.5 * np.outer(x, np.abs(t - 0.5) < 0.02)
    boot = WildBootstrap(make_curve_model("x", t), random_state=0).fit({"x": x}, Y, range(40))
    assert not boot.term_band("x", level=0.99).contains(0)
    assert boot.term_tests().pvalue["x"] < 0.02


def test_a_small_group_has_more_df_only_as_far_as_its_curves_have_many_shapes():
    rng, x = np.random.default_rng(0), np.arange(23) < 3
    boot = WildBootstrap(make_curve_model("const(x)", T, n_basis=10), random_state=0)

    def reach(errors):
        row = boot.fit({"x": 1.0 * x}, errors * (1 + x[:, None]), range(23)).summary().loc["x"]
        return min(row["upper"] - row["estimate"], row["estimate"] - row["lower"]) / row["se"]

    # Curves that are only levels make it Welch's test, with under 3 degrees of freedom.
    assert reach(rng.normal(size=(23, 1)) + 0 * T) > stats.t.ppf(0.975, 4)
    assert reach(rng.normal(size=(23, 12))) < stats.t.ppf(0.975, 5)


def test_a_single_number_gets_students_interval_from_however_few_replicates():
    heights = np.linspace(-1, 1, 8)
    band = mean_curve(heights[:, None] + 0 * T, 19).confidence_band(None, of="mean")
    assert_allclose(band.upper, stats.t.ppf(0.975, 7) * stats.sem(heights), rtol=1e-3)


@pytest.mark.parametrize("strata", [None, np.arange(20) % 2], ids=["subjects", "survey"])
def test_later_questions_reuse_the_replicates_of_the_first(monkeypatch, strata):
    boot = mean_curve(np.random.default_rng(0).normal(size=(20, len(T))), 2999, strata=strata)
    first, draws, normals = boot.confidence_band(None), [], Draws.normals
    monkeypatch.setattr(Draws, "normals", lambda *args: draws.append(1) or normals(*args))
    boot.confidence_band(None, of="derivative")
    assert_allclose(boot.confidence_band(None).upper, first.upper)
    assert not draws
