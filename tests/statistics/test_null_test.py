import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import NoCovariateEffectTest, WildBootstrap, make_curve_model
from skfunc._numerics.draws import Draws
from skfunc._statistics.null_test import (
    Departure,
    NullScores,
    flipped_fields,
    null_test,
    pvalues_of,
    step_down,
)
from tests import dense

T = np.linspace(0, 1, 60)


def smooth(n_curves, rng):
    shapes = np.cos(np.arange(12)[:, None] * np.pi * T) / (1 + np.arange(12)[:, None])
    return rng.standard_t(5, (n_curves, 12)) @ shapes


def booted(x, Y, groups, formula="factor(x)", **options):
    boot = WildBootstrap(make_curve_model(formula, T), **{"random_state": 0} | options)
    return boot.fit(x if isinstance(x, dict) else {"x": x}, Y, groups)


@pytest.mark.parametrize(
    ("x", "groups"),
    [
        (np.arange(18) % 2, np.arange(18) // 2),
        (np.arange(24) % 3, np.arange(24) // 3),
        (np.arange(10) % 2, np.arange(10)),
        (np.arange(20) // 2 % 2, np.arange(20) // 2),
    ],
    ids=["paired", "three conditions", "two groups", "repeats"],
)
def test_the_default_test_is_the_method_written_out_on_curves(x, groups):
    rng = np.random.default_rng(0)
    Y = smooth(len(x), rng) + smooth(10, rng)[groups] + 0.4 * np.outer(x, np.abs(T - 0.3) < 0.1)
    row = booted(x, Y, groups).term_tests().loc["x"]
    X = np.c_[np.ones(len(x)), np.eye(x.max() + 1)[x, 1:]]
    statistic, pvalue = dense.exact_test(X, Y, groups, list(range(1, X.shape[1])))
    assert row["statistic"] == pytest.approx(statistic, rel=1e-3)
    assert row["pvalue"] == pytest.approx(pvalue)


def test_a_covariate_beside_the_tested_one_is_allowed_for():
    rng, groups = np.random.default_rng(0), np.arange(10)
    X = {"x": groups % 2, "z": rng.uniform(size=10) + groups % 2 / 4}
    Y = smooth(10, rng) + np.outer(X["z"], 5 * (T > 0.5))
    expected = dense.exact_test(np.c_[groups**0, X["x"], X["z"]], Y, groups, [1])
    boot = booted(X, Y, groups, "x + z")
    assert_allclose(boot.term_tests().loc["x", ["statistic", "pvalue"]], expected, rtol=1e-3)
    assert boot.anova().pvalue["x"] == pytest.approx(expected[1])


def test_the_paired_test_is_exact():
    """Over all ways to swap five subjects' conditions, each p-value turns up equally often."""
    Y = np.exp(smooth(10, np.random.default_rng(0)))
    pvalues = []
    for code in range(16):
        swapped = code >> np.arange(5) & 1
        x = np.c_[swapped, 1 - swapped].ravel()
        pvalues.append(booted(x, Y, np.arange(10) // 2).anova().pvalue["x"])
    assert_allclose(np.sort(pvalues), np.arange(1, 17) / 16)


def test_few_subjects_are_told_their_smallest_p_value():
    x = np.arange(12) % 2
    Y = smooth(12, np.random.default_rng(0)) + 20 * x[:, None]
    table = booted(x, Y, np.arange(12) // 2).anova()
    assert table.pvalue["x"] == 1 / 32
    assert "no p-value can be below 0.031" in str(table)
    test = NoCovariateEffectTest(make_curve_model("1", T), make_curve_model("x", T))
    assert "no p-value can be below 0.031" in str(test.fit({"x": x}, Y, np.arange(12) // 2))


def test_the_statistic_does_not_depend_on_the_seed_or_on_the_replicates():
    x, Y = np.arange(30) % 2, smooth(30, np.random.default_rng(0))
    found = {
        booted(x, Y, range(30), random_state=seed, n_resamples=count).term_tests().statistic["x"]
        for seed, count in [(0, 99), (1, 99), (2, 499)]
    }
    assert np.ptp(list(found)) < 1e-9


@pytest.mark.parametrize(
    "effect",
    [2.0 * (np.abs(T - 0.5) < 0.02), 2.5 + 0 * T, 0.3 * np.sin(20 * np.pi * T)],
    ids=["brief", "broad", "fine"],
)
def test_effects_of_any_scale_are_found(effect):
    x = np.arange(40) % 2
    Y = smooth(40, np.random.default_rng(0)) + np.outer(x, effect)
    assert booted(x, Y, range(40)).anova().pvalue["x"] < 0.01


@pytest.mark.parametrize("are_alike", [False, True])
def test_made_up_units_are_a_reflection_of_the_rows_and_the_centre(are_alike):
    rng = np.random.default_rng(0)
    rows, centre = rng.normal(size=(7, 2, 3)) * rng.lognormal(size=(7, 1, 1)), rng.random((2, 3))
    null, signs = NullScores.from_influence(centre, rows, are_alike), rng.choice([-1.0, 1], (5, 8))
    assert_allclose(null.centre, centre)
    assert_allclose(null.influence[:-1], rows)

    variances = np.ones(7) if are_alike else np.sum(rows**2, axis=(1, 2))
    spread = np.sqrt(np.append(variances, variances.sum()))
    target = np.sqrt(np.append(variances, variances @ variances / variances.sum()))
    normal = np.eye(8)[-1] - target / np.linalg.norm(target)
    mirror = np.eye(8) - 2 * np.outer(normal, normal) / (normal @ normal)
    units = mirror @ (np.concatenate([rows, [centre]]).reshape(8, -1) / spread[:, None])
    back = (spread[:, None] * (mirror @ (signs[..., None] * units))).reshape(5, 8, 2, 3)
    ((estimates, totals),) = flipped_fields(null, signs)
    assert_allclose(estimates, back[:, -1])
    assert_allclose(totals, np.sum(back[:, :-1] ** 2, axis=(1, 2)))


def test_many_quiet_rows_do_not_count_as_many_witnesses():
    """As with 12 subjects who differ much, crossed with 100 items that hardly do."""
    rng, spread = np.random.default_rng(0), np.repeat([1.0, 0.02], [12, 100])[:, None, None]
    pvalues = []
    for seed in range(300):
        rows, centre = spread * rng.normal(size=(112, 1, 20)), rng.normal(size=(1, 20))
        null = NullScores.from_influence(centre * np.linalg.norm(spread), rows)
        departure = Departure(null, np.arange(113), df=12.0)
        pvalues.append(pvalues_of(null_test([departure], Draws(seed, 113, True), 99).statistics)[0])
    assert 0.01 < np.mean(np.array(pvalues) <= 0.05) < 0.09


def test_step_down_adjusts_by_the_smallest_of_the_remaining_p_values():
    pvalues = np.array([[0.25, 0.5], [1.0, 0.25], [0.5, 1.0], [0.75, 0.75]])
    assert_allclose(step_down(pvalues), [0.5, 0.5])
