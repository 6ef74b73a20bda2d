"""Life inside scikit-learn: its estimator checks, model selection, cloning and pickling."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

import skfunc
from skfunc import LinearTerms, PenalizedFunctionalRegressor, SplineBasis, TensorSplineBasis
from tests.helpers import FEW_FOLDS, NEW, pipeline, study, surface

DATA = study()


class EachRowASubject:
    """The checks pass no groups, without which nearly all would fail for that one reason."""

    def fit(self, X, y):
        return super().fit(
            X, y, groups=np.arange(X.shape[0] if hasattr(X, "shape") else len(np.asarray(X)))
        )


class Wild(EachRowASubject, skfunc.WildBootstrap):
    pass


class Residual(EachRowASubject, skfunc.ResidualBootstrap):
    pass


class Subject(EachRowASubject, skfunc.SubjectBootstrap):
    pass


class EffectTest(EachRowASubject, skfunc.NoCovariateEffectTest):
    pass


class Flattener(skfunc.LongFormatFlattener):
    """The checks pass a one-dimensional y, which the flattener refuses."""

    def fit(self, X, y=None):
        return super().fit(X)

    def fit_transform(self, X, y=None):
        return super().fit_transform(X)


class Smoother(RegressorMixin, BaseEstimator):
    """A spline of the first column, by GCV: alone, the regressor gets no penalty from the checks.

    A bare Pipeline would fail some checks itself, because it fits its steps in place.
    """

    def fit(self, X, y, sample_weight=None):
        model = make_pipeline(SplineBasis(0, n_basis=6), PenalizedFunctionalRegressor("gcv"))
        self.model_ = model.fit(X, y, penalizedfunctionalregressor__sample_weight=sample_weight)
        self.n_features_in_ = model.n_features_in_
        return self

    def predict(self, X):
        check_is_fitted(self)
        return self.model_.predict(X)

    def score(self, X, y):
        return self.model_.score(X, y)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        # The checks' signal is in another column.
        tags.regressor_tags.poor_score = True
        return tags


ESTIMATORS = [
    Flattener(grid=[0, 1]),
    LinearTerms([0]),
    SplineBasis(0, n_basis=4),
    TensorSplineBasis([0, 1], n_basis=4),
    PenalizedFunctionalRegressor(smoothing=0),
    Smoother(),
    skfunc.CurveRegressor(Ridge()),
    *(bootstrap(Ridge(), n_resamples=19) for bootstrap in (Wild, Residual, Subject)),
    EffectTest(Ridge(1e6), Ridge(), n_resamples=19),
]


MORE_ROWS = "The long table has a row per curve and time, so more rows than X."
RESCALED = "Weights are rescaled to average 1, which changes their balance with Ridge's penalty."
FOR_RESAMPLERS = {
    "check_estimators_empty_data_messages": "X may have no columns, as time alone makes a model; "
    "Ridge then refuses it, in other words than the check expects.",
    "check_fit2d_1sample": "One row is refused as too few subjects, not as too few samples.",
}
EXPECTED_FAILURES = {
    Flattener: {
        "check_estimators_empty_data_messages": "X may have no columns: time alone makes a model.",
        "check_transformer_general": MORE_ROWS,
        "check_transformer_data_not_an_array": MORE_ROWS,
        "check_methods_sample_order_invariance": MORE_ROWS,
    },
    PenalizedFunctionalRegressor: {
        "check_sample_weight_equivalence_on_dense_data": "The check has more columns than rows, "
        "and a model that the data do not determine is refused.",
    },
    skfunc.CurveRegressor: {
        "check_sample_weight_equivalence_on_dense_data": RESCALED,
        "check_sample_weight_equivalence_on_sparse_data": RESCALED,
    },
    **dict.fromkeys([Wild, Residual, Subject, EffectTest], FOR_RESAMPLERS),
}


def expected_failures(estimator):
    return EXPECTED_FAILURES.get(type(estimator), {})


@FEW_FOLDS
@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
@pytest.mark.filterwarnings("ignore:Y holds only 0 and 1")
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_pipeline_clones_pickles_and_names_its_features():
    model = clone(surface()).set_params(featureunion__tensorsplinebasis__n_basis=4)
    names = model.fit(DATA.X, DATA.Y)[:-1].get_feature_names_out()
    assert names[[0, 15, 16]].tolist() == [
        "tensorsplinebasis__h.0",
        "tensorsplinebasis__h.15",
        "linearterms__z",
    ]
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW))


@pytest.mark.parametrize("routing", [False, True])
def test_model_selection_by_subject(routing):
    model, folds = pipeline(TensorSplineBasis(["t", "x"], n_basis=(8, 4))), GroupKFold(3)
    by_hand = [
        clone(model).fit(DATA.X.iloc[train], DATA.Y[train]).score(DATA.X.iloc[test], DATA.Y[test])
        for train, test in folds.split(DATA.X, groups=DATA.groups)
    ]
    key, groups = "featureunion__tensorsplinebasis__n_basis", {"groups": DATA.groups}
    with config_context(enable_metadata_routing=routing):
        passed = {"params": groups} if routing else groups
        scores = cross_val_score(model, DATA.X, DATA.Y, cv=folds, **passed)
        search = GridSearchCV(model, {key: [(4, 4), (8, 4)]}, cv=folds).fit(
            DATA.X, DATA.Y, **groups
        )
    assert_allclose(scores, by_hand)
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(np.mean(by_hand))
