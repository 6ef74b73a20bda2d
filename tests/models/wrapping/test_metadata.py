"""Groups, weights and other parameters of fit reach the estimators that want them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, VotingRegressor
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfunc import CurveRegressor, LinearTerms, LongFormatFlattener, SplineBasis, WildBootstrap
from tests.helpers import FEW_FOLDS, as_long, pipeline, study, surface

pytestmark = FEW_FOLDS

DATA = study()
X, Y, GROUPS, LONG = DATA.X[["x", "z"]], DATA.Y, DATA.groups, as_long(DATA)
POINTS = LONG.X[["x", "z", "t"]]
WEIGHT = np.linspace(0.2, 1.8, len(X))


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def adapted(regressor, **options):
    return make_pipeline(LongFormatFlattener(), CurveRegressor(regressor), **options)


def inside(model, Y=Y, **params):
    boot = WildBootstrap(model, n_resamples=19, random_state=0)
    return boot.fit(X, Y, groups=GROUPS, **params).estimator_


class Recorder(RegressorMixin, BaseEstimator):
    def fit(self, X, y, **params):
        self.params_ = params
        return self

    def predict(self, X):
        return np.zeros(len(X))


class Validated(Recorder):
    def fit(self, X, y, X_val=None, y_val=None, sample_weight_val=None):
        return super().fit(X, y, X_val=X_val, y_val=y_val, sample_weight_val=sample_weight_val)


class Forwarding(Ridge):
    def fit(self, X, y, **params):
        return super().fit(X, y, **params)


@pytest.mark.parametrize("is_routed", [False, True])
def test_groups_and_weights_reach_a_fit_that_takes_any_keyword(is_routed):
    with config_context(enable_metadata_routing=is_routed):
        adapter = CurveRegressor(Recorder())
        adapter.fit(LongFormatFlattener().fit_transform(X, Y), Y, WEIGHT, GROUPS)
    assert_array_equal(adapter.estimator_.params_["groups"], LONG.groups)
    assert_allclose(adapter.estimator_.params_["sample_weight"], WEIGHT[LONG.curve])


@pytest.mark.parametrize(
    "regressor",
    [
        Forwarding(),
        TransformedTargetRegressor(Ridge()),
        TransformedTargetRegressor(make_pipeline(Forwarding())),
        VotingRegressor([("ridge", Ridge())]),
    ],
)
def test_a_wrapper_hands_on_the_weights_and_is_spared_the_groups(regressor):
    params = {"curveregressor__sample_weight": WEIGHT, "curveregressor__groups": GROUPS}
    model = adapted(regressor).fit(X, Y, **params)
    expected = Ridge().fit(POINTS, LONG.Y, sample_weight=WEIGHT[LONG.curve]).predict(POINTS)
    assert_allclose(model.predict(X)[~np.isnan(Y)], expected)


def test_groups_and_weights_reach_a_pipeline_inside_a_wrapper():
    model, complete = surface(smoothing="subject-cv"), np.nan_to_num(Y)
    last = "penalizedfunctionalregressor"
    alone = clone(model).fit(
        X, complete, **{f"{last}__groups": GROUPS, f"{last}__sample_weight": WEIGHT}
    )
    wrapped = inside(TransformedTargetRegressor(model), complete, sample_weight=WEIGHT)
    assert_allclose(wrapped.predict(X), alone.predict(X), atol=1e-6)


@pytest.mark.usefixtures("routing")
def test_routing_brings_groups_to_an_inner_splitter():
    lasso = LassoCV(cv=GroupKFold(3))
    expected = clone(lasso).fit(POINTS, LONG.Y, groups=LONG.groups)
    fitted = adapted(lasso).fit(X, Y, groups=GROUPS)[-1].estimator_
    assert_allclose(fitted.mse_path_, expected.mse_path_)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("name", ["sample_weight", "survey"])
def test_the_request_of_an_inner_regressor_is_enough(name):
    ridge = Ridge().set_fit_request(sample_weight=name == "sample_weight" or name)
    expected = clone(ridge).fit(POINTS, LONG.Y, sample_weight=WEIGHT[LONG.curve])
    assert_allclose(adapted(ridge).fit(X, Y, **{name: WEIGHT})[-1].estimator_.coef_, expected.coef_)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("regressor", [Ridge(), AdaBoostRegressor(n_estimators=2, random_state=0)])
def test_the_request_of_the_adapter_is_enough(regressor):
    model = adapted(regressor)
    model[-1].set_fit_request(sample_weight=True)
    model.fit(X, Y, sample_weight=WEIGHT, groups=GROUPS)
    with config_context(enable_metadata_routing=False):
        expected = clone(regressor).fit(POINTS, LONG.Y, sample_weight=WEIGHT[LONG.curve])
    assert_allclose(model.predict(X)[~np.isnan(Y)], expected.predict(POINTS))


@pytest.mark.usefixtures("routing")
def test_a_validation_set_is_transformed_and_flattened():
    regressor = Validated().set_fit_request(X_val=True, y_val=True, sample_weight_val=True)
    model = adapted(regressor, transform_input=["X_val"])
    model.fit(X, Y, X_val=X[:5], y_val=Y[:5], sample_weight_val=WEIGHT[:5])
    seen, held_out = model[-1].estimator_.params_, LONG.curve < 5
    assert_array_equal(seen["X_val"], POINTS[held_out])
    assert_array_equal(seen["y_val"], LONG.Y[held_out])
    assert_array_equal(seen["sample_weight_val"], WEIGHT[LONG.curve[held_out]])
    assert inside(model).transform_input == ["X_val"]


class EvenAndOdd:
    def get_n_splits(self, X=None, y=None, groups=None):
        return 1

    def split(self, X, y=None, groups=None):
        yield np.flatnonzero(groups % 2), np.flatnonzero(groups % 2 == 0)


@pytest.mark.usefixtures("routing")
def test_a_splitter_that_knows_nothing_of_routing_still_gets_the_groups():
    model = adapted(GridSearchCV(Ridge(), {}, cv=EvenAndOdd()))
    assert model.fit(X, Y, groups=GROUPS)[-1].estimator_.n_splits_ == 1


def scaled(refit):
    scaler = StandardScaler().set_fit_request(sample_weight=True).set_output(transform="pandas")
    return make_pipeline(scaler, *pipeline(SplineBasis(), LinearTerms("x"), refit=refit))


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("last_is_weighted", [False, True])
def test_a_bootstrap_sends_weights_where_they_are_requested(refit, last_is_weighted):
    model = scaled(refit)
    model[-1].set_fit_request(sample_weight=last_is_weighted)
    fitted, alone = inside(model, sample_weight=WEIGHT), model.fit(X, Y, sample_weight=WEIGHT)
    assert_allclose(fitted[0].mean_, np.average(X, axis=0, weights=WEIGHT))
    assert_allclose(fitted[-1].coef_, alone[-1].coef_, atol=1e-6)


@pytest.mark.usefixtures("routing")
def test_a_transformer_never_loses_the_weights_that_it_requested():
    with pytest.raises(UnsetMetadataPassedError, match="set_fit_request"):
        inside(scaled(refit=True), sample_weight=WEIGHT)


def test_weights_that_the_regressor_declines_are_refused():
    data = study()
    with config_context(enable_metadata_routing=True):
        model = surface()
        model[-1].set_fit_request(sample_weight=False)
        with pytest.raises(TypeError, match="sample_weight"):
            WildBootstrap(model).fit(data.X, data.Y, groups=data.groups, sample_weight=data.X["x"])
