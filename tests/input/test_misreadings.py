"""Inputs that look fine, and would give a wrong number if they were read carelessly."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import skfunc as sf

N, T = 14, np.arange(8.0)
NOISE = np.random.default_rng(0).normal(0, 0.05, (N, 3, 72))
DAYS = pd.date_range("2024-05-06", periods=72, freq="h")


def booted(formula, grid, X, Y, groups=range(N), params=None, **options):
    boot = sf.WildBootstrap(
        sf.make_curve_model(formula, grid, **options), n_resamples=39, random_state=0
    )
    return boot.fit(X, Y, groups=groups, **params or {})


@pytest.mark.parametrize("pack", [lambda a, b: {"a": a, "b": b}, lambda a, b: [a, b]])
def test_every_column_of_groups_must_be_in_the_order_of_x(pack):
    X = pd.DataFrame({"a": np.arange(49) // 7, "b": np.arange(49) % 7})
    with pytest.raises(ValueError, match=r"indexes of X and groups\["):
        booted("1", T, X, np.zeros((49, 8)), pack(X["a"], X["b"][::-1]))


def test_a_time_of_day_means_that_of_the_grids_own_date():
    boot = booted("1", DAYS[20:40], None, np.arange(20.0) + NOISE[:, 0, :20])
    band = boot.confidence_band(None, of="mean", window=("22:00", "6:00"))
    assert band.estimate.item() == pytest.approx(6, abs=0.05)
    with pytest.raises(ValueError, match="has no date"):
        boot.confidence_band(None, of="peak_time").contains("15:00")
    with pytest.raises(ValueError, match=r"3 dates.*periodic='1D'"):
        booted("1", DAYS, None, NOISE[:, 0]).confidence_band(None, window=("9:00", "12:00"))


def test_a_grid_of_several_days_is_asked_about_by_its_clock():
    is_late = np.arange(N) % 2
    Y = np.cos((DAYS.hour.to_numpy() - 12 - 3 * is_late[:, None]) * np.pi / 12) + NOISE[:, 0]
    boot, night = booted("late", DAYS, {"late": is_late}, Y, periodic="1D"), ("22:00", "2:00")
    assert boot.confidence_band({"late": 0}, of="peak_time").contains("12:00")
    assert boot.confidence_band({"late": 0}, of="mean", window=night).estimate.item() < -0.9
    hours = boot.term_band("late", window=night).to_frame().iloc[:, 0] / pd.Timedelta("1h")
    assert ((hours + 2) % 24).agg(["min", "max"]).tolist() == [0, 4]
    assert boot.anova(of="mean", window=night)["pvalue"].item() < 0.001
    assert boot.clusters("late")["start"].dtype.kind == "m"
    assert boot.confidence_band({"late": 0}, window=DAYS[[2, 40]]).estimate.shape == (1, 39)


@pytest.mark.parametrize("normalize_time", [False, True])
def test_tables_of_trials_go_by_name_in_a_list_or_an_array(normalize_time):
    trials, cells = (
        [pd.DataFrame(e[:, :8].T + np.r_[2, 0, 1], columns=list("zxy")) for e in NOISE],
        np.empty(N, object),
    )
    for number, trial in enumerate(trials):
        cells[number] = trial
    model = sf.make_curve_model("1", T, channels=list("xyz"), normalize_time=normalize_time)
    for Y in (trials, cells):
        assert_allclose(model.fit(None, Y).predict(None).mean(axis=2), [[0, 1, 2]], atol=0.05)


@pytest.mark.parametrize(
    ("times", "prefix"), [([-20, -10, 0, 10, 20], ""), ([0.5, 2.5, 10.5, 11.0, 12.0], "erp_")]
)
def test_signed_and_decimal_labels_in_the_order_of_text_warn(times, prefix):
    Y = pd.DataFrame(NOISE[:, 0, :5], columns=[f"{prefix}{time}" for time in times])
    model = sf.make_curve_model("1", times)
    model.fit(None, Y).fit(None, Y.set_axis([f"t-{k}" for k in range(5)], axis=1))
    with pytest.warns(UserWarning, match="sorted as text"):
        model.fit(None, Y.sort_index(axis=1))


def test_a_label_as_a_float_and_as_text_warns():
    with pytest.warns(UserWarning, match=r"labels 0\.0 and '0'"):
        booted("1", T, None, NOISE[:, 0, :8], np.array([0.0, *map(str, range(N - 1))], object))


def test_a_crossing_lies_between_the_steps_of_a_coarse_unit():
    band = booted("1", T.astype("timedelta64[s]"), None, T + NOISE[:, 0, :8]).confidence_band(None)
    assert band.first_crossing(2.5)["estimate"][0].total_seconds() == pytest.approx(2.5, abs=0.05)


def test_an_ordered_arrow_dictionary_keeps_its_order():
    levels = pd.Categorical(["low", "high"] * 7, ["low", "high"], ordered=True)
    X = pa.table(pd.DataFrame({"dose": levels})).to_pandas(types_mapper=pd.ArrowDtype)
    band = booted("dose", T, X, NOISE[:, 0, :8] + levels.codes[:, None]).pairwise_band("dose")
    assert_allclose(band.estimate, 1, atol=0.1)


def test_arrow_timestamps_follow_their_local_clock():
    when = pd.Series(DAYS.tz_localize("Asia/Tokyo")[np.tile(range(72), N)])
    y = np.cos((when.dt.hour.to_numpy() - 14) * np.pi / 12) + NOISE[:, 0].ravel()
    X = when.to_frame("when").convert_dtypes(dtype_backend="pyarrow")
    boot = booted("1", None, X, y, np.arange(N).repeat(72), time="when", periodic="1D")
    assert boot.confidence_band(None, of="peak_time").contains("14:00")


def test_a_null_row_of_a_polars_array_is_missing():
    table = pl.DataFrame({"y": NOISE[:, 0, :8] + np.eye(N, 1) * 99, "k": range(N)})
    Y = table.select(pl.when(pl.col("k") > 0).then(pl.col("y")))["y"]
    assert np.abs(sf.make_curve_model("1", T).fit(None, Y).predict(None)).max() < 0.1


def test_peak_times_of_channels_can_be_durations():
    late = np.arange(N) % 2
    Y = NOISE[:, :2, :8] - (T - 2 - 3 * late[:, None, None]) ** 2
    band = booted(
        "late", pd.to_timedelta(T, "s"), {"late": late}, Y, channels=["a", "b"]
    ).pairwise_band("late", of="peak_time")
    assert len(band.intervals_excluding(0)) == 2
    assert band.contains("3s") and "above 0" in str(band)


def test_the_scorer_takes_one_trial_of_any_length():
    trials = [each[0, : 9 + k] for k, each in enumerate(NOISE)]
    model = sf.make_curve_model("1", normalize_time=True).fit(None, trials)
    assert -0.01 < sf.neg_mean_squared_error(model, None, trials[:1]) < 0


@pytest.mark.parametrize("how", ["weight", "NaN"])
def test_rows_without_data_set_no_knots_and_need_no_covariates(how):
    x, Y = (
        np.linspace(0, 1, 42),
        NOISE[..., :8].reshape(42, 8) + np.linspace(0, 1, 42)[:, None] ** 2,
    )
    kept, X = (
        x > 0.3,
        {"x": np.where(x < 0.1, np.nan, x), "g": np.where(x < 0.1, None, ["a", "b"] * 21)},
    )
    options = {"params": {"sample_weight": 1.0 * kept}} if how == "weight" else {}
    given = Y if how == "weight" else np.where(kept[:, None], Y, np.nan)
    boot = booted("s(x, 5) + g", T, X, given, range(42), **options)
    alone = booted("s(x, 5) + g", T, {k: v[kept] for k, v in X.items()}, Y[kept], range(kept.sum()))
    assert_allclose(boot.pairwise_band("g").upper, alone.pairwise_band("g").upper, atol=1e-5)


def test_an_empty_channel_is_named_wherever_it_stands():
    for place, name in enumerate("xyz"):
        Y = np.where(np.arange(3)[:, None] == place, np.nan, NOISE[..., :8])
        with pytest.raises(ValueError, match=f"channel '{name}'.*no observed"):
            booted("1", T, None, Y, channels=list("xyz"))


def test_the_basis_follows_the_most_detailed_channel_wherever_it_stands():
    Y = np.tile(NOISE, (1, 3, 1))
    Y[:, 0] += np.exp(-(((np.arange(72) - 30) / 1.5) ** 2))
    model = sf.make_curve_model("1", channels=range(9))
    peaks = [model.fit(None, np.roll(Y, k, axis=1)).predict(None).max() for k in (0, 1)]
    assert_allclose(peaks, 1, atol=0.1)


@pytest.mark.parametrize("turn", [360, 2 * np.pi])
def test_angles_that_wrap_round_warn_and_others_do_not(turn):
    angles = np.cumsum(NOISE[:, 0], axis=1) * turn / 50
    assert booted("1", None, None, angles + np.linspace(0.02, 0.98, 72) * turn).warnings == ()
    with pytest.warns(sf.CoverageWarning, match="np.unwrap"):
        booted("1", None, None, angles % turn)


def test_the_labels_of_units_strata_and_items_do_not_matter():
    unit, Y = np.arange(42) // 2, NOISE[..., :8].reshape(42, 8)
    new = np.random.default_rng(0).permutation(99)
    for design in (
        lambda f: (f(unit), {"strata": f(unit // 7)}),
        lambda f: ({"a": f(unit // 3), "b": f(np.arange(42) % 6)}, {}),
    ):
        first, second = (
            booted("1", T, None, Y, *design(f)).confidence_band(None) for f in (abs, new.take)
        )
        assert_allclose(first.upper, second.upper, rtol=1e-6)


def test_few_exposed_units_in_a_survey_have_few_degrees_of_freedom():
    unit = np.arange(42)
    boot = booted(
        "x", T, {"x": unit < 4}, NOISE[..., :8].reshape(42, 8), unit, {"strata": unit // 21}
    )
    assert boot.term_band("x").df.max() < 5


def test_a_mean_of_probabilities_stays_in_range():
    Y = 1.0 * (NOISE[:, 0, :8] > 0.08)
    with pytest.warns(sf.CoverageWarning):
        boot = booted("g", T, {"g": ["a", "b"] * 7}, Y, family="binomial")
        band = boot.contrast_band({"g": ["a", "b"]}, weights=[0.5, 0.5])
    assert band.lower.min() == 0 and band.upper.max() <= 1


def test_ambiguous_keys_and_the_slope_of_a_concurrent_curve_are_refused_by_name():
    boot = booted("factor(g)", T, {"g": [0, 1] * 7}, NOISE[:, :2, :8], channels=[0, 1])
    with pytest.raises(ValueError, match="both levels of 'g' and channels"):
        boot.power("g", effect={0: 0, 1: 1}, n_subjects=10)
    boot = booted("z", T, {"z": NOISE[:, 1, :8]}, NOISE[:, 0, :8])
    with pytest.raises(ValueError, match="of='derivative' needs 'z' between"):
        boot.confidence_band({"z": NOISE[:1, 1, :8]}, of="derivative")
