import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc._numerics.bspline import Margin
from tests.helpers import bsplines, difference_penalty


def test_basis_matches_scipy_and_goes_on_straight():
    margin, inside = Margin(10.0, 30.0, 8), np.linspace(0, 1, 23)
    assert_allclose(margin.basis(10 + 20 * inside), bsplines(inside, 8), atol=1e-14)
    edge, near, far = margin.basis(np.array([30.0, 31.0, 35.0]))
    assert_allclose(far - edge, 5 * (near - edge), atol=1e-13)
    assert_allclose(near - edge, (edge - margin.basis(np.array([30 - 1e-6]))[0]) / 1e-6, atol=1e-6)


def test_rotation_makes_the_penalty_diagonal_and_starts_with_a_line():
    margin, x = Margin(-2.0, 5.0, 9), np.linspace(-3, 6, 11)
    rotated = margin.rotation.T @ difference_penalty(9) @ margin.rotation
    assert_allclose(rotated, 9 * np.diag(margin.roughness), atol=1e-11)
    centre, scale = margin.line
    expected = np.column_stack([np.ones(11), (x - centre) / scale])
    assert_allclose(margin.basis(x) @ margin.rotation[:, :2], expected, atol=1e-12)


@pytest.mark.parametrize("size", [4, 7])
def test_periodic_basis_wraps_and_has_the_circulant_spectrum(size):
    margin, x = Margin(0.0, 24.0, size, periodic=True), np.linspace(-3, 3, 13)
    assert_allclose(margin.basis(x), margin.basis(x + 24), atol=1e-13)
    assert_allclose(margin.basis(np.array([-1e-9])), margin.basis(np.array([1e-9])), atol=1e-8)
    spectrum = (2 - 2 * np.cos(2 * np.pi * np.arange(size) / size)) ** 2
    assert_allclose(margin.roughness, np.sort(spectrum), atol=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
def test_values_are_outside_past_either_end_unless_by_rounding_or_periodic(periodic):
    margin = Margin(10.0, 30.0, 8, periodic)
    assert not margin.is_outside(np.array([10 - 1e-12, 20, 30 + 1e-12])).any()
    assert margin.is_outside(np.array([9.999, 30.001])).tolist() == [not periodic] * 2
