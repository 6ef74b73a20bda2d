"""Binomial and Poisson fits, against mgcv and a dense penalized IRLS."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

from skfunc import LinearTerms, SplineBasis, TensorSplineBasis, make_curve_model
from skfunc._models import reweighting
from tests.helpers import NEW, as_long
from tests.repeated_measures import (
    LAST,
    booted,
    changed,
    dense_irls,
    drawn,
    fit_alone,
    model_of,
    varying,
    varying_design,
)

FAMILIES = pytest.mark.parametrize("family", ["binomial", "poisson"])


def formula_data():
    """The data of mgcv_families.R: covariates, trials or exposures, and each response."""
    i = np.arange(1, 601)
    t, x, z, n = (i % 20) / 19, (i // 20 * 7 % 31) / 30, np.cos(i // 20), 2 + i % 5
    link = np.sin(2 * np.pi * t) * (1 + np.sin(3 * x)) + z * t**2 - 0.5
    u = (i**2 % 1009 + 0.5) / 1009
    responses = {
        "binary": stats.binom.ppf(u, 1, special.expit(link)),
        "proportions": stats.binom.ppf(u, n, special.expit(link)) / n,
        "rates": stats.poisson.ppf(u, n * np.exp(link)) / n,
    }
    return pd.DataFrame({"t": t, "x": x, "z": z}), n, responses


@pytest.mark.parametrize("name", ["binary", "proportions", "rates"])
def test_fixed_smoothing_matches_mgcv(name):
    answer = json.loads((Path(__file__).parent / "mgcv_families.json").read_text())[name]
    X, n, responses = formula_data()
    terms = TensorSplineBasis(["t", "x"], n_basis=(8, 5)), SplineBasis("t", by="z", n_basis=8)
    family = "poisson" if name == "rates" else "binomial"
    model = model_of(*terms, family=family, smoothing=[0.3, 2, 5], long=True)
    model.fit(X, responses[name], **{f"{LAST}__sample_weight": None if name == "binary" else n})
    fitted = model.predict(X) * (n if name == "rates" else 1)
    assert_allclose(fitted[::37], answer["fitted"], atol=1e-4, rtol=0)
    assert model[-1].edf_ == pytest.approx(answer["edf"], abs=0.01)
    assert_allclose(model[-1].lambdas_, [0.3, 2, 5])


@FAMILIES
@pytest.mark.parametrize(
    ("form", "smoothing"),
    [("complete", "gcv"), ("gaps", 0.7), ("gaps", "subject-cv"), ("long", "reml")],
)
def test_the_fit_is_the_dense_one_at_the_lambdas_that_it_reports(family, form, smoothing):
    data = drawn(family, n_subjects=12, n_points=10, ragged=form != "complete")
    long, weight = as_long(data), np.linspace(1, 3, len(data.Y))
    model = varying("visit", family=family, smoothing=smoothing, long=form == "long")
    if form == "long":
        fitted = fit_alone(model, long, weight[long.curve]).predict(long.X)
    else:
        fitted = fit_alone(model, data, weight).predict(data.X)[~np.isnan(data.Y)]
    (M, penalty), w = varying_design(long.X, "visit"), weight[long.curve]
    penalty = penalty * np.repeat(model[-1].lambdas_, 6) * w.mean()
    expected = dense_irls(M, long.Y, penalty, family, lambda variance: np.diag(w * variance))
    assert_allclose(fitted, expected, atol=1e-5)


@FAMILIES
def test_selected_smoothing_is_the_same_on_a_grid_and_in_long_data(family):
    data = drawn(family)
    gridded = fit_alone(varying("x", family=family), data).predict(data.X)
    long = fit_alone(varying("x", family=family, long=True), as_long(data))
    assert_allclose(gridded[~np.isnan(data.Y)], long.predict(as_long(data).X), atol=1e-4)


@pytest.mark.filterwarnings("ignore:The basis is too coarse")
@pytest.mark.parametrize(
    ("family", "form"),
    [("binomial", form) for form in ("bool", "float32", "dask")]
    + [("poisson", form) for form in ("uint8", "memmap")],
)
def test_every_form_of_the_response_gives_the_same_band(family, form, tmp_path):
    data = drawn(family, ragged=form in ("memmap", "dask"))
    if form == "memmap":
        np.save(tmp_path / "Y.npy", data.Y)
        Y = np.load(tmp_path / "Y.npy", mmap_mode="r")
    else:
        Y = da.from_array(data.Y, chunks=(50, 9)) if form == "dask" else data.Y.astype(form)
    model = varying("x", family=family, smoothing=1.0)
    band, expected = (booted(model, own).term_band("x") for own in (changed(data, Y=Y), data))
    assert_allclose([band.estimate, band.upper], [expected.estimate, expected.upper], atol=1e-5)


def test_long_data_may_be_boolean():
    long = as_long(drawn("binomial"))
    model = varying("x", family="binomial", smoothing=1.0, long=True)
    expected = fit_alone(model, long).predict(long.X)
    assert_allclose(fit_alone(model, changed(long, Y=long.Y > 0)).predict(long.X), expected)


@FAMILIES
@pytest.mark.parametrize("part", ["typical", "lacks a level", "has no events in a level", "empty"])
def test_starting_from_a_part_of_a_large_response_changes_nothing(family, part, monkeypatch):
    data = drawn(family, n_subjects=130, n_points=10)
    is_rare = np.arange(len(data.Y)) % 32 == 1
    is_rare[0] = part != "lacks a level"
    data.X["rare"] = is_rare * 1.0
    if part == "has no events in a level":
        data.Y[0] = 0
    elif part == "empty":
        data.Y[::16] = np.nan
    model = varying("x", "rare", family=family, smoothing=1.0 if family == "poisson" else "reml")
    expected = fit_alone(model, data).predict(data.X)
    monkeypatch.setattr(reweighting, "_LARGE_RESPONSE", 100)
    assert_allclose(fit_alone(model, data).predict(data.X), expected, atol=1e-5)


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(reweighting, "_MAX_ITERATIONS", 2)
    with pytest.warns(ConvergenceWarning, match="poisson fit did not converge.*more smoothing"):
        fit_alone(varying("x", family="poisson"), drawn("poisson"))


def test_counts_of_very_different_sizes_give_their_means():
    X = pd.DataFrame({"arm": np.repeat(["a", "b", "c"], [30, 30, 3])})
    rates = np.repeat([0.05, 20.0, 1e5], [30, 30, 3])
    Y = np.random.default_rng(0).poisson(rates[:, None], (63, 10))
    model = model_of(LinearTerms("arm"), family="poisson").fit(X, Y)
    means = pd.Series(Y.mean(axis=1)).groupby(X["arm"]).transform("mean")
    assert_allclose(model.predict(X)[:, 0], means, rtol=1e-4)


@FAMILIES
def test_the_score_is_that_of_the_means(family):
    data = drawn(family)
    model = make_curve_model("x", data.grid, n_basis=6, family=family).fit(data.X, data.Y)
    errors, spread = data.Y - model.predict(data.X), data.Y - np.nanmean(data.Y)
    expected = 1 - np.nansum(errors**2) / np.nansum(spread**2)
    assert model.score(data.X, data.Y) == pytest.approx(expected)
    assert expected > 0.1


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("binomial", 2, "value 2, which family='binomial'.*trials as sample_weight"),
        ("binomial", -0.5, "value -0.5, which family='binomial'"),
        ("poisson", -1, "value -1, which family='poisson'.*exposures as sample_weight"),
        ("poisson", np.inf, "infinite"),
        ("gamma", 1, "family='gamma'.*'binomial'"),
    ],
)
def test_values_outside_the_family_are_refused(family, value, message, long):
    data = drawn("binomial")
    data.Y[3, 4] = value
    with pytest.raises(ValueError, match=message):
        fit_alone(varying(family=family, long=long), as_long(data) if long else data)


@pytest.mark.parametrize(("family", "value"), [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_a_response_at_one_end_of_its_range_is_refused(family, value):
    data = drawn(family)
    with pytest.raises(ValueError, match=f"Y is {value} everywhere"):
        fit_alone(varying(family=family), changed(data, Y=0 * data.Y + value))


def test_a_gaussian_fit_suggests_the_family_for_zeros_and_ones_alone():
    data = drawn("binomial")
    for weight in (None, np.linspace(1, 3, len(data.Y))):
        with pytest.warns(UserWarning, match="only 0 and 1.*family='binomial'"):
            fit_alone(varying(), data, weight)
    data.Y[0, :] = 0.5
    assert np.isfinite(fit_alone(varying(), data).predict(NEW)).all()
