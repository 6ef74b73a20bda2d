import numpy as np
from numpy.testing import assert_allclose

from skfunc._engines.steadier import Steadier

T = np.linspace(0, 1, 50)


def test_an_even_curve_stays_and_a_dip_is_filled_by_a_share_that_falls_with_the_subjects():
    se = np.ones(50)
    assert_allclose(Steadier(T, 10)(se), se)
    se[20] = 0.0
    few, many = (Steadier(T, n)(se) for n in (10, 300))
    assert few[20] > 0.9 and (few >= se).all()
    assert_allclose(many[20], few[20] / 10)


def test_curves_do_not_borrow_from_each_other():
    se = np.repeat([1.0, 100.0], 50)
    assert_allclose(Steadier(T, 10)(se), se)
