"""The penalty must pass through scikit-learn's containers, or its loss must be reported."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import ColumnTransformer, make_column_selector, make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import FeatureUnion, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
)
from tests.helpers import SMALL_AND_COARSE, fit, pipeline, study

pytestmark = SMALL_AND_COARSE

DATA = study()
X = DATA.X[["x", "z"]]
TENSOR, Z = TensorSplineBasis(["t", "x"], n_basis=5), LinearTerms(["z"])
FLATTENER = LongFormatFlattener()
PANDAS_FLATTENER = LongFormatFlattener().set_output(transform="pandas")
SCALER = ColumnTransformer(
    [("scale", StandardScaler(), ["x", "z"])], verbose_feature_names_out=False
)
BY_NAME = make_column_transformer((TENSOR, ["t", "x"]), ("passthrough", ["z"]))
BY_SELECTOR = make_column_transformer(
    (TENSOR, make_column_selector("t|x")),
    ("passthrough", make_column_selector("z", dtype_include="number")),
)
BY_POSITION = make_column_transformer(
    (TensorSplineBasis([0, 1], n_basis=5), [2, 0]), (LinearTerms([0]), [1])
)


def ending(*steps):
    return make_pipeline(*steps, PenalizedFunctionalRegressor())


@pytest.mark.parametrize(
    "model",
    [
        ending(SCALER.set_output(transform="pandas"), FLATTENER, make_union(TENSOR, Z)),
        ending(
            StandardScaler(),
            FLATTENER,
            make_union(TensorSplineBasis(["t", 0], n_basis=5), LinearTerms([1])),
        ),
        ending(PANDAS_FLATTENER, make_union(TENSOR, Z)),
        ending(PANDAS_FLATTENER, BY_NAME),
        ending(FLATTENER, BY_NAME),
        ending(FLATTENER, BY_POSITION),
        ending(FLATTENER, BY_SELECTOR),
        ending(FLATTENER, FeatureUnion([("h", TENSOR), ("z", Z)], transformer_weights={"h": 1.0})),
        ending(FLATTENER, make_union(make_union(TENSOR), make_pipeline(Z, StandardScaler()))),
        ending(FLATTENER, make_union(TENSOR, FunctionTransformer(lambda table: table[:, [1]]))),
        ending(FLATTENER, FeatureUnion([("h", TENSOR), ("z", Z)], transformer_weights={"z": 2})),
    ],
)
def test_other_layouts_give_the_same_penalized_fit_and_band(model):
    expected, actual = (
        WildBootstrap(each, n_resamples=19, random_state=0).fit(X, DATA.Y, groups=DATA.groups)
        for each in (pipeline(TENSOR, Z), model)
    )
    assert actual.estimator_[-1].edf_ == pytest.approx(expected.estimator_[-1].edf_)
    assert_allclose(actual.confidence_band(X[:4]).upper, expected.confidence_band(X[:4]).upper)


@pytest.mark.parametrize(
    "model",
    [
        ending(FLATTENER, TENSOR, StandardScaler()),
        ending(LongFormatFlattener(), make_union(SplineBasis(), LinearTerms(["z"]))).set_output(
            transform="pandas"
        ),
        ending(
            PANDAS_FLATTENER,
            make_column_transformer(
                (TENSOR, ["t", "x"]), (OneHotEncoder(), ["sex"]), sparse_threshold=1
            ),
        ),
        ending(
            FLATTENER,
            make_union(TENSOR, make_pipeline(LinearTerms(["sex"]), OneHotEncoder(drop="first"))),
        ),
    ],
)
def test_a_lost_penalty_is_an_error_with_the_remedy(model):
    with pytest.raises(ValueError, match=r"penalty.*set_output\(transform='default'\)"):
        model.fit(DATA.X, DATA.Y)


def test_global_pandas_output_is_an_error_whose_remedy_works():
    model = pipeline(SplineBasis(), LinearTerms(["z"]))
    expected = model.fit(X, DATA.Y).predict(X)
    with config_context(transform_output="pandas"):
        with pytest.raises(ValueError, match="set_output"):
            model.fit(X, DATA.Y)
        model[1].set_output(transform="default")
        assert_allclose(model.fit(X, DATA.Y).predict(X), expected)


def test_one_stripped_term_among_others_warns():
    stripped = make_pipeline(SplineBasis(by="z", n_basis=5), StandardScaler())
    with pytest.warns(UserWarning, match="5 columns joined the terms without a penalty"):
        fit(WildBootstrap(pipeline(TENSOR, stripped), n_resamples=19), DATA)


def test_selecting_rows_keeps_the_penalty():
    design = pipeline(TENSOR, Z)[:-1].fit_transform(X, DATA.Y)
    part, y = design[100:900], DATA.Y.ravel()[100:900]
    assert_allclose(part, np.asarray(design)[100:900])
    assert len(PenalizedFunctionalRegressor().fit(part, y).lambdas_) == 2


@pytest.mark.parametrize("weights", [{"h": 2}, {"h": 2, "z": 2}])
@pytest.mark.parametrize("kind", [FeatureUnion, ColumnTransformer])
def test_a_weighted_spline_is_refused_unless_the_regressor_needs_no_penalty(kind, weights):
    columns = [] if kind is FeatureUnion else [["t", "x", "z"]]
    terms = kind([("h", TENSOR, *columns), ("z", Z, *columns)], transformer_weights=weights)
    with pytest.raises(ValueError, match="transformer_weights"):
        ending(FLATTENER, terms).fit(X, DATA.Y)
    model = make_pipeline(FLATTENER, terms, CurveRegressor(Ridge())).fit(X, DATA.Y)
    plain = np.asarray(pipeline(TENSOR, Z)[:-1].fit_transform(X, DATA.Y))
    assert_allclose(model[:-1].transform(X), plain * ([2] * 25 + [weights.get("z", 1)]))
