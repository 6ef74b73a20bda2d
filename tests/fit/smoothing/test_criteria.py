import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import TensorSplineBasis
from skfunc._fit.smoothing.criteria import Gcv, Problems, Reml
from skfunc._fit.smoothing.subject_cv import SubjectCv
from tests.helpers import pipeline, solved, study, surface


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("covariate", ["x", "visit"])
def test_the_quick_values_of_subject_cv_equal_the_full_ones(covariate, ragged):
    data = study(ragged=ragged)
    model = pipeline(TensorSplineBasis(["t", covariate], n_basis=(6, 4)))
    solution, sums = solved(model, data)
    criterion = SubjectCv(sums, solution.solver.index, solution.solver.roughness)
    points = np.array([[-5.0, 2.0], [0.0, 0.0], [3.0, -1.0]])
    assert_allclose(np.diff(criterion.values(points)), np.diff(criterion(points, points).value))


@pytest.mark.parametrize("kind", [Gcv, Reml, SubjectCv])
def test_derivatives_match_finite_differences(kind):
    data = study()
    model, sums = solved(surface(), data)
    index, roughness = model.solver.index, model.solver.roughness
    if kind is SubjectCv:
        criterion = SubjectCv(sums, index, roughness)
    else:
        criterion = kind(Problems.of(sums.total(), index), roughness)
    centre, step, rows = np.array([-1.0, 0.5]), 1e-4, np.zeros(2, dtype=int)
    at = criterion(rows[:1], centre[None])
    up, down = (criterion(rows, centre + sign * step * np.eye(2)) for sign in (1, -1))
    assert_allclose(at.gradient[0], (up.value - down.value) / (2 * step), rtol=1e-5)
    assert_allclose(at.hessian[0], (up.gradient - down.gradient) / (2 * step), rtol=1e-5)
    assert_allclose(at.coef_slope[0], (up.coef - down.coef) / (2 * step), atol=1e-8)
