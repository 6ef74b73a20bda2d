import warnings

import numpy as np
import pandas as pd
import pytest

import skfunc as sf
from tests.real_data import shared_file

DAYS, ARM = np.arange(0, 42, 3.0), np.arange(30) % 2


def tumours(seed):
    rng = np.random.default_rng(seed)
    return 4 + np.outer(rng.normal(0.12 - 0.04 * ARM, 0.025), DAYS) + rng.normal(0, 0.1, (30, 14))


def marks(Y, form):
    animal, visit = np.nonzero(~np.isnan(Y))
    X, y = pd.DataFrame({"arm": ARM[animal], "day": DAYS[visit]}), Y[animal, visit]
    formula, options, given = {
        "grid": ("arm", {"grid": DAYS}, ({"arm": ARM}, Y, np.arange(30))),
        "long": ("arm", {"time": "day"}, (X, y, animal)),
        "visits": ("arm * day", {}, (X, y[:, None] + np.zeros(5), animal)),
    }[form]
    boot = sf.WildBootstrap(sf.make_curve_model(formula, n_basis=5, **options), n_resamples=19)
    return [str(each) for each in boot.fit(*given).warnings if each.kind == "dropout"]


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@pytest.mark.parametrize("form", ["grid", "long", "visits"])
def test_removal_at_a_limit_is_marked_from_its_first_day_and_other_gaps_are_not(form):
    Y = tumours(0)
    is_gone = np.c_[np.zeros(30, dtype=bool), np.maximum.accumulate(Y > 7.6, axis=1)[:, :-1]]
    (found,) = marks(np.where(is_gone, np.nan, Y), form)
    assert f" {DAYS[is_gone.any(axis=0).argmax() - 1]:g}, those with higher values" in found
    # The arm with higher values is followed for a shorter time, by design.
    assert not marks(np.where((ARM == 0)[:, None] & (DAYS > 20), np.nan, Y), form)
    ends = np.random.default_rng(0).integers(4, 18, (30, 1))
    assert not marks(np.where(np.arange(14) > ends, np.nan, Y), form)


def test_cows_with_little_protein_leave_the_milk_study():
    table = pd.read_csv(shared_file("data/milk_protein.csv"))
    boot = sf.WildBootstrap(sf.make_curve_model("diet", time="week"), n_resamples=19)
    with pytest.warns(sf.CoverageWarning, match="After time 14, those with lower values"):
        boot.fit(table, table["protein"], groups=table["cow"])


def test_irregular_times_with_a_skewed_and_growing_spread_seldom_warn():
    groups, n_warned = np.arange(80).repeat(16), 0
    for rng in map(np.random.default_rng, range(30)):
        X = pd.DataFrame({"t": rng.uniform(size=1280)})
        y = rng.lognormal(size=80)[groups] * np.exp(5 * X["t"].to_numpy())
        model = sf.make_curve_model("1", time="t", n_basis=6)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sf.WildBootstrap(model, n_resamples=19).fit(X, y, groups=groups)
        n_warned += any("no further data" in str(each.message) for each in caught)
    assert n_warned <= 2


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_arms_that_lose_opposite_kinds_of_subject_are_marked():
    Y = np.random.default_rng(0).normal(size=(30, 14)).cumsum(axis=1)
    is_gone = np.maximum.accumulate(Y * (2 * ARM[:, None] - 1) > 2, axis=1)[:, :-1]
    Y[:, 1:][is_gone] = np.nan
    assert marks(Y, "grid")
