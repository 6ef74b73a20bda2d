"""A quick version of benchmarks/calibration.py, which fails if resampling ignores subjects."""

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

pytestmark = pytest.mark.filterwarnings("ignore:The spread of the residuals")
N_RUNS = 60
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
