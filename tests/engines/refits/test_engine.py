"""Estimators that are refitted in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    ResidualBootstrap,
    SubjectBootstrap,
    TensorSplineBasis,
    WildBootstrap,
)
from tests.helpers import FEW_FOLDS, NEW, SMALL_AND_COARSE, as_long, fit, pipeline, study, surface

pytestmark = SMALL_AND_COARSE

DATA = study()
OPTIONS = {"n_resamples": 19, "random_state": 0}
BOOTSTRAPS = [SubjectBootstrap, ResidualBootstrap, WildBootstrap]


def only(*columns):
    keep = make_column_transformer(("passthrough", list(columns)), verbose_feature_names_out=False)
    return keep.set_output(transform="pandas")


@pytest.mark.filterwarnings("ignore:SubjectBootstrap has")
@pytest.mark.parametrize("bootstrap", BOOTSTRAPS)
def test_scikit_learns_linear_regression_agrees_with_ours(bootstrap):
    long = as_long(DATA)
    theirs = fit(bootstrap(make_pipeline(only("t", "x"), LinearRegression()), **OPTIONS), long)
    ours = fit(bootstrap(pipeline(LinearTerms(["t", "x"]), long=True), **OPTIONS), long)
    assert theirs.summary(method="normal").index.tolist() == ["intercept", "t", "x"]
    assert_allclose(theirs.summary(method="normal"), ours.summary(method="normal"))


@FEW_FOLDS
@pytest.mark.parametrize("bootstrap", BOOTSTRAPS)
def test_ridge_on_a_basis_agrees_with_the_unpenalized_fit(bootstrap):
    tensor = TensorSplineBasis(["t", "x"], n_basis=4, bounds={"x": (0, 1)})
    ridge = make_pipeline(LongFormatFlattener(), tensor, CurveRegressor(Ridge(1e-10)))
    theirs, ours = (
        fit(bootstrap(model, **OPTIONS), DATA).confidence_band(
            NEW, method="normal", kind="pointwise"
        )
        for model in (ridge, pipeline(tensor, smoothing=0, refit=True))
    )
    assert_allclose(theirs.upper, ours.upper, atol=1e-4)


@FEW_FOLDS
@pytest.mark.slow
def test_a_random_learner_gives_the_same_band_for_any_n_jobs():
    boosting = CurveRegressor(GradientBoostingRegressor(n_estimators=5, subsample=0.5))
    model = make_pipeline(only("x", "z"), LongFormatFlattener(), boosting)
    one, two = (fit(SubjectBootstrap(model, **OPTIONS, n_jobs=n), DATA) for n in (1, 2))
    for method in ("auto", "normal"):
        assert_array_equal(*(boot.confidence_band(NEW, method=method).upper for boot in (one, two)))
    for ask, message in [
        (lambda: one.confidence_band(NEW, method="studentized"), "needs a pipeline of skfunc"),
        (lambda: one.term_band("x"), "use contrast_band"),
        (one.summary, "has none"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


class LeakProofFolds(GroupKFold):
    """Fails if a subject, known by its unique x, is on both sides of a split."""

    def split(self, X, y=None, groups=None):
        for train, test in super().split(X, y, groups):
            assert not set(X["x"].iloc[train]) & set(X["x"].iloc[test])
            yield train, test


@FEW_FOLDS
@pytest.mark.parametrize("routing", [False, True])
def test_copies_of_a_subject_stay_in_one_fold_of_an_inner_search(routing):
    grid = {"penalizedfunctionalregressor__smoothing": [0.01, 1e6]}
    search = GridSearchCV(surface(), grid, cv=LeakProofFolds(2))
    with config_context(enable_metadata_routing=routing):
        boot = fit(SubjectBootstrap(search, **OPTIONS), DATA, sample_weight=1 + DATA.X["visit"])
    assert boot.n_failed_ == 0
    assert boot.term_band("h", method="normal").se.min() > 0


@FEW_FOLDS
def test_a_fitted_search_is_run_again_and_a_frozen_model_is_refused():
    search = GridSearchCV(
        surface(), {"penalizedfunctionalregressor__smoothing": [1]}, cv=GroupKFold(2)
    )
    boot = fit(SubjectBootstrap(fit(search, DATA), **OPTIONS), DATA)
    assert boot.estimator_.best_estimator_ is not search.best_estimator_
    with pytest.raises(ValueError, match="frozen"):
        fit(SubjectBootstrap(FrozenEstimator(search), **OPTIONS), DATA)


def test_a_missing_adapter_is_pointed_out():
    with pytest.raises(ValueError, match="wrap Ridge in CurveRegressor"):
        fit(SubjectBootstrap(make_pipeline(only("x"), LongFormatFlattener(), Ridge())), DATA)


class CountingStep(TransformerMixin, BaseEstimator):
    n_fits = 0

    def fit(self, X, y):
        type(self).n_fits += 1
        return self

    def transform(self, X):
        return X


def test_an_unknown_step_is_refitted_in_every_replicate_of_the_papers_band():
    boot = fit(
        WildBootstrap(make_pipeline(CountingStep(), surface(smoothing=1.0)), **OPTIONS), DATA
    )
    boot.confidence_band(NEW)
    before = CountingStep.n_fits
    assert before < 19
    boot.confidence_band(NEW, method="normal")
    assert CountingStep.n_fits == before + 30 + 19  # Without each subject, and the replicates.


def test_imputers_and_scalers_are_held_and_keep_the_studentized_band():
    X = DATA.X[["x", "z"]].mask((DATA.groups == 3)[:, None] & [False, True])
    steps = make_pipeline(SimpleImputer(), StandardScaler()).set_output(transform="pandas")
    model = pipeline(TensorSplineBasis(["t", "x"], n_basis=4), LinearTerms("z"))
    held, by_hand = (
        ResidualBootstrap(each, **OPTIONS).fit(covariates, DATA.Y, groups=DATA.groups)
        for each, covariates in [(make_pipeline(steps, model), X), (model, X.fillna(X.mean()))]
    )
    assert_allclose(held.confidence_band(NEW).upper, by_hand.confidence_band(NEW).upper)
    assert np.isfinite(held.term_band("te(t, x)").upper).all()
