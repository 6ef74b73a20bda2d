import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import TensorSplineBasis
from skfunc._fit import sums as sums_module
from tests.helpers import pipeline, solved, study


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("cache", [0, 2**24])
def test_weighted_totals_equal_totals_of_repeated_subjects(ragged, cache, monkeypatch):
    monkeypatch.setattr(sums_module, "CACHE", cache)
    data, model = study(ragged=ragged), pipeline(TensorSplineBasis(["t", "visit"], n_basis=4))
    sums = solved(model, data)[1]
    weights = np.random.default_rng(0).integers(3, size=(2, 30)).astype(float)
    totals, expected = sums.weighted_totals(weights), sums.repeated(weights[1]).total()
    for name in ("moments", "cross", "squares", "count"):
        assert_allclose(getattr(totals, name)[1], getattr(expected, name)[0], atol=1e-9)
