import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import TensorSplineBasis
from skfunc._core import sums as sums_module
from skfunc._input.study import Study
from skfunc._resampling.held import fit_held
from tests.helpers import pipeline, study


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("cache", [0, 2**24])
def test_weighted_totals_equal_totals_of_repeated_subjects(ragged, cache, monkeypatch):
    monkeypatch.setattr(sums_module, "CACHE", cache)
    data, model = study(ragged=ragged), pipeline(TensorSplineBasis(["t", "visit"], n_basis=4))
    sums = fit_held([model], Study.read(data.X, data.Y, data.groups, None))[1].sums
    weights = np.random.default_rng(0).integers(3, size=(2, 30)).astype(float)
    totals, expected = sums.weighted_totals(weights), sums.repeated(weights[1]).total()
    for name in ("moments", "cross", "squares", "count"):
        assert_allclose(getattr(totals, name)[1], getattr(expected, name)[0], atol=1e-9)
