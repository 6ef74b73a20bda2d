import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import skfunc as sf
from tests.factorial import T, booted, cell_means, mixed_design
from tests.helpers import as_long, fit, pipeline, study


@pytest.mark.parametrize("long", [False, True])
def test_effects_are_deviations_of_the_cells_means_with_equal_weights(long):
    data = mixed_design()
    boot, cells = booted("group * task", as_long(data) if long else data), cell_means(data)
    rows, columns, grand = cells.mean(axis=1), cells.mean(axis=0), cells.mean(axis=(0, 1))
    interaction = (cells - rows[:, None] - columns + grand).reshape(6, -1)
    for term, expected in {
        "group": rows - grand,
        "task": columns - grand,
        "task:group": interaction,
    }.items():
        assert_allclose(
            boot.effect_band(term).estimate[:, [0, -1]], expected[:, [0, -1]], atol=1e-7
        )
    labels = boot.effect_band("group:task", of="mean").to_frame()[["group", "task"]]
    assert labels.astype(str).sum(axis=1).tolist() == ["ca", "cb", "cc", "pa", "pb", "pc"]


def test_a_covariate_has_its_average_slope_and_a_factor_is_taken_at_the_mean_age():
    data = mixed_design(complete=True)
    boot, X = booted("group * age", data), data.X
    slopes, heights = np.transpose(
        [
            np.polyfit(X["age"][X["group"] == g] - X["age"].mean(), data.Y[X["group"] == g], 1)
            for g in "cp"
        ],
        (1, 0, 2),
    )
    assert_allclose(boot.effect_band("age").estimate, slopes.mean(axis=0), atol=1e-7)
    assert_allclose(boot.effect_band("group").estimate, heights - heights.mean(axis=0), atol=1e-6)
    assert_allclose(boot.effect_band("group:age").estimate, slopes - slopes.mean(axis=0), atol=1e-7)


def test_the_effect_of_two_levels_has_half_the_band_of_their_difference():
    data = mixed_design(complete=True)
    data.Y += np.outer((data.X["group"] == "p") * data.X["age"], T) / 2
    boot = booted("group * age", data)
    effect, pair = (band for band in (boot.effect_band("group"), boot.pairwise_band("group")))
    assert_allclose(2 * effect.se[1], pair.se[0], rtol=1e-6)
    assert_allclose(2 * effect.upper[1], pair.upper[0], rtol=1e-4)


def test_explained_is_partial_eta_squared_of_the_third_type():
    data = mixed_design()
    formula = "y ~ C(group, Sum) * C(task, Sum) + age"
    squares = sum(
        anova_lm(ols(formula, data.X.assign(y=y)).fit(), typ=3)["sum_sq"] for y in data.Y.T
    )
    expected = (squares / (squares + squares["Residual"])).iloc[1:-1]
    assert_allclose(booted("group * task + age", data).anova()["explained"], expected, rtol=1e-6)


@pytest.mark.parametrize("correlation", ["independent", "exchangeable", "within"])
def test_nothing_depends_on_references_origins_or_order(correlation):
    data = mixed_design(60)
    data.Y += np.sin(6 * T) * (1 + (data.X[["task"]] == "b").to_numpy() / 4)
    data.Y += np.random.default_rng(1).normal(size=(len(data.Y), 1)) * np.cos(5 * T)
    options = {"correlation": correlation, "n_resamples": 4999}
    first = booted("group * task + group * age", data, **options)
    moved = Bunch(**data | {"X": data.X.assign(age=data.X["age"] - 65)})
    references = {"group": "p", "task": "c"}
    second = booted("age * group + task * group", moved, reference=references, **options)
    tables = [
        boot.anova().rename(lambda n: ":".join(sorted(n.split(":")))).sort_index()
        for boot in (first, second)
    ]
    # Three standard errors, should the two take other draws.
    assert_allclose(*(table.drop(columns="F") for table in tables), atol=0.03)
    assert_allclose(*(table["F"] for table in tables), rtol=0.01)
    for term in ("task", "age", "group"):
        one, other = (boot.effect_band(term) for boot in (first, second))
        assert_allclose(one.estimate, other.estimate, atol=0.01 * one.se.max())
        assert_allclose(one.upper, other.upper, atol=0.15 * one.se.max())


def test_a_whole_factor_is_tested_alike_from_any_reference():
    rng, site = np.random.default_rng(0), np.repeat(list("abc"), [5, 30, 30])
    Y = rng.normal(size=(65, 3)) @ [T**0, np.cos(3 * T), np.sin(7 * T)] + 0.3 * np.outer(
        site == "c", np.sin(5 * T)
    )
    data = Bunch(X=pd.DataFrame({"site": site}), Y=Y, groups=np.arange(65))
    tables = [booted("site", data, reference={"site": level}).term_tests() for level in "abc"]
    assert np.ptp([table["pvalue"]["site"] for table in tables]) < 0.025


def test_a_main_effect_is_found_beside_an_interaction_with_a_distant_origin():
    boot = booted("group * age", mixed_design(36))
    assert boot.anova().pvalue["group"] <= 0.01 < 0.1 < boot.term_tests().pvalue["group"]


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@pytest.mark.parametrize("kind", ["wild", "subject", "refitted", "binomial", "poisson", "within"])
def test_strong_rows_are_found_and_null_ones_are_not(kind):
    data, options = mixed_design(45), {}
    if kind in ("binomial", "poisson"):
        rng, link = np.random.default_rng(1), (data.Y - data.Y.mean()) / 2
        data.Y = (
            rng.binomial(8, expit(link)) / 8
            if kind == "binomial"
            else rng.poisson(np.exp(1 + link / 2))
        )
        options = {"family": kind}
    options |= {"correlation": "within"} if kind == "within" else {}
    boot = booted(
        "group * task",
        data,
        sf.SubjectBootstrap if kind == "subject" else sf.WildBootstrap,
        **options,
    )
    if kind == "refitted":
        terms = [
            sf.SplineBasis(n_basis=5, by=by) for by in (None, "group", "task", ("group", "task"))
        ]
        boot = fit(
            sf.WildBootstrap(pipeline(*terms, grid=T, refit=True), n_resamples=199, random_state=0),
            data,
        )
    table = boot.anova()
    assert table["pvalue"].iloc[0] <= 0.01 < table["adjusted_pvalue"].iloc[1:].min()
    assert table["explained"].iloc[0] > 0.15 > table["explained"].iloc[1:].max()
    assert [boot.effect_band(term, level=0.99).contains(0) for term in table.index] == [
        False,
        True,
        True,
    ]


def test_a_smooth_has_a_row_and_deviations_that_average_zero():
    data = study(200, ragged=False)
    terms = sf.TensorSplineBasis(["t", "x"], n_basis=(8, 5), name="h"), sf.LinearTerms(["z", "sex"])
    boot = fit(sf.WildBootstrap(pipeline(*terms), n_resamples=199, random_state=0), data)
    assert (boot.anova()["pvalue"] <= 0.01).to_dict() == {"h": True, "z": True, "sex": False}
    band = boot.effect_band("h", level=0.99)
    x = band.to_frame()["x"].unique()
    truth = np.outer(np.sin(3 * x) - np.sin(3 * data.X["x"]).mean(), np.sin(2 * np.pi * data.grid))
    assert band.estimate.shape == (25, 16) and band.contains(truth) and not band.contains(0)


def test_a_term_holds_the_lower_effects_that_have_no_row():
    data = mixed_design()
    terms = sf.LinearTerms([("age", "group")]), sf.SplineBasis(n_basis=5)
    boot = fit(sf.WildBootstrap(pipeline(*terms, grid=T), n_resamples=99, random_state=0), data)
    slopes = boot.effect_band("age:group").estimate[:, 0]
    assert_allclose(slopes, [0, boot.summary().loc["age:group[p]", "estimate"]], atol=1e-9)


def test_the_table_prints_for_a_paper_and_survives_pickling():
    table = pickle.loads(pickle.dumps(booted("group * task", mixed_design(36)).anova()))
    assert "<= 0.005" in repr(table) and "36 subjects; 199 replicates" in table._repr_html_()
    assert table["pvalue"]["group"] == 1 / 200


@pytest.mark.parametrize("cell", [("c", "a"), ("p", "b")])
def test_an_empty_cell_is_refused_by_name(cell):
    data = mixed_design()
    data.Y[(data.X["group"] == cell[0]) & (data.X["task"] == cell[1])] = np.nan
    with pytest.raises(ValueError, match="cell group = '{}', task = '{}' is empty".format(*cell)):
        booted("group * task", data)


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_unknown_terms_and_models_without_terms_are_refused():
    data = mixed_design()
    with pytest.raises(ValueError, match=r"term='tsak' is not a row.*'group', 'task'"):
        booted("group + task", data).effect_band("tsak")
    model = make_pipeline(sf.LongFormatFlattener(), sf.SplineBasis(), sf.CurveRegressor(Ridge()))
    with pytest.raises(ValueError, match=r"no covariate.*CurveRegressor\(Ridge\)"):
        fit(sf.WildBootstrap(model, n_resamples=19), data).anova()


def test_a_cell_without_data_over_half_the_times_warns():
    data = mixed_design()
    data.Y[np.ix_((data.X["group"] == "p") & (data.X["task"] == "c"), T > 0.4)] = np.nan
    with pytest.warns(sf.CoverageWarning, match="have no data"):
        booted("group * task", data).anova()
