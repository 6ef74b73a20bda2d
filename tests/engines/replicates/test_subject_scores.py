import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

from skfunc import SplineBasis
from skfunc._engines.base import Settings
from skfunc._engines.choice import fit_engines
from skfunc._engines.replicates.subject_scores import SubjectScores
from skfunc._input.study import Study
from tests.helpers import as_long, pipeline, study


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize(("covariate", "scale", "power"), [("x", 0.999, -0.5), ("visit", 0.9, -1)])
def test_scores_match_dense_corrections_in_the_data_and_after_a_refit(
    covariate, scale, power, ragged
):
    data = study(n_subjects=8, ragged=ragged)
    model = pipeline(SplineBasis(n_basis=5), SplineBasis(by=covariate, n_basis=4), smoothing=0.3)
    fittings, read = [], Study.read(data.X, data.Y, data.groups, None)
    fit_engines([model], read, Settings("wild", 19, 0), lambda each, _: fittings.append(each))
    engine = fittings[0].engine
    sums, index, long = engine.fits[0], engine.fits[0].solver.index, as_long(data)
    M = fittings[0].estimation.factored.dense(index)[~np.isnan(data.Y).ravel()]
    inverse = np.linalg.inv(M.T @ M + np.diag(sums.fit.penalty))
    residual_maker = np.eye(len(M)) - M @ inverse @ M.T
    rows = [long.groups == subject for subject in engine.subjects]

    def corrected(residuals):
        absorbed = np.eye(len(M)) - residual_maker @ residual_maker
        shrinkages = (np.eye(own.sum()) - scale * absorbed[own][:, own] for own in rows)
        result = np.zeros(len(M))
        for own, shrinkage in zip(rows, shrinkages, strict=True):
            result[own] = fractional_matrix_power(shrinkage, power).real @ residuals[own]
        return result, np.array([M[own].T @ result[own] for own in rows])

    own = SubjectScores(sums.population().errors, index, 2 * inverse - inverse @ M.T @ M @ inverse)
    lifts = own.lifted(slice(None), np.eye(len(index)))
    errors, expected = corrected(residual_maker @ long.Y)
    assert_allclose((own.scores[:, None] @ lifts)[:, 0], expected, atol=1e-5)

    signs = np.resize([1.0, -1.0, -1.0], (8, 1))
    flipped = errors * (signs.T @ rows)[0]
    of_mean = signs[..., None] * own.scores[:, None, : index.n_time]
    shift = own.total(of_mean, signs) @ inverse
    assert_allclose(shift[0], inverse @ M.T @ flipped, atol=1e-5)
    after = own.refit_inputs(of_mean, signs, shift) @ own.refit_maps()
    assert_allclose((after @ lifts)[:, 0], corrected(residual_maker @ flipped)[1], atol=1e-4)
