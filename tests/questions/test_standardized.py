import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn.utils import Bunch

from skfunc import WildBootstrap, make_curve_model
from tests.factorial import T, booted
from tests.helpers import as_long

SIDES = {"x": 1}, {"x": 0}


def two_groups(n, effect):
    rng, x = np.random.default_rng(0), np.arange(n) % 2
    Y = (rng.normal(size=(n, 2)) + effect * x[:, None]) @ [1 - T, 2 * T]
    return Bunch(X=pd.DataFrame({"x": x}), Y=Y, groups=np.arange(n), grid=T)


def cohens_d(Y, x):
    first, second = Y[x == 1], Y[x == 0]
    pooled = (
        (len(first) - 1) * first.var(0, ddof=1) + (len(second) - 1) * second.var(0, ddof=1)
    ) / (len(Y) - 2)
    return (first.mean(axis=0) - second.mean(axis=0)) / np.sqrt(pooled)


@pytest.mark.parametrize("long", [False, True])
def test_it_is_cohens_d_with_the_pooled_deviation(long):
    data = two_groups(20, 1)
    boot, expected = booted("x", as_long(data) if long else data), cohens_d(data.Y, data.X["x"])
    band = boot.contrast_band(SIDES[0] | {"t": T[::-1]}, SIDES[1], scale="standardized")
    assert_allclose(band.estimate, expected[::-1], rtol=2e-3)
    mean = boot.pairwise_band("x", scale="standardized", of="mean")
    assert_allclose(mean.estimate, trapezoid(expected, T), rtol=0.01)


def test_its_error_is_the_jackknifes_and_so_includes_that_of_the_deviation():
    data = two_groups(120, 3)
    boot, x = booted("x", data), data.X["x"].to_numpy()
    left_out = [cohens_d(np.delete(data.Y, i, axis=0), np.delete(x, i)) for i in range(120)]
    band = boot.contrast_band({"x": [0, 1]}, weights=[-1, 1], scale="standardized")
    assert_allclose(band.se[0], np.std(left_out, axis=0) * 119**0.5, rtol=0.05)
    assert (band.se > 1.2 * np.sqrt(4 / 120)).all()


def test_what_has_no_standardized_scale_is_refused():
    data = two_groups(20, 1)
    data.Y *= T
    boot = booted("x", data)
    for options, message in [
        ({}, "at 1 of the times they have none"),
        ({"of": "peak"}, "does not go with of='peak'"),
        ({"method": "normal"}, "allows for the error of the SD"),
        ({"reference_window": (0, 1)}, "does not go with reference_window"),
    ]:
        with pytest.raises(ValueError, match=message):
            boot.contrast_band(*SIDES, scale="standardized", **options)
    data.Y = np.round(np.exp(data.Y))
    with pytest.raises(ValueError, match="not family='poisson'"):
        booted("x", data, family="poisson").pairwise_band("x", scale="standardized")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("of", ["curve", "mean"])
def test_a_spread_that_is_small_for_lack_of_rare_subjects_does_not_inflate_it(sign, of):
    # At any time one subject in 20 has a burst, and this study has none in the middle.
    rng, x = np.random.default_rng(0), np.arange(20) % 2
    bursts = np.repeat(np.diag(np.arange(20) != 10), 2, axis=1)
    t = np.linspace(0, 1, 40)
    Y = rng.normal(size=(20, 40)) + 10 * bursts + sign * 6 * x[:, None]
    boot = WildBootstrap(make_curve_model("x", t), n_resamples=199, random_state=0)
    boot.fit({"x": x}, Y, np.arange(20))
    band = boot.contrast_band(*SIDES, scale="standardized", of=of, window=(t[20], t[21]))
    assert band.contains(sign * 6 / np.sqrt(1 + 100 * 0.05 * 0.95))
    assert (sign * band.lower > 0).all() and (sign * band.upper > 0).all()


def test_at_scattered_times_d_rests_on_many_subjects_and_follows_the_spread():
    rng, subject = np.random.default_rng(0), np.arange(200).repeat(15)
    X = {"x": subject % 2, "t": rng.uniform(size=len(subject))}
    y = 3 * X["x"] + (1 + 2 * X["t"]) * rng.normal(size=len(subject))
    boot = WildBootstrap(make_curve_model("x", time="t"), n_resamples=99, random_state=0)
    band = boot.fit(X, y, groups=subject).contrast_band({"x": 1}, {"x": 0}, scale="standardized")
    errors = band.estimate * (1 + 2 * band.to_frame()["t"].to_numpy()) / 3 - 1
    # A standard deviation from 50 subjects has a relative error of a tenth.
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 0.15
