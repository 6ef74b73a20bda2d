import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SplineBasis, TensorSplineBasis, WildBootstrap
from tests.helpers import SMALL_AND_COARSE, fit, pipeline, study

pytestmark = SMALL_AND_COARSE
DATA = study(ragged=False)
MEAN = SplineBasis(n_basis=6, name="f")


def boot(*terms):
    return fit(WildBootstrap(pipeline(*terms, smoothing=1.0), n_resamples=19, random_state=0), DATA)


@pytest.mark.parametrize(
    ("by", "linear", "one", "zero"),
    [("z", ["z"], 1.0, 0.0), ("z", ["t", "z", ("t", "z")], 1.0, 0.0), ("sex", ["sex"], "m", "f")],
)
def test_a_by_term_is_the_whole_effect_whoever_owns_its_constant(by, linear, one, zero):
    fitted = boot(MEAN, LinearTerms(linear), SplineBasis(by=by, name="effect"))
    band, contrast = fitted.term_band("effect"), fitted.contrast_band({by: one}, {by: zero})
    assert_allclose([band.estimate, band.upper], [contrast.estimate[0], contrast.upper[0]])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "smooth",
    [
        SplineBasis("x", n_basis=5, name="g"),
        TensorSplineBasis(["t", "x"], n_basis=(6, 4), name="g"),
    ],
)
def test_a_smooth_of_a_covariate_is_centred_and_the_mean_curve_takes_the_rest(smooth, order):
    fitted = boot(*[MEAN, smooth][::order])
    average, band = fitted.predict(DATA.X).mean(axis=0), fitted.term_band("g")
    assert_allclose(fitted.term_band("f").estimate, average, atol=1e-9)
    departure = fitted.predict({"x": band.to_frame()["x"].unique()}) - average
    assert_allclose(
        band.estimate, departure if band.estimate.ndim == 2 else departure[:, 0], atol=1e-9
    )


def test_a_trend_and_a_cycle_add_up_to_the_mean():
    fitted = boot(
        SplineBasis(n_basis=4, name="trend"), SplineBasis(n_basis=4, periodic=0.4, name="cycle")
    )
    parts = (fitted.term_band(name).estimate for name in ("trend", "cycle"))
    assert_allclose(sum(parts), fitted.predict(DATA.X[:1])[0])
