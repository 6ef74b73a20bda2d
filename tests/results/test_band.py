from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import WildBootstrap, make_curve_model
from skfunc._input.coordinates import Coordinates
from skfunc._results.band import Band


def band_of(estimate, rows, grid):
    estimate = np.array(estimate, dtype=float)
    where = Coordinates(pd.DataFrame(rows), grid, "t", "an effect", is_effect=True)
    return Band(
        estimate, estimate - 1, estimate + 1, 0 * estimate + 0.5, 0.95, "joint", "normal", where
    )


BAND = band_of([[2, 0, -3, 2, 2], [0, 0, 0, 0, 0]], {"age": [40, 80]}, pd.Index([4, 3, 2, 1, 0]))


def test_intervals_run_forwards_in_time_and_split_where_the_side_changes():
    assert BAND.intervals_excluding().to_numpy().tolist() == [
        [40, 0, 1, "above"],
        [40, 2, 2, "below"],
        [40, 4, 4, "above"],
    ]


def test_long_rows_are_grouped_into_curves():
    band = band_of([2, 0, 2, 0], {"t": [5, 5, 1, 1], "sex": list("fmfm")}, None)
    assert band.intervals_excluding().to_numpy().tolist() == [["f", 1, 5, "above"]]


def test_contains_takes_numbers_and_functions():
    assert not BAND.contains(0.0)
    assert BAND.contains(BAND.estimate + 1)
    for value, message in [([1, 2, 3], "shape"), (np.nan, "NaN")]:
        with pytest.raises(ValueError, match=message):
            BAND.contains(value)


def test_the_frame_and_the_printout():
    row = {"age": 40, "t": 2, "estimate": -3, "se": 0.5, "lower": -4, "upper": -2}
    assert BAND.to_frame().iloc[2].to_dict() == row
    assert "excludes 0 at 40.0% of its points" in str(BAND)
    single = band_of([0, 2, 2], {"age": [40]}, pd.Index([0, 6, 12], name="hour"))
    assert str(single).endswith("above 0 for hour from 6 to 12")


def test_a_masked_value_is_missing():
    with pytest.raises(ValueError, match="NaN"):
        BAND.contains(np.ma.masked_equal(BAND.estimate, 2))


@pytest.mark.parametrize("grid", [None, pd.Index([0, 1])])
def test_printing_does_not_visit_the_curves(grid, monkeypatch):
    monkeypatch.delattr(Coordinates, "curves")
    rows = {"age": [40, 50]} if grid is not None else {"age": [40, 40, 50, 50], "t": [0, 1] * 2}
    assert str(band_of([2, 0, 0, 0], rows, grid)).endswith("excludes 0 at 25.0% of its points")


def changes(times, references, **others):
    return band_of([2] * len(times), {"t": times, "t (reference)": references, **others}, None)


def test_a_reference_that_moves_with_the_time_leaves_one_curve():
    band = changes([3, 1, 2, 4], [2, 0.5, 1, 2.5])
    assert band.intervals_excluding().to_numpy().tolist() == [[1, 4, "above"]]
    assert str(band).endswith("above 0 for t from 1 to 4")
    assert str(changes([5, 5, 5], [1, 2, 3])).endswith("above 0 for t (reference) from 1 to 3")


def test_lags_and_fixed_references_tell_curves_apart():
    times = np.tile([1.1, 1.2, 1.3, 1.4], 2)
    lags = changes(times, times - np.repeat([0.1, 0.7], 4)).intervals_excluding()
    assert_allclose(lags[["t (lag)", "start", "end"]], [[0.1, 1.1, 1.4], [0.7, 1.1, 1.4]])
    fixed = changes([1, 2, 3, 4], [0, 0, 9, 9]).intervals_excluding()
    assert fixed.to_numpy().tolist() == [[0, 1, 2, "above"], [9, 3, 4, "above"]]


def test_curves_do_not_run_along_a_factor_that_was_taken_for_the_time():
    band = band_of([2] * 6, {"site": list("aabbcc"), "month": [3, 6] * 3}, None)
    band = replace(band, _where=replace(band._where, axis="site"))
    assert band.intervals_excluding().to_numpy().tolist() == [[s, 3, 6, "above"] for s in "abc"]


PAIRS = {"site": list("bc"), "site (reference)": list("aa")}


def test_pairs_say_which_differ_where():
    band = band_of([[0, 0, 0, 0], [2, 2, 0, -2]], PAIRS, pd.Index([0, 1, 2, 3]))
    assert str(replace(band, _where=replace(band._where, is_pairwise=True))).splitlines()[2:] == [
        "  site = b vs a: contains 0 everywhere",
        "  site = c vs a: above 0 for t from 0 to 1; below 0 for t from 3 to 3",
    ]


def summary_of(estimate, reach, rows=PAIRS, **where):
    estimate = pd.Index(estimate)
    options = {"is_effect": True, "window": (0, 23)} | where
    where = Coordinates(pd.DataFrame(rows), pd.RangeIndex(24, name="hour"), "t", "it", **options)
    values = (np.asarray(own) for own in (estimate, estimate - reach, estimate + reach))
    return Band(*values, np.array([reach] * len(estimate)), 0.95, "joint", "normal", where)


def test_summaries_are_listed_with_their_window():
    band = summary_of([0.25, 1000.5], 0.5)
    assert str(band).splitlines() == [
        "95% joint intervals (normal) for it, over hour from 0 to 23",
        "  site = b vs a: 0.25 (-0.25 to 0.75)",
        "  site = c vs a: 1000.50 (1000.00 to 1001.00), above 0",
    ]
    assert band.intervals_excluding().to_numpy().tolist() == [["c", "a", 0, 23, "above"]]
    assert band.to_frame().iloc[1].tolist() == ["c", "a", 0, 23, 1000.5, 0.5, 1000, 1001]
    with pytest.raises(ValueError, match="holds plain numbers"):
        band.contains(np.timedelta64(1, "s"))


def test_times_on_a_cycle_are_compared_round_it():
    band = summary_of([23.5, 0.5], 1.0, is_effect=False, period=24.0)
    assert band.contains(0.0)
    assert band.intervals_excluding(23.0)["site"].tolist() == ["c"]
    assert str(band).endswith("times that are 24 apart are the same")


def test_lags_print_with_a_sign():
    band = summary_of(pd.to_timedelta(["-90min", "0min"]), pd.Timedelta("1h"))
    assert "b vs a: -01:30:00 (-02:30:00 to -00:30:00), below 0" in str(band)
    assert band.contains("-45min")


def test_zoned_times_print_and_compare_in_the_hour_that_comes_twice():
    time = pd.Timestamp("2024-11-03 06:30:00.0000002", tz="UTC").tz_convert("America/New_York")
    band = summary_of([time], pd.Timedelta("45min"), {"age": [40]}, is_effect=False)
    assert "01:30:00-05:00 (2024-11-03 01:45:00-04:00 to" in str(band)
    assert str(band.to_frame()["estimate"].dt.tz) == "America/New_York"
    assert band.contains(time)
    assert not band.contains("2024-11-03 01:30-04:00")
    with pytest.raises(ValueError, match=r"value=0\.0 .* Give a pandas Timestamp"):
        band.intervals_excluding()


@pytest.mark.parametrize(
    "options",
    [{}, {"kind": "pointwise"}, {"method": "studentized"}, {"of": "mean"}, {"of": "peak"}],
)
def test_p_values_agree_with_the_limits_at_every_level(options):
    rng, t, arm = np.random.default_rng(0), np.linspace(0, 1, 30), np.arange(21) % 3
    Y = np.outer(arm, 1.5 * t) + rng.exponential(size=(21, 3)) @ np.cos(np.outer(range(3), 3 * t))
    boot = WildBootstrap(make_curve_model("factor(arm)", t), n_resamples=199, random_state=0)
    boot.fit({"arm": arm}, Y, groups=range(21))
    bands = [boot.pairwise_band("arm", level=level, **options) for level in (0.5, 0.8, 0.95)]
    is_exact = not {"studentized", "peak"} & set(options.values())
    for band in bands:
        pvalue = bands[-1].pvalue if is_exact else band.pvalue
        excludes = (band.lower > 0) | (band.upper < 0)
        np.testing.assert_array_equal(pvalue <= round(1 - band.level, 9), excludes)
    assert np.ptp(bands[0].pvalue) > 0


def test_of_many_channels_those_with_findings_are_printed():
    Y, arm = np.random.default_rng(0).normal(size=(16, 40, 6)), np.arange(16) % 2
    Y[:, 37] += 9 * arm[:, None]
    model = make_curve_model("arm", n_basis=4, smoothing=1.0, channels=range(40))
    boot = WildBootstrap(model, n_resamples=99, random_state=0).fit({"arm": arm}, Y, range(16))
    for band in (boot.pairwise_band("arm"), boot.pairwise_band("arm", of="mean")):
        assert "channel = 37" in str(band)
        assert "the other 39 contain 0" in str(band)
    labels = boot.pairwise_band("arm").plot().ax_.get_yticklabels()
    assert "37" in [label.get_text() for label in labels]
