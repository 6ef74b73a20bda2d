import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfunc._numerics.arrays import take_in_place


@pytest.mark.parametrize("n_kept", [1, 7, 19, 20])
def test_taking_in_place_equals_indexing(n_kept):
    rng = np.random.default_rng(n_kept)
    for _ in range(20):
        rows, kept = rng.normal(size=(20, 3, 3)), rng.permutation(20)[:n_kept]
        expected = rows[kept]
        taken = take_in_place(rows, kept)
        assert_array_equal(taken, expected)
        assert np.shares_memory(taken, rows)
