import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import make_curve_model

#: As many B-splines as points and no penalty, so that a fit is a regression at each time.
SATURATED = {"n_basis": 4, "smoothing": 0, "correlation": "within"}
RNG = np.random.default_rng(0)
GROUPS = np.repeat(np.arange(12), RNG.integers(3, 15, 12))
Y = RNG.normal(size=(len(GROUPS), 4))
WEIGHTS = [np.ones(12), RNG.uniform(0.5, 3, 12)]


def effect(x, weight, long):
    new = pd.DataFrame({"x": [0.0, 1.0]})
    rows = {"regressor__groups": GROUPS, "regressor__sample_weight": weight[GROUPS]}
    if not long:
        curves = make_curve_model("x", **SATURATED).fit({"x": x}, Y, **rows).predict(new)
        return curves[1] - curves[0]
    X = pd.DataFrame({"x": x.repeat(4), "t": np.tile(np.arange(4), len(x))})
    model = make_curve_model("x", time="t", **SATURATED)
    model.fit(X, Y.ravel(), **{name: values.repeat(4) for name, values in rows.items()})
    curves = model.predict(new.merge(pd.DataFrame({"t": range(4)}), how="cross")).reshape(2, 4)
    return curves[1] - curves[0]


pytestmark = [pytest.mark.parametrize("long", [False, True]), pytest.mark.parametrize("w", WEIGHTS)]


def test_groups_differ_by_the_means_of_their_subjects_means(w, long):
    means = pd.DataFrame(Y).groupby(GROUPS).mean().to_numpy()
    even, odd = (np.average(means[k::2], 0, w[k::2]) for k in (0, 1))
    assert_allclose(effect(GROUPS % 2.0, w, long), odd - even, atol=1e-8)


def test_conditions_differ_by_the_mean_change_however_trials_are_split(w, long):
    trial = pd.Series(GROUPS).groupby(GROUPS).cumcount().to_numpy()
    x = (trial <= GROUPS % 2).astype(float)
    means = pd.DataFrame(Y).groupby([x, GROUPS]).mean()
    changes = means.loc[1.0] - means.loc[0.0]
    assert_allclose(effect(x, w, long), np.average(changes, 0, w), atol=1e-5)


def test_an_amount_has_the_mean_slope_weighted_by_its_variance(w, long):
    x = np.random.default_rng(1).normal(size=len(GROUPS))
    subjects = [i == GROUPS for i in range(12)]
    slopes = [np.polyfit(x[rows], Y[rows], 1)[0] for rows in subjects]
    variances = np.array([x[rows].var() for rows in subjects])
    assert_allclose(effect(x, w, long), np.average(slopes, 0, w * variances), atol=1e-5)
