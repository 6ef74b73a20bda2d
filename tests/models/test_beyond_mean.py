import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold

import skfunc as sf

T, RNG = np.linspace(0, 1, 12), np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=60)})
Y = 5 * np.sin(4 * T) + np.outer(X["x"], T) + RNG.normal(0, 0.5, (60, 12))
WEIGHT = RNG.uniform(0.2, 2, 60)


def test_the_mean_curve_alone_scores_nothing():
    model = sf.make_curve_model("1", T).fit(None, Y)
    assert model.score(None, Y) > 0.9
    assert -0.02 < sf.r2_beyond_mean_curve(model, None, Y) <= 0


def test_it_is_the_variance_weighted_r2_of_the_times_and_the_mean_over_channels():
    model = sf.make_curve_model("x", T).fit(X, Y)
    expected = r2_score(Y, model.predict(X), sample_weight=WEIGHT, multioutput="variance_weighted")
    assert sf.r2_beyond_mean_curve(model, X, Y, sample_weight=WEIGHT) == pytest.approx(expected)
    both = {"a": Y, "b": 1000 * Y}
    score = sf.r2_beyond_mean_curve(model.fit(X, both), X, both, sample_weight=WEIGHT)
    assert score == pytest.approx(expected)


def test_missing_points_score_about_as_the_same_points_in_long_data():
    holes = np.where(np.random.default_rng(1).uniform(size=Y.shape) < 0.2, np.nan, Y)
    model = sf.make_curve_model("x", T).fit(X, holes)
    expected = 1 - np.nansum((holes - model.predict(X)) ** 2) / np.nansum(
        (holes - np.nanmean(holes, 0)) ** 2
    )
    assert sf.r2_beyond_mean_curve(model, X, holes) == pytest.approx(expected)
    long = pd.DataFrame({"x": X["x"].repeat(12).to_numpy(), "hour": np.tile(T, 60)})
    model = sf.make_curve_model("x", time="hour").fit(long, holes.ravel())
    assert sf.r2_beyond_mean_curve(model, long, holes.ravel()) == pytest.approx(expected, abs=0.01)


def test_a_search_routes_weights_to_it():
    model = sf.make_curve_model("1", T, smoothing=1.0, n_basis=6)
    train, test = next(GroupKFold(2).split(X, groups=np.arange(60)))
    with config_context(enable_metadata_routing=True):
        model["regressor"].set_fit_request(sample_weight=False)
        options = {"cv": [(train, test)], "scoring": sf.r2_beyond_mean_curve}
        search = GridSearchCV(model, {"terms__formula": ["x"]}, **options)
        search.fit(X, Y, sample_weight=WEIGHT)
    model.set_params(terms__formula="x").fit(X.iloc[train], Y[train])
    expected = sf.r2_beyond_mean_curve(model, X.iloc[test], Y[test], sample_weight=WEIGHT[test])
    assert search.best_score_ == pytest.approx(expected)


def test_one_curve_is_refused():
    with pytest.raises(ValueError, match="several subjects"):
        sf.r2_beyond_mean_curve(sf.make_curve_model("x", T).fit(X, Y), X[:1], Y[:1])
