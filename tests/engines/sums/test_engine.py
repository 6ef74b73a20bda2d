"""Each replicate from sums against an explicit resample and refit with the same draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import ResidualBootstrap, SubjectBootstrap, WildBootstrap
from tests.helpers import FEW_FOLDS, NEW, SMALL_AND_COARSE, as_long, fit, study, surface

pytestmark = SMALL_AND_COARSE

OPTIONS = {"n_resamples": 19, "random_state": 0}


def replicates(bootstrap, data, weight=None, **options):
    fast, refit = (
        fit(bootstrap(surface(refit=refit, **options), **OPTIONS), data, sample_weight=weight)
        for refit in (False, True)
    )
    from_sums = fast._engine.coef_replicates() + fast.estimator_[-1].coef_
    return from_sums, refit._engine.coef_replicates()


@FEW_FOLDS
@pytest.mark.parametrize("bootstrap", [SubjectBootstrap, ResidualBootstrap])
@pytest.mark.parametrize("smoothing", ["gcv", "reml", "subject-cv", "undersmoothed-cv", 0.5])
@pytest.mark.parametrize("ragged", [True, False])
def test_replicates_equal_refits(bootstrap, smoothing, ragged):
    assert_allclose(*replicates(bootstrap, study(ragged=ragged), smoothing=smoothing), atol=1e-3)


@FEW_FOLDS
@pytest.mark.parametrize("bootstrap", [SubjectBootstrap, ResidualBootstrap])
@pytest.mark.parametrize("long", [False, True])
def test_weighted_and_long_replicates_equal_refits(bootstrap, long):
    data = as_long(study()) if long else study()
    pair = replicates(bootstrap, data, 0.2 + data.X["visit"], smoothing=0.5, long=long)
    assert_allclose(*pair, atol=1e-9)


def test_wild_replicates_equal_refits():
    data = study(ragged=False, n_subjects=40)
    assert_allclose(*replicates(WildBootstrap, data, smoothing=0.5), atol=1e-9)


@FEW_FOLDS
@pytest.mark.parametrize("kind", ["joint", "pointwise"])
def test_both_paths_give_the_same_bands_and_covariance(kind):
    fast, refit = (
        fit(ResidualBootstrap(surface(refit=refit), n_resamples=39, random_state=0), study())
        for refit in (False, True)
    )
    options = {"kind": kind, "method": "percentile"}
    for ask in (
        lambda boot: boot.confidence_band(NEW, **options).upper,
        lambda boot: boot.contrast_band(NEW, NEW[1:2], **options).lower,
        lambda boot: boot.term_band("h", **options).upper,
        lambda boot: boot.summary(**options).to_numpy(),
        lambda boot: np.sqrt(np.diag(boot.covariance_)),
    ):
        assert_allclose(ask(fast), ask(refit), atol=1e-4)
