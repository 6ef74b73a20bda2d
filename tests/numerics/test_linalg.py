import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc._numerics.linalg import first_dependency, penalized_inverse, solve_for_penalties


@pytest.mark.parametrize("size", [1, 5, 14, 15, 61])
def test_inverse_and_determinant_match_numpy(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(3, size, 2 * size))
    gram, penalty = roots @ roots.transpose(0, 2, 1), rng.uniform(size=(3, size))
    inverse, log_det = penalized_inverse(gram, penalty)
    system = gram + penalty[:, None] * np.eye(size)
    assert_allclose(inverse, np.linalg.inv(system), atol=1e-12)
    assert_allclose(log_det, np.linalg.slogdet(system)[1])


def test_only_the_singular_member_of_a_stack_gives_nan():
    columns = np.random.default_rng(0).normal(size=(3, 50, 20))
    columns[1, :, 17] = columns[1, :, 2] - columns[1, :, 5]
    gram = columns.transpose(0, 2, 1) @ columns
    inverse, _ = penalized_inverse(gram, np.zeros(20))
    assert np.isnan(inverse).all(axis=(1, 2)).tolist() == [False, True, False]
    assert first_dependency(gram[0]) is None
    assert first_dependency(gram[1]).tolist() == [2, 5, 17]


@pytest.mark.parametrize("n_varying", [20, 55])
def test_solutions_for_many_penalties_match_dense_inverses(n_varying):
    rng = np.random.default_rng(0)
    gram, rhs = np.cov(rng.normal(size=(60, 100))), rng.normal(size=60)
    penalties = np.tile(rng.uniform(size=60), (4, 1))
    penalties[:, -n_varying:] *= np.array([[1e-6], [1], [1e3], [1e12]])
    systems = gram + penalties[:, None] * np.eye(60)
    solution, variances, log_det = solve_for_penalties(gram, rhs, penalties)
    assert_allclose(solution, np.linalg.inv(systems) @ rhs, rtol=1e-8)
    assert_allclose(variances, np.linalg.inv(systems).diagonal(0, 1, 2), rtol=1e-8)
    assert_allclose(log_det, np.linalg.slogdet(systems)[1])
