"""Tables for windows, baselines, regions and time, against the classical tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from statsmodels.stats.anova import AnovaRM

import skfunc as sf
from tests.real_data import shared_file

T, WINDOW, BASELINE = np.arange(20.0), (8, 13), (0, 3)


def study(n=12, levels=2, channels=(), seed=0):
    """Two groups do some tasks. The noise has a level for each curve, and a sharp mean."""
    rng, subject = np.random.default_rng(seed), np.arange(n).repeat(levels)
    X = pd.DataFrame({"task": np.tile(list("abc")[:levels], n), "id": subject})
    X["group"] = np.where(subject % 2, "p", "c")
    shape = len(X), *channels
    Y = rng.normal(size=(n, *channels, 1))[subject] + rng.normal(size=(*shape, 1))
    Y = Y + rng.normal(0, 0.5, (*shape, 20)) + 30 * (T == 10)
    return X, (Y.T + 0.8 * (X["task"] == "b").to_numpy() * (T > 6).reshape(-1, *[1] * len(shape))).T


def booted(formula, X, Y, **options):
    model = sf.make_curve_model(formula, T, **{"n_basis": 6} | options)
    return sf.WildBootstrap(model, n_resamples=199, random_state=0).fit(X, Y, groups=X["id"])


def mean(Y, window=WINDOW):
    return trapezoid(Y[..., window[0] : window[1] + 1]) / np.ptp(window)


def assert_is(row, test):
    expected = test.statistic**2, 1, test.df, test.pvalue
    assert_allclose(row[["F", "df_num", "df_den", "pvalue"]].astype(float), expected, rtol=1e-4)


@pytest.mark.parametrize("baseline", [None, BASELINE])
def test_two_levels_get_the_paired_t_test_and_d_z(baseline):
    X, Y = study()
    boot, means = booted("task", X, Y), mean(Y) - (mean(Y, baseline) if baseline else 0)
    options = {"of": "mean", "window": WINDOW, "reference_window": baseline}
    test, row = stats.ttest_rel(means[1::2], means[::2]), boot.anova(**options).loc["task"]
    assert_is(row, test)
    assert row["adjusted_pvalue"] == row["pvalue"]
    band, size = (boot.pairwise_band("task", scale=s, **options) for s in ("response", "paired"))
    assert_allclose([band.pvalue, size.pvalue], test.pvalue, rtol=1e-4)
    assert f"t(11) = {test.statistic:.2f}, p " in str(band)
    assert_allclose(size.estimate, test.statistic / np.sqrt(12))
    tails = stats.nct.cdf(test.statistic, 11, np.sqrt(12) * np.r_[size.lower, size.upper])
    assert_allclose(tails, [0.975, 0.025], atol=1e-5)
    half = boot.effect_band("task", **options)
    assert_allclose(2 * half.estimate[1], band.estimate, rtol=1e-5)
    assert "half of the difference" in str(half)


def test_two_groups_get_welchs_test_also_in_a_region():
    X, Y = study(14, 1, channels=(3,))
    Y[1::2] *= 2
    boot, means = booted("group", X, Y, channels=list("xyz")), mean(Y)
    table = boot.anova(of="area", window=WINDOW, channels={"one": ["z"], "two": ["x", "y"]})
    for name, own in {"one": means[:, 2], "two": means[:, :2].mean(axis=1)}.items():
        assert_is(table.loc["group", name], stats.ttest_ind(own[1::2], own[::2], equal_var=False))


def test_three_levels_get_the_repeated_measures_f_and_both_kinds_of_eta_squared():
    X, Y = study(levels=3)
    boot, means = booted("task", X, Y), mean(Y).reshape(12, 3)
    row = boot.anova(of="mean", window={"late": WINDOW, "early": BASELINE}).loc["late", "task"]
    classic = AnovaRM(X.assign(y=means.ravel()), "y", "id", ["task"]).fit().anova_table.iloc[0]
    centred = np.cov((means - means.mean(axis=1, keepdims=True)).T)
    box = np.trace(centred) ** 2 / np.sum(centred**2)
    df = min((12 * box - 2) / (11 - box), 2)
    assert_allclose(row[["F", "df_num", "df_den"]], [classic["F Value"], df, 11 * df], rtol=1e-4)
    assert row["pvalue"] <= row["adjusted_pvalue"] <= 2 * row["pvalue"]

    def shares(values):
        values = values.reshape(12, 3, -1)
        effect = 12 * np.sum((values.mean(axis=0) - values.mean(axis=(0, 1))) ** 2)
        rest = values - values.mean(axis=0)
        errors = np.sum(rest**2), np.sum((rest - rest.mean(axis=1, keepdims=True)) ** 2)
        return [effect / (effect + each) for each in errors]

    assert_allclose(row[["explained", "partial_explained"]], shares(means), rtol=1e-4)
    whole = boot.anova().loc["task"]
    assert_allclose(whole["partial_explained"], shares(Y)[1], rtol=1e-4)
    # Six B-splines miss the spike, which is no noise; they also smooth the effect a little.
    assert whole["explained"] == pytest.approx(shares(Y)[0], rel=0.25)


def test_at_irregular_times_eta_squared_counts_all_the_noise():
    rng, curve = np.random.default_rng(0), np.arange(96).repeat(10)
    X = pd.DataFrame({"a": curve % 2, "b": curve // 4 % 3, "t": rng.uniform(size=len(curve))})
    noise = rng.normal(size=len(curve))
    model = sf.make_curve_model("factor(a) * factor(b)", time="t", n_basis=6, smoothing=1.0)
    boot = sf.WildBootstrap(model, n_resamples=19, random_state=0)
    share = boot.fit(X, 10 * X["a"] + noise, groups=curve // 4).anova()["explained"]["a"]
    # The effect's mean square is 5², and a fit always takes a little of the noise.
    assert 25 * (1 / share - 1) == pytest.approx(noise.var(), rel=0.15)


def test_the_largest_f_is_that_of_the_t_tests_at_each_time():
    X, Y = study()
    tests = stats.ttest_rel(Y[1::2], Y[::2]).statistic ** 2
    for window, start in ((None, 0), ((15, 19), 15)):
        row = booted("task", X, Y).anova(window=window).loc["task"]
        expected = tests[start:].max(), start + tests[start:].argmax(), 1, 11
        assert_allclose(row[["F", "time", "df_num", "df_den"]], expected, rtol=1e-4)


def test_a_test_from_a_baseline_is_that_of_curves_corrected_beforehand():
    X, Y = study()
    Y[1::2] += 5
    corrected = booted("task", X, Y - mean(Y, BASELINE)[:, None]).anova(window=(4, 19))
    table = booted("task + const(group)", X, Y).anova(window=(4, 19), reference_window=BASELINE)
    assert "No row for const(group)" in str(table)
    assert_allclose(table["F"], corrected["F"], rtol=1e-3)
    assert_allclose(table["pvalue"], corrected["pvalue"], atol=0.04)


@pytest.mark.parametrize("has_holes", [False, True])
def test_a_region_answers_as_the_mean_of_its_channels_would(has_holes):
    X, Y = study(10, channels=(3,))
    Y[:, 0] -= 3 * (X["task"] == "b").to_numpy()[:, None]
    Y[:, 1] += 3 * (X["task"] == "b").to_numpy()[:, None]
    plain = booted("task * group", X, Y[:, :2].mean(axis=1))
    if has_holes:
        Y[0, 1, 3:5] = Y[5, 0, 12] = np.nan
    boot, region = booted("task * group", X, Y, channels=list("xyz")), {"front": ["x", "y"]}
    # A hole adds that subject's level to the noise. Either channel's effect would give F over 20.
    table, tolerance = boot.anova(channels=region), 0.5 if has_holes else 1e-4
    assert_allclose(table["F"], plain.anova()["F"], rtol=tolerance)
    band, expected = boot.pairwise_band("task", channels=region), plain.pairwise_band("task")
    assert_allclose(band.centre.mean(), expected.centre.mean(), atol=0.02)
    assert_allclose(band.se.mean(), expected.se.mean(), rtol=0.1)
    assert band.to_frame()["channel"].unique().tolist() == ["front"]


@pytest.mark.parametrize("height", [0, 1])
def test_the_row_for_time_tests_a_rhythm_whatever_the_subjects_levels(height):
    rng, X = np.random.default_rng(0), pd.DataFrame({"id": range(14)})
    Y = height * np.cos(T * np.pi / 10) + rng.normal(50, 20, (14, 1)) + rng.normal(0, 0.5, (14, 20))
    boot = booted("1", X, Y, periodic=20)
    row, centred = boot.anova().loc["time"], Y - Y.mean(axis=1, keepdims=True)
    assert (row["pvalue"] <= 0.01) == bool(height)
    assert_allclose(row["F"], np.max(stats.ttest_1samp(centred, 0).statistic ** 2), rtol=1e-3)
    assert boot.effect_band("time").contains(height * np.cos(T * np.pi / 10))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"of": "peak"}, "pairwise_band"),
        ({"window": {"a": WINDOW}}, "Several windows need of='mean'"),
        ({"of": "mean", "window": {"late": (40, 50)}}, "'late', window=.40, 50. holds none"),
        ({"reference_window": (-9, -5)}, "reference_window=.-9, -5. holds none"),
        ({"of": "mean", "time": True}, "reference_window"),
        ({"channels": {"front": ["x", "q"]}}, "region 'front'.*'q'"),
        ({"channels": {"front": []}}, "region 'front'"),
    ],
)
def test_bad_windows_and_regions_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        booted("task", *study(channels=(2,)), channels=["x", "y"]).anova(**options)


def test_d_z_is_refused_between_subjects():
    with pytest.raises(ValueError, match=r"both sides.*'standardized'"):
        booted("group", *study()).pairwise_band("group", scale="paired")


def test_the_published_widening_of_the_pupil_in_hard_arithmetic():
    table = pd.read_csv(shared_file("data/pupil_arithmetic.csv"))
    model = sf.make_curve_model("difficulty", time="ms", correlation="within")
    boot = sf.WildBootstrap(model, n_resamples=199, random_state=0)
    boot.fit(table, table[["left", "right"]].mean(axis=1), groups=table["subject"])
    band = boot.pairwise_band("difficulty", of="mean", reference_window=(0, 100))
    assert_allclose(np.r_[band.estimate, band.lower, band.upper], [0.128, 0.048, 0.207], atol=0.02)


@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_curves_level_leaves_with_its_baseline_though_it_has_gaps(channels):
    X, Y = study(channels=channels)
    Y[1:12:2, ..., 9:12], names = np.nan, {"channels": ["u", "v"]} if channels else {}
    levels = np.random.default_rng(1).normal(0, 20, (len(Y), *channels, 1))
    asked = {"of": "mean", "window": WINDOW, "reference_window": BASELINE}
    plain, moved = (booted("task", X, each, **names) for each in (Y, Y + levels))
    assert_allclose(moved.anova(**asked)["F"], plain.anova(**asked)["F"], rtol=1e-5)
    one, other = (each.pairwise_band("task", **asked) for each in (plain, moved))
    assert_allclose(one.upper, other.upper, rtol=1e-5)
    Y[0, ..., :4] = np.nan
    with pytest.warns(UserWarning, match="curves have no data in reference_window"):
        booted("task", X, Y, **names).anova(**asked)


def test_the_largest_f_does_not_fall_when_subjects_have_their_own_clocks():
    rng, subject, hours = np.random.default_rng(0), np.arange(16).repeat(48), np.arange(0, 24, 0.5)
    y, found = rng.normal(size=16)[subject] + rng.normal(0, 0.5, 768) + 2 * (subject % 2), []
    for lag in (0, subject / 32):
        X = pd.DataFrame({"arm": subject % 2, "hour": np.tile(hours, 16) + lag})
        model = sf.make_curve_model("arm", time="hour", periodic=24)
        found.append(sf.WildBootstrap(model, n_resamples=19).fit(X, y, subject).anova()["F"].item())
    assert 0.5 < found[1] / found[0] < 2


def test_a_smooths_window_has_the_df_of_its_subjects_though_one_is_extreme():
    X, Y = study(n=40, levels=1)
    X["x"] = np.r_[np.linspace(-1, 1, 39), 3]
    assert booted("s(x)", X, Y).anova(of="mean", window=WINDOW)["df_den"].item() > 2


@pytest.mark.parametrize(("n_subjects", "share_seen"), [(40, 0.2), (100, 0.05)])
def test_where_few_subjects_share_a_time_eta_squared_counts_all_the_noise(n_subjects, share_seen):
    rng, x = np.random.default_rng(0), np.arange(n_subjects) % 2
    noise = rng.normal(size=(n_subjects, 200))
    noise[rng.uniform(size=noise.shape) > share_seen] = np.nan
    boot = sf.WildBootstrap(sf.make_curve_model("x", n_basis=6), n_resamples=19, random_state=0)
    boot.fit({"x": x}, 20 * x[:, None] + noise, groups=np.arange(n_subjects))
    share = boot.anova()["explained"]["x"]
    assert 100 * (1 / share - 1) == pytest.approx(np.nanvar(noise), rel=0.1)
