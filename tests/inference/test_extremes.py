"""Peaks, troughs and their times."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

from skfunc import SplineBasis
from tests.helpers import SMALL_AND_COARSE, pipeline
from tests.repeated_measures import (
    booted,
    quick_bands,  # noqa: F401
)

pytestmark = SMALL_AND_COARSE

T = np.linspace(0, 1, 21)
SHAPES = {
    "sharp": 3 * np.exp(-(((T - 0.3) / 0.2) ** 2)),
    "late": 2 * np.exp(-(((T - 0.7) / 0.2) ** 2)),
    "flat": np.ones(21),
    "double": -np.cos(4 * np.pi * T),
    "rising": 3 * T,
}


@cache
def boot_of(first, second="late", sign=1):
    """Two arms of 12 subjects whose errors cancel, so that their means are these two shapes."""
    errors = np.random.default_rng(0).normal(0, 0.3, (2, 12, 21))
    Y = np.array([SHAPES[first], SHAPES[second]])[:, None] + errors - errors.mean(1, keepdims=True)
    X = pd.DataFrame({"x": np.repeat([0.0, 1.0], 12)})
    terms = (SplineBasis("t", by=by, n_basis=9, name=by or "f") for by in (None, "x"))
    data = Bunch(X=X, Y=sign * Y.reshape(24, 21), groups=np.arange(24))
    return booted(pipeline(*terms, smoothing=0, grid=T), data)


BOTH, FIRST, SECOND = {"x": [0.0, 1.0]}, {"x": [0.0]}, {"x": [1.0]}


@pytest.mark.parametrize(("method", "kind"), [("auto", "joint"), ("percentile", "pointwise")])
def test_a_sharp_peak_has_narrow_intervals(method, kind):
    boot, options = boot_of("sharp"), {"method": method, "kind": kind}
    height, time = (boot.confidence_band(BOTH, of=of, **options) for of in ("peak", "peak_time"))
    curves = boot.confidence_band(BOTH, method=method)
    assert_allclose(height.estimate, curves.centre.max(axis=1), rtol=3e-3)
    assert height.contains([3, 2])
    assert (curves.lower.max(axis=1) < height.lower).all()
    assert (height.upper < curves.upper.max(axis=1)).all()
    assert_allclose(time.estimate, [0.3, 0.7])
    assert (time.upper - time.lower > 0.05 - 1e-9).all()
    assert (time.upper - time.lower < 0.2).all()


def test_a_peak_at_a_known_time_has_the_interval_of_that_point():
    boot = boot_of("rising")
    peak = boot.confidence_band(FIRST, of="peak", window=(0.2, 0.5), method="studentized")
    point = boot.confidence_band({"x": [0.0], "t": [0.5]}, method="studentized")
    assert_allclose([peak.lower, peak.upper, peak.se], [point.lower, point.upper, point.se])


@pytest.mark.parametrize(
    ("shape", "held"), [("flat", [0, 1]), ("double", [0.25, 0.75]), ("rising", [0.98, 1])]
)
def test_the_time_of_an_unclear_peak_holds_every_candidate(shape, held):
    time = boot_of(shape).confidence_band(FIRST, of="peak_time")
    assert 0 <= time.lower[0] <= held[0]
    assert held[1] <= time.upper[0] <= 1


def test_the_height_of_a_flat_peak_is_bounded_by_the_joint_band():
    peak, curve = (
        boot_of("flat").confidence_band(FIRST, of=of, method="studentized")
        for of in ("peak", "curve")
    )
    assert_allclose([peak.lower[0], peak.upper[0]], [curve.lower.max(), curve.upper.max()])


def test_a_trough_is_the_peak_of_the_negated_curves():
    boot, negated = boot_of("sharp"), boot_of("sharp", sign=-1)
    peak, trough = boot.term_band("x", of="peak"), negated.term_band("x", of="trough")
    assert_allclose(peak.estimate, np.max(SHAPES["late"] - SHAPES["sharp"]), rtol=3e-3)
    assert_allclose([trough.estimate, trough.se], [-peak.estimate, peak.se])
    # The order of the subjects, and with it the draws, follows the sign of the response.
    assert_allclose([trough.lower, trough.upper], [-peak.upper, -peak.lower], atol=peak.se[0])
    times = boot.term_band("x", of="peak_time"), negated.term_band("x", of="trough_time")
    assert_array_equal(times[0].estimate, times[1].estimate)


def test_a_contrast_is_the_difference_of_two_peaks_and_not_the_peak_of_a_difference():
    boot = boot_of("sharp")
    height, lag = (boot.contrast_band(SECOND, FIRST, of=of) for of in ("peak", "peak_time"))
    assert_allclose(height.estimate, -1, rtol=5e-3)
    assert height.lower[0] < -1 < height.upper[0] < 0
    # Only the trace of a penalty that bands always keep ties the two arms together.
    assert_allclose(height.se, np.hypot(*boot.confidence_band(BOTH, of="peak").se), rtol=1e-4)
    assert abs(lag.estimate[0] - 0.4) < 2 * lag.se[0]
    assert 0 < lag.lower[0] < 0.4 < lag.upper[0]
    assert boot_of("flat").contrast_band(SECOND, FIRST, of="peak_time").contains([0.0])
