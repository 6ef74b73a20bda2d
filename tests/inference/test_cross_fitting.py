"""Average effects around learners are those of the truth, and not of the learner."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skfunc as sf

T = np.linspace(0, 1, 12)
FITS = []


def wavy(z):
    return 3 * np.sin(9 * np.asarray(z))


class Oracle(RegressorMixin, BaseEstimator):
    """It knows what z does, which no cubic can follow, and nothing of x."""

    def fit(self, X, y):
        FITS.append(len(X))
        self.is_fitted_ = True
        return self

    def predict(self, X):
        return wavy(X["z"])


def study(n=60, noise=0.05):
    rng, subject = np.random.default_rng(0), np.arange(n).repeat(2)
    z = rng.uniform(-1, 1, n)[subject]
    x = 1.0 * (rng.normal(size=n)[subject] < wavy(z) / 3)
    Y = np.outer(x, T**2) + wavy(z)[:, None] + rng.normal(0, noise, (2 * n, len(T)))
    return pd.DataFrame({"x": x, "z": z}), Y, subject


def around(learner):
    return make_pipeline(sf.LongFormatFlattener(T), sf.CurveRegressor(learner))


def booted(model, X, Y, groups, bootstrap=sf.WildBootstrap, **params):
    return bootstrap(model, n_resamples=199, random_state=0).fit(X, Y, groups=groups, **params)


@pytest.mark.parametrize("bootstrap", [sf.WildBootstrap, sf.SubjectBootstrap, sf.ResidualBootstrap])
def test_the_learner_removes_confounding_that_no_simple_term_could_in_six_fits(bootstrap):
    FITS.clear()
    boot = booted(around(Oracle()), *study(), bootstrap)
    band, table = boot.pairwise_band("x"), boot.anova()
    assert (band.method, band.warnings, len(FITS)) == ("cross-fitted", (), 6)
    assert_allclose(band.estimate[0], T**2, atol=0.04)
    assert np.mean(band.upper - band.lower) < 0.1
    assert table["pvalue"]["x"] <= 0.01
    assert "cross-fitted" in str(table)
    assert_allclose(pickle.loads(pickle.dumps(boot)).pairwise_band("x").upper, band.upper)
    blind = booted(around(DummyRegressor()), *study()).pairwise_band("x")
    assert np.abs(blind.estimate[0] - T**2).max() > 0.5


def test_with_no_other_covariates_a_window_mean_is_welchs():
    X, Y, subject = study(30, 1.0)
    band = booted(around(Ridge(1e4)), X[["x"]], Y, subject).pairwise_band("x", of="mean")
    means, x = trapezoid(Y, T).reshape(-1, 2).mean(axis=1), X["x"][::2]
    expected = stats.ttest_ind(means[x == 1], means[x == 0], equal_var=False).confidence_interval()
    assert_allclose([band.lower.item(), band.upper.item()], expected, rtol=1e-3)


def test_the_spread_of_the_subjects_own_effects_counts():
    class Uneven(Oracle):
        def predict(self, X):
            return np.asarray(X["x"] * wavy(X["z"]))

    X, _, subject = study(200)
    Y = np.outer(X["x"] * wavy(X["z"]), T**0) + np.random.default_rng(1).normal(0, 1e-3, (400, 12))
    band = booted(around(Uneven()), X, Y, subject).pairwise_band("x", of="mean")
    effects = wavy(X["z"][::2])
    assert_allclose(
        [band.estimate.item(), band.se.item()], [effects.mean(), stats.sem(effects)], atol=1e-3
    )


def test_a_numeric_column_gets_its_curved_effect_in_long_data():
    rng, subject = np.random.default_rng(0), np.arange(50).repeat(30)
    X = pd.DataFrame({"z": rng.uniform(-1, 1, 50)[subject], "t": rng.uniform(size=1500)})
    X["x"] = X["z"] / 2 + rng.uniform(-1, 1, 1500)
    y = X["x"] ** 2 * X["t"] + wavy(X["z"]) + rng.normal(0, 0.05, 1500)
    boot = booted(Oracle(), X, y, subject)
    band = boot.contrast_band({"x": 1.0}, {"x": 0.0}, others="average")
    assert_allclose(band.estimate[0], np.linspace(0, 1, 101), atol=0.06)


def test_factors_by_factors_and_columns_that_the_learner_never_gets():
    X, Y, subject = study()
    X = X.assign(x=np.where(X["x"], "b", "a"), task=["u", "v"] * 60, id=subject)
    Y = Y - wavy(X["z"])[:, None] + np.outer((X["x"] == "b") & (X["task"] == "v"), T)
    steps = make_column_transformer((OneHotEncoder(), ["x", "task"]), ("passthrough", ["z", "t"]))
    boot = booted(around(make_pipeline(steps, Ridge(100))), X, Y, subject)
    assert_allclose(boot.pairwise_band("x", by="task").estimate, [T**2, T**2 + T], atol=0.05)
    assert boot.anova().index.tolist() == ["x", "z", "task"]


@pytest.mark.parametrize("covariate", ["x", None])
def test_the_test_of_one_column_is_the_row_of_the_table(covariate):
    X, Y, subject = study(noise=5)
    null = make_pipeline(make_column_transformer(("passthrough", ["z"])), around(DummyRegressor()))
    test = sf.NoCovariateEffectTest(
        null, around(Oracle()), covariate=covariate, n_resamples=199, random_state=0
    )
    assert test.fit(X, Y, groups=subject).warnings == ()
    assert test.pvalue_ == booted(around(Oracle()), X, Y, subject).anova()["pvalue"]["x"]
    with pytest.warns(sf.CoverageWarning, match=r"CurveRegressor\(Oracle\).*own fit"):
        test.set_params(statistic="integrated", covariate=None, n_resamples=19).fit(X, Y, subject)


def test_other_bands_say_that_they_are_of_the_learners_own_fit(few_folds):
    X, Y, subject = study()
    boot = booted(around(Ridge()), X, Y, subject)
    with pytest.warns(sf.CoverageWarning, match=r"CurveRegressor\(Ridge\).*others='average'"):
        assert "own_fit" in str(boot.confidence_band(X[:1]))
    with pytest.warns(sf.CoverageWarning, match="own fit"):
        named = boot.pairwise_band("x", method="jackknife")
    assert_allclose(named.estimate, boot.estimator_[-1].estimator_.coef_[0])
    boot = booted(around(Ridge()), X.assign(copy=2 * X["x"]), Y, subject)
    with pytest.warns(sf.CoverageWarning, match="cannot be told from that of 'copy'"):
        assert boot.pairwise_band("x").method == "jackknife"


def test_a_column_beside_its_own_square_is_not_cross_fitted():
    rng = np.random.default_rng(0)
    age, model = (
        rng.uniform(30, 80, 60),
        make_pipeline(sf.LongFormatFlattener(T), sf.CurveRegressor(Ridge())),
    )
    X = pd.DataFrame({"age": age, "square": age**2})
    boot = sf.WildBootstrap(model, n_resamples=19).fit(X, rng.normal(size=(60, 12)), np.arange(60))
    with pytest.warns(sf.CoverageWarning, match="cannot be told from that of 'square'"):
        boot.contrast_band({"age": 70}, {"age": 40}, others="average")


def test_columns_that_a_selector_drops_still_get_their_rows():
    rng = np.random.default_rng(0)
    best = SelectKBest(lambda X, y: f_regression(X, y.mean(axis=1)), k=1).set_output(
        transform="pandas"
    )
    model = make_pipeline(best, sf.LongFormatFlattener(T), sf.CurveRegressor(Ridge()))
    X, Y = pd.DataFrame(rng.normal(size=(40, 3)), columns=list("abc")), rng.normal(size=(40, 12))
    table = sf.WildBootstrap(model, n_resamples=19).fit(X, Y, np.arange(40)).anova()
    assert table.index.tolist() == list("abc")
