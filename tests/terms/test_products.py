"""Splines whose `by` is a product, against dense fits built from SciPy alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from skfunc import SplineBasis, TensorSplineBasis, WildBootstrap
from tests.helpers import as_long, bsplines, dense_fit, difference_penalty, fit, pipeline, study

DATA = study(n_subjects=36)
DATA.X["site"] = np.array(["a", "b", "c"])[DATA.groups % 3]
DATA.X["age"] = 30 + 50 * DATA.X["x"]
LONG = as_long(DATA)
X = LONG.X
F, M, A, C = (X["sex"] == "f", X["sex"] == "m", X["site"] == "a", X["site"] == "c")


def curves(by=None, **options):
    return SplineBasis("t", n_basis=5, by=by, **options)


def dense(multipliers, lambdas):
    design = np.hstack(
        [bsplines(X["t"], 5) * np.c_[1.0 * by] for by in [X["t"] ** 0, *multipliers]]
    )
    penalty = block_diag(*(value * difference_penalty(5) for value in lambdas))
    return design, dense_fit(design, LONG.Y, penalty)


CASES = {
    "numbers": ([curves(("age", "z"))], [X["age"] * X["z"]]),
    "a number and a factor": (
        [curves("age"), curves(("age", "sex"), reference={"sex": "m"})],
        [X["age"], X["age"] * F],
    ),
    "factors": (
        [
            curves("sex"),
            curves("site", reference="b"),
            curves(("sex", "site"), reference={"site": "b"}),
        ],
        [M, A, C, M & A, M & C],
    ),
    "three columns": (
        [curves(["z", "site", "sex"], reference={"sex": "m", "site": "b"})],
        [X["z"] * (A & F), X["z"] * (C & F)],
    ),
}


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_product_gives_the_dense_fit(case, long):
    terms, multipliers = CASES[case]
    lambdas, data = 0.5 * np.arange(1, len(multipliers) + 2), LONG if long else DATA
    model = pipeline(curves(), *terms, smoothing=lambdas, long=long).fit(data.X, data.Y)
    design, coef = dense(multipliers, lambdas)
    assert_allclose(model[-1].coef_, coef, atol=1e-7)
    predicted = model.predict(data.X)[~np.isnan(data.Y)]
    assert_allclose(predicted, design @ coef, atol=1e-7)


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("numbers", "s(t):age:z"),
        ("a number and a factor", "s(t):age:sex"),
        ("factors", "s(t):sex:site[m, c]"),
    ],
)
def test_the_band_of_a_product_is_about_its_own_curve(case, name):
    terms, multipliers = CASES[case]
    model = pipeline(curves(), *terms, smoothing=2.0)
    band = fit(WildBootstrap(model, n_resamples=19, random_state=0), DATA).term_band(name)
    coef = dense(multipliers, [2.0] * (len(multipliers) + 1))[1]
    assert_allclose(band.estimate, bsplines(DATA.grid, 5) @ coef[-5:], atol=1e-7)


def test_a_surface_by_a_product_has_the_dense_columns():
    term = TensorSplineBasis(["t", "x"], n_basis=4, by=("z", "sex"), reference={"sex": "m"})
    surface = np.einsum("ij,ik->ijk", bsplines(X["t"], 4), bsplines(X["x"], 4)).reshape(-1, 16)
    assert_allclose(term.fit_transform(X), surface * np.c_[X["z"] * F], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (curves(("z", "z")), "repeats a column"),
        (curves(("z", "t")), "by='t' is also a column"),
        (curves(("z", "sex"), reference="m"), "must map columns to levels"),
        (curves(("z", "sex"), reference={"site": "a"}), "'site', which is not in by"),
        (curves(("z", "sex"), reference={"z": 0}), "'z', which is not a factor"),
        (curves(("z", "sex"), reference={"sex": "x"}), "not a level of column 'sex'"),
    ],
)
def test_wrong_products_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        term.fit(X)
