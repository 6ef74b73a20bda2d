import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import TensorSplineBasis
from skfunc._core.jackknife import Jackknife
from skfunc._input.study import Study
from skfunc._resampling.held import fit_held
from tests.helpers import pipeline, study


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("covariate", ["x", "visit"])
def test_iterated_and_factorised_subjects_both_equal_refits(covariate, ragged):
    data = study(n_subjects=150, ragged=ragged)
    model = pipeline(TensorSplineBasis(["t", covariate], n_basis=(5, 4)), smoothing=0.1)
    (held,), reduction = fit_held([model], Study.read(data.X, data.Y, data.groups, None))
    sums, layout = reduction.sums, held.solver.layout
    jackknife = Jackknife(sums.plus(-sums.fitted(layout, held.fit.coef)), layout, held.fit.penalty)
    assert 0 < jackknife._is_slight.mean() < 1
    refits = [held.solver.fit(sums.select(np.delete(np.arange(150), i))).coef for i in range(150)]
    assert_allclose(jackknife.influence, held.fit.coef - refits, atol=1e-10)
