import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import SplineBasis, TensorSplineBasis
from tests.helpers import as_long, bsplines, dense_design, pipeline, study

DATA = study()
LONG = as_long(DATA)


def test_designs_match_scipy():
    tensor = TensorSplineBasis(["t", "x"], n_basis=(6, 4)).fit_transform(LONG.X)
    assert_allclose(tensor, dense_design(LONG.X)[:, :-1], atol=1e-14)
    varying = SplineBasis("t", n_basis=6, by="z").fit_transform(LONG.X)
    assert_allclose(varying, bsplines(LONG.X["t"], 6) * LONG.X[["z"]].to_numpy(), atol=1e-14)


@pytest.mark.parametrize("reference", ["f", "m"])
def test_a_surface_per_level_equals_separate_fits_when_unpenalized(reference):
    options = {"columns": ["t", "x"], "n_basis": 4, "bounds": {"x": (0, 1)}}
    by_sex = TensorSplineBasis(**options, by="sex", reference=reference, name="sex")
    both = pipeline(TensorSplineBasis(**options), by_sex, smoothing=0).fit(DATA.X, DATA.Y)
    assert both[-1].summary().index[-1] == ("sex[m]" if reference == "f" else "sex[f]")
    for _, X in DATA.X.groupby("sex"):
        alone = pipeline(TensorSplineBasis(**options), smoothing=0).fit(X, DATA.Y[X.index])
        assert_allclose(both.predict(X), alone.predict(X), atol=1e-8)


@pytest.mark.parametrize(
    ("times", "periodic", "period"),
    [
        (np.arange(1440), True, 1440),
        (np.arange(0, 1440, 5)[::-1], True, 1440),
        (np.delete(np.arange(24), [3, 4]), True, 24),
        (np.arange(101), 100, 100),
        (pd.to_timedelta(np.arange(24), unit="h"), True, pd.Timedelta(days=1)),
        (pd.date_range("2020-01-01", periods=9, freq="h"), pd.Timedelta("1D"), pd.Timedelta("1D")),
    ],
)
def test_a_periodic_basis_repeats_after_exactly_one_period(times, periodic, period):
    spline = SplineBasis(periodic=periodic).fit({"t": times})
    basis = np.asarray(spline.transform({"t": times}))
    assert_allclose(spline.transform({"t": times + period}), basis, atol=1e-9)
    assert not np.allclose(spline.transform({"t": times + period / 2}), basis)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (SplineBasis("one"), "'one' is constant"),
        (SplineBasis("two"), "'two' takes only two values.*by='two'"),
        (SplineBasis("sex"), "'sex' is a factor"),
        (SplineBasis(n_basis=3), "n_basis=3.*at least 4"),
        (SplineBasis(n_basis=7.5), "n_basis=7.5"),
        (SplineBasis(n_basis=10**9), "limit is 2,000"),
        (SplineBasis(["t", "x"]), "TensorSplineBasis"),
        (SplineBasis(by="t"), "also a column"),
        (SplineBasis(reference="f"), "by is not set"),
        (SplineBasis("z", periodic=True), "not evenly spaced"),
        (SplineBasis(periodic=-1), "above zero"),
        (SplineBasis(periodic=pd.Timedelta("1D")), "as a number"),
        (SplineBasis(bounds=(0, 0.5)), "do not contain column 't'"),
        (TensorSplineBasis(["t"]), "two or more"),
        (TensorSplineBasis(["t", "x"], n_basis=(5, 5, 5)), "does not match the columns"),
        (TensorSplineBasis(["x", "z"], periodic=True), "does not match the columns"),
        (TensorSplineBasis(["t", "x", "z"], n_basis=1000), "1,000,000,000 coefficients"),
    ],
)
def test_impossible_splines_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        term.fit(LONG.X.assign(one=1.0, two=LONG.groups % 2))


def test_a_period_guessed_from_a_grid_with_coarse_ends_warns():
    hours = np.r_[0, 2, 4, 6:20:0.5, 20, 22]
    with pytest.warns(UserWarning, match="period of column 't' to be.*22.5"):
        SplineBasis(periodic=True).fit({"t": hours})


def test_a_grid_with_both_ends_of_a_cycle_is_not_given_a_longer_period_in_silence():
    with pytest.warns(UserWarning, match="give periodic=100; otherwise give periodic=105"):
        SplineBasis(periodic=True).fit({"t": np.arange(0, 101, 5)})
    SplineBasis(periodic=True).fit({"t": np.arange(0, 100, 5)})
