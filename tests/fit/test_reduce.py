"""The pass over the response, against dense fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms
from skfunc._fit import reduce
from skfunc._fit.reduce import reduce_curves, reduce_points
from tests.helpers import as_long, dense_design, dense_fit, dense_penalty, pipeline, study, surface


@pytest.mark.parametrize("form", ["grid", "long"])
def test_a_curve_of_weight_zero_is_not_counted_as_data(form):
    data = study()
    long, weight = as_long(data), 1.0 * (np.arange(len(data.Y)) % 3 > 0)
    given, weights = (long, weight[long.curve]) if form == "long" else (data, weight)
    model = surface(smoothing=2.0, long=form == "long")
    model.fit(given.X, given.Y, penalizedfunctionalregressor__sample_weight=weights)

    kept, penalty = weight[long.curve] > 0, dense_penalty([2, 2])
    M, y = dense_design(long.X[kept]), long.Y[kept]
    coef, edf = dense_fit(M, y, penalty), np.trace(dense_fit(M, M, penalty))
    assert_allclose(model[-1].coef_, coef, atol=1e-9)
    assert model[-1].gcv_ == pytest.approx(
        len(y) * np.sum((y - M @ coef) ** 2) / (len(y) - edf) ** 2
    )


def test_gaps_stay_with_their_own_curves_in_a_response_of_several_blocks():
    data = study(n_subjects=50, n_points=1000, ragged=False)
    data.Y[::7, :400] = np.nan
    model = pipeline(LinearTerms(["t", "x", "visit"])).fit(data.X, data.Y)
    long = as_long(data)
    M = np.column_stack([np.ones(len(long.Y)), long.X[["t", "x", "visit"]]])
    assert_allclose([model[-1].intercept_, *model[-1].coef_], dense_fit(M, long.Y, 0))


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
    reduce_points(ones, points, points, ones, np.ones((3000, 40)), 0.0).time_gram[:]
    assert np.sum(shapes, axis=0).tolist() == [3000, 3000]


@pytest.mark.parametrize("level", [3.0, 1e8])
def test_complete_curves_keep_their_digits_at_any_level(level):
    rng, basis = np.random.default_rng(0), np.vander(np.linspace(0, 1, 9), 3, increasing=True)
    curves, weight = rng.normal(level, size=(6, 9)), np.array([1.0, 2, 0, 1, 3, 1])
    sums = reduce_curves(curves, np.arange(6) // 2, weight, basis, level)
    centred = (curves - level).reshape(3, 2, 9)
    weighted = centred * weight.reshape(3, 2, 1)
    assert_allclose(sums.cross, weighted.sum(axis=1) @ basis, rtol=1e-11)
    assert_allclose(sums.squares, np.sum(weighted * centred, axis=(1, 2)), rtol=1e-11)
    assert_allclose([sums.count, sums.mass], [[18, 9, 18], [27, 9, 36]])
