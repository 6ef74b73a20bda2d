import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skfunc import (
    CurveRegressor,
    LongFormatFlattener,
    NoCovariateEffectTest,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
    make_curve_model,
)
from tests.helpers import as_long, fit, pipeline

T = np.linspace(0, 1, 101)
SPIKE = 4 * np.exp(-(((T - 0.4) / 0.02) ** 2))
MEAN, EFFECT = SplineBasis(n_basis="auto"), SplineBasis(by="x", n_basis="auto", name="x")


def study(effect):
    x = np.resize([-1.0, 1.0], 30)
    Y = np.random.default_rng(0).normal(np.cos(3 * T) + x[:, None] * effect, 0.5)
    return Bunch(X=pd.DataFrame({"x": x}), Y=Y, groups=np.arange(30), grid=T)


def sizes(model):
    return [term.n_basis_ for _, term in model[-2].transformer_list]


@pytest.mark.parametrize("long", [False, True])
def test_the_basis_grows_only_for_detail_and_alike_in_all_terms(long):
    smooth, sharp = (as_long(study(effect)) if long else study(effect) for effect in (T, SPIKE))
    assert sizes(clone(pipeline(MEAN, EFFECT, long=long)).fit(smooth.X, smooth.Y)) == [20, 20]
    mean, effect = sizes(clone(pipeline(MEAN, EFFECT, long=long)).fit(sharp.X, sharp.Y))
    assert mean == effect >= 40


def test_the_fit_is_that_of_the_chosen_size_alone_and_in_a_bootstrap():
    data = study(SPIKE)
    model = pickle.loads(pickle.dumps(clone(pipeline(MEAN, EFFECT)).fit(data.X, data.Y)))
    fixed = pipeline(*(clone(term).set_params(n_basis=sizes(model)[0]) for term in (MEAN, EFFECT)))
    boot = fit(WildBootstrap(model, n_resamples=99, random_state=0), data)
    expected = fixed.fit(data.X, data.Y).predict(data.X)
    for fitted in (model, boot):
        assert_allclose(fitted.predict(data.X), expected, atol=1e-8)
    assert_allclose(
        np.asarray(model[:-1].transform(data.X)) @ model[-1].coef_, expected.ravel(), atol=1e-8
    )
    assert boot.term_band("x").contains(SPIKE)


def test_both_models_of_a_test_end_with_the_same_size():
    test = NoCovariateEffectTest(
        pipeline(MEAN), pipeline(MEAN, EFFECT), covariate="x", n_resamples=19
    )
    fit(test, study(SPIKE))
    assert sizes(test.null_) * 2 == sizes(test.alternative_) > [20, 20]


def test_each_margin_of_a_surface_is_chosen_by_itself():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    Y = rng.normal(np.outer(np.sin(15 * x), T[::10]), 0.2)
    model = pipeline(TensorSplineBasis(["t", "x"], n_basis=(4, "auto"))).fit({"x": x}, Y)
    assert sizes(model) in ([(4, 14)], [(4, 20)])


def test_another_regressor_is_told_to_give_a_number():
    data = study(T)
    with pytest.raises(ValueError, match="give n_basis as a number"):
        make_pipeline(LongFormatFlattener(), clone(MEAN), CurveRegressor(Ridge())).fit(
            data.X, data.Y
        )


def test_subjects_are_not_taken_for_detail_across_a_covariate():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(40), 7)
    X = pd.DataFrame({"age": rng.uniform(size=40)[groups], "day": np.resize(list("abcdefg"), 280)})
    Y = rng.normal(rng.normal(size=(40, 1))[groups] + T[::10], 0.2)
    for given in (groups, None):
        model = make_curve_model("s(age) + day").fit(X, Y, regressor__groups=given)
        assert model[-1].summary().loc["s(age)", "n_coef"] <= 14 * 5


def test_subjects_with_times_of_their_own_are_not_taken_for_detail():
    rng, lengths = np.random.default_rng(0), np.arange(23, 50, 3)
    t = np.concatenate([np.tile(np.linspace(0, 1, n), 30) for n in lengths])
    groups = np.repeat(np.arange(9), 30 * lengths)
    y = rng.normal(np.sin(2 * np.pi * t) + 2 * rng.normal(size=9)[groups], 0.2)
    model = make_curve_model("1", time="t").fit({"t": t}, y, regressor__groups=groups)
    assert len(model[-1].coef_) == 20
