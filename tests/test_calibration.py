"""A quick version of benchmarks/calibration.py, which sees ignored subjects and smoothing bias."""

import numpy as np
import pytest
from scipy import stats

from skfunc import (
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    WildBootstrap,
)
from skfunc.datasets import make_paper_simulation
from tests.helpers import pipeline

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
N_RUNS = 50
#: A procedure at its level errs more often than this in one of a thousand such tests.
MOST_ERRORS = stats.binom.isf(0.001, N_RUNS, 0.05)
NULL = pipeline(SplineBasis(n_basis=7))
ALTERNATIVE = pipeline(SplineBasis(n_basis=7), SplineBasis(by="x", n_basis=7, name="x"))


def count_errors(errs, by_subject):
    total = 0
    for seed in range(N_RUNS):
        data = make_paper_simulation(40, delta=0, rho=0.9, n_points=21, random_state=seed)
        groups = data.groups if by_subject else np.arange(len(data.Y))
        total += errs(data, groups, {"n_resamples": 59, "random_state": seed})
    return total


def band_misses(bootstrap):
    def errs(data, groups, options):
        boot = bootstrap(ALTERNATIVE, **options).fit(data.X, data.Y, groups=groups)
        return not boot.term_band("x").contains(0.0)

    return errs


def rejects(data, groups, options):
    test = NoCovariateEffectTest(NULL, ALTERNATIVE, covariate="x", **options)
    return test.fit(data.X, data.Y, groups=groups).pvalue_ <= 0.05


@pytest.mark.parametrize(
    "errs",
    [*map(band_misses, (WildBootstrap, ResidualBootstrap, SubjectBootstrap)), rejects],
    ids=["wild", "residual", "subject", "test"],
)
def test_the_level_holds_only_when_subjects_are_resampled(errs):
    assert count_errors(errs, by_subject=True) <= MOST_ERRORS < count_errors(errs, by_subject=False)


def test_the_default_band_covers_a_faint_effect_that_smoothing_flattens():
    t, x = np.linspace(0, 1, 21), np.arange(20) % 2
    effect, misses = 0.2 * np.sin(2 * np.pi * t) + 0.3 * np.cos(2 * np.pi * t), np.zeros(2)
    for seed in range(N_RUNS):
        Y = np.random.default_rng(seed).normal(x[:, None] * effect)
        boot = WildBootstrap(ALTERNATIVE, n_resamples=59, random_state=seed).fit(
            {"x": x}, Y, range(20)
        )
        misses += [
            not boot.term_band("x", method=m).contains(effect) for m in ("auto", "studentized")
        ]
    assert misses[0] <= MOST_ERRORS < misses[1]
