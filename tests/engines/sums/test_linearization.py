import numpy as np
import pytest

from skfunc import SplineBasis, WildBootstrap, make_curve_model
from tests.helpers import pipeline

TIMES = np.linspace(0, 1, 180)


@pytest.mark.filterwarnings("ignore:The basis is too coarse")
def test_a_correction_of_sparse_curves_has_only_the_df_of_the_subjects_near_it():
    def df(height):
        """Each subject is seen once, at its own time."""
        y = np.random.default_rng(0).normal(height * np.exp(-(((TIMES - 0.5) / 0.06) ** 2)))
        boot = WildBootstrap(pipeline(SplineBasis(n_basis=6, name="f"))[1:], random_state=0)
        return np.median(boot.fit({"t": TIMES}, y, range(180)).term_band("f").df)

    # The peak needs a kernel about as wide as a twelfth of the curve.
    assert df(10) < 25 < 50 < df(0)


@pytest.mark.slow
def test_the_noise_of_a_few_subjects_seldom_passes_for_bias():
    def is_refined(rng):
        boot = WildBootstrap(make_curve_model("x", n_basis=6), n_resamples=19, random_state=0)
        x = 1.0 * (np.arange(60) < 3)
        band = boot.fit({"x": x}, rng.normal(size=(60, 100)), range(60)).term_band("x")
        # Raw means have a standard error of 0.6, and six B-splines a quarter of that.
        return np.median(band.se) > 0.22

    # At a true rate of 10%, more than 8 of 30 has a chance of 0.002.
    assert sum(map(is_refined, np.random.default_rng(0).spawn(30))) <= 8
