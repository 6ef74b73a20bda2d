"""X=None stands for a mean curve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    SplineBasis,
    WildBootstrap,
)
from tests.helpers import FEW_FOLDS, pipeline, study

DATA = study()
X, Y = DATA.X[["x"]], DATA.Y
OPTIONS = {"n_resamples": 19, "random_state": 0}
RIDGE = make_pipeline(LongFormatFlattener(), SplineBasis(), CurveRegressor(Ridge()))
SEARCH = GridSearchCV(RIDGE, {"splinebasis__n_basis": [6]}, cv=GroupKFold(2))


@pytest.mark.parametrize("model", [pipeline(SplineBasis()), RIDGE])
def test_a_pipeline_fits_predicts_and_scores(model):
    curve, score = model.fit(X, Y).predict(X[:1]), model.score(X, Y)
    assert_allclose(model.predict(None), curve)
    assert_allclose(model.fit(None, Y).predict(None), curve)
    assert model.score(None, Y) == pytest.approx(score)


@FEW_FOLDS
@pytest.mark.parametrize("model", [pipeline(SplineBasis()), SEARCH])
def test_a_bootstrap_gives_the_band_of_the_mean_curve(model):
    without, unused = (
        WildBootstrap(model, **OPTIONS).fit(each, Y, groups=DATA.groups) for each in (None, X)
    )
    options = {"method": "percentile"}
    band = without.confidence_band(None, **options)
    assert_allclose(band.upper, unused.confidence_band(X[:1], **options).upper)
    assert_allclose(without.predict(X[:1]), band.estimate)
    assert band.to_frame().columns.tolist() == ["t", "estimate", "se", "lower", "upper"]


def test_a_test_compares_two_mean_curves():
    test = NoCovariateEffectTest(pipeline(LinearTerms("t")), pipeline(SplineBasis()), **OPTIONS)
    assert test.fit(None, Y, groups=DATA.groups).pvalue_ == 1 / 20


def test_long_data_need_their_times():
    with pytest.raises(ValueError, match=r"X is None.*LongFormatFlattener.*column 't'"):
        pipeline(SplineBasis(), long=True).fit(None, np.arange(30.0))
