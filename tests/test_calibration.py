"""A quick version of benchmarks/calibration.py, with controls that its criteria must reject."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.pipeline import make_pipeline, make_union

from skfunc import (
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    WildBootstrap,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")]

#: The chance that a sound procedure crosses any one limit.
FALSE_ALARM = 0.001
#: A procedure may be cautious, down to this share of its errors: a 95% band may cover 98%.
CAUTION = 0.4
#: The most that a band may cost, as a multiple of the width of the known-variance band.
WIDEST = 4 / 3
#: Its quantiles at 5%, 10% and 25% are exact.
N_RESAMPLES = 59

T = np.linspace(0, 1, 6)
#: Errors are smooth and the basis has a function for each point, so neither hides any variance.
SHAPES = np.array([np.ones_like(T), np.cos(np.pi * T), np.sin(np.pi * T)])
N_SUBJECTS, N_CURVES, CURVE_SD, N_TERMS = 128, 3, 0.5, 7
EFFECT = 0.5 * np.sin(np.pi * T)

# From the binomial, taking the bands of a study as independent, which they nearly are:
#
#   count                   passes     false alarm, above / below   power
#   700 wild bands          4 to 54    0.0008 / 0.0004              0.98 against a 90% band
#   105 of another scheme   0 to 13    0.0008 / 0                   0.16 against a 90% band
#   300 tests at 5%         0 to 28    0.0006 / 0                   0.60 against a 10% test
#   300 tests at 25%        15 to 99   0.0007 / 0.0006              over 0.999 against a 10% test
#
# A 90% band also has about 0.9 of the known-variance width, which 15 studies see with a power of
# 0.99 (from the noncentral t). Sound procedures cross some limit here less than once in 100.
N_STUDIES = {WildBootstrap: 100, ResidualBootstrap: 15, SubjectBootstrap: 15}
N_TESTS = 300
#: Their width gives 90% bands away, so the control needs only the first studies.
N_CONTROLS = 15


def model(columns, n_basis=6):
    effects = [SplineBasis(by=column, n_basis=n_basis, name=column) for column in columns]
    terms = make_union(SplineBasis(n_basis=n_basis), *effects)
    return make_pipeline(LongFormatFlattener(), terms, PenalizedFunctionalRegressor("gcv"))


def study(seed, n_subjects, n_terms, effect, by_subject):
    """Orthogonal covariates and normal errors, which make the terms' estimates independent."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n_subjects), N_CURVES)
    x = linalg.hadamard(n_subjects, float)[subject, 1 : n_terms + 1]
    scores = rng.normal(size=(n_subjects, len(SHAPES)))[subject]
    scores += rng.normal(scale=CURVE_SD, size=scores.shape)
    X = {f"x{k}": column for k, column in enumerate(x.T)}
    Y = x.sum(axis=1, keepdims=True) * effect + scores @ SHAPES
    return X, Y, subject if by_subject else np.arange(len(Y))


@cache
def known_variance_width():
    """The mean width of the joint 95% band, estimate ± q se, of one who knows the covariance."""
    root = SHAPES * np.sqrt((1 + CURVE_SD**2 / N_CURVES) / N_SUBJECTS)
    se = np.linalg.norm(root, axis=0)
    errors = np.random.default_rng(0).normal(size=(200_000, len(root))) @ root
    return 2 * np.quantile(np.max(np.abs(errors) / se, axis=1), 0.95) * se.mean()


def bootstraps(bootstrap, n_studies, by_subject=True):
    for seed in range(n_studies):
        X, Y, groups = study(seed, N_SUBJECTS, N_TERMS, EFFECT, by_subject)
        yield bootstrap(model(X), n_resamples=N_RESAMPLES, random_state=seed).fit(X, Y, groups)


def limits(boots, level=0.95):
    """Return the lower and upper limits of every term's default band, less the truth."""
    bands = [boot.term_band(f"x{k}", level=level) for boot in boots for k in range(N_TERMS)]
    return np.array([[band.lower for band in bands], [band.upper for band in bands]]) - EFFECT


def pvalues(n_studies, by_subject=True):
    found = []
    for seed in range(n_studies):
        X, Y, groups = study(seed, 64, 1, 0.0, by_subject)
        options = {"covariate": "x0", "n_resamples": N_RESAMPLES, "random_state": seed}
        found.append(
            NoCovariateEffectTest(model([]), model(X), **options).fit(X, Y, groups).pvalue_
        )
    return np.array(found)


def rate_faults(errs, rate=0.05):
    count, n = np.sum(errs), len(errs)
    faults = {
        "errs too often": count > stats.binom.isf(FALSE_ALARM, n, rate),
        "errs too seldom": count < stats.binom.ppf(FALSE_ALARM, n, CAUTION * rate),
    }
    return {fault for fault, is_found in faults.items() if is_found}


def band_faults(lower, upper):
    """Judge bands around a truth of 0 as joint 95% bands."""
    widths = np.mean(upper - lower, axis=1) / known_variance_width()
    # The bands of a study share its residuals, so only studies are independent in their widths.
    widths = widths.reshape(-1, N_TERMS).mean(axis=1)
    margin = stats.t.isf(FALSE_ALARM, len(widths) - 1) * stats.sem(widths)
    # Having to estimate the variance cannot make a band narrower.
    faults = {"too narrow": widths.mean() + margin < 1, "too wide": widths.mean() - margin > WIDEST}
    misses = np.any((lower > 0) | (upper < 0), axis=1)
    return rate_faults(misses) | {fault for fault, is_found in faults.items() if is_found}


def pvalue_faults(pvalues):
    """The count at 25% costs no more studies, and sees a wrong scale better than that at 5%."""
    return rate_faults(pvalues <= 0.05) | rate_faults(pvalues <= 0.25, 0.25)


@pytest.mark.parametrize("bootstrap", N_STUDIES)
def test_the_default_band_has_its_level_and_width_and_wrong_bands_do_not(bootstrap):
    boots = list(bootstraps(bootstrap, N_STUDIES[bootstrap]))
    lower, upper = limits(boots)
    assert not band_faults(lower, upper)
    assert band_faults(*limits(boots[:N_CONTROLS], level=0.9)) & {"errs too often", "too narrow"}
    extra = (upper - lower) / 4
    assert "too wide" in band_faults(lower - extra, upper + extra)
    if bootstrap is WildBootstrap:
        # Only here are there bands enough for their misses alone to tell.
        assert "errs too seldom" in band_faults(lower - 2 * extra, upper + 2 * extra)
        assert band_faults(lower + extra, upper + extra) == {"errs too often"}


def test_the_default_test_has_its_level_and_wrong_tests_do_not():
    found = pvalues(N_TESTS)
    assert not pvalue_faults(found)
    assert pvalue_faults(found / 2) == {"errs too often"}  # A 10% test.
    assert pvalue_faults(found * 10) == {"errs too seldom"}  # A far too cautious one.


@pytest.mark.parametrize("bootstrap", N_STUDIES)
def test_a_band_that_ignores_subjects_misses_too_often(bootstrap):
    assert "errs too often" in band_faults(*limits(bootstraps(bootstrap, 7, by_subject=False)))


def test_a_test_that_ignores_subjects_rejects_too_often():
    assert pvalue_faults(pvalues(60, by_subject=False)) == {"errs too often"}


def test_the_default_band_covers_a_faint_effect_that_smoothing_flattens():
    t, x = np.linspace(0, 1, 21), np.arange(20) % 2
    effect, misses = 0.2 * np.sin(2 * np.pi * t) + 0.3 * np.cos(2 * np.pi * t), []
    for seed in range(200):
        Y = np.random.default_rng(seed).normal(x[:, None] * effect)
        boot = WildBootstrap(model(["x"], n_basis=7), n_resamples=N_RESAMPLES, random_state=seed)
        boot.fit({"x": x}, Y, range(20))
        misses.append(
            [not boot.term_band("x", method=m).contains(effect) for m in ("auto", "studentized")]
        )
    default, studentized = np.transpose(misses)
    assert not rate_faults(default)
    assert rate_faults(studentized) == {"errs too often"}
