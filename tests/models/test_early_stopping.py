import inspect

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skfunc as sf

RNG, SUBJECT = np.random.default_rng(0), np.arange(50).repeat(4)
#: x tells the subjects apart, and nothing about a new one.
X, Y = {"x": RNG.normal(size=50)[SUBJECT]}, RNG.normal(size=(50, 1))[SUBJECT] + np.zeros(5)
TREES = HistGradientBoostingRegressor(early_stopping=True, validation_fraction=0.3, random_state=0)
TAKES_ROWS = "X_val" in inspect.signature(TREES.fit).parameters


def fitted(learner, **params):
    model = make_pipeline(sf.LongFormatFlattener(), sf.CurveRegressor(learner))
    return model.fit(X, Y, **{f"curveregressor__{k}": v for k, v in params.items()})[-1].estimator_


@pytest.mark.skipif(not TAKES_ROWS, reason="this scikit-learn takes no validation set")
@pytest.mark.parametrize("weight", [None, 1.0 + SUBJECT % 2])
def test_boosting_validates_on_whole_subjects(weight):
    by_subject = fitted(TREES, groups=SUBJECT, sample_weight=weight)
    with pytest.warns(UserWarning, match="Pass curveregressor__groups"):
        by_point = fitted(TREES)
    # The loss is half the squared error, which for a new subject is about the variance.
    assert -by_subject.validation_score_.max() > Y.var() / 4 > -by_point.validation_score_.max()


@pytest.mark.parametrize(
    "learner",
    [
        GradientBoostingRegressor(n_estimators=5, n_iter_no_change=2),
        make_pipeline(StandardScaler(), TREES),
    ],
)
def test_a_learner_that_must_split_the_points_itself_warns(learner):
    with pytest.warns(UserWarning, match="BoostingRegressor stops early .* GroupKFold"):
        fitted(learner, groups=SUBJECT)


def test_a_small_study_is_not_split():
    assert not fitted(HistGradientBoostingRegressor(max_iter=2), groups=SUBJECT).do_early_stopping_


def test_stopping_inside_a_wrapper_or_a_grid_warns():
    search = GridSearchCV(
        HistGradientBoostingRegressor(), {"early_stopping": [True]}, cv=GroupKFold(2)
    )
    for learner in (TransformedTargetRegressor(TREES), search):
        with pytest.warns(UserWarning, match="Turn that off"):
            fitted(learner, groups=SUBJECT)
