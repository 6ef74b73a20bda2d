"""The bands of estimators that are refitted in full: the default, and those made in pieces."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.utils import Bunch

from skfunc import CoverageWarning, ResidualBootstrap, SubjectBootstrap, WildBootstrap
from skfunc._engines.refits import engine
from skfunc._statistics.estimate import observed_df
from tests.repeated_measures import Lines, booted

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


def test_a_single_number_gets_students_interval_of_the_pseudo_values():
    band = shared_boot().confidence_band(ROWS[:1], of="mean", level=0.9)
    means = trapezoid(left_out(lines(), ROWS[:1])[:, 0], dx=0.25)
    half_width = stats.t.ppf(0.95, band.df) * np.sqrt(23 * means.var())
    assert_allclose([band.upper - band.estimate, band.estimate - band.lower], [half_width] * 2)
    assert 2 <= band.df <= 23


def test_a_large_study_leaves_subjects_out_in_groups():
    data = lines(200, 40)
    band = booted(Lines(), data).confidence_band(ROWS[:1])
    # 50 groups at 40 independent times give the mean variance to within 3%.
    ratio = np.mean(band.se**2) / np.mean(199 * left_out(data, ROWS[:1]).var(axis=0))
    assert ratio == pytest.approx(1, abs=0.1)


def test_a_curve_has_as_many_df_as_subjects_decide_it():
    influence = np.random.default_rng(0).normal(size=(40, 3, 200))
    influence[10:, 1], influence[:, 2] = 0, 0
    assert_allclose(observed_df(influence), [39, 9, 39], rtol=0.05)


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
