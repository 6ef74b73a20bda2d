from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SubjectBootstrap, TensorSplineBasis
from skfunc._fit import sums as sums_module
from skfunc._numerics.arrays import blocks
from tests.helpers import as_long, dense_fit, fit, pipeline, solved, study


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


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_a_subject_whose_cells_span_blocks_keeps_its_whole_score(monkeypatch):
    monkeypatch.setattr(sums_module, "blocks", partial(blocks, budget=20))
    data, model = study(), pipeline(LinearTerms(["t", "visit"]))
    boot = fit(SubjectBootstrap(model, n_resamples=19, random_state=0), data)
    long = as_long(data)
    M = np.column_stack([np.ones(len(long.Y)), long.X[["t", "visit"]]])
    scores = M * (long.Y - M @ dense_fit(M, long.Y, 0))[:, None]
    by_subject = np.array([scores[long.groups == i].sum(axis=0) for i in range(30)])
    sandwich = np.linalg.norm(by_subject @ np.linalg.inv(M.T @ M), axis=0)
    assert_allclose(boot.summary(method="studentized")["se"], sandwich)
