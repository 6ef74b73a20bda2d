import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from skfunc import LinearTerms, SplineBasis, TensorSplineBasis
from tests.helpers import (
    NEW,
    as_long,
    dense_design,
    dense_fit,
    dense_penalty,
    pipeline,
    study,
    surface,
)

DATA = study()
LONG = as_long(DATA)
M = dense_design(LONG.X)
GROUPS = {"penalizedfunctionalregressor__groups": DATA.groups}


def dense_edf(lambdas):
    return np.trace(np.linalg.solve(M.T @ M + dense_penalty(lambdas), M.T @ M))


def dense_gcv(lambdas):
    residuals = LONG.Y - M @ dense_fit(M, LONG.Y, dense_penalty(lambdas))
    return len(M) * residuals @ residuals / (len(M) - dense_edf(lambdas)) ** 2


def dense_subject_cv(lambdas):
    folds = (LONG.groups == subject for subject in np.unique(LONG.groups))
    fits = ((out, dense_fit(M[~out], LONG.Y[~out], dense_penalty(lambdas))) for out in folds)
    return sum(np.sum((LONG.Y[out] - M[out] @ coef) ** 2) for out, coef in fits)


def test_fixed_smoothing_matches_a_dense_fit():
    regressor = surface(smoothing=[0.5, 3.0]).fit(DATA.X, DATA.Y)[-1]
    assert_allclose(regressor.coef_, dense_fit(M, LONG.Y, dense_penalty([0.5, 3.0])), atol=1e-10)
    assert regressor.intercept_ == 0
    assert regressor.edf_ == pytest.approx(dense_edf([0.5, 3.0]))
    assert regressor.gcv_ == pytest.approx(dense_gcv([0.5, 3.0]))
    summary = regressor.summary()
    assert summary.loc["h", ["lambda(t)", "lambda(x)"]].tolist() == [0.5, 3.0]
    assert summary["edf"].tolist() == pytest.approx([regressor.edf_ - 1, 1])


@pytest.mark.parametrize(
    ("smoothing", "criterion"), [("gcv", dense_gcv), ("subject-cv", dense_subject_cv)]
)
def test_selected_lambdas_beat_their_neighbours_and_a_wide_grid(smoothing, criterion):
    chosen = surface(smoothing=smoothing).fit(DATA.X, DATA.Y, **GROUPS)[-1].lambdas_
    wide = list(itertools.product(np.logspace(-5, 4, 7), repeat=2))
    # A lambda at its lower bound, about 4e-9 here, has no neighbour below.
    steps = [[0.9, 1, 1.1] if value > 1e-8 else [1, 1.1] for value in chosen]
    near = [chosen * factor for factor in itertools.product(*steps)]
    assert criterion(chosen) <= min(map(criterion, wide + near)) * (1 + 1e-9)


def test_undersmoothing_divides_and_caps_the_lambdas_of_subject_cv():
    cv, light = (
        surface(smoothing=name).fit(DATA.X, DATA.Y, **GROUPS)[-1].lambdas_
        for name in ("subject-cv", "undersmoothed-cv")
    )
    # The mean of the non-zero eigenvalues of D'D is 6, and there are 24 coefficients.
    assert_allclose(light, np.minimum(cv / 20, 0.5 * len(M) / 30 / (6 * 24)))
    noise = np.random.default_rng(0).normal(size=DATA.Y.shape)
    capped = surface(smoothing="undersmoothed-cv").fit(DATA.X, noise, **GROUPS)[-1].lambdas_
    assert capped.max() == pytest.approx(0.5 * noise.size / 30 / (6 * 24))


def test_groups_reach_subject_cv_by_metadata_routing():
    expected = surface(smoothing="subject-cv").fit(DATA.X, DATA.Y, **GROUPS)[-1].lambdas_
    with config_context(enable_metadata_routing=True):
        routed = surface(smoothing="subject-cv").fit(DATA.X, DATA.Y, groups=DATA.groups)
    assert_allclose(routed[-1].lambdas_, expected)


@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_weights_match_a_dense_fit_whatever_their_scale(scale):
    weight = np.random.default_rng(0).uniform(0.2, 3, len(DATA.X))
    model = surface(smoothing=2.0)
    model.fit(DATA.X, DATA.Y, penalizedfunctionalregressor__sample_weight=scale * weight)
    by_point = weight[LONG.curve] / weight[LONG.curve].mean()
    assert_allclose(
        model[-1].coef_, dense_fit(M, LONG.Y, dense_penalty([2, 2]), by_point), atol=1e-9
    )


def test_score_pools_the_observed_points():
    model = surface().fit(DATA.X, DATA.Y)
    error = np.nansum((DATA.Y - model.predict(DATA.X)) ** 2)
    assert model.score(DATA.X, DATA.Y) == pytest.approx(1 - error / LONG.Y.var() / len(LONG.Y))


def test_predictions_beyond_the_range_follow_a_straight_line():
    model = surface().fit(DATA.X, DATA.Y)
    edge, near, far = model.predict({"x": [1, 1.5, 3], "z": 0})
    assert_allclose(far - edge, 4 * (near - edge), atol=1e-9)


@pytest.mark.parametrize("smoothing", ["gcv", "reml", "subject-cv"])
@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_data_without_noise_are_reproduced(smoothing, slope):
    Y = 3 + slope * DATA.X[["x"]].to_numpy() * DATA.grid
    model = surface(smoothing=smoothing).fit(DATA.X, Y, **GROUPS)
    assert_allclose(model.predict(NEW), 3 + slope * NEW[["x"]].to_numpy() * DATA.grid, atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "smoothing", "message"),
    [
        ([LinearTerms(["x", "twice"])], "gcv", r"\['x', 'twice'\] are collinear"),
        ([TensorSplineBasis(["t", "x"]), LinearTerms(["twice"])], "gcv", "twice.* collinear"),
        ([LinearTerms(["x", "one"])], "gcv", "'one' is constant"),
        ([LinearTerms(["x"]), LinearTerms(["x"])], "gcv", "'x' occurs twice"),
        ([SplineBasis(), SplineBasis(name="again")], "gcv", "same spline"),
        ([SplineBasis(name="f"), SplineBasis("x", name="f")], "gcv", "called 'f'"),
        ([SplineBasis(n_basis=40)], 0, "smoothing 0.*lower n_basis"),
        ([SplineBasis()], "aic", "smoothing='aic' is not known"),
        ([SplineBasis()], -1, "not negative"),
        ([SplineBasis()], [1, 2], "2 values but the model has 1"),
        ([SplineBasis()], "subject-cv", "needs groups"),
        ([SplineBasis(n_basis=1500), SplineBasis("x", n_basis=900)], "gcv", "limit is 2,000"),
    ],
)
def test_impossible_models_are_refused(terms, smoothing, message):
    X = DATA.X.assign(twice=2 * DATA.X["x"], one=0.1)
    with pytest.raises(ValueError, match=message):
        pipeline(*terms, smoothing=smoothing).fit(X, DATA.Y)


def test_a_factor_curve_without_a_baseline_warns():
    with pytest.warns(UserWarning, match="no term gives the reference its own curve"):
        pipeline(SplineBasis(by="sex")).fit(DATA.X, DATA.Y)
