import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import CoverageWarning, LinearTerms, SubjectBootstrap, WildBootstrap, make_curve_model
from tests.helpers import SMALL_AND_COARSE, pipeline

pytestmark = SMALL_AND_COARSE
OPTIONS = {"n_resamples": 39, "random_state": 0}


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("bootstrap", [WildBootstrap, SubjectBootstrap])
def test_an_average_over_everything_has_the_error_of_a_plain_mean(bootstrap, refit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    Y = rng.normal(size=(40, 1)) + 5 * x[:, None] + rng.normal(0, 0.01, (40, 4))
    boot = bootstrap(pipeline(LinearTerms(["x"]), refit=refit), **OPTIONS).fit(
        {"x": x}, Y, range(40)
    )
    band = boot.confidence_band(None, others="average", of="mean")
    assert_allclose(band.estimate, Y.mean())
    assert_allclose(band.se, Y.mean(axis=1).std(ddof=1) / np.sqrt(40), rtol=0.02)


def test_the_average_effect_varies_as_the_subjects_own_effects_do():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.resize(["a", "b"], 60), "age": rng.normal(size=60)})
    Y = rng.normal(((X["arm"] == "b") * X["age"]).to_numpy()[:, None], 1e-3, (60, 12))
    boot = WildBootstrap(make_curve_model("arm * age"), **OPTIONS).fit(X, Y, range(60))
    assert_allclose(boot.pairwise_band("arm").se, X["age"].sem(), rtol=0.01)


def test_averaging_a_level_over_values_that_it_never_has_warns():
    rng, is_old = np.random.default_rng(0), np.arange(40) % 2 == 1
    boot = WildBootstrap(make_curve_model("old * age"), **OPTIONS)
    X, Y = pd.DataFrame({"old": is_old, "age": rng.uniform(20, 35, 40)}), rng.normal(size=(40, 12))
    assert not boot.fit(X, Y, range(40)).pairwise_band("old").warnings
    boot.fit(X.assign(age=X["age"] + 45 * is_old), Y, range(40))
    with pytest.warns(CoverageWarning, match="range of 'age' where 'old' is"):
        boot.pairwise_band("old")
