"""Wrappers that change nothing change no answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    RandomizedSearchCV,
)
from sklearn.pipeline import make_pipeline, make_union

import skfunc as sf
from skfunc._terms.formula import holding_all, parse_formula

T = np.linspace(0, 1, 10)
RNG, SUBJECT = np.random.default_rng(0), np.arange(40).repeat(2)
X = pd.DataFrame(RNG.normal(size=(40, 2))[SUBJECT], columns=["x", "z"])
Y = np.outer(X["x"], T) * 2 + RNG.normal(size=(40, 1))[SUBJECT] + RNG.normal(0, 0.3, (80, 10))
FITS = []


class Own(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        return X


class ChecksY(Own):
    def fit(self, X, y):
        assert len(y) == len(X)
        return super().fit(X, y)


class NeedsGroups(Own):
    def fit(self, X, y, groups):
        return super().fit(X, y)


class Shifts(Own):
    """It reads y, but no order of its values would change it."""

    def fit(self, X, y=None):
        self.shift_ = 0 if y is None else np.mean(y)
        return self

    def transform(self, X):
        return X + self.shift_


class Counted(GroupKFold):
    def split(self, X, y=None, groups=None):
        FITS.append(len(X))
        return super().split(X, y, groups)


def model(formula="x", **options):
    return sf.make_curve_model(formula, T, n_basis=5, **options)


def searched(formulas, inner=None, search=GridSearchCV, **options):
    return search(inner or model(), {"terms__formula": formulas}, cv=Counted(2), **options)


def booted(estimator, bootstrap=sf.WildBootstrap, Y=Y, groups=SUBJECT, **params):
    return bootstrap(estimator, n_resamples=39, random_state=0).fit(X, Y, groups=groups, **params)


def assert_same_answers(boot, plain):
    for side in ("lower", "upper"):
        assert_allclose(*(getattr(each.term_band("x"), side) for each in (boot, plain)), atol=1e-6)
    assert_frame_equal(boot.anova(), plain.anova(), atol=1e-6)


WRAPPERS = {
    "own": lambda inner: make_pipeline(Own(), inner),
    "checks y": lambda inner: make_pipeline(ChecksY(), inner),
    "needs groups": lambda inner: make_pipeline(NeedsGroups(), inner),
    "grid": lambda inner: searched(["x"], inner),
    "random": lambda inner: searched(["x"], inner, RandomizedSearchCV, n_iter=1),
    "halving": lambda inner: searched(["x"], inner, HalvingGridSearchCV, min_resources=80),
    "both": lambda inner: make_pipeline(Own(), searched(["1", "x"], inner)),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_that_does_nothing_changes_no_answer(name):
    boot = booted(WRAPPERS[name](model()))
    assert_same_answers(boot, booted(model()))
    assert boot.term_band("x").warnings == ()
    tests = [
        sf.NoCovariateEffectTest(model("1"), each, n_resamples=39, random_state=0)
        for each in (WRAPPERS[name](model()), model())
    ]
    assert_allclose(*(each.fit(X, Y, groups=SUBJECT).statistic_ for each in tests))


@pytest.mark.parametrize("bootstrap", [sf.SubjectBootstrap, sf.ResidualBootstrap])
def test_a_search_runs_once_until_a_band_of_the_paper_is_asked_for(bootstrap):
    FITS.clear()
    boot = booted(searched(["x"], model(smoothing=1.0)), bootstrap)
    assert_same_answers(boot, booted(model(smoothing=1.0), bootstrap))
    assert len(FITS) == 1
    boot.term_band("x", method="percentile")
    assert len(FITS) == 1 + 39


@pytest.mark.parametrize("name", ["own", "both"])
@pytest.mark.parametrize("form", ["array", "dict", "crossed", "strata"])
def test_wrappers_take_channels_crossed_groups_and_strata(name, form):
    inner = model(channels=["a", "b"]) if form == "array" else model()
    data = {
        "array": {"Y": np.stack([Y, Y[::-1]], axis=1)},
        "dict": {"Y": {"a": Y, "b": Y[::-1]}},
        "crossed": {"groups": {"subject": SUBJECT // 4, "item": np.arange(80) % 8}},
        "strata": {"strata": SUBJECT // 4},
    }[form]
    boot, plain = booted(WRAPPERS[name](inner), **data), booted(inner, **data)
    assert_same_answers(boot, plain)
    assert boot.predict(X[:2]).shape == plain.predict(X[:2]).shape


def test_routing_reaches_a_search():
    with config_context(enable_metadata_routing=True):
        assert_same_answers(booted(make_pipeline(Own(), searched(["x"]))), booted(model()))


def test_limits_rest_on_a_model_that_holds_all_candidates_and_predictions_on_the_best():
    boot = booted(searched(["1", "x", "z"]))
    assert boot.estimator_.best_params_ == {"terms__formula": "x"}
    whole = booted(model("x + z"))
    assert_same_answers(boot, whole)
    assert_allclose(boot.predict({"x": [1.0]}), boot.estimator_.predict({"x": [1.0]}))
    assert_allclose(
        boot.confidence_band({"x": 1.0}).upper,
        whole.confidence_band({"x": 1.0}, others="average").upper,
    )


def test_a_term_that_a_larger_candidate_holds_is_refitted_and_says_so(few_folds):
    boot = booted(searched(["x", "s(x, 4)"], refit=lambda results: 0))
    assert boot.anova().index.tolist() == ["s(x)"]
    with pytest.warns(sf.CoverageWarning, match="Another candidate"):
        assert boot.term_band("x").method == "jackknife"


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        (["1", "a", "b"], "1 + a + b"),
        (["const(a)", "a", "s(a, 5)", "s(a, 8)"], "1 + s(a, 8)"),
        (["s(a)", "factor(a) * `b c`"], "1 + factor(a) + `b c` + factor(a):`b c`"),
        (["numeric(a)", "curve(z, 4)"], "1 + numeric(a) + curve(z, 4)"),
    ],
)
def test_one_formula_holds_several(formulas, expected):
    assert holding_all(list(map(parse_formula, formulas))) == expected


@pytest.mark.parametrize("step", [Shifts(), None])
def test_what_learns_from_y_is_named(step, few_folds):
    slopes = [sf.SplineBasis(n_basis=4, by=name, name="slope") for name in "xz"]
    terms = make_union(sf.SplineBasis(n_basis=4), slopes[0])
    plain = make_pipeline(sf.LongFormatFlattener(T), terms, sf.PenalizedFunctionalRegressor())
    among = GridSearchCV(plain, {"featureunion__splinebasis-2": slopes}, cv=GroupKFold(2))
    estimator, words = (make_pipeline(step, plain), "step Shifts") if step else (among, "search")
    with pytest.warns(sf.CoverageWarning, match=f"{words} .* own fit"):
        band = booted(estimator).term_band("slope")
    assert [each.kind for each in band.warnings] == ["own_fit"]
    assert words in str(band)
    with pytest.raises(ValueError, match=f"{words} .* several channels"):
        booted(clone(estimator), Y={"a": Y, "b": -Y})
