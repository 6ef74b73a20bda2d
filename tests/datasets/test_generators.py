import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfunc.datasets import make_activity_study, make_paper_simulation


@pytest.mark.parametrize(
    ("mean", "expected"), [("a", 8.5), ("b", 12.0), ("c", 2.5), ("d", 1 + 4 * (1 / 8 - 1) ** 3)]
)
def test_the_papers_means_at_one_point(mean, expected):
    data = make_paper_simulation(2, mean=mean, tau=8, random_state=0)
    assert data.true_mean({"x": 0.5, "z": 0.25})[0, -1] == pytest.approx(expected + 2)
    assert_array_equal(data.true_mean(data.X), data.mean)


def test_the_papers_error_covariance():
    data = make_paper_simulation(40_000, rho=0.9, n_curves=3, n_points=5, random_state=0)
    at_zero = (data.Y - data.mean)[:, 0].reshape(-1, 3)
    shared = 2 * (3 + 1 / 3)
    # Four standard errors of a variance of 12 from 40,000 draws.
    assert_allclose(np.cov(at_zero.T)[0], [shared + 5.33, 0.9 * shared, 0.81 * shared], atol=0.34)


def test_the_activity_study_has_the_applications_shape_and_a_true_null():
    data = make_activity_study(random_state=0)
    assert (len(np.unique(data.groups)), data.Y.shape[1], data.grid[-1]) == (378, 288, 1435)
    assert set(np.bincount(data.groups)) == {3, 4, 5, 6, 7}
    assert_array_equal(data.Y, make_activity_study(random_state=0).Y)
    young, old = make_activity_study(5, age_effect=0).true_mean({"age": [30, 90], "bmi": 25})
    assert_array_equal(young, old)
