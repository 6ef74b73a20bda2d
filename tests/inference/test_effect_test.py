import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    SplineBasis,
    TensorSplineBasis,
)
from tests.helpers import FEW_FOLDS, as_long, fit, pipeline, study, surface, time_only

pytestmark = pytest.mark.filterwarnings("ignore:method='subject' has")
DATA = study()
OPTIONS = {"n_resamples": 19, "random_state": 0, "statistic": "integrated"}
METHODS = ["wild", "subject", "residual"]


@FEW_FOLDS
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("covariate", ["x", None])
@pytest.mark.parametrize(
    ("form", "smoothing"), [("grid", "gcv"), ("long", "gcv"), ("weighted", 0.5)]
)
def test_replicates_from_sums_equal_refits(method, covariate, form, smoothing):
    data = as_long(DATA) if form == "long" else DATA
    weight = 0.2 + data.X["visit"] if form == "weighted" else None
    tests = []
    for refit in (False, True):
        options = {"refit": refit, "long": form == "long", "smoothing": smoothing}
        models = (model(**options) for model in (time_only, surface))
        test = NoCovariateEffectTest(*models, covariate=covariate, method=method, **OPTIONS)
        tests.append(fit(test, data, sample_weight=weight))
    assert tests[0].statistic_ == pytest.approx(tests[1].statistic_, rel=1e-6)
    assert_allclose(tests[0].null_distribution_, tests[1].null_distribution_, rtol=1e-3)


@FEW_FOLDS
@pytest.mark.parametrize("method", METHODS)
def test_factors_pandas_tables_and_foreign_regressors_agree(method):
    null, alternative = ["t", "sex", "z"], ["t", "sex", "z", "x", ("x", "sex"), ("t", "x")]

    def foreign(columns):
        regressor = CurveRegressor(LinearRegression())
        return make_pipeline(LongFormatFlattener(), LinearTerms(columns), regressor)

    def built(columns):
        model = pipeline(LinearTerms(columns))
        model[0].set_output(transform="pandas")
        return model

    ours, *others = (
        fit(
            NoCovariateEffectTest(
                make(null), make(alternative), covariate="x", method=method, **OPTIONS
            ),
            DATA,
        )
        for make in (lambda columns: pipeline(LinearTerms(columns)), foreign, built)
    )
    for other in others:
        assert_allclose(other.null_distribution_, ours.null_distribution_, rtol=1e-7)


@pytest.mark.parametrize("method", ["wild", "subject"])
def test_a_covariate_that_varies_by_visit_gives_the_replicates_of_refits(method):
    tensor = TensorSplineBasis(["t", "visit"], n_basis=(6, 4), bounds={"visit": (0, 1)})
    tests = []
    for refit in (False, True):
        terms = SplineBasis(n_basis=6), tensor
        models = (pipeline(term, smoothing=0.5, refit=refit) for term in terms)
        tests.append(NoCovariateEffectTest(*models, covariate="visit", method=method, **OPTIONS))
    assert_allclose(*(fit(test, DATA).null_distribution_ for test in tests))


@pytest.mark.parametrize("origin", [0, 1000])
def test_the_statistic_matches_a_closed_form(origin):
    data = study(ragged=False)
    data.X = data.X.assign(x=30 + 60 * data.X["x"], z=data.X["z"] + origin)
    models = pipeline(LinearTerms(["t", "z"])), pipeline(LinearTerms(["t", "z", "x"]))
    test = fit(NoCovariateEffectTest(*models, covariate="x", **OPTIONS), data)
    # With z at its mean the fits differ by slope * (x - 60), and x spans 30 to 90.
    assert test.statistic_ == pytest.approx(test.alternative_[-1].coef_[-1] ** 2 * 60**2 / 12)


def test_the_levels_of_a_tested_factor_count_equally():
    data = study(ragged=False)
    models = pipeline(LinearTerms("t")), pipeline(LinearTerms(["t", "sex"]))
    test = fit(NoCovariateEffectTest(*models, covariate="sex", **OPTIONS), data)
    assert test.statistic_ == pytest.approx((test.alternative_[-1].coef_[-1] / 2) ** 2)


def test_without_a_covariate_the_statistic_averages_over_the_observed_points():
    test = fit(NoCovariateEffectTest(time_only(), surface(), **OPTIONS), DATA)
    difference = test.alternative_.predict(DATA.X) - test.null_.predict(DATA.X)
    assert test.statistic_ == pytest.approx(np.mean(difference[~np.isnan(DATA.Y)] ** 2))


def test_the_result_reads_well_and_does_not_depend_on_workers():
    one, two = (
        fit(
            NoCovariateEffectTest(
                time_only(), surface(), covariate=0, n_resamples=249, random_state=0, n_jobs=n
            ),
            DATA,
        )
        for n in (1, 2)
    )
    assert_array_equal(one.null_distribution_, pickle.loads(pickle.dumps(two)).null_distribution_)
    assert one.pvalue_ == (1 + np.sum(one.null_distribution_ >= one.statistic_)) / 250
    assert one.summary().loc["no effect of x", "pvalue"] == one.pvalue_
    assert f"p = {one.pvalue_:.3g}" in str(one)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    ("null", "alternative", "options", "message"),
    [
        (
            ["t", "x"],
            ["t", "x", "z"],
            {"covariate": "x"},
            "null model uses the tested covariate 'x'",
        ),
        (["t"], ["t", "z"], {"covariate": "x"}, "does not depend on the tested covariate 'x'"),
        (["t", "x"], ["t"], {}, "smaller model first"),
        (["t"], ["t", "x"], {"covariate": "age"}, "no column 'age'"),
        (["x"], ["t", "x"], {"covariate": "t"}, "is the time"),
        (["t"], ["t", "visit"], {"method": "residual"}, "'visit' varies.*method='wild'"),
        (["t"], ["t", "x"], {"method": "pairs"}, "method='pairs'"),
    ],
)
def test_ill_posed_tests_are_refused(null, alternative, options, message, refit):
    models = (pipeline(LinearTerms(columns), refit=refit) for columns in (null, alternative))
    with pytest.raises(ValueError, match=message):
        fit(NoCovariateEffectTest(*models, **options), DATA)
