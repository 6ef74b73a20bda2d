import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import SplineBasis, WildBootstrap
from skfunc._engines.sums import pivots
from tests.helpers import SMALL_AND_COARSE, fit, pipeline, study

pytestmark = SMALL_AND_COARSE


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_band_from_some_times_is_that_from_all(shuffled, monkeypatch):
    data = study(n_points=1500, ragged=False)
    order = np.random.default_rng(0).permutation(1500) if shuffled else slice(None)
    data.Y = data.Y[:, order]
    model = pipeline(SplineBasis(n_basis=6), SplineBasis(by="z", n_basis=6), grid=data.grid[order])
    boot = fit(WildBootstrap(model, n_resamples=199, random_state=0), data)

    def widths():
        bands = (boot.confidence_band({"z": [-1, 0, 1]}, kind=k) for k in ("joint", "pointwise"))
        return [band.upper - band.lower for band in bands]

    joint, pointwise = widths()
    monkeypatch.setattr(pivots, "_FEWEST_TO_THIN", np.inf)
    exact_joint, exact_pointwise = widths()
    assert np.array_equal(pointwise, exact_pointwise) == shuffled
    assert_allclose(joint, exact_joint, rtol=0.003)
    # A quantile from 199 draws has a standard error of 7%.
    assert_allclose(pointwise, exact_pointwise, rtol=0.07)
