import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import WildBootstrap
from tests.helpers import as_long, dense_design, fit, study, surface

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


@pytest.mark.parametrize(
    ("t", "x"),
    [
        ([0.1, 0.5, 0.9, 0.1, 0.5, 0.9], [0.2, 0.2, 0.2, 0.7, 0.7, 0.7]),
        ([0.1, 0.5, 0.9, 0.1, 0.5, 0.9], [0.2, 0.4, 0.6, 0.7, 0.7, 0.7]),
        ([0.1, 0.5, 0.9, 0.9, 0.5, 0.1], [0.2, 0.2, 0.2, 0.7, 0.7, 0.7]),
    ],
    ids=["a grid", "x changes along a curve", "the times change order"],
)
def test_long_rows_that_resemble_a_grid_get_their_own_standard_errors(t, x):
    model = surface(smoothing=1.0, long=True)
    boot = fit(WildBootstrap(model, n_resamples=19, random_state=0), as_long(study()))
    rows = pd.DataFrame({"t": t, "x": x, "z": 0.0})
    band, M = boot.confidence_band(rows, kind="pointwise", method="normal"), dense_design(rows)
    assert_allclose(band.se, np.sqrt(np.diag(M @ boot.covariance_ @ M.T)))
