import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc._fit import reduce
from skfunc._fit.reduce import reduce_curves, reduce_points


@pytest.mark.parametrize("cache", [0, 2**24])
def test_gram_matrices_of_curves_with_gaps(cache, monkeypatch):
    monkeypatch.setattr(reduce, "CACHE", cache)
    rng = np.random.default_rng(0)
    basis, weight, cell = rng.normal(size=(9, 4)), rng.uniform(size=12), np.arange(12) % 5
    present = rng.uniform(size=(12, 9)) < 0.9
    sums = reduce_curves(np.where(present, 1.0, np.nan), cell, weight, basis, 0.0)
    expected = np.einsum("ic,i,it,tj,tk->cjk", np.eye(5)[cell], weight, present, basis, basis)
    assert_allclose(sums.time_gram, expected)


@pytest.mark.parametrize("n_cells", [1, 40, 900])
def test_gram_matrices_of_points_in_few_or_many_cells(n_cells):
    rng = np.random.default_rng(0)
    basis, weight = rng.normal(size=(1500, 40)), rng.uniform(size=1200)
    cell, time = rng.permutation(1200) % n_cells, rng.integers(1500, size=1200)
    grams = reduce_points(np.ones(1200), cell, time, weight, basis, 0.0).time_gram
    for own, gram in enumerate(grams):
        rows = basis[time[cell == own]]
        assert_allclose(gram, (rows.T * weight[cell == own]) @ rows, atol=1e-10)


def test_each_irregular_time_is_multiplied_out_once_for_its_own_cell(monkeypatch):
    shapes, product = [], reduce.sparse.csc_array.__matmul__

    def recorded(left, right):
        shapes.append(left.shape)
        return product(left, right)

    monkeypatch.setattr(reduce.sparse.csc_array, "__matmul__", recorded)
    points, ones = np.arange(3000), np.ones(3000)
    reduce_points(ones, points, points, ones, np.ones((3000, 40)), 0.0)
    assert np.sum(shapes, axis=0).tolist() == [3000, 3000]
