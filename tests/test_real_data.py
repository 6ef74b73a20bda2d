"""The three public data sets, as pandas reads them, through every procedure that applies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.linalg import block_diag

from skfunc import (
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    WildBootstrap,
)
from skfunc._engines.refits.rows import load
from skfunc._engines.runner import seed_from
from skfunc._input.study import Study
from skfunc._numerics.draws import Draws
from tests import real_data
from tests.helpers import bsplines, difference_penalty, pipeline

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
OPTIONS = {"n_resamples": 199, "random_state": 0}
#: The dense fits hold lambda; the fits that GCV selects on these data are compared with mgcv's.
LAMBDA = 10.0


def growth():
    table = real_data.growth()
    return table, table["zlen"], None


each_study = pytest.mark.parametrize(
    ("read", "covariate", "others"),
    [
        (real_data.heart_failure, "age", ["bmi", "gender"]),
        (real_data.dti, "pasat", ["sex"]),
        (growth, "male", []),
    ],
)


def models(covariate, others, grid, smoothing):
    """f(t) + the others, without and with covariate * g(t)."""
    shared = [SplineBasis(n_basis=10), *([LinearTerms(others)] if others else [])]
    return [
        pipeline(*shared, *effect, smoothing=smoothing, grid=grid, long=grid is None)
        for effect in ([], [SplineBasis(n_basis=10, by=covariate, name="effect")])
    ]


def wild_test(null, alternative, covariate):
    return NoCovariateEffectTest(
        null, alternative, covariate=covariate, statistic="integrated", **OPTIONS
    )


class Dense:
    """The same models from SciPy alone. The null is the alternative less its last 10 columns."""

    def __init__(self, X, Y, grid, covariate, others):
        values = np.asarray(Y, dtype=float).reshape(len(X), -1)
        row, point = np.nonzero(~np.isnan(values))
        self.y, self.subject = values[row, point], X["id"].to_numpy()[row]
        self.t = X["t"].to_numpy()[row] if grid is None else grid[point]
        numbers = pd.get_dummies(X[[covariate, *others]], drop_first=True).to_numpy(float)[row]
        self.x, self.others = numbers[:, 0], numbers[:, 1:]
        self.M = self.design(self.t, self.x[:, None], self.others)
        rough = LAMBDA * difference_penalty(10)
        self.system = self.M.T @ self.M + block_diag(rough, np.diag([0.0] * len(others)), rough)

    def basis(self, t):
        return bsplines((t - self.t.min()) / np.ptp(self.t), 10)

    def design(self, t, x, others):
        basis = self.basis(t)
        return np.hstack([basis, np.broadcast_to(others, (len(t), others.shape[-1])), x * basis])

    def null(self, rhs):
        return np.append(np.linalg.solve(self.system[:-10, :-10], rhs[:-10]), np.zeros(10))

    def difference(self, rhs):
        return np.linalg.solve(self.system, rhs) - self.null(rhs)


@each_study
def test_the_procedures_agree_with_each_other(read, covariate, others):
    X, Y, grid = read()
    _, alternative = models(covariate, others, grid, "gcv")
    bootstraps = [WildBootstrap, SubjectBootstrap, ResidualBootstrap]
    if covariate == "pasat":
        with pytest.raises(ValueError, match="'pasat' varies within subject"):
            bootstraps.pop()(alternative).fit(X, Y, groups=X["id"])
    fitted = (b(alternative, **OPTIONS).fit(X, Y, groups=X["id"]) for b in bootstraps)
    errors = [np.median(boot.term_band("effect", method="studentized").se) for boot in fitted]
    assert max(errors) < 1.5 * min(errors)


@each_study
def test_the_effect_and_its_standard_error_match_a_dense_jackknife(read, covariate, others):
    X, Y, grid = read()
    boot = WildBootstrap(models(covariate, others, grid, LAMBDA)[1], **OPTIONS)
    band = boot.fit(X, Y, groups=X["id"]).term_band("effect", method="studentized").to_frame()

    dense = Dense(X, Y, grid, covariate, others)
    rhs, basis = dense.M.T @ dense.y, dense.basis(band["t"].to_numpy())

    def effect_without(rows):
        M, y = dense.M[rows], dense.y[rows]
        return basis @ np.linalg.solve(dense.system - M.T @ M, rhs - M.T @ y)[-10:]

    estimate = effect_without([])
    changes = [effect_without(dense.subject == i) - estimate for i in np.unique(dense.subject)]
    assert_allclose(band["estimate"], estimate, atol=1e-7 * np.abs(estimate).max())
    assert_allclose(band["se"], np.linalg.norm(changes, axis=0), rtol=1e-6)


@each_study
def test_the_test_matches_a_dense_wild_bootstrap(read, covariate, others):
    X, Y, grid = read()
    test = wild_test(*models(covariate, others, grid, LAMBDA), covariate).fit(X, Y, groups=X["id"])

    # Only the signs, and who gets which, are taken from the package.
    study = Study.read(X, Y, X["id"], None)
    subjects = study.units.labels[load(study)[1]]
    draws = Draws(seed_from(OPTIONS["random_state"]), len(subjects), wild=True)
    signs = draws(range(OPTIONS["n_resamples"]))

    dense = Dense(X, Y, grid, covariate, others)
    M, low, high = dense.M, dense.x.min(), dense.x.max()
    mean = M @ dense.null(M.T @ dense.y)
    scores = [(dense.y - mean)[own] @ M[own] for own in (dense.subject == i for i in subjects)]
    responses = np.vstack([M.T @ dense.y, M.T @ mean + signs @ np.array(scores)])
    differences = np.array([dense.difference(rhs) for rhs in responses])
    times = np.linspace(dense.t.min(), dense.t.max(), 101) if grid is None else grid
    rows = (dense.design(times, x, dense.others.mean(axis=0)) for x in np.linspace(low, high, 3))
    over_time = [trapezoid((differences @ at.T) ** 2, times) / np.ptp(times) for at in rows]
    # Two values count equally. Otherwise Simpson's rule is exact, as the fit is linear in x.
    weights = [1, 0, 1] if covariate == "male" else [1, 4, 1]
    statistic, *replicates = np.average(over_time, axis=0, weights=weights)

    assert test.statistic_ == pytest.approx(statistic, rel=1e-6)
    assert_allclose(test.null_distribution_, replicates, rtol=1e-6)
    assert test.pvalue_ == (1 + np.sum(replicates >= statistic)) / (1 + len(replicates))
