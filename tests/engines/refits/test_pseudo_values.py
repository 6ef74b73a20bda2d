"""The bands of estimators that are refitted in full: the default, and those made in pieces."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

from skfunc import CoverageWarning, ResidualBootstrap, SubjectBootstrap, WildBootstrap
from skfunc._engines.refits import engine
from skfunc._engines.refits.pseudo_values import PseudoValues
from skfunc._numerics.draws import Draws
from tests.repeated_measures import Lines, booted

COUNTS = Draws(0, 20, wild=False).counts(20, 19)
ROWS = pd.DataFrame({"x": np.linspace(0.2, 0.8, 4)})


def lines(n_subjects=24, n_points=5):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(n_subjects), 2)
    x = np.linspace(0, 1, n_subjects)[groups]
    Y = x[:, None] + rng.normal(size=(n_subjects, n_points))[groups]
    return Bunch(X=pd.DataFrame({"x": x}), Y=Y + rng.normal(size=Y.shape), groups=groups)


def left_out(data, rows):
    kept = (data.groups != i for i in np.unique(data.groups))
    return np.array([Lines().fit(data.X[own], data.Y[own]).predict(rows) for own in kept])


@cache
def shared_boot():
    return booted(Lines(), lines())


@pytest.mark.parametrize("kind", [WildBootstrap, SubjectBootstrap, ResidualBootstrap])
def test_the_standard_error_is_the_textbook_jackknifes(kind):
    band = booted(Lines(), lines(), kind, 19).confidence_band(ROWS)
    assert band.method == "jackknife"
    assert_allclose(band.se, np.sqrt(23 * left_out(lines(), ROWS).var(axis=0)))


@pytest.mark.parametrize("kind", ["joint", "pointwise"])
def test_the_critical_value_is_the_bootstrap_t_of_the_pseudo_values(kind):
    boot, data = shared_boot(), lines()
    band = boot.confidence_band(ROWS[:1], kind=kind, level=0.9)
    pseudo = 24 * band.estimate - 23 * left_out(data, ROWS[:1])[:, 0]
    pseudo = pseudo[boot._engine.subjects]
    counts = boot._engine.draws.normal_stream().multinomial(24, np.ones(24) / 24, 39)
    samples = np.array([pseudo.repeat(own, axis=0) for own in counts])
    t = np.abs(samples.mean(axis=1) - pseudo.mean(axis=0)) / samples.std(axis=1) * np.sqrt(24)
    expected = np.sort(t.max(axis=1) if kind == "joint" else t, axis=0)[35] * band.se
    assert_allclose([band.upper - band.estimate, band.estimate - band.lower], [expected] * 2)


def test_a_large_study_leaves_subjects_out_in_groups():
    data = lines(200, 40)
    band = booted(Lines(), data).confidence_band(ROWS[:1])
    # 50 groups at 40 independent times give the mean variance to within 3%.
    ratio = np.mean(band.se**2) / np.mean(199 * left_out(data, ROWS[:1]).var(axis=0))
    assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("ratio", "expected"), [(0.5, 0.5), (1.3, 1.3), (1.8, 1.15), (9, 1.15)])
def test_a_variance_well_above_that_from_halves_is_scaled_down(ratio, expected):
    values = np.random.default_rng(0).normal(size=(20, 6))
    jackknife = 19 * values.var(axis=0)
    signs = np.random.default_rng(1).permuted(np.resize([1.0, -1.0], (12, 20)), axis=1)
    between = 2 * signs @ values * np.sqrt(0.95 / ratio)
    assert_allclose(
        PseudoValues(values, between, signs, 1, COUNTS).se ** 2, expected * jackknife / ratio
    )
    assert_allclose(PseudoValues(values, between[:6], signs[:6], 1, COUNTS).se ** 2, jackknife)


def test_single_numbers_from_a_smooth_learner_keep_the_textbook_error():
    rng = np.random.default_rng(0)
    for y in rng.normal(size=(50, 24, 1)):
        signs = rng.permuted(np.resize([1.0, -1.0], (12, 24)), axis=1)
        pseudo = PseudoValues((y.sum() - y) / 23, signs @ y / 12, signs, 1, COUNTS)
        assert pseudo.se[0] == pytest.approx(y.std(ddof=1) / np.sqrt(24))


class Median(Lines):
    """Its jackknife is known to be inconsistent."""

    def fit(self, X, y):
        self.lines_ = np.array([np.zeros(y.shape[1]), np.median(y, axis=0)])
        return self


def test_a_jumpy_learner_gets_about_its_true_variance():
    Y = np.random.default_rng(0).normal(size=(40, 400))
    data = Bunch(X=pd.DataFrame({"x": np.linspace(0, 1, 40)}), Y=Y, groups=np.arange(40))
    truth = np.mean(np.median(Y, axis=0) ** 2)
    plain = 39 * np.var([np.median(np.delete(Y, i, 0), axis=0) for i in range(40)], axis=0)
    assert plain.mean() > 1.5 * truth
    se = booted(Median(), data).confidence_band(ROWS[:1]).se
    assert 0.8 * truth < np.mean(se**2) < 1.4 * truth


def test_a_curve_that_one_subject_decides_widens_the_band_and_a_constant_one_does_not():
    values = np.random.default_rng(0).normal(size=(20, 6))
    values[:, 3:] = 0
    pseudo = PseudoValues(values, np.zeros((0, 6)), np.zeros((0, 20)), 2, COUNTS)
    assert pseudo.widening == 1
    assert_array_equal(pseudo.by_value(np.transpose)[3:], 0)
    values[0, 3:] = 1
    pseudo = PseudoValues(values, np.zeros((0, 6)), np.zeros((0, 20)), 2, COUNTS)
    assert pseudo.widening == 1.15
    assert np.isfinite(pseudo.largest()).all()


@pytest.mark.parametrize("kind", ["joint", "pointwise"])
@pytest.mark.parametrize("method", ["normal", "percentile"])
def test_a_band_made_in_pieces_is_the_whole_one(method, kind, monkeypatch):
    whole = shared_boot().confidence_band(ROWS, method=method, kind=kind)
    monkeypatch.setattr(engine, "_MOST_HELD", 39 * 10)
    pieces = shared_boot().confidence_band(ROWS, method=method, kind=kind)
    assert_allclose(pieces.se, whole.se)
    assert_allclose(pieces.upper + pieces.lower, whole.upper + whole.lower)
    # Each way has its own 5,000 normal draws, whose quantiles differ by about 1%.
    tolerance = 0.03 if (method, kind) == ("normal", "joint") else 1e-9
    assert_allclose(pieces.upper - pieces.lower, whole.upper - whole.lower, rtol=tolerance)


def test_fewer_than_20_subjects_get_a_warning():
    with pytest.warns(CoverageWarning, match="at least 20 subjects, and there are 19"):
        booted(Lines(), lines(19)).confidence_band(ROWS)
    assert booted(Lines(), lines(20)).confidence_band(ROWS).se.min() > 0


def test_a_level_of_two_subjects_gets_a_warning():
    data = lines()
    data.X["x"] = (data.groups < 2) * 1.0
    with pytest.warns(
        CoverageWarning, match=r"Only 2 subject\(s\) have the value 1.0 of column 'x'"
    ):
        booted(Lines(), data)
    data.X["x"] = (data.groups < 3) * 1.0
    assert booted(Lines(), data).n_subjects_ == 24


class Fussy(Lines):
    def fit(self, X, y):
        if len(y) < 48:
            raise ValueError("Too few curves.")
        return super().fit(X, y)


def test_an_estimator_that_needs_every_subject_is_refused():
    with pytest.warns(CoverageWarning, match="cannot be fitted without subject"):
        boot = booted(Fussy(), lines())
    with pytest.raises(ValueError, match=r"once subjects are left out.*Merge rare levels"):
        boot.confidence_band(ROWS)


def test_a_pickle_gives_the_same_bands_before_and_after_the_replicates_are_made():
    boot = booted(Lines(), lines(20), n_resamples=19)
    before = pickle.dumps(boot)
    expected = {method: boot.confidence_band(ROWS, method=method) for method in ("auto", "normal")}
    for stored in map(pickle.loads, (before, pickle.dumps(boot))):
        for method, band in expected.items():
            assert_array_equal(stored.confidence_band(ROWS, method=method).upper, band.upper)


def test_changes_after_fit_do_not_reach_the_replicates_that_wait():
    expected = booted(Lines(), lines(), n_resamples=19).confidence_band(ROWS, method="normal")
    data, model = lines(), Lines()
    boot = booted(model, data, n_resamples=19)
    model.set_params(alpha=1e3)
    data.Y[:], data.X.loc[:, "x"] = 0, 0.0
    assert_array_equal(boot.confidence_band(ROWS, method="normal").upper, expected.upper)
