import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SplineBasis, TensorSplineBasis
from tests.helpers import as_long, bsplines, dense_fit, difference_penalty, pipeline, study

DATA = study(ragged=False)
T, X = SplineBasis("t", n_basis=5), SplineBasis("x", n_basis=5)


@pytest.mark.parametrize(
    "terms",
    [
        [LinearTerms(["t", "x", ("t", "x")])],
        [LinearTerms([("t", "x"), ("x", "x"), "sex", ("sex", "z")])],
        [T, X],
        [T, LinearTerms(["t", "x", ("t", "x")])],
        [LinearTerms(["z"]), SplineBasis(by="z", n_basis=5), T],
        [T, SplineBasis(by="sex", n_basis=5), LinearTerms(["sex", ("t", "sex")])],
        [TensorSplineBasis(["t", "x"], n_basis=4), LinearTerms(["x", ("t", "x")])],
        [SplineBasis(n_basis=5, periodic=True), LinearTerms(["t"])],
        [SplineBasis(by="z", n_basis=5)],
    ],
)
def test_overlapping_terms_span_what_their_columns_span(terms):
    covariates = DATA.X.assign(x=30 + 60 * DATA.X["x"], z=5 + DATA.X["z"])
    model = pipeline(*terms, smoothing=0, grid=10 + 3 * DATA.grid).fit(covariates, DATA.Y)
    M = np.asarray(model[:-1].transform(covariates))
    with_constant = np.column_stack([M, np.ones(len(M))])
    expected = with_constant @ np.linalg.lstsq(with_constant, DATA.Y.ravel(), rcond=1e-11)[0]
    assert_allclose(model.predict(covariates).ravel(), expected, atol=1e-7)
    assert_allclose(M @ model[-1].coef_ + model[-1].intercept_, expected, atol=1e-7)


def test_a_main_effect_beside_its_surface_is_identified_by_the_penalties():
    tensor = TensorSplineBasis(["t", "x"], n_basis=(5, 4))
    both = pipeline(T, tensor).fit(DATA.X, DATA.Y)[-1]
    alone = pipeline(tensor).fit(DATA.X, DATA.Y)[-1]
    # Infinite smoothing of the main effect gives the surface alone.
    assert both.gcv_ <= alone.gcv_ * (1 + 1e-9)
    assert both.edf_ <= 20


def test_slopes_keep_their_digits_far_from_the_origin():
    terms = LinearTerms(["t", "x", ("t", "x")])
    near = pipeline(terms).fit(DATA.X, DATA.Y)
    far_X = DATA.X.assign(x=DATA.X["x"] + 1e6)
    far = pipeline(terms, grid=1.7e9 + 15 * DATA.grid).fit(far_X, DATA.Y)
    assert far[-1].coef_[-1] * 15 == pytest.approx(near[-1].coef_[-1], rel=1e-8)
    assert_allclose(far.predict(far_X), near.predict(DATA.X), atol=1e-8)


@pytest.mark.parametrize("unit", [0.01, 50.0])
def test_lambda_penalizes_a_varying_coefficient_in_the_units_of_its_covariate(unit):
    terms = T, SplineBasis(by="z", n_basis=5)
    model = pipeline(*terms, smoothing=[0.5, 3.0]).fit(DATA.X.assign(z=unit * DATA.X["z"]), DATA.Y)
    long = as_long(DATA)
    basis = bsplines(long.X["t"], 5)
    M = np.hstack([basis, basis * unit * long.X[["z"]].to_numpy()])
    penalty = np.kron(np.diag([0.5, 3.0]), difference_penalty(5))
    assert_allclose(model[-1].coef_, dense_fit(M, long.Y, penalty))
