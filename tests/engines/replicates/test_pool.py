import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import SplineBasis
from skfunc._engines.replicates.pool import Pool
from skfunc._engines.replicates.subject_scores import SubjectScores
from tests.helpers import pipeline, solved, study


@pytest.mark.parametrize("ragged", [False, True])
def test_the_borrowed_covariance_is_that_of_the_drawn_scores(ragged):
    sums, _ = solved(
        pipeline(SplineBasis(n_basis=5), SplineBasis(by="z", n_basis=5)), study(12, ragged=ragged)
    )
    errors, index = sums.population().errors, sums.solver.index
    own = SubjectScores(errors, index, sums.inverse())
    pool = Pool(errors, own, sums.solver, np.linspace(0, 1, 12))
    # Evenly spaced lots draw each donor with its probability.
    drawn = pool.drawn(np.tile((np.arange(20_000) + 0.5) / 20_000, (11, 1)))
    scores = drawn @ own.lifted(slice(1, None), np.eye(len(index)))
    assert_allclose(scores.mean(axis=1), 0, atol=1e-3 * scores.std())
    covariance = pool.covariance(own.scores[:, None], np.eye(len(index)))[0]
    expected = np.einsum("idj,idk->jk", scores, scores) / 20_000
    # Donors are centred and then rescaled by one number, which moves their covariance slightly.
    assert np.linalg.norm(covariance - expected) < 0.03 * np.linalg.norm(expected)
    mixed = pool.mixed(np.broadcast_to(np.eye(12), (11, 12, 12))) @ own.lifted(
        slice(1, None), np.eye(len(index))
    )
    assert_allclose(np.einsum("idj,idk->jk", mixed, mixed), expected, atol=1e-3 * expected.max())
