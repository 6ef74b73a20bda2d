import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, TensorSplineBasis, WildBootstrap
from skfunc._fit.jackknife import Jackknife
from tests.helpers import as_long, dense_fit, fit, pipeline, solved, study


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


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_a_subject_who_cannot_be_left_out_adds_its_uncorrected_score():
    data = study(n_subjects=12)
    data.X["site"] = np.where(data.groups == 7, "solo", "main")
    model = pipeline(LinearTerms(["t", "site"]))
    boot = fit(WildBootstrap(model, n_resamples=19, random_state=0), data)
    long = as_long(data)
    solo = long.groups == 7
    M = np.column_stack([np.ones(len(long.Y)), long.X["t"], solo])
    coef, others = dense_fit(M, long.Y, 0), (long.groups != i for i in range(12) if i != 7)
    influence = [coef - dense_fit(M[kept], long.Y[kept], 0) for kept in others]
    influence.append(dense_fit(M, (long.Y - M @ coef) * solo, 0))
    assert_allclose(boot.summary(method="studentized")["se"], np.linalg.norm(influence, axis=0))
