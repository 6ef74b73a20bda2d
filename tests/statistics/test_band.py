import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid

from skfunc import SplineBasis, WildBootstrap, make_curve_model
from tests import dense
from tests.helpers import pipeline

T, FINE = np.linspace(0, 1, 12), np.linspace(0, 1, 31)


def mean_curve(Y, n_resamples=199):
    boot = WildBootstrap(pipeline(SplineBasis(n_basis=5)), n_resamples=n_resamples, random_state=0)
    return boot.fit(None, Y, range(len(Y)))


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


def test_a_single_number_gets_students_interval_from_however_few_replicates():
    heights = np.linspace(-1, 1, 8)
    band = mean_curve(heights[:, None] + 0 * T, 19).confidence_band(None, of="mean")
    assert_allclose(band.upper, stats.t.ppf(0.975, 7) * stats.sem(heights), rtol=1e-3)


def skewed(n_curves, rng):
    """Smooth, skewed curves that are quiet at the start."""
    shapes = np.cos(np.arange(4)[:, None] * np.pi * FINE) * (0.05 + FINE**2)
    return rng.lognormal(0, 0.6, (n_curves, 4)) @ shapes


def design(kind, rng):
    """Return the covariate, the subjects, and the classes that have variances of their own."""
    if kind == "slope":
        return rng.lognormal(0, 0.5, 14), np.arange(14), None
    if kind == "paired":
        return np.tile([0.0, 1.0], 9), np.arange(9).repeat(2), None
    arm = np.repeat([0, 1], {"unequal groups": [5, 12], "many": [30, 30]}[kind])
    return 1.0 * arm, np.arange(len(arm)), arm


@pytest.mark.parametrize("kind", ["unequal groups", "slope", "paired", "many"])
def test_the_default_band_is_the_method_written_out_on_curves(kind):
    rng = np.random.default_rng(0)
    x, groups, classes = design(kind, rng)
    Y = skewed(len(x), rng) * (1 + x[:, None] / 2) + np.outer(x, FINE > 0.5)
    boot = WildBootstrap(make_curve_model("x", FINE), n_resamples=19_999, random_state=0)
    band = boot.fit({"x": x}, Y, groups).term_band("x")
    centre, influence, df = dense.record(np.c_[x**0, x], Y, groups, np.array([0, 1]), classes)
    assert_allclose(band.centre, centre, atol=1e-4)
    assert_allclose(band.se, np.linalg.norm(influence, axis=0), rtol=2e-3)
    assert_allclose(band.df, df, rtol=0.01)
    # Two quantiles from 20,000 draws each differ by 3% at three standard errors.
    lower, upper = dense.limits(centre, influence, df, rng)
    assert_allclose(band.upper - centre, np.maximum(upper, band.estimate) - centre, rtol=0.03)
    assert_allclose(centre - band.lower, centre - np.minimum(lower, band.estimate), rtol=0.03)


def test_a_mean_between_groups_is_welchs_interval():
    rng, x = np.random.default_rng(0), np.arange(23) < 5
    Y = skewed(23, rng) * (1 + 2 * x[:, None])
    boot = WildBootstrap(make_curve_model("x", FINE), random_state=0).fit(
        {"x": 1 * x}, Y, range(23)
    )
    band, means = boot.term_band("x", of="mean"), trapezoid(Y, FINE)
    welch = stats.ttest_ind(means[x], means[~x], equal_var=False)
    assert band.estimate == band.centre == pytest.approx(means[x].mean() - means[~x].mean())
    assert band.df == pytest.approx(welch.df, rel=1e-3)
    assert_allclose(np.r_[band.lower, band.upper], welch.confidence_interval(), rtol=1e-3)


def test_a_windows_mean_within_subjects_is_the_paired_interval():
    rng, x = np.random.default_rng(0), np.tile([0, 1], 9)
    Y = skewed(18, rng) + np.outer(x, np.abs(FINE - 0.5) < 0.06)
    boot = WildBootstrap(make_curve_model("x", FINE, n_basis=5), random_state=0)
    band = boot.fit({"x": x}, Y, np.arange(18) // 2).term_band("x", of="mean", window=(0.4, 0.6))
    means = trapezoid(Y[:, 12:19]) / 6
    paired = stats.ttest_rel(means[1::2], means[::2])
    assert_allclose(np.r_[band.lower, band.upper], paired.confidence_interval(), rtol=1e-3)


def test_a_clear_difference_where_subjects_agree_is_found():
    rng, x = np.random.default_rng(0), np.arange(30) % 2
    Y = rng.normal(size=(30, 2)) @ [FINE**0, FINE] * np.where(FINE < 0.3, 0.02, 1.0)
    Y += np.outer(x, 0.1 * (np.abs(FINE - 0.1) < 0.04))
    boot = WildBootstrap(make_curve_model("x", FINE), random_state=0).fit({"x": x}, Y, range(30))
    assert_array_equal(np.flatnonzero(boot.term_band("x").lower > 0), [2, 3, 4])
