"""Timestamps that are folded onto a cycle, and trials that are put on 0 to 100%."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import skfunc as sf

OPTIONS = {"n_resamples": 99, "random_state": 0}


def glucose(zone):
    """Eight people over the six days round a change of the clocks, peaking at 13:00 local time."""
    rng, stamps = (
        np.random.default_rng(0),
        pd.date_range("2024-03-28", periods=288, freq="30min", tz=zone),
    )
    minute = np.tile(stamps.hour * 60 + stamps.minute, 8)
    y = 100 + 50 * np.exp(-(((minute - 780) / 120) ** 2)) + rng.normal(0, 3, 8).repeat(288)
    return (
        stamps[np.tile(np.arange(288), 8)],
        minute,
        y + rng.normal(0, 3, len(y)),
        np.arange(8).repeat(288),
    )


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("period", ["1D", pd.Timedelta(hours=24)])
def test_timestamps_give_what_minutes_since_local_midnight_give(zone, period):
    stamps, minute, y, groups = glucose(zone)
    ours, theirs = (
        sf.WildBootstrap(sf.make_curve_model("1", time="when", periodic=cycle), **OPTIONS).fit(
            {"when": times}, y, groups
        )
        for times, cycle in ((stamps, period), (minute, 1440))
    )
    assert_allclose(ours.predict({"when": stamps}), theirs.predict({"when": minute}), rtol=1e-6)
    for ask in (lambda boot: boot.confidence_band(None), lambda boot: boot.term_band("s(t)")):
        assert_allclose(ask(ours).upper, ask(theirs).upper, rtol=1e-4)
        assert ask(ours).to_frame()["when"].iloc[[0, -1]].tolist() == [
            pd.Timedelta(0),
            pd.Timedelta("1D"),
        ]
    assert ours.confidence_band(None, of="peak_time").contains("13h")
    night = ours.confidence_band(None, of="mean", window=("22:00", "6:00"))
    assert_allclose(
        night.lower, theirs.confidence_band(None, of="mean", window=(1320, 360)).lower, rtol=1e-4
    )


def test_elapsed_minutes_over_many_cycles_are_summed_up_over_one():
    _, _, y, groups = glucose(None)
    model = sf.make_curve_model("1", time="t", periodic=1440)
    boot = sf.WildBootstrap(model, **OPTIONS).fit({"t": np.tile(30 * np.arange(288), 8)}, y, groups)
    assert boot.confidence_band(None).to_frame()["t"].max() == 1440


def test_many_days_without_a_period_are_offered_one():
    stamps, _, y, _ = glucose(None)
    with pytest.warns(UserWarning, match="over 6 days.*periodic='1D'"):
        sf.make_curve_model("1", time="t", n_basis=10).fit({"t": stamps}, y)


def trials():
    rng = np.random.default_rng(0)
    x, lengths = np.arange(20) % 2, rng.integers(30, 70, 20)
    ends = rng.normal(size=20) + 3 * x
    return (
        {"x": x},
        [np.linspace(1, end, n) for end, n in zip(ends, lengths, strict=True)],
        np.linspace(1, ends, 101).T,
    )


def test_trials_are_stretched_when_asked_and_never_silently():
    X, Y, expected = trials()
    with pytest.raises(ValueError, match="normalize_time=True"):
        sf.make_curve_model("x").fit(X, Y)
    model, plain = (
        sf.make_curve_model("x", normalize_time=True),
        sf.make_curve_model("x", np.arange(101.0)),
    )
    bands = [
        sf.WildBootstrap(m, **OPTIONS).fit(X, y, range(20)).term_band("x")
        for m, y in ((model, Y), (plain, expected))
    ]
    assert_allclose(bands[0].upper, bands[1].upper, atol=1e-6)
    for scoring in (None, sf.neg_mean_squared_error):
        scores = [
            cross_val_score(m, pd.DataFrame(X), y, cv=2, scoring=scoring)
            for m, y in ((model, Y), (plain, expected))
        ]
        assert_allclose(*scores, atol=1e-6)
    both = [np.column_stack([trial, -trial]) for trial in Y]
    fitted = sf.make_curve_model("x", normalize_time=True, channels=["a", "b"]).fit(X, both)
    assert_allclose(fitted.predict(X)[:, 1], -plain.fit(X, expected).predict(X), atol=1e-6)
    with pytest.raises(ValueError, match=r"trial 0 .* ends in NaN"):
        model.fit(X, [np.append(trial, np.nan) for trial in Y])


def test_a_long_table_is_stretched_by_its_own_times():
    _, Y, expected = trials()
    parts = [
        pd.DataFrame({"id": k, "t": 5 * k + 0.01 * np.arange(len(y)), "y": y})
        for k, y in enumerate(Y)
    ]
    table = pd.concat(parts).sample(frac=1, random_state=0)
    curves = sf.curves_from_long(table, subject="id", time="t", value="y", normalize_time=True)
    assert_allclose(curves.Y, expected, atol=1e-9)
    assert curves.grid.tolist() == list(range(101))


def test_a_long_gap_within_a_trial_stays_missing():
    t = np.r_[0:40, 70:101]
    table = pd.DataFrame({"id": 0, "t": t, "y": 2.0 * t})
    curves = sf.curves_from_long(table, subject="id", time="t", value="y", normalize_time=True)
    assert_allclose(curves.Y[0], np.where(np.isin(range(101), t), 2.0 * np.arange(101), np.nan))


def test_trials_that_are_tables_are_read_by_the_names_of_their_columns():
    X, Y, _ = trials()
    model = sf.make_curve_model("x", normalize_time=True, channels=["up", "down"])
    tables = [pd.DataFrame({"down": -trial, "up": trial}) for trial in Y]
    assert_allclose(model.fit(X, tables).predict(X)[:, :, 0].mean(axis=0), [1, -1], atol=1e-6)
    with pytest.raises(ValueError, match="has the columns 'down', 'upper'"):
        model.fit(X, [table.rename(columns={"up": "upper"}) for table in tables])


def test_a_periodic_trial_ends_where_it_starts():
    X, Y, _ = trials()
    fitted = sf.make_curve_model("x", normalize_time=True, periodic=True).fit(X, Y).predict(X)
    assert_allclose(fitted[:, 0], fitted[:, -1])


def test_a_time_of_day_without_a_unit_is_refused():
    stamps, _, y, groups = glucose(None)
    boot = sf.WildBootstrap(sf.make_curve_model("1", time="when", periodic="1D"), **OPTIONS)
    with pytest.raises(ValueError, match="such as '22:00'"):
        boot.fit({"when": stamps}, y, groups).confidence_band(None, window=("2200", "0600"))
