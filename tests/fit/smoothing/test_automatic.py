import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn import config_context
from sklearn.utils import Bunch

from skfunc import (
    PenalizedFunctionalRegressor,
    ResidualBootstrap,
    SubjectBootstrap,
    WildBootstrap,
    _tuning,
    make_curve_model,
)
from skfunc._fit.smoothing import automatic
from skfunc._fit.smoothing.criteria import Problems
from skfunc._fit.smoothing.risk import Risk
from tests.helpers import as_long, bsplines, difference_penalty, fit, solved, study, surface
from tests.repeated_measures import MEANS, drawn

T = np.linspace(0, 1, 16)


def people(bend, n=40, days=4, seed=0):
    """Subjects with large smooth habits, whose mean bends along x by this much."""
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(n), days)
    x = rng.permutation(np.linspace(0, 1, n))[groups]
    mean = np.sin(2 * np.pi * T) + bend * np.sin(2 * np.pi * x)[:, None]
    habits = rng.normal(size=(n, 3)) @ np.cos(np.pi * np.outer(np.arange(3), T))
    Y = rng.normal(mean + habits[groups], 0.3)
    return Bunch(X=pd.DataFrame({"x": x}), Y=Y, groups=groups, grid=T, mean=mean)


def test_only_a_formula_defaults_to_it():
    assert make_curve_model("x")["regressor"].smoothing == "auto"
    assert PenalizedFunctionalRegressor().smoothing == "gcv"


def test_the_risk_and_its_derivatives_are_those_of_the_dense_formula():
    rng = np.random.default_rng(0)
    M, y, root = rng.normal(size=(40, 6)), rng.normal(size=40), rng.normal(size=(9, 6))
    roughness = np.array([[0, 1, 3, 0, 0, 2.0], [0, 0, 0, 1, 4, 1]])
    problem = Problems((M.T @ M)[None], (y @ M)[None], np.array([y @ y]), np.array([40.0]))
    risk, point = Risk(problem, roughness, root.T @ root, 2.0), np.array([1.0, 2.5])

    def dense(at):
        inverse = np.linalg.inv(M.T @ M + np.diag(np.exp(at) @ roughness))
        return (
            np.sum((y - M @ inverse @ M.T @ y) ** 2) + 2 * np.trace(root @ inverse @ root.T)
        ) / 2

    def ours(at):
        return risk(np.zeros(1, dtype=int), at[None])

    assert_allclose(ours(point).value, dense(point))
    assert_allclose(ours(point).gradient[0], approx_fprime(point, dense, 1e-6), atol=1e-5)
    curvature = approx_fprime(point, lambda at: ours(at).gradient[0], 1e-6)
    assert_allclose(ours(point).hessian[0], curvature, atol=1e-5)
    for steps in ([[0, 0]], [[0, 0], [0, 1]], [[0, 0], [1, -1]]):
        points = point + steps
        assert_allclose(risk.values(points) + y @ y / 2, list(map(dense, points)))


def test_for_a_mean_curve_it_minimises_the_closed_form():
    data = people(0, n=12, days=1)
    model = make_curve_model("1", T, n_basis=10).fit(data.X, data.Y, regressor__groups=data.groups)
    basis, mean = bsplines(T, 10), data.Y.mean(axis=0)
    residuals = data.Y - basis @ np.linalg.lstsq(basis, mean, None)[0]
    white = np.sum(residuals**2) / (data.Y.size - 10) * np.eye(len(T))
    noise = _tuning.SUBJECTS_SHARE * np.cov(data.Y.T) + (1 - _tuning.SUBJECTS_SHARE) * white

    def risk(smoothing):
        system = 12 * basis.T @ basis + smoothing * difference_penalty(10)
        hat = 12 * basis @ np.linalg.solve(system, basis.T)
        return np.sum((data.Y - hat @ mean) ** 2) + 2 * np.trace(hat @ noise)

    candidates = np.logspace(-3, 3, 601)
    assert_allclose(model[-1].lambdas_, min(candidates, key=risk), rtol=0.05)


@pytest.mark.parametrize("bend", [0, 2])
@pytest.mark.parametrize("form", ["groups", "no groups", "long, no groups"])
def test_a_surface_follows_the_mean_and_not_single_subjects(bend, form):
    errors = np.zeros(2)
    for seed in range(5):
        data = people(bend, seed=seed)
        given, time = (as_long(data), "t") if "long" in form else (data, None)
        for position, smoothing in enumerate(["auto", "gcv"]):
            model = make_curve_model("s(x, 12)", time=time, n_basis=7, smoothing=smoothing)
            model.fit(given.X, given.Y, regressor__groups=data.groups if form == "groups" else None)
            errors[position] += np.mean((model.predict(given.X).ravel() - data.mean.ravel()) ** 2)
    # GCV spends about 12 curves on the surface, where 2 or about 5 are needed.
    assert errors[0] < 0.75 * errors[1]


def test_correcting_only_subjects_of_some_leverage_changes_little(monkeypatch):
    data, model = people(1, n=600, days=1), make_curve_model("s(x, 6)", n_basis=6)
    data.X.loc[0, "x"] = 1.5
    quick = model.fit(data.X, data.Y, regressor__groups=data.groups).predict(data.X)
    monkeypatch.setattr(automatic, "_MANY_SUBJECTS", 1000)
    full = model.fit(data.X, data.Y, regressor__groups=data.groups).predict(data.X)
    assert_allclose(quick, full, atol=0.01)


@pytest.mark.parametrize("family", list(MEANS))
@pytest.mark.parametrize("correlation", ["independent", "exchangeable", "within"])
def test_a_grid_long_data_a_bootstrap_and_given_lambdas_agree(family, correlation):
    data, options = drawn(family), {"family": family, "correlation": correlation, "n_basis": 6}
    long, weight = as_long(data), np.resize([1.0, 2.0, 3.0], len(data.Y))
    model = make_curve_model("s(x, 5) + visit", data.grid, **options)
    boot = fit(WildBootstrap(model, n_resamples=19), data, sample_weight=weight)
    model.fit(data.X, data.Y, regressor__groups=data.groups, regressor__sample_weight=weight)
    expected = model.predict(data.X)
    assert_allclose(boot.predict(data.X), expected, atol=1e-6)
    with config_context(enable_metadata_routing=True):
        by_point = make_curve_model("s(x, 5) + visit", time="t", **options)
        by_point[-1].set_fit_request(sample_weight=True)
        fit(by_point, long, sample_weight=weight[long.curve])
    assert_allclose(by_point.predict(long.X), expected[~np.isnan(data.Y)], atol=0.01)
    model[-1].set_params(smoothing=model[-1].lambdas_)
    if correlation == "exchangeable":
        model[-1].set_params(correlation=model[-1].correlation_)
    model.fit(data.X, data.Y, regressor__groups=data.groups, regressor__sample_weight=weight)
    assert_allclose(model.predict(data.X), expected, atol=1e-3)


@pytest.mark.parametrize(("n", "formula"), [(1, "1"), (2, "1"), (2, "x"), (3, "x"), (3, "s(x)")])
@pytest.mark.parametrize("has_groups", [False, True])
def test_a_few_curves_are_smoothed_and_not_flattened(n, formula, has_groups):
    t, X = np.linspace(0, 1, 100), {"x": np.arange(n) / 3}
    Y = np.random.default_rng(0).normal(np.sin(2 * np.pi * t), 0.3, (n, 100))
    model = make_curve_model(formula, t, n_basis=40)
    model.fit(X, Y, regressor__groups=np.arange(n) if has_groups else None)
    # A line has an error of 0.2, and 40 unpenalized functions for each curve have 0.036.
    assert np.mean((model.predict(X) - np.sin(2 * np.pi * t)) ** 2) < 0.02


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_curves_without_noise_are_reproduced(slope):
    X = {"x": np.linspace(0, 1, 20)}
    Y = 3 + slope * np.outer(X["x"] ** 2, T**3)
    assert_allclose(make_curve_model("s(x)").fit(X, Y).predict(X), Y, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [WildBootstrap, SubjectBootstrap, ResidualBootstrap])
def test_replicates_vary_as_much_as_those_of_full_refits(kind):
    data = study(60, ragged=False)
    held, refitted = (
        fit(kind(surface(smoothing="auto", refit=refit), n_resamples=39, random_state=0), data)
        for refit in (False, True)
    )
    ratio = np.trace(held.covariance_) / np.trace(refitted.covariance_)
    # A refit takes the copies of a drawn subject for one, sees twice the noise, and smooths more.
    assert ratio > 1 if kind is SubjectBootstrap else ratio == pytest.approx(1, rel=0.25)


def test_a_replicate_that_is_the_study_gets_its_fit():
    model, sums = solved(surface(smoothing="auto"), study())
    refit = model.solver.refitter(sums, model.fit)
    assert_allclose(refit(sums.total(), [sums])[0], model.fit.coef, atol=1e-3)
