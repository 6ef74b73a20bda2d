"""Predictions from a subject's own curves, against the BLUP with the true covariances."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skfunc as sf

T = np.linspace(0, 1, 12)
LASTING, PASSING = np.array([T**0, np.cos(np.pi * T)]), np.array([T - 0.2]) * 2
BETWEEN, WITHIN = LASTING.T @ LASTING, PASSING.T @ PASSING + 0.09 * np.eye(12)


def people(n, m, seed):
    rng = np.random.default_rng(seed)
    own = rng.normal(size=(n, 1, 2)) @ LASTING + rng.normal(size=(n, m, 1)) @ PASSING
    return own + rng.normal(0, 0.3, own.shape) + 10


@cache
def booted(n=400, channels=False):
    Y, subject = people(n, 4, 0).reshape(-1, 12), np.arange(n).repeat(4)
    Y += 3 * (subject % 2)[:, None]
    boot = sf.WildBootstrap(sf.make_curve_model("x", T, n_basis=4), n_resamples=99, random_state=0)
    return boot.fit({"x": subject % 2}, {"a": Y, "b": -Y} if channels else Y, groups=subject)


def test_earlier_curves_are_shrunk_as_the_true_covariances_would():
    seen = people(1, 2, 1)[0]
    means = booted().predict({"x": [0, 1]})
    own = BETWEEN @ np.linalg.solve(BETWEEN + WITHIN / 2, seen.mean(axis=0) - means[0])
    found = booted().predict({"x": [0, 1]}, seen=({"x": 0}, seen))
    assert_allclose(found, own + means, atol=0.15)
    both = booted(channels=True).predict({"x": 0}, seen=({"x": 0}, {"a": seen, "b": -seen}))
    assert_allclose(both[0], [found[0], -found[0]], atol=1e-6)


def test_a_curve_that_stops_early_is_completed_for_its_own_covariates_alone():
    curve, total = people(1, 1, 2)[0, 0], BETWEEN + WITHIN
    start = np.where(T < 0.6, curve, np.nan)
    weights = np.linalg.solve(total[:7, :7], curve[:7] - 10)
    same, other = booted().predict({"x": [0, 1]}, seen=({"x": 0}, start))
    assert_allclose(same, np.r_[curve[:7], 10 + total[7:, :7] @ weights], atol=0.25)
    assert_allclose(other, 13 + BETWEEN[:, :7] @ weights, atol=0.25)
    band = booted(60).prediction_band({"x": 0}, seen=({"x": 0}, start))
    assert_allclose([band.lower[0, :7], band.upper[0, :7]], [curve[:7]] * 2)
    assert (band.upper - band.lower)[0, 7:].min() > 0.5


@pytest.mark.slow
def test_a_band_from_seen_curves_is_narrower_and_holds_the_next():
    boot, new = booted(60), people(12, 12, 3)
    bands = [boot.prediction_band({"x": 0}, seen=({"x": 0}, own[:3])) for own in new]
    plain = boot.prediction_band({"x": 0})
    assert np.mean([b.upper - b.lower for b in bands]) < 0.8 * np.mean(plain.upper - plain.lower)
    held = [~band.unusual(own[3:])["outside"] for band, own in zip(bands, new, strict=True)]
    assert np.mean(held) > 0.8


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_bounds_cut_a_band_and_must_hold_the_data():
    boot = booted(60)
    least = np.nanmin(boot._curves_kept.Y)
    plain, cut = (boot.prediction_band({"x": -3}, bounds=b) for b in (None, (least, None)))
    assert_allclose(cut.lower, np.maximum(plain.lower, least))
    assert (cut.lower > plain.lower).any()
    with pytest.raises(ValueError, match=r"bounds=\(10, None\) must hold all curves"):
        boot.prediction_band({"x": 0}, bounds=(10, None))


def test_unusual_gives_each_curve_its_distance_and_time():
    band = booted(60).prediction_band({"x": 0})
    curves = pd.DataFrame(band.estimate.repeat(3, axis=0), list("abc"), T)
    curves.iloc[1, 4], curves.iloc[2, 9], curves.iloc[2, :2] = (
        band.upper[0, 4] + 2,
        band.lower[0, 9] - 1,
        np.nan,
    )
    table = band.unusual(curves)
    assert table["outside"].to_dict() == {"a": False, "b": True, "c": True}
    assert_allclose(table[["share", "distance", "time"]][1:], [[1 / 12, 2, T[4]], [0.1, 1, T[9]]])
    assert table["side"][1:].tolist() == ["above", "below"]
    with pytest.raises(ValueError, match="prediction_band"):
        booted(60).confidence_band({"x": 0}).unusual(curves)


@pytest.mark.parametrize(
    ("seen", "words"),
    [(np.ones((3, 12)), "must be a pair"), (({"x": 0}, np.ones(7)), "all 12 points|shape")],
)
def test_bad_curves_are_named(seen, words):
    with pytest.raises(ValueError, match=words):
        booted(60).predict({"x": 0}, seen=seen)


def test_a_subjects_own_response_to_a_condition_is_predicted_and_narrows_its_band():
    def subjects(n, seed):
        responses = np.random.default_rng(seed + 9).normal(0, 4, (n, 1, 1))
        return people(n, 8, seed) + responses * np.resize([-0.5, 0.5], (8, 1))

    X, Y = pd.DataFrame({"c": list("uv") * 160}), subjects(40, 0).reshape(-1, 12)
    boot = sf.WildBootstrap(sf.make_curve_model("c", T, n_basis=4), n_resamples=19)
    boot.fit(X, Y, groups=np.arange(320) // 8)
    new = subjects(30, 1)
    predicted = np.array([boot.predict({"c": "v"}, seen=(X[:6], own[:6]))[0] for own in new])
    own_mean = new[:, 1:6:2].mean(axis=1)
    assert np.mean((predicted - new[:, 7]) ** 2) < 1.1 * np.mean((own_mean - new[:, 7]) ** 2)
    alike, other = (
        boot.prediction_band({"c": "v"}, seen=({"c": c}, new[0, k:6:2]))
        for k, c in [(1, "v"), (0, "u")]
    )
    assert np.mean(alike.upper - alike.lower) < 0.6 * np.mean(other.upper - other.lower)


def test_seen_curves_that_cannot_be_read_are_refused():
    reordered = pd.DataFrame(people(1, 2, 0)[0], columns=T).iloc[:, ::-1]
    for Y, message in [(reordered, "another order"), (T * np.nan, "NaN"), (T + np.inf, "infinite")]:
        with pytest.raises(ValueError, match=message):
            booted().predict({"x": 0}, seen=({"x": 0}, Y))


def test_curves_near_a_bound_are_ranked_by_the_other_limit():
    Y = np.random.default_rng(0).exponential(size=(60, 12)) ** 2
    boot = sf.WildBootstrap(sf.make_curve_model("1", T, n_basis=4), n_resamples=19)
    band = boot.fit(None, Y, np.arange(60)).prediction_band(None, bounds=(0, None))
    free, curve = band.lower[0] > 0, np.where(band.lower[0] > 0, band.estimate[0], 0.0)
    assert not free.all() and band.unusual(curve)["distance"].item() < 0
