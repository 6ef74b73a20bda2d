"""Working correlations, against GEE, dense GLS and fixed effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.utils import Bunch
from statsmodels.genmod.cov_struct import Exchangeable
from statsmodels.genmod.generalized_estimating_equations import GEE

from skfunc import (
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SubjectBootstrap,
    WildBootstrap,
    make_curve_model,
)
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.correlation import exchangeable
from skfunc._fit.sums import Sums
from tests.helpers import NEW, SMALL_AND_COARSE, as_long, bsplines, fit, study
from tests.repeated_measures import (
    SIZE,
    booted,
    changed,
    dense_irls,
    drawn,
    fit_alone,
    model_of,
    quick_bands,  # noqa: F401
    random_curve_precision,
    varying,
    varying_design,
)

pytestmark = SMALL_AND_COARSE


def unequal_visits(n_subjects=30, n_points=16):
    """Complete curves, 1 to 3 a subject."""
    data = study(n_subjects, n_points, ragged=False)
    kept = np.arange(len(data.Y)) % 3 <= data.groups % 3
    X = data.X[kept].reset_index(drop=True)
    return changed(data, X=X, Y=data.Y[kept], groups=data.groups[kept])


def fixed_gee(y, design, groups, correlation):
    structure = Exchangeable()
    gee = GEE(y, design, groups, cov_struct=structure, update_dep=False)
    structure.dep_params = correlation
    return gee


@pytest.mark.parametrize("column", ["x", "visit"])
def test_a_given_correlation_is_that_of_gee_at_every_time(column):
    data = unequal_visits(12, 8)
    long = as_long(data)
    design = varying_design(long.X, column)[0]
    one_time = long.groups * 8 + np.resize(np.arange(8), len(long.Y))
    model = fit_alone(varying(column, smoothing=0, correlation=0.6), data)
    expected = fixed_gee(long.Y, design, one_time, 0.6).fit().fittedvalues
    assert_allclose(model.predict(data.X).ravel(), expected, atol=1e-8)
    assert model[-1].correlation_ == 0.6


@pytest.mark.parametrize(
    ("kind", "sandwich"), [(SubjectBootstrap, "robust"), (WildBootstrap, "bias_reduced")]
)
def test_standard_errors_match_gee(kind, sandwich):
    data = unequal_visits()
    design = np.column_stack([np.ones(len(data.Y)), data.X[["x", "visit"]]])
    gee = fixed_gee(data.Y.mean(axis=1), design, data.groups, 0.6).fit(cov_type=sandwich)
    boot = booted(model_of(LinearTerms(["x", "visit"]), correlation=0.6), data, kind)
    table = boot.summary(method="studentized")
    assert_allclose(table["estimate"], gee.params, rtol=1e-7)
    assert_allclose(table["se"], gee.bse, rtol=1e-7)


@pytest.mark.parametrize("column", ["x", "visit"])
@pytest.mark.parametrize(
    ("family", "form"),
    [("gaussian", form) for form in ("complete", "gaps", "long")]
    + [("binomial", "gaps"), ("poisson", "long")],
)
def test_a_given_correlation_gives_the_dense_gls(column, family, form):
    data = unequal_visits(12, 8) if form == "complete" else drawn(family, n_subjects=12, n_points=8)
    long, weight = as_long(data), np.resize([1.0, 2.0, 0.5, 4.0], len(data.Y))
    model = varying(column, family=family, smoothing=0.7, correlation=0.6, long=form == "long")
    if form == "long":
        fitted = fit_alone(model, long, weight[long.curve]).predict(long.X)
    else:
        fitted = fit_alone(model, data, weight).predict(data.X)[~np.isnan(data.Y)]
    (M, penalty), w = varying_design(long.X, column), weight[long.curve]
    expected = dense_irls(
        M,
        long.Y,
        0.7 * w.mean() * penalty,
        family,
        lambda variance: random_curve_precision(M[:, :SIZE], long.groups, w * variance, 0.6, 8),
    )
    # With a correlation, the weights of a family converge more slowly than Newton's steps.
    assert_allclose(fitted, expected, atol=1e-8 if family == "gaussian" else 1e-4)
    assert_allclose(model[-1].lambdas_, 0.7)


def small_sums(complete, visits):
    """Correlated sums with a cell for each curve, and each subject's dense M, y and precision."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(len(visits)), visits)
    basis, n = np.vander(np.linspace(-1, 1, 7), 3, increasing=True), len(subject)
    features, Y = np.column_stack([np.ones(n), rng.normal(size=n)]), rng.normal(size=(n, 7))
    W = rng.uniform(0.5, 2, (n, 1)) * (complete | (rng.uniform(size=Y.shape) > 0.25))
    grams = basis.T @ basis / 7 if complete else np.einsum("ct,ta,tb->cab", W, basis, basis)
    totals = (part.sum(axis=1, dtype=float) for part in (W * Y**2, W, W > 0))
    sums = Sums(subject, features, grams, W * Y @ basis, *totals)
    index = ColumnIndex(np.array([0, 0, 0, 1, 1]), np.array([0, 1, 2, 0, 2]), 2, 3)
    curve, time = np.nonzero(W)
    M = features[curve][:, index.covariate] * basis[time][:, index.time]
    precision = random_curve_precision(basis[time], subject[curve], W[curve, time], 0.6, 7)
    owns = (subject[curve] == i for i in range(len(visits)))
    dense = [(M[own], Y[curve, time][own], precision[np.ix_(own, own)]) for own in owns]
    return exchangeable(sums, 0.6, 7), index, dense


def assert_totals(totals, index, dense, weights):
    """Check totals against the dense subjects, counted once for each row of `weights`."""
    for found, each in [
        (totals.gram(index), [M.T @ W @ M for M, _, W in dense]),
        (index.pick(totals.cross), [M.T @ W @ y for M, y, W in dense]),
        (totals.squares, [y @ W @ y for _, y, W in dense]),
        (totals.count, [len(y) for _, y, _ in dense]),
    ]:
        assert_allclose(found, np.tensordot(weights, each, 1), atol=1e-10)


@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("visits", [[2, 1, 4, 3], [1, 1, 1, 1]])
def test_every_method_of_the_sums_matches_dense_matrices(complete, visits):
    sums, index, dense = small_sums(complete, visits)
    grams, everyone = np.array([M.T @ W @ M for M, _, W in dense]), np.ones((1, 4))
    copies, vectors = np.array([[2.0, 0, 3, 1], [0, 1, 1, 2]]), np.arange(20.0).reshape(4, 5) / 9
    assert_totals(sums.total(), index, dense, everyone)
    assert_totals(sums.weighted_totals(copies), index, dense, copies)
    assert_totals(sums.repeated(copies[0]).total(), index, dense, copies[:1])
    chosen = sums.select(np.array([3, 0]))
    assert_totals(chosen.weighted_totals(np.eye(2)), index, dense, np.eye(4)[[3, 0]])
    moved = [(M, y + M @ own, W) for (M, y, W), own in zip(dense, vectors, strict=True)]
    shifted = sums.plus(sums.fitted(index, vectors))
    assert_totals(shifted.weighted_totals(np.eye(4)), index, moved, np.eye(4))

    assert_allclose(index.pick(sums.subject_cross), [M.T @ W @ y for M, y, W in dense])
    assert_allclose(sums.own_gram_times(index, vectors), np.einsum("ijk,ik->ij", grams, vectors))
    found = np.concatenate([part for _, part in sums.subject_grams(index, np.array([2, 0]))])
    assert_allclose(found, grams[[2, 0]], atol=1e-10)
    inverse = np.linalg.inv(grams.sum(axis=0))
    assert_allclose(sums.edf_shares(index, inverse), np.einsum("ijk,jk->i", grams, inverse))
    scale = np.array([1.0, 3.0])
    rescaled = replace(sums, features=sums.features * scale).total().gram(index)[0]
    expected = grams.sum(axis=0) * np.outer(*[scale[index.covariate]] * 2)
    assert_allclose(rescaled, expected, atol=1e-10)


def correlated(correlation, n_subjects, n_points=8):
    """Curves with this correlation at every time, and a covariate that varies by visit."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(n_subjects), np.resize([2, 3, 5], n_subjects))
    X = pd.DataFrame({"visit": rng.normal(size=len(groups)), "arm": groups % 2 * 1.0})
    own, shared = (rng.normal(size=(n, n_points)) for n in (len(groups), n_subjects))
    Y = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared[groups]
    return Bunch(
        X=X, Y=Y + X[["visit"]].to_numpy(), groups=groups, grid=np.linspace(0, 1, n_points)
    )


@pytest.mark.parametrize("form", ["complete", "gaps", "long"])
@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.8])
def test_the_estimate_recovers_a_known_correlation(form, correlation):
    data = correlated(correlation, 400)
    if form != "complete":
        data.Y[np.random.default_rng(1).uniform(size=data.Y.shape) < 0.2] = np.nan
    model = varying("visit", smoothing=1.0, correlation="exchangeable", long=form == "long")
    fit_alone(model, as_long(data) if form == "long" else data)
    # About three standard errors.
    assert model[-1].correlation_ == pytest.approx(correlation, abs=0.04)


def test_the_estimate_is_near_that_of_gee_and_is_the_one_used():
    data = correlated(0.5, 200)
    model = fit_alone(model_of(LinearTerms("visit"), correlation="exchangeable"), data)
    design = np.column_stack([np.ones(len(data.Y)), data.X["visit"]])
    gee = GEE(data.Y.mean(axis=1), design, data.groups, cov_struct=Exchangeable()).fit()
    estimate = model[-1].correlation_
    assert estimate == pytest.approx(gee.cov_struct.dep_params, abs=0.01)
    given = fit_alone(model_of(LinearTerms("visit"), correlation=estimate), data)
    assert_allclose(model.predict(data.X), given.predict(data.X))


@pytest.mark.parametrize("correlation", ["exchangeable", "within"])
def test_single_curves_give_the_independent_fit(correlation):
    data = study(ragged=correlation != "within")  # "within" would weight curves by their gaps.
    data.groups = np.arange(len(data.Y))
    ours, expected = (fit_alone(varying("x", correlation=c), data) for c in (correlation, 0))
    assert_allclose(ours.predict(NEW), expected.predict(NEW), atol=1e-8)


@pytest.mark.parametrize("kind", [SubjectBootstrap, ResidualBootstrap])
def test_refits_refuse_to_draw_a_subject_twice(kind):
    with pytest.raises(ValueError, match=r"copies for one subject. Use WildBootstrap"):
        booted(model_of(LinearTerms("x"), correlation=0.6, refit=True), unequal_visits(8, 4), kind)


@pytest.mark.parametrize("kind", [SubjectBootstrap, ResidualBootstrap])
def test_redrawn_subjects_are_weighted_as_in_the_closed_form(kind):
    data = unequal_visits(8, 4)
    boot = booted(model_of(LinearTerms("x"), correlation=0.6), data, kind, 19)
    subjects = data.X[["x"]].assign(y=data.Y.mean(axis=1)).groupby(data.groups)
    (x, y), visits = subjects.mean().to_numpy().T, subjects.size().to_numpy()
    root = np.sqrt(visits / (1 + 0.6 * (visits - 1)))
    mean = np.polyval(np.polyfit(x, y, 1, w=root), x)
    order = np.argsort(y)  # Draws number the subjects by their means.
    slopes = []
    for draw in order[boot._engine.draws(range(19))]:
        places = draw if kind is SubjectBootstrap else order
        slopes.append(np.polyfit(x[places], mean[places] + (y - mean)[draw], 1, w=root[draw])[0])
    assert_allclose(boot.covariance_, np.var(slopes, ddof=1))


def test_wild_replicates_from_sums_match_refits():
    ours, theirs = (
        booted(
            model_of(LinearTerms("visit"), correlation=0.6, refit=refit),
            study(8, 8),
            n_resamples=19,
        )
        for refit in (False, True)
    )
    assert_allclose(ours.covariance_, theirs.covariance_, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:smoothing=")
@pytest.mark.parametrize(
    ("kind", "gaps", "correlation"),
    [
        (WildBootstrap, False, "exchangeable"),
        (WildBootstrap, True, "within"),
        (SubjectBootstrap, True, "exchangeable"),
    ],
)
def test_every_method_narrows_the_band_as_theory_says(kind, gaps, correlation):
    data = correlated(0.8, 45)
    if gaps:
        data.Y[::4, 3] = np.nan
    ours, independent = (
        booted(varying("visit", smoothing=0.1, correlation=c), data, kind) for c in (correlation, 0)
    )
    for method in ("auto", "studentized", "normal", "percentile"):
        band, wide = (each.term_band("visit", method=method) for each in (ours, independent))
        # Of each 10 curves, 7 tell of changes within a subject, with a fifth of the variance.
        assert np.mean(band.se) / np.mean(wide.se) == pytest.approx(np.sqrt(0.2 / 0.7), rel=0.25)
        assert (np.abs(band.estimate - 1) < 4 * band.se).all()


@pytest.mark.parametrize("ragged", [False, True])
def test_subject_cv_minimises_the_dense_error_of_left_out_subjects(ragged):
    data = study(10, 8) if ragged else unequal_visits(10, 8)
    model = fit_alone(varying("visit", smoothing="subject-cv", correlation=0.6), data)
    long = as_long(data)
    M, penalty = varying_design(long.X, "visit")
    W = random_curve_precision(M[:, :SIZE], long.groups, np.ones(len(M)), 0.6, 8)

    def error(lambdas):
        total = 0.0
        for out in (long.groups == i for i in range(10)):
            weighted = M[~out].T @ W[np.ix_(~out, ~out)]
            system = weighted @ M[~out] + penalty * np.repeat(lambdas, SIZE)
            residuals = long.Y[out] - M[out] @ np.linalg.solve(system, weighted @ long.Y[~out])
            total += residuals @ W[np.ix_(out, out)] @ residuals
        return total

    best = model[-1].lambdas_
    others = [error(best * step) for step in ([2, 1], [0.5, 1], [1, 2], [1, 0.5])]
    assert error(best) <= min(others) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("correlation", "method", "statistic"),
    [
        ("exchangeable", "wild", "studentized"),
        ("exchangeable", "subject", "integrated"),
        ("within", "wild", "studentized"),
        ("within", "wild", "integrated"),
    ],
)
def test_a_test_finds_an_effect_that_differences_between_subjects_hide(
    correlation, method, statistic
):
    data = correlated(0.97, 30)
    data.Y -= 0.9 * data.X[["visit"]].to_numpy()
    data.Y[::4, 3] = np.nan
    data.X["noise"] = np.random.default_rng(1).normal(size=len(data.X))
    null, options = varying(correlation=correlation), {"method": method, "statistic": statistic}
    real, absent = (
        NoCovariateEffectTest(
            null, varying(name, correlation=correlation), n_resamples=99, random_state=0, **options
        )
        for name in ("visit", "noise")
    )
    assert fit(real, data).pvalue_ == 0.01
    assert fit(absent, data).pvalue_ > 0.01


@pytest.mark.parametrize("form", ["complete", "gaps", "long"])
@pytest.mark.parametrize("smoothing", [0.0, 0.7])
def test_within_is_the_fit_with_a_fixed_curve_for_each_subject(form, smoothing):
    data = unequal_visits(12) if form == "complete" else study(12)
    data.X["visit"] += data.X["z"]
    long, weight = as_long(data), np.resize([1.0, 2.0, 0.5, 4.0], len(data.Y))
    model = varying("visit", "x", smoothing=smoothing, correlation="within", long=form == "long")
    given = (long, weight[long.curve]) if form == "long" else (data, weight)
    fit_alone(model, *given)
    one, zero = (pd.DataFrame({"t": data.grid, "visit": v, "x": 0.5}) for v in (1.0, 0.0))
    if form != "long":
        one, zero = (rows.drop(columns="t")[:1] for rows in (one, zero))

    basis, w = (
        bsplines(long.X["t"], SIZE),
        weight[long.curve] / np.bincount(long.groups)[long.groups],
    )
    own_curves = [basis * (long.groups == i)[:, None] for i in range(12)]
    M = np.hstack([basis * long.X[["visit"]].to_numpy(), *own_curves]) * np.sqrt(w)[:, None]
    rough = np.sqrt(smoothing * w.mean()) * np.diff(np.eye(SIZE, M.shape[1]), 2, axis=0)
    coef = np.linalg.lstsq(np.vstack([M, rough]), np.pad(long.Y * np.sqrt(w), (0, 4)), None)[0]
    effect = (model.predict(one) - model.predict(zero)).ravel()
    assert_allclose(effect, bsplines(data.grid, SIZE) @ coef[:SIZE], atol=1e-4)
    assert model[-1].correlation_ == 1
    assert_allclose(model[-1].lambdas_, smoothing)


@pytest.mark.parametrize("smoothing", ["gcv", 0.7])
def test_within_keeps_the_bands_of_covariates_that_do_not_vary(smoothing):
    data = study(ragged=False)
    # Balanced visits leave the effect of x the same under any weighting of a subject's curves.
    data.X["visit"] = np.resize([-1.0, 0.0, 1.0], len(data.X))
    within, independent = (
        booted(varying("x", "visit", smoothing=smoothing, correlation=c), data).term_band("x")
        for c in ("within", "independent")
    )
    assert_allclose(within.estimate, independent.estimate, atol=1e-5)
    assert_allclose(within.se, independent.se, rtol=0.02)
    assert_allclose(within.upper - within.lower, independent.upper - independent.lower, rtol=0.05)


def test_within_takes_a_wave_out_of_sparse_curves():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(80), 16)
    level, t = rng.normal(size=80)[groups], rng.uniform(size=1280)
    X = pd.DataFrame({"t": t, "dose": level + rng.normal(size=320).repeat(4)})
    data = Bunch(X=X, Y=rng.normal(level * np.cos(2 * np.pi * t), 0.1), groups=groups)
    model = make_curve_model("dose", time="t", n_basis=12, correlation="within")
    band = booted(model, data).term_band("dose")
    assert (np.abs(band.estimate) < 4 * band.se).all() and np.median(band.se) < 0.02


@pytest.mark.filterwarnings("ignore:correlation='within' can take only")
def test_within_works_on_sparse_irregular_data():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(60), 6)
    level, t = rng.normal(size=60)[groups], rng.uniform(size=360)
    X = pd.DataFrame({"t": t, "dose": level + np.resize([0, 0, 0, 1, 1, 1], 360)})
    Y = np.sin(6 * t) + 3 * level - 0.5 * X["dose"] + rng.normal(0, 0.2, 360)
    data = Bunch(X=X, Y=Y, groups=groups)
    band = booted(varying("dose", correlation="within", long=True), data).term_band(
        "dose", of="mean"
    )
    assert abs(band.estimate[0] + 0.5) < 3 * band.se[0] < 0.3


@pytest.mark.parametrize("correlation", ["exchangeable", "within", 0.5])
def test_groups_arrive_by_every_route(correlation):
    data = study()
    model = make_curve_model("visit", data.grid, n_basis=6, smoothing=1.0, correlation=correlation)
    expected = booted(model, data).predict(NEW)
    by_name = model.fit(data.X, data.Y, regressor__groups=data.groups.astype(str)).predict(NEW)
    assert_allclose(by_name, expected, atol=1e-7)
    with config_context(enable_metadata_routing=True):
        assert_allclose(fit(model, data).predict(NEW), expected, atol=1e-7)
    with pytest.raises(ValueError, match=f"correlation={correlation!r} needs groups"):
        model.fit(data.X, data.Y)
    with pytest.raises(ValueError, match="at least 3 subjects"):
        model.fit(data.X, data.Y, regressor__groups=data.groups % 2)


@pytest.mark.parametrize("correlation", ["ar1", 1.0, -0.1, np.nan, True, None, [0.5]])
def test_other_correlations_are_refused(correlation):
    with pytest.raises(ValueError, match=r"correlation=.*'exchangeable', 'within'"):
        fit_alone(varying(correlation=correlation), study())
