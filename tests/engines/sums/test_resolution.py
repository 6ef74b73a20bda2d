import numpy as np
import pytest

from skfunc import SplineBasis, WildBootstrap, make_curve_model
from skfunc._questions.term_curves import TermCurves
from tests.helpers import pipeline

TIMES = np.linspace(0, 1, 180)


def engine_of(y):
    """Each subject is seen once, at its own time."""
    boot = WildBootstrap(pipeline(SplineBasis(n_basis=6, name="f"))[1:], random_state=0)
    return boot.fit({"t": TIMES}, y, range(180))._engine


def test_the_subjects_under_a_function_are_as_many_as_its_integrals_say():
    detail = engine_of(np.random.default_rng(0).normal(size=180)).detail
    # A cubic B-spline over unit intervals has the integral 1, and its square 151 / 315.
    assert detail.share_present(24) == pytest.approx(315 / 151 / 21, rel=0.02)


def test_detail_in_sparse_curves_has_only_the_df_of_the_subjects_near_it():
    def df(height):
        peak = height * np.exp(-(((TIMES - 0.5) / 0.06) ** 2))
        engine = engine_of(np.random.default_rng(0).normal(peak))
        return engine.pivots(TermCurves.of(engine.model, "f"), "moderated").df[0]

    # The peak needs 24 B-splines or more, each of which rests on 18 subjects at most.
    assert df(10) < 25 < 50 < df(0)


@pytest.mark.slow
def test_the_noise_of_a_few_subjects_seldom_passes_for_detail():
    def is_refined(rng):
        boot = WildBootstrap(make_curve_model("x", n_basis=6), n_resamples=19, random_state=0)
        x = 1.0 * (np.arange(60) < 3)
        band = boot.fit({"x": x}, rng.normal(size=(60, 100)), range(60)).term_band("x")
        # Raw means have a standard error of 0.6, and six B-splines a quarter of that.
        return np.median(band.se) > 0.22

    # At a true rate of 10%, more than 8 of 30 has a chance of 0.002.
    assert sum(map(is_refined, np.random.default_rng(0).spawn(30))) <= 8
