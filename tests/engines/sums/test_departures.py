import numpy as np
from numpy.testing import assert_allclose

from skfunc import WildBootstrap, make_curve_model
from skfunc._questions.hypotheses import term_hypotheses


def test_a_covariate_that_is_a_curve_has_the_null_scores_of_a_regression_at_each_time():
    rng, groups = np.random.default_rng(0), np.arange(10).repeat(3)
    z, Y = rng.normal(size=(2, 10, 16))[:, groups] + rng.normal(size=(2, 30, 16))
    boot = WildBootstrap(make_curve_model("z", n_basis=6), n_resamples=19, random_state=0)
    engine = boot.fit({"z": z}, Y, groups=groups)._engine
    (departure,) = engine.departures(dict(term_hypotheses(engine.model))["z"])

    dense = ((z - z.mean(axis=0)) * (Y - Y.mean(axis=0))).reshape(10, 3, 16).sum(axis=1)
    # The subjects come in another order, and their scores in other units.
    ours, dense = (np.sort(np.abs(s), axis=0) for s in (departure.null.scores[:, 0], dense))
    assert_allclose(ours / ours.max(), dense / dense.max(), atol=0.01)
