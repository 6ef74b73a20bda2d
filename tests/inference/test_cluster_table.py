"""Clusters, against t-tests of all the sign changes and SciPy's labelling."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, sparse, stats

import skfunc as sf
from tests.real_data import shared_file

T, NAMES = np.arange(16.0), list("abcd")
CHAIN = np.eye(4, k=1)


def booted(differences, **options):
    n, options = len(differences), {"n_basis": 5} | options
    model = sf.make_curve_model("c", T, channels=NAMES[: differences.shape[1]], **options)
    boot = sf.WildBootstrap(model, n_resamples=199, random_state=0)
    Y = np.concatenate([0 * differences, differences]) + np.sin(T)
    return boot.fit({"c": ["u"] * n + ["v"] * n}, Y, groups=np.tile(range(n), 2))


def differences():
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(8, 4, 16)), 1)
    return noise + np.outer([1, 0.8, 0, -1], (T > 3) & (T < 9))


def masses(values, is_chained):
    t, found = stats.ttest_1samp(values, 0).statistic, []
    touching = [[0, is_chained, 0], [1, 1, 1], [0, is_chained, 0]]
    for side in (t, -t):
        labels, _ = ndimage.label(side > stats.t.isf(0.025, 7), touching)
        found += list(np.bincount(labels.ravel(), side.ravel())[1:])
    return np.sort(found)[::-1]


@pytest.mark.parametrize("adjacency", [None, CHAIN, sparse.coo_matrix(CHAIN + CHAIN.T)])
def test_a_paired_design_gets_the_exact_permutation_test(adjacency):
    values, is_chained = differences(), int(adjacency is not None)
    table, expected = booted(values).clusters("c", adjacency=adjacency), masses(values, is_chained)
    flipped = (values * np.reshape([1, *s], (8, 1, 1)) for s in product([1, -1], repeat=7))
    largest = np.array([masses(each, is_chained).max(initial=0) for each in flipped])
    assert_allclose(table["mass"], expected, rtol=1e-4)
    assert_allclose(table["pvalue"], np.mean(largest >= expected[:, None] - 1e-9, axis=1))
    assert ({"a", "b"} <= set(table["channels"][0])) == bool(is_chained)
    assert "does not vouch for its edges" in str(table)


def test_a_labelled_matrix_goes_by_name_and_serves_some_of_the_channels():
    boot, labelled = booted(differences()), pd.DataFrame(CHAIN, NAMES, NAMES).iloc[[2, 0, 3, 1]]
    expected = boot.clusters("c", adjacency=CHAIN[:2, :2], channels=["a", "b"])
    for adjacency in (CHAIN, labelled):
        assert boot.clusters("c", adjacency=adjacency, channels=["a", "b"]).equals(expected)


def test_periodic_time_joins_its_ends():
    values = np.random.default_rng(0).normal(0, 0.2, (8, 1, 16)) + 2 * ((T < 3) | (T > 12))
    joined, apart = (booted(values, periodic=p).clusters("c", threshold=1e-3) for p in (16, False))
    assert joined[["start", "end"]].to_numpy().tolist() == [[13, 2]]
    assert sorted(apart["start"]) == [0, 13]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjacency": np.eye(64)}, r"adjacency has shape \(64, 64\).*without times"),
        ({"adjacency": 0.3 * CHAIN}, "adjacency must hold only 0 and 1"),
        ({"adjacency": pd.DataFrame(CHAIN, list("abcx"), list("abcx"))}, "adjacency lacks.*'d'"),
        ({"threshold": 2.1}, "threshold=2.1 must be a p-value"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        booted(differences()).clusters("c", **options)


def test_the_published_steps_of_the_mouse_tracking_study():
    table = pd.read_csv(shared_file("data/mouse_tracking.csv")).query("correct == 1")
    model = sf.make_curve_model("condition", range(1, 102), correlation="within")
    boot = sf.WildBootstrap(model, n_resamples=199, random_state=0)
    found = boot.fit(table, table.filter(regex=r"^x_\d"), table["subject"]).clusters("condition")
    assert found.loc[0, ["start", "end"]].tolist() == [54, 95]
    assert found.loc[0, "pvalue"] <= 0.01


def test_the_published_cluster_of_the_erp_study():
    table = pd.read_csv(shared_file("data/erp_factorial.csv"))
    Y = table.filter(like="erp_").iloc[:, ::4]
    model = sf.make_curve_model("visibility * emotion", Y.columns.str[4:].astype(float))
    boot = sf.WildBootstrap(model, n_resamples=199, random_state=0).fit(
        table, Y.values, table["id"]
    )
    ((start, end),) = boot.clusters("visibility").query("pvalue < 0.05")[["start", "end"]].values
    assert start < 140 < 200 < end < 260
    assert boot.clusters("emotion")["pvalue"].min() > 0.05


def test_a_cluster_runs_past_midnight_but_not_across_hours_without_data():
    hours, rng = np.r_[0:7, 22:24.0], np.random.default_rng(0)
    boot = sf.WildBootstrap(sf.make_curve_model("c", hours, periodic=24), n_resamples=99)
    for places, ends in [(np.s_[:], {(22, 6)}), (np.s_[5:], {(5, 6), (22, 23)})]:
        Y = rng.normal(0, 0.1, (20, 9))
        Y[1::2] = Y[::2] + np.resize([0.1, -0.1], (10, 1))
        Y[1::2, places] += 3
        table = boot.fit({"c": list("ab") * 10}, Y, np.arange(20) // 2).clusters("c")
        assert set(zip(table["start"], table["end"], strict=True)) == ends


def test_adjacency_may_come_with_its_names():
    boot = booted(differences())
    named = boot.clusters("c", adjacency=(sparse.csr_array(CHAIN.T), NAMES[::-1]))
    assert_allclose(named["mass"], boot.clusters("c", adjacency=CHAIN)["mass"])
