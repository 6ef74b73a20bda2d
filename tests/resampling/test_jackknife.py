import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import TensorSplineBasis
from skfunc._resampling.jackknife import Jackknife
from tests.helpers import pipeline, solved, study


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("covariate", ["x", "visit"])
def test_iterated_and_factorised_subjects_both_equal_refits(covariate, ragged):
    data = study(n_subjects=150, ragged=ragged)
    model = pipeline(TensorSplineBasis(["t", covariate], n_basis=(5, 4)), smoothing=0.1)
    solution, sums = solved(model, data)
    index = solution.solver.index
    jackknife = Jackknife(
        sums.plus(-sums.fitted(index, solution.fit.coef)), index, solution.fit.penalty
    )
    assert 0 < jackknife._is_slight.mean() < 1
    refits = [
        solution.solver.fit(sums.select(np.delete(np.arange(150), i))).coef for i in range(150)
    ]
    assert_allclose(jackknife.influence, solution.fit.coef - refits, atol=1e-10)
