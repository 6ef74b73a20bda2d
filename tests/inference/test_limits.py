"""Normal and percentile limits against a subject bootstrap of least squares, written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfunc import LinearTerms, SubjectBootstrap
from skfunc._engines.refits.rows import load
from skfunc._input.study import Study
from tests.helpers import as_long, fit, pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
N_RESAMPLES, LEVEL = 50, 0.9


@pytest.fixture(scope="module")
def bootstraps():
    """Our bootstrap, and the dense estimate and replicates for the same draws."""
    data, model = study(), pipeline(LinearTerms(["t", "x", "z"]))
    boot = fit(SubjectBootstrap(model, n_resamples=N_RESAMPLES, random_state=0), data)
    long = as_long(data)
    M = np.column_stack([np.ones(len(long.Y)), long.X[["t", "x", "z"]]])
    subjects = load(Study.read(data.X, data.Y, data.groups, None))[1]

    def refit(drawn):
        rows = np.concatenate([np.flatnonzero(long.groups == i) for i in drawn])
        return np.linalg.lstsq(M[rows], long.Y[rows], rcond=None)[0]

    draws = boot._engine.draws(range(N_RESAMPLES))
    return boot, refit(subjects), np.array([refit(subjects[draw]) for draw in draws])


def limits(boot, kind, method):
    return boot.summary(level=LEVEL, kind=kind, method=method)[["lower", "upper"]].to_numpy().T


def test_pointwise_normal_limits_surround_the_estimate(bootstraps):
    boot, estimate, replicates = bootstraps
    expected = stats.norm.interval(LEVEL, estimate, replicates.std(axis=0, ddof=1))
    assert_allclose(limits(boot, "pointwise", "normal"), expected)


def test_pointwise_percentile_limits_leave_half_the_error_in_each_tail(bootstraps):
    boot, _, replicates = bootstraps
    expected = np.percentile(replicates, [5, 95], axis=0)
    assert_allclose(limits(boot, "pointwise", "percentile"), expected)


@pytest.mark.parametrize("method", ["normal", "percentile"])
def test_joint_limits_surround_the_mean_of_the_replicates(bootstraps, method):
    boot, _, replicates = bootstraps
    assert_allclose(limits(boot, "joint", method).mean(axis=0), replicates.mean(axis=0))


def test_the_joint_quantile_ranks_the_data_among_the_replicates(bootstraps):
    boot, _, replicates = bootstraps
    largest = np.abs(stats.zscore(replicates, ddof=1)).max(axis=1)
    # A 51st draw is below the k-th of 50 with chance k / 51, which first reaches 0.9 at k = 46.
    half_width = np.sort(largest)[46 - 1] * replicates.std(axis=0, ddof=1)
    lower, upper = limits(boot, "joint", "percentile")
    assert_allclose(upper - lower, 2 * half_width)
