"""Seeded property tests: what must not change a band or a p-value."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from skfunc import (
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    TensorSplineBasis,
    WildBootstrap,
)
from tests.helpers import NEW, as_long, fit, pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
seeded = settings(
    max_examples=10, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
studies = st.builds(study, n_subjects=st.integers(20, 30), seed=st.integers(0, 1000))
bootstraps = st.sampled_from([WildBootstrap, ResidualBootstrap, SubjectBootstrap])
scales = st.sampled_from([1e-8, 1 / 365.25, 1.0, 86400.0])
OPTIONS = {"n_resamples": 19, "random_state": 0}


def models(**options):
    slope = SplineBasis(by="z", n_basis=5)
    means = SplineBasis(n_basis=6), TensorSplineBasis(["t", "x"], n_basis=(6, 4))
    return [pipeline(mean, slope, **options) for mean in means]


def results(bootstrap, data, new=NEW, covariate="x", weight=None, **options):
    null, alternative = models(**options)
    band = fit(bootstrap(alternative, **OPTIONS), data, sample_weight=weight).confidence_band(new)
    test = NoCovariateEffectTest(null, alternative, covariate=covariate, **OPTIONS)
    fit(test, data, sample_weight=weight)
    statistics = np.append(test.statistic_, test.null_distribution_)
    return band.estimate.ravel(), (band.upper - band.lower).ravel(), statistics


def assert_same(actual, expected):
    for left, right in zip(actual, expected, strict=True):
        assert_allclose(left, right, rtol=1e-4, atol=1e-5)


@seeded
@given(bootstraps, studies, st.integers(0, 1000))
def test_row_order_and_labels(bootstrap, data, seed):
    rng = np.random.default_rng(seed)
    order, labels = rng.permutation(len(data.X)), rng.permutation(100).astype(str)
    mixed = Bunch(X=data.X.iloc[order], Y=data.Y[order], groups=labels[data.groups][order])
    assert_same(results(bootstrap, mixed), results(bootstrap, data))


@seeded
@given(bootstraps, studies, scales, scales, scales, st.sampled_from([0.0, -1e3, 1e8]))
def test_units_and_origins(bootstrap, data, y_scale, x_scale, t_scale, origin):
    def converted(X):
        return X.assign(x=(X["x"] + origin / 1e3) * x_scale, z=X["z"] * t_scale)

    moved = Bunch(X=converted(data.X), Y=(data.Y + origin) * y_scale, groups=data.groups)
    grid = (15 * data.grid + origin) * t_scale
    estimate, width, statistics = results(bootstrap, moved, converted(NEW), grid=grid)
    restored = estimate / y_scale - origin, width / y_scale, statistics
    assert_same(restored, results(bootstrap, data))


@seeded
@given(bootstraps, studies)
def test_wide_against_long(bootstrap, data):
    new = NEW.loc[NEW.index.repeat(16)].assign(t=np.tile(data.grid, 3))
    long = results(bootstrap, as_long(data), new, covariate=None, long=True)
    assert_same(long, results(bootstrap, data, covariate=None))


@seeded
@given(bootstraps, studies, scales)
def test_the_scale_of_weights(bootstrap, data, scale):
    weight = 1 + data.X["visit"]
    assert_same(
        results(bootstrap, data, weight=scale * weight), results(bootstrap, data, weight=weight)
    )
