import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline

from skfunc import CurveRegressor, LongFormatFlattener, NoCovariateEffectTest, WildBootstrap
from tests.helpers import FEW_FOLDS, NEW, as_long, fit, study, surface, time_only

DATA = study(ragged=False)
DATA.X = DATA.X[["x", "z"]]
OPTIONS = {"n_resamples": 19, "random_state": 0}
FROZEN = FrozenEstimator(Ridge().fit(as_long(DATA).X, as_long(DATA).Y))


def adapted(regressor):
    return WildBootstrap(make_pipeline(LongFormatFlattener(), CurveRegressor(regressor)), **OPTIONS)


@pytest.mark.parametrize(
    "regressor",
    [
        FROZEN,
        make_pipeline(FROZEN),
        TransformedTargetRegressor(FROZEN),
        VotingRegressor([("only", FROZEN)]),
        GridSearchCV(Pipeline([("last", Ridge())]), {"last": [FROZEN]}, cv=GroupKFold(2)),
    ],
)
def test_a_frozen_regressor_is_refused_in_any_wrapper(regressor):
    with pytest.raises(ValueError, match="without FrozenEstimator"):
        fit(adapted(regressor), DATA)


def test_a_stack_may_learn_on_top_of_a_frozen_regressor():
    boot = fit(adapted(StackingRegressor([("base", FROZEN)], Ridge(), cv="prefit")), DATA)
    assert boot.confidence_band(NEW, method="normal").se.min() > 0


class Labelled(Pipeline):
    def __repr__(self):
        return "my model"

    def describe(self):
        return repr(self)


class Doubling(Pipeline):
    def fit(self, X, y):
        return super().fit(X, 2 * y)


def test_a_subclass_that_changes_nothing_is_resampled_like_a_pipeline():
    own, plain = (
        fit(WildBootstrap(m, **OPTIONS), DATA) for m in (Labelled(surface().steps), surface())
    )
    assert_allclose(own.term_band("h").upper, plain.term_band("h").upper)


@FEW_FOLDS
def test_a_subclass_with_its_own_fit_keeps_its_terms():
    boot = fit(WildBootstrap(Doubling(surface().steps), **OPTIONS), DATA)
    expected = surface().fit(DATA.X, 2 * DATA.Y)[-1].coef_[-1]
    assert boot.summary(method="normal").loc["z", "estimate"] == pytest.approx(expected)


@FEW_FOLDS
def test_a_test_integrates_over_the_grid_of_a_wrapped_flattener():
    grid = np.linspace(0, 1, 16) ** 3

    def statistic(wrap):
        models = wrap(time_only(grid=grid)), wrap(surface(grid=grid))
        return fit(
            NoCovariateEffectTest(*models, covariate="x", statistic="integrated", **OPTIONS), DATA
        ).statistic_

    assert statistic(TransformedTargetRegressor) == pytest.approx(statistic(lambda model: model))
