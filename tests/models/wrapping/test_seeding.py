import numpy as np
from numpy.testing import assert_array_equal
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, GroupShuffleSplit, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.tree import ExtraTreeRegressor

from skfunc import LinearTerms, WildBootstrap
from skfunc._models.wrapping.seeding import seeded_clone
from tests.helpers import pipeline, study


def random_parts(search):
    tree, lasso = search.param_grid[0]["last"]
    return [search.estimator[-1], search.cv, tree, lasso.cv]


def test_splitters_and_candidates_are_seeded_in_the_clone_alone():
    frozen = FrozenEstimator(PCA().fit(np.eye(3)))
    candidates = [ExtraTreeRegressor(), LassoCV(cv=KFold(2, shuffle=True))]
    model = Pipeline([("first", frozen), ("last", ExtraTreeRegressor())])
    search = GridSearchCV(model, [{"last": candidates}], cv=GroupShuffleSplit(1))
    seeds, again, others = (
        [part.random_state for part in random_parts(seeded_clone(search, 0, replicate))]
        for replicate in (0, 0, 1)
    )
    assert seeds == again
    assert len({*seeds, *others, None}) == 9
    assert {part.random_state for part in [*random_parts(search), frozen.estimator]} == {None}


def test_a_seed_that_the_user_set_stays():
    lasso = LassoCV(cv=KFold(2, shuffle=True, random_state=7))
    assert seeded_clone(lasso, 0).cv.random_state == 7


def test_a_held_step_is_seeded():
    data = study()
    X = np.random.default_rng(0).normal(size=(len(data.Y), 40))
    rough = PCA(1, svd_solver="randomized", iterated_power=0)
    boot = WildBootstrap(make_pipeline(rough, pipeline(LinearTerms(0))), n_resamples=19)
    boot.set_params(random_state=0)
    assert_array_equal(*(boot.fit(X, data.Y, groups=data.groups).predict(X) for _ in range(2)))
