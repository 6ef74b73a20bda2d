import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from skfunc import neg_mean_squared_error
from tests.helpers import as_long, study, surface

DATA = study()
WEIGHT = 1 + DATA.X["visit"].to_numpy()
MODEL = surface().fit(DATA.X, DATA.Y)


def by_hand(model, rows, weight):
    squares = (DATA.Y[rows] - model.predict(DATA.X.iloc[rows])) ** 2
    return -np.nansum(squares.T * weight[rows]) / (~np.isnan(squares).T * weight[rows]).sum()


@pytest.mark.parametrize("weight", [None, WEIGHT])
def test_it_averages_over_the_observed_points(weight):
    expected = by_hand(MODEL, slice(None), np.ones(len(WEIGHT)) if weight is None else weight)
    scorer = pickle.loads(pickle.dumps(neg_mean_squared_error))
    masked = np.ma.array(np.nan_to_num(DATA.Y, nan=999), mask=np.isnan(DATA.Y))
    for Y in (DATA.Y, masked, pd.DataFrame(DATA.Y)):
        assert scorer(MODEL, DATA.X, Y, sample_weight=weight) == pytest.approx(expected)


def test_long_data_score_as_their_curves_do():
    long = as_long(DATA)
    score = neg_mean_squared_error(surface(long=True).fit(long.X, long.Y), long.X, long.Y)
    assert score == pytest.approx(neg_mean_squared_error(MODEL, DATA.X, DATA.Y))


@pytest.mark.parametrize("routing", [False, True])
def test_it_serves_cross_validation_and_searches(routing):
    folds, weight = GroupKFold(3), WEIGHT if routing else np.ones(len(WEIGHT))
    expected = [
        by_hand(clone(MODEL).fit(DATA.X.iloc[train], DATA.Y[train]), test, weight)
        for train, test in folds.split(DATA.X, groups=DATA.groups)
    ]
    model, params = surface(), {"groups": DATA.groups}
    options = {"cv": folds, "scoring": neg_mean_squared_error}
    with config_context(enable_metadata_routing=routing):
        if routing:
            model[-1].set_fit_request(sample_weight=False)
            params["sample_weight"] = weight
        passed = {"params": params} if routing else params
        scores = cross_val_score(model, DATA.X, DATA.Y, **options, **passed)
        search = GridSearchCV(model, {}, **options).fit(DATA.X, DATA.Y, **params)
    assert_allclose(scores, expected)
    assert search.best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.parametrize(
    ("Y", "message"),
    [
        (DATA.Y[1:], "but the predictions have"),
        (DATA.Y * np.nan, "no observed values"),
        (DATA.Y + np.inf, "infinite value"),
    ],
)
def test_what_cannot_be_scored_is_refused(Y, message):
    with pytest.raises(ValueError, match=message):
        neg_mean_squared_error(MODEL, DATA.X, Y)
