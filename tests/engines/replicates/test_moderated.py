"""The moderated sandwich, against the same method written out on curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skfunc import LinearTerms, SplineBasis, WildBootstrap
from tests.helpers import SMALL_AND_COARSE, bsplines, pipeline

pytestmark = SMALL_AND_COARSE
N, T, N_RESAMPLES = 14, np.linspace(0, 1, 12), 39


def relative_variances(squares, x, weights):
    rank = stats.rankdata(x) - (N + 1) / 2
    predictors = np.column_stack([np.ones(N), stats.zscore(rank), stats.zscore(rank**2)])

    def loss(coef):
        link = predictors @ coef
        return (
            weights @ (link + squares / squares.mean() * np.exp(-link)) + 1.5 * coef[1:] @ coef[1:]
        )

    return np.exp(predictors @ optimize.minimize(loss, np.zeros(3), tol=1e-10).x)


def test_the_standard_error_is_that_of_the_method_written_out_on_curves():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.7, N)
    Y = rng.normal(size=(N, 1)) * (1 + T) + rng.normal(size=(N, 5)) @ bsplines(T, 5).T
    model = pipeline(SplineBasis(n_basis=5), SplineBasis(by="x", n_basis=5, name="x"), smoothing=0)
    boot = WildBootstrap(model, n_resamples=N_RESAMPLES, random_state=0).fit({"x": x}, Y, range(N))

    order = np.argsort(Y.mean(axis=1))
    x, curves = x[order], Y[order]
    design = np.column_stack([np.ones(N), x])
    slope, hat = np.linalg.pinv(design)[1], design @ np.linalg.pinv(design)
    h = np.diag(hat)
    borrowed = 1 - 1 / (1 + (np.clip(N * h - 1, 0, 1) * h / 0.15) ** 2)
    borrowed[borrowed <= 0.02] = 0

    z = (curves - hat @ curves) / np.sqrt(1 - h)[:, None]
    v = relative_variances((z**2).sum(axis=1), x, 1 - h)[:, None]
    pooled = np.average(z**2 / v, axis=0, weights=1 - h)
    variances = (1 - borrowed[:, None]) * z**2 + borrowed[:, None] * v * pooled
    assert 0 < np.count_nonzero(borrowed) < N
    # The package caps leverage at 0.999 and stops its gamma regression after eight steps.
    assert_allclose(boot.term_band("x").se, np.sqrt(slope**2 @ variances), rtol=2e-3)


def test_subjects_own_slopes_are_not_pooled_away():
    rng = np.random.default_rng(0)
    groups, x = np.arange(80) // 10, np.arange(80) % 2
    Y = rng.normal((x * rng.normal(size=8)[groups])[:, None], 0.1, (80, len(T)))
    boot = WildBootstrap(pipeline(SplineBasis(), LinearTerms("x")), n_resamples=19)
    slopes = (Y[1::2] - Y[::2]).reshape(8, -1).mean(axis=1)
    expected = slopes.std() / np.sqrt(8) / (1 - 0.9 / 8)
    assert boot.fit({"x": x}, Y, groups).summary().loc["x", "se"] == pytest.approx(expected, 1e-3)


def test_a_large_study_gets_the_usual_sandwich():
    rng = np.random.default_rng(0)
    x = np.arange(3000) % 2
    Y = rng.normal(size=(3000, 1)) * (1 + x[:, None]) + rng.normal(size=(3000, 4))
    boot = WildBootstrap(pipeline(LinearTerms(["t", "x"])), n_resamples=999, random_state=0)
    row = boot.fit({"x": x}, Y, range(3000)).summary().loc["x"]
    welch = np.hypot(*(stats.sem(Y[x == level].mean(axis=1)) for level in (0, 1)))
    assert row["se"] == pytest.approx(welch, rel=1e-4)
    # Three standard errors of a quantile from 999 draws.
    assert (row["upper"] - row["estimate"]) / welch == pytest.approx(1.96, abs=0.18)
