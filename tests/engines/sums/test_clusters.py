import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skfunc as sf
from skfunc._questions.scalars import Scalars
from tests.helpers import as_long, pipeline

R = json.loads(Path(__file__).with_name("clusters.json").read_text())
T = np.linspace(0, 1, 10)
OPTIONS = {"n_resamples": 199, "random_state": 0}


def linear(groups, **params):
    data = pd.DataFrame(R["data"])
    model = make_pipeline(sf.LinearTerms(["x"]), sf.PenalizedFunctionalRegressor())
    return sf.WildBootstrap(model, **OPTIONS).fit(data, data["y"], data[groups], **params)


def test_crossed_errors_are_those_of_sandwich():
    assert_allclose(linear(["a", "b"]).summary()["se"], R["crossed"], rtol=1e-6)


@pytest.mark.parametrize("name", ["survey", "subgroup"])
def test_stratified_errors_are_those_of_survey(name):
    weight = np.multiply(R["data"]["w"], R["data"]["keep"] if name == "subgroup" else 1)
    boot = linear("psu", strata=R["data"]["stratum"], sample_weight=weight)
    assert_allclose(boot.summary()["se"], R[name], rtol=1e-6)
    assert boot.grouping_ == "14 units in 6 strata"


def test_fifteen_strata_of_two_have_fifteen_degrees_of_freedom():
    stratum, psu = np.arange(15).repeat(200), np.tile([1, 2], 1500)
    y = 10 * stratum + psu * (-1.0) ** stratum
    boot = sf.WildBootstrap(pipeline(sf.SplineBasis(n_basis=4)), **OPTIONS)
    band = boot.fit(None, y[:, None] + 0 * T, psu, strata=stratum).confidence_band(
        None, kind="pointwise"
    )
    assert_allclose(band.se, np.sqrt(15) / 30, rtol=1e-6)
    assert_allclose(band.upper - band.estimate, stats.t.ppf(0.975, 15) * band.se, rtol=1e-4)


def crossed(item_sd=1.0, n_items=16):
    """Subjects meet items, a few cells not at all and a few twice. Only the group has an effect."""
    rng = np.random.default_rng(0)
    cell = np.sort(np.r_[np.arange(20 * n_items), rng.integers(20 * n_items, size=30)])
    subject, item = np.divmod(cell[rng.uniform(size=len(cell)) > 0.1], n_items)
    scores = rng.normal(size=(20, 2))[subject] + item_sd * rng.normal(size=(n_items, 2))[item]
    Y = (scores + rng.normal(size=scores.shape)) @ [T**0, np.cos(4 * T)] + 4 * np.outer(
        subject % 2, T
    )
    X = pd.DataFrame({"group": subject % 2, "kind": item % 2})
    return Bunch(X=X, Y=Y, groups=pd.DataFrame({"subject": subject, "item": item}), grid=T)


def booted(data, groups=None, bootstrap=sf.WildBootstrap, **options):
    axis = {"time": "t"} if "t" in data.X else {"grid": T}
    model = sf.make_curve_model("group + kind", **{"n_basis": 6} | axis | options)
    return bootstrap(model, **OPTIONS).fit(
        data.X, data.Y, data.groups if groups is None else groups
    )


@pytest.mark.parametrize("form", ["grid", "long", "poisson", "channels"])
def test_each_effect_is_judged_by_the_column_that_it_varies_with(form):
    data, options = crossed(), {}
    if form == "long":
        long = as_long(Bunch(**data | {"groups": np.arange(len(data.Y))}))
        data = Bunch(**long | {"groups": data.groups.iloc[long.groups].to_numpy()})
    if form == "poisson":
        data.Y, options = np.round(np.exp(2 + data.Y / 4)), {"family": "poisson"}
    if form == "channels":
        data.Y, options = np.stack([data.Y, -data.Y], axis=1), {"channels": ["up", "down"]}
    boot = pickle.loads(pickle.dumps(booted(data, **options)))
    for term, column in {"group": 0, "kind": 1}.items():
        alone = booted(data, np.asarray(data.groups)[:, column], **options).term_band(term)
        assert 0.9 < np.mean(boot.term_band(term).se) / np.mean(alone.se) < 1.25
    assert (boot.anova()["pvalue"] <= 0.01).tolist() == [True, False]
    assert boot.pairwise_band("kind", of="mean", level=0.99).contains(0)
    assert boot.n_subjects_ == 16 and "crossed with 16 levels of" in repr(boot.term_band("kind"))


def test_the_test_and_the_standardized_band_allow_for_both():
    data = crossed()
    null, alternative = (sf.make_curve_model(f, T, n_basis=6) for f in ("group", "group + kind"))
    test = sf.NoCovariateEffectTest(null, alternative, **OPTIONS).fit(data.X, data.Y, data.groups)
    assert test.pvalue_ == booted(data).term_tests().pvalue["kind"]
    both, one = (
        booted(data, g).pairwise_band("kind", scale="standardized")
        for g in (None, data.groups["subject"])
    )
    assert_allclose(both.estimate, one.estimate, atol=0.05)
    assert (both.se > 2 * one.se).all()


def test_automatic_smoothing_is_the_heavier_of_the_two_columns():
    data = crossed()
    both, *single = (
        booted(data, g).estimator_[-1].lambdas_ for g in (None, *data.groups.to_numpy().T)
    )
    assert_allclose(both, np.max(single, axis=0), rtol=0.02)


def test_a_level_that_two_items_have_warns():
    data = crossed()
    data.X["kind"] = 1 * (data.groups["item"] == 0)
    with pytest.warns(sf.CoverageWarning, match=r"In effect only 1\.\d units"):
        booted(data).term_band("kind")


def test_nested_columns_give_the_outer_one_and_say_so():
    data = crossed()
    subject = data.groups["subject"]
    nested = booted(
        data, {"trial": np.arange(len(subject)), "subject": subject, "family": subject // 2}
    )
    assert_allclose(
        nested.term_band("kind").upper, booted(data, subject // 2).term_band("kind").upper
    )
    assert "10 levels of 'family', with 'trial', 'subject' nested in them" in repr(nested.anova())
    assert booted(data, data.groups.assign(family=subject // 2)).grouping_.startswith(
        "16 levels of 'item' crossed with 10"
    )


def test_groups_and_strata_are_routed():
    data, strata = crossed(), crossed().groups["subject"] // 4
    boot = sf.WildBootstrap(sf.make_curve_model("kind", T, n_basis=6), **OPTIONS)
    with config_context(enable_metadata_routing=True):
        outer = make_pipeline("passthrough", boot)
        assert "crossed" in outer.fit(data.X, data.Y, groups=data.groups)[-1].grouping_
        assert (
            outer.fit(data.X, data.Y, groups=data.groups["subject"], strata=strata)[-1].grouping_
            == "20 units in 5 strata"
        )


def test_what_cannot_be_right_is_refused_by_name():
    data = crossed()
    subject, boot = data.groups["subject"], sf.WildBootstrap(sf.make_curve_model("kind", T))
    refitted = sf.WildBootstrap(pipeline(sf.SplineBasis(), refit=True))
    test = sf.NoCovariateEffectTest(
        pipeline(sf.SplineBasis()), boot.estimator, statistic="integrated"
    )
    for message, work in {
        "The subject bootstrap .* crossed groups": lambda: booted(
            data, bootstrap=sf.SubjectBootstrap
        ),
        "correlation='within' .* crossed groups": lambda: booted(data, correlation="within"),
        "method='normal' .* crossed groups": lambda: booted(data).term_band(
            "kind", method="normal"
        ),
        "refitted in full, which .* strata": lambda: refitted.fit(
            data.X, data.Y, subject, strata=subject // 4
        ),
        "statistic='integrated' .* crossed groups": lambda: test.fit(data.X, data.Y, data.groups),
        "With three": lambda: booted(data, data.groups.assign(day=np.arange(len(subject)) % 7)),
        "'kind' of groups has only 2 levels": lambda: booted(
            data, {"subject": subject, "kind": data.X["kind"]}
        ),
        "strata cannot go with": lambda: boot.fit(
            data.X, data.Y, data.groups, strata=subject // 10
        ),
        "The strata 'last' have a single unit": lambda: boot.fit(
            data.X, data.Y, subject, strata=np.where(subject < 19, "rest", "last")
        ),
    }.items():
        with pytest.raises(ValueError, match=message):
            work()


def survey(formula, n_units=2, **options):
    """Units have 10 people. Those of every second one are older, and weigh four times as much."""
    rng, unit = np.random.default_rng(0), np.arange(15 * n_units).repeat(10)
    X = pd.DataFrame({"stratum": unit // n_units, "psu": unit % n_units})
    X["age"], X["rain"] = 20 * (unit % 2) + rng.normal(size=len(unit)), rng.normal(size=99)[unit]
    X["height"] = rng.normal(size=len(unit))
    Y = np.outer(X["age"], 1 + T) + rng.normal(size=(len(unit), 1))
    boot = sf.WildBootstrap(sf.make_curve_model(formula, T, n_basis=4, **options), **OPTIONS)
    # Half of the light units' people are left out, so units differ in size too.
    weight = np.where(unit % 2, 4.0, np.arange(len(unit)) % 2)
    return boot.fit(X, Y, X[["stratum", "psu"]], weight, strata=X["stratum"]), Y, weight


def test_a_surveys_average_follows_its_weights():
    boot, Y, weight = survey("age", smoothing=0)
    assert boot.grouping_ == "30 units in 15 strata"
    assert_allclose(
        boot.confidence_band(None, others="average").estimate[0], np.average(Y, 0, weight)
    )
    with pytest.raises(ValueError, match=r"correlation='exchangeable' .* strata"):
        survey("age", correlation="exchangeable")


@pytest.mark.parametrize("n_units", [2, 3])
def test_strata_in_the_model_warn_of_a_covariate_of_the_units(n_units):
    boot = survey("age + rain + height + factor(stratum)", n_units)[0]
    with pytest.warns(sf.CoverageWarning, match="cannot be seen in their residuals"):
        boot.term_band("rain")
    assert not boot.term_band("height").warnings


def test_crossed_levels_without_data_do_not_count():
    data = crossed()
    data.Y[data.groups["item"] > 7] = np.nan
    assert booted(data).n_subjects_ == 8
    data.Y[data.groups["item"] > 3] = np.nan
    with pytest.raises(ValueError, match="only 4 subject"):
        booted(data)


def test_a_surveys_limits_give_back_the_variance_that_its_residuals_hide():
    stratum, sizes = np.arange(30) // 2, np.tile([2, 10], 15)
    unit, rng = np.arange(30).repeat(sizes), np.random.default_rng(0)
    X = pd.DataFrame({"x": np.resize([-1.0, 1.0], len(unit))})
    model = make_pipeline(sf.LinearTerms(["x"]), sf.PenalizedFunctionalRegressor())
    boot = sf.WildBootstrap(model, **OPTIONS)
    boot.fit(X, rng.normal(size=len(unit)), unit, strata=stratum[unit])
    totals = np.equal.outer(np.arange(30), unit) @ (np.eye(len(unit)) - 1 / len(unit))
    seen = np.sum((totals[::2] - totals[1::2]) ** 2) / len(unit)
    row = boot.summary().iloc[0]
    reach = (row["upper"] - row["estimate"]) / row["se"]
    estimate = boot._engine.estimates(Scalars(boot._engine.model))[0]()[0]
    assert reach / stats.t.isf(0.025, estimate.df[0]) == pytest.approx(seen**-0.5) != 1


def test_too_many_cells_for_the_coefficients_are_refused():
    groups = np.column_stack(np.divmod(np.arange(100_000), 100))
    boot = sf.WildBootstrap(pipeline(sf.SplineBasis(n_basis=1500)))
    with pytest.raises(ValueError, match="100,000 cells, which allows 1,000 coefficients"):
        boot.fit(None, np.zeros((100_000, 10)), groups)
