import numpy as np
import pytest
from scipy import stats

from skfunc import LinearTerms, SplineBasis, WildBootstrap
from tests.helpers import SMALL_AND_COARSE, pipeline

pytestmark = SMALL_AND_COARSE
T = np.linspace(0, 1, 12)


def test_a_slope_within_subjects_has_the_error_of_their_own_slopes():
    rng = np.random.default_rng(0)
    groups, x = np.arange(80) // 10, np.arange(80) % 2
    Y = rng.normal((x * rng.normal(size=8)[groups])[:, None], 0.1, (80, len(T)))
    boot = WildBootstrap(pipeline(SplineBasis(), LinearTerms("x")), n_resamples=19)
    slopes = (Y[1::2] - Y[::2]).reshape(8, -1).mean(axis=1)
    expected = stats.sem(slopes)
    assert boot.fit({"x": x}, Y, groups).summary().loc["x", "se"] == pytest.approx(expected, 1e-3)


def test_a_large_study_gets_the_usual_sandwich():
    rng = np.random.default_rng(0)
    x = np.arange(3000) % 2
    Y = rng.normal(size=(3000, 1)) * (1 + x[:, None]) + rng.normal(size=(3000, 4))
    boot = WildBootstrap(pipeline(LinearTerms(["t", "x"])), n_resamples=999, random_state=0)
    row = boot.fit({"x": x}, Y, range(3000)).summary().loc["x"]
    welch = np.hypot(*(stats.sem(Y[x == level].mean(axis=1)) for level in (0, 1)))
    assert row["se"] == pytest.approx(welch, rel=1e-4)
    assert (row["upper"] - row["estimate"]) / welch == pytest.approx(1.96, abs=0.005)
