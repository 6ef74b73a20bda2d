import numpy as np
import pandas as pd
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


def test_the_variance_that_a_mean_at_each_time_takes_is_that_of_a_dense_regression():
    rng, curve = np.random.default_rng(0), np.arange(40).repeat(15)
    t = np.concatenate([rng.choice(30, 15, replace=False) for _ in range(40)])
    points = pd.DataFrame({"x": curve % 2 * 1.0, "t": t, "subject": curve // 4})
    model = make_curve_model("x", time="t", n_basis=6)
    boot = WildBootstrap(model, n_resamples=19, random_state=0)
    engine = boot.fit(points, rng.normal(size=len(t)), groups=points["subject"])._engine
    (departure,) = engine.departures(dict(term_hypotheses(engine.model))["x"])

    # With white errors, a subject's score loses its squared total over the number at that time.
    points["x"] -= points.groupby("t")["x"].transform("mean")
    totals = points.groupby(["t", "subject"])["x"].sum()
    taken = ((totals**2).groupby("t").sum() / points.groupby("t").size()).sum()
    loss = taken / (points["x"] ** 2).sum()
    assert loss > 0.01
    assert_allclose(1 - 1 / departure.inflation, loss, rtol=0.1)
