"""The table of p-values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
    make_curve_model,
)
from skfunc._statistics.null_test import step_down
from tests.helpers import SMALL_AND_COARSE, as_long, fit, pipeline, study
from tests.repeated_measures import (
    booted,
    changed,
    quick_bands,  # noqa: F401
    varying,
)

pytestmark = SMALL_AND_COARSE


def test_two_equal_groups_give_the_t_test():
    arm = np.repeat([0.0, 1.0], 15)
    Y = np.random.default_rng(0).normal(size=(30, 4)) + 0.2 * arm[:, None]
    data = Bunch(X=pd.DataFrame({"arm": arm}), Y=Y, groups=np.arange(30))
    table = booted(pipeline(LinearTerms("arm")), data, n_resamples=499).term_tests()
    expected = stats.ttest_ind(*Y.mean(axis=1).reshape(2, 15))
    assert table.columns.tolist() == ["statistic", "pvalue", "adjusted_pvalue"]
    statistic, pvalue, adjusted = table.loc["arm"]
    assert statistic == pytest.approx(expected.statistic**2)
    assert pvalue == adjusted == pytest.approx(expected.pvalue, abs=3 * np.sqrt(0.25 / 499))


def test_the_adjustment_is_westfall_and_youngs():
    statistics = np.random.default_rng(0).normal(size=(60, 4)) + np.linspace(0, 1, 60)[:, None]
    statistics[0] = [1.5, 3.0, -1.0, 1.5]
    pvalues = (statistics[None] >= statistics[:, None]).mean(axis=1)
    remaining, largest, expected = [0, 1, 2, 3], 0.0, np.empty(4)
    while remaining:
        best = min(remaining, key=lambda term: pvalues[0, term])
        largest = max(
            largest, np.mean([min(row[remaining]) <= pvalues[0, best] for row in pvalues])
        )
        expected[best] = largest
        remaining.remove(best)
    assert_allclose(step_down(pvalues), expected)
    assert (expected > pvalues[0]).sum() == 3


@pytest.mark.parametrize(
    ("null", "term", "options"),
    [
        ("z", "x", {}),
        ("z", "site", {}),
        ("z", "s(x)", {}),
        ("x + z", "x:z", {"n_basis": "auto"}),
        ("z", "const(site)", {"time": "t"}),
        ("z", "visit", {"correlation": "exchangeable"}),
        ("z", "visit", {"correlation": "within"}),
        ("z", "x", {"family": "poisson"}),
    ],
)
def test_a_terms_test_is_that_against_the_model_without_it(null, term, options):
    data = study()
    data.X["site"] = np.array(["a", "b", "c"])[data.groups % 3]
    data.X["x"] = np.random.default_rng(0).normal(size=30)[data.groups]
    data.Y = np.round(np.exp(data.Y / 2)) if "family" in options else data.Y
    data = as_long(data) if "time" in options else data
    models = [make_curve_model(f, **{"n_basis": 8} | options) for f in (null, f"{null} + {term}")]
    settings = {"n_resamples": 199, "random_state": 0}
    test = fit(NoCovariateEffectTest(*models, **settings), data)
    row = fit(WildBootstrap(models[1], **settings), data).term_tests().loc[term]
    assert row["statistic"] == pytest.approx(test.statistic_, rel=1e-4)
    assert row["pvalue"] == test.pvalue_ > 0.005


@pytest.mark.parametrize("linear", [False, True])
def test_beside_an_interaction_a_factor_is_tested_where_the_covariate_is_zero(linear):
    data = study(60, ragged=False)
    data.X["x"] += 1
    slope = (data.X["sex"] == "m") * data.X["x"]
    model = make_curve_model("const(sex * x)" if linear else "sex * x", n_basis=6)
    noise, name = data.Y - data.Y.mean(axis=0), "const(sex)" if linear else "sex"
    tables = [
        booted(model, changed(data, Y=noise + size * slope.to_numpy()[:, None])).term_tests()
        for size in (0, 50)
    ]
    # At the mean of x, the statistic would be in the thousands.
    assert tables[1]["statistic"].max() > 1000
    assert all(table.loc[name, "pvalue"] > 0.05 for table in tables)


def crossed():
    """Every combination of the covariates has the same errors, so only x and shift have effects."""
    levels = {"x": np.linspace(0, 1, 5), "site": list("abc"), "shift": list("uv"), "copy": [0, 1]}
    X = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    t, errors = np.linspace(0, 1, 8), np.random.default_rng(0).normal(0, 0.3, (2, 8))
    effects = np.outer((X["x"] - 0.5) ** 2, 8 * t) + (X[["shift"]] == "v").to_numpy()
    return Bunch(X=X, Y=np.sin(6 * t) + effects + errors[X["copy"]], groups=np.arange(60), grid=t)


@pytest.mark.parametrize(
    ("formula", "long", "real"),
    [
        ("s(x) + site + const(shift)", False, {"s(x)": True, "site": False, "const(shift)": True}),
        ("s(x) + const(site)", True, {"s(x)": True, "const(site)": False}),
    ],
)
def test_each_kind_of_term_is_tested_for_its_own_effect(formula, long, real):
    data = crossed()
    where = {"time": "t"} if long else {"grid": data.grid}
    model = make_curve_model(formula, n_basis=5, smoothing=0.1, **where)
    table = booted(model, as_long(data) if long else data, n_resamples=99).term_tests()
    assert table.index.tolist() == list(real)
    assert (table["adjusted_pvalue"] < 0.05).to_dict() == real
    assert (table["pvalue"] > 0.9).to_dict() == {name: not own for name, own in real.items()}


def test_a_surface_is_not_tested_for_the_mean_curve_that_it_holds():
    data = crossed()
    model = pipeline(TensorSplineBasis(["t", "x"], n_basis=(5, 4), name="h"), smoothing=0.1)
    without = changed(data, Y=data.Y - np.outer((data.X["x"] - 0.5) ** 2, 8 * data.grid))
    assert booted(model, without).term_tests().loc["h", "pvalue"] > 0.9
    assert booted(model, data).term_tests().loc["h", "pvalue"] == 1 / 40


def test_a_shift_and_a_curve_of_one_name_are_one_test():
    curves = [SplineBasis("t", by=by, n_basis=5, name=by) for by in (None, "z")]
    data = crossed()
    data.X["z"] = 1.0 * (data.X["shift"] == "v")
    table = booted(pipeline(LinearTerms("z"), *curves, smoothing=0), data).term_tests()
    assert table["pvalue"].to_dict() == {"z": 1 / 40}


def test_a_mean_curve_alone_has_an_empty_table():
    assert booted(varying(smoothing=1.0), study()).term_tests().shape == (0, 3)


def test_a_refitted_pipeline_is_tested_by_the_jackknife():
    data = study(10, 8, ragged=False)
    boot = booted(pipeline(LinearTerms(["t", "z"]), refit=True), data)
    table, summary = boot.term_tests(), boot.summary().drop("intercept")
    assert_allclose(table["statistic"], (summary["estimate"] / summary["se"]) ** 2)
    assert table.loc["t", "pvalue"] <= 0.05


def test_another_regressor_is_refused():
    data = study(5, 4)
    model = make_pipeline(LongFormatFlattener(), CurveRegressor(Ridge()))
    with pytest.raises(ValueError, match=r"term_tests needs a pipeline.*NoCovariateEffectTest"):
        booted(model, changed(data, X=data.X[["x"]])).term_tests()


def test_long_data_are_tested_at_their_observed_times():
    data = study(n_points=6, ragged=False)
    data.grid = np.array([0.0, 1, 2, 4, 8, 12])
    wide, long = (
        booted(make_curve_model("z", **where), own).term_tests()
        for where, own in [({"grid": data.grid}, data), ({"time": "t"}, as_long(data))]
    )
    assert_allclose(long, wide, rtol=1e-5)
