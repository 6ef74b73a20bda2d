import numpy as np
import pytest
from scipy import stats

from skfunc import WildBootstrap, make_curve_model

T = np.arange(100.0)


def lag(shape, centre=45, periodic=False, **options):
    """Subjects' latencies have an SD of 5, and come about 3 later in the second condition."""
    rng, groups, x = np.random.default_rng(0), np.arange(30).repeat(2), np.tile([0, 1], 30)
    latency = rng.normal(centre, 5, 30)[groups] + rng.normal(3 * x, 0.5)
    Y = shape((T - latency[:, None] + 50) % 100 - 50) + rng.normal(0, 0.01, (60, 100))
    boot = WildBootstrap(
        make_curve_model("x", T, periodic=periodic), n_resamples=199, random_state=0
    )
    band = boot.fit({"x": x}, Y, groups).contrast_band(
        {"x": 1}, {"x": 0}, of="peak_time", **options
    )
    return band, stats.ttest_rel(latency[x == 1], latency[x == 0]).confidence_interval()


def bell(t):
    return np.exp(-((t / 12) ** 2))


@pytest.mark.parametrize(("centre", "periodic"), [(45, False), (98, True)])
def test_a_lag_between_clear_peaks_is_about_as_sure_as_that_of_the_true_latencies(centre, periodic):
    band, exact = lag(bell, centre, periodic)
    assert band.contains(3) and not band.contains(0)
    assert band.upper - band.lower < 4 * (exact.high - exact.low)
    # The estimate is the centre of the limits, and no difference of two of the grid's times.
    assert 0.4 < (band.estimate - band.lower) / (band.upper - band.lower) < 0.6


def test_a_named_method_keeps_the_cautious_interval():
    assert lag(bell, method="studentized")[0].contains(0)


@pytest.mark.parametrize(
    "shape", [lambda t: bell(t - 18) + bell(t + 18), lambda t: (2 - (t / 28) ** 2).clip(0, 1)]
)
def test_a_double_or_flat_peak_keeps_the_cautious_interval(shape):
    band, _ = lag(shape)
    assert band.lower < -15 and band.upper > 15


def test_lopsided_peaks_at_one_time_show_no_lag():
    rng, groups, x = np.random.default_rng(0), np.arange(30).repeat(2), np.tile([0, 1], 30)
    widths = np.where((T < 44) == x[:, None], 8, 24)
    Y = rng.normal(1, 0.1, (30, 1))[groups] * np.exp(-(((T - 44) / widths) ** 2))
    Y += rng.normal(0, 0.05, Y.shape)
    boot = WildBootstrap(make_curve_model("x", T), n_resamples=199, random_state=0)
    assert (
        boot.fit({"x": x}, Y, groups).contrast_band({"x": 1}, {"x": 0}, of="peak_time").contains(0)
    )
