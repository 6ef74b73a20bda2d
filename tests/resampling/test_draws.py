import numpy as np
import pytest

from skfunc._resampling.draws import Draws


@pytest.mark.parametrize(("n_subjects", "n_values"), [(6, 6), (12, 6), (13, 2)])
def test_multipliers_have_mean_zero_and_variance_one(n_subjects, n_values):
    support = np.unique(Draws(0, n_subjects, wild=True)(range(50)))
    assert len(support) == n_values
    assert (support.mean(), (support**2).mean()) == pytest.approx((0, 1))


def test_a_replicate_does_not_depend_on_its_batch():
    draws = Draws(3, 20, wild=False)
    assert np.array_equal(draws(range(10))[7:], draws(range(7, 10)))
