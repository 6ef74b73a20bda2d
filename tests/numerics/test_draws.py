import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfunc._numerics.draws import Draws


@pytest.mark.parametrize(("n_subjects", "n_values"), [(6, 6), (12, 6), (13, 2)])
def test_multipliers_have_mean_zero_and_variance_one(n_subjects, n_values):
    support = np.unique(Draws(0, n_subjects, wild=True)(range(50)))
    assert len(support) == n_values
    assert (support.mean(), (support**2).mean()) == pytest.approx((0, 1))


def test_a_replicate_does_not_depend_on_its_batch():
    draws = Draws(3, 20, wild=False)
    assert np.array_equal(draws(range(10))[7:], draws(range(7, 10)))


@pytest.mark.parametrize("n_subjects", [13, 200])
def test_signs_are_those_of_numpys_generator(n_subjects):
    expected = [np.random.default_rng([5, 0, r]).integers(2, size=n_subjects) for r in (3, 4)]
    assert_array_equal(Draws(5, n_subjects, wild=True)(range(3, 5)), 2 * np.array(expected) - 1)
