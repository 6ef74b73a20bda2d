"""Subjects' own effects, influence, variance components and agreement, against plain formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from statsmodels.regression.mixed_linear_model import MixedLM

import skfunc as sf
from tests.real_data import heart_failure, shared_file

T = np.linspace(0, 1, 10)


def study(n=16, m=6, channels=()):
    rng, subject = np.random.default_rng(0), np.arange(n).repeat(m)
    X = pd.DataFrame({"id": [f"s{k:02}" for k in subject], "dose": rng.normal(size=n * m)})
    X = X.assign(task=np.resize(["a", "b"], n * m), age=rng.normal(size=n)[subject])
    Y = rng.normal(size=(n, *channels, 10))[subject] + rng.normal(0, 0.7, (n * m, *channels, 10))
    return X.assign(pair=np.arange(n * m) % m // 2), Y


def booted(formula, X, Y, params=None, **options):
    model = sf.make_curve_model(formula, T, **{"n_basis": 5} | options)
    boot = sf.WildBootstrap(model, n_resamples=199, random_state=0)
    return boot.fit(X, Y, **{"groups": X["id"]} | (params or {}))


def test_own_effects_are_each_subjects_regression_at_each_time():
    X, Y = study()
    Y[0, 3], Y[7:12:2, 5] = np.nan, np.nan
    boot = booted("task * age + dose", X, Y)
    tasks, doses = (boot.subject_effects(term) for term in ("task", "dose"))
    assert tasks.index.tolist() == sorted(set(X["id"]))
    assert np.flatnonzero(tasks.isna()).tolist() == [15]
    for name, time in [("s00", 3), ("s00", 4), ("s09", 0)]:
        rows = (X["id"] == name) & ~np.isnan(Y[:, time])
        design = np.column_stack([np.ones(rows.sum()), X["task"][rows] == "b", X["dose"][rows]])
        expected = np.linalg.lstsq(design, Y[rows, time], rcond=None)[0][1:]
        assert_allclose([each.loc[name, T[time]] for each in (tasks, doses)], expected)
    means = boot.subject_effects("task", of="mean")
    assert_allclose(means.loc["s09", "task"], trapezoid(tasks.loc["s09"], T))
    for band, table in (
        (boot.pairwise_band("task"), tasks),
        (boot.pairwise_band("task", of="mean"), means),
    ):
        assert len(band.plot(curves=table).curves_) == 16


def test_own_effects_of_several_levels_and_channels_line_up_with_the_pairs():
    X, Y = study(channels=(2,))
    boot = booted("factor(pair)", X, Y, channels=["x", "y"])
    table = boot.subject_effects("pair", of="mean")
    assert table.index.names == ["subject", "contrast", "channel"]
    assert table.index[2] == ("s00", "2 vs 0", "x")
    expected = boot.pairwise_band("pair", of="mean").estimate
    assert_allclose(table.to_numpy().reshape(16, 3, 2).mean(axis=0), expected, atol=1e-6)


def test_influence_is_what_a_fit_without_the_subject_gives():
    X, Y = study()
    Y[X["id"] == "s04"] += 4 * (T > 0.6) * np.sign(X["age"][24])
    table = booted("age", X, Y, n_basis=4, smoothing=0.0).influence("age")
    assert len(table) == 16
    assert table["shift_in_se"].abs().is_monotonic_decreasing
    for name, row in table.iloc[[0, 7]].iterrows():
        for rows, column in ((X["id"] != name, "without"), (X["id"] != "", "estimate")):
            fit = sf.make_curve_model("age", T, n_basis=4, smoothing=0.0).fit(X[rows], Y[rows])
            slope = np.diff(fit.predict({"age": [0.0, 1.0]}), axis=0)[0]
            assert row[column] == pytest.approx(slope[row["time"] == T].item(), abs=1e-4)


def test_one_person_halves_the_slope_of_bmi_in_the_heart_failure_study():
    X, Y, grid = heart_failure()
    boot = sf.WildBootstrap(sf.make_curve_model("age + bmi", grid, periodic=True), random_state=0)
    first = boot.fit(X, Y, groups=X["id"]).influence("bmi", of="mean").iloc[0]
    assert not 0.6 < first["without"] / first["estimate"] < 1 / 0.6


def test_components_are_those_of_a_mixed_model():
    X, Y = study(40, 4)
    for has_gaps, tolerance in ((False, 1e-3), (True, 0.1)):
        Y[::7, 2] = np.nan if has_gaps else Y[::7, 2]
        boot, seen = booted("age + task", X, Y), X.assign(y=Y[:, 2]).dropna()
        fit = MixedLM.from_formula("y ~ age + task", seen, groups=seen["id"]).fit()
        between, within = fit.cov_re.iloc[0, 0], fit.scale
        for name, expected in {
            "between": between,
            "within": within,
            "icc": between / (between + within),
        }.items():
            band = boot.variance_band(name)
            assert band.estimate[2] == pytest.approx(expected, rel=tolerance)
            assert band.lower.min() >= 0 and (band.lower <= band.estimate).all()
    assert band.upper.max() < 1
    assert band.contains(1 / 1.49)


def test_the_icc_of_a_mean_has_about_the_exact_interval_of_normal_data():
    X, Y = study(60, 4, channels=(2,))
    band = booted("1", X, Y, channels=["x", "y"]).variance_band(of="mean", kind="pointwise")
    odds = stats.f_oneway(*trapezoid(Y[:, 1], T).reshape(60, 4)).statistic
    ratios = odds / np.r_[1, stats.f.isf([0.025, 0.975], 59, 180)]
    estimate, lower, upper = (ratios - 1) / (ratios + 3)
    assert band.estimate[1] == pytest.approx(estimate)
    # Its error is the larger of the jackknife's and that of normal data.
    assert band.lower[1] <= lower and upper <= band.upper[1]
    assert band.upper[1] - band.lower[1] < 1.5 * (upper - lower)


def test_a_large_study_gives_components_from_its_cells_means_and_some_curves(monkeypatch):
    X, Y = study(200, 6)
    whole = booted("age", X, Y).variance_band()
    monkeypatch.setattr("skfunc._input.kept_curves._MOST_CURVES", 200)
    assert_allclose(
        booted("age", X, Y).variance_band().estimate.mean(), whole.estimate.mean(), atol=0.02
    )
    monkeypatch.setattr("skfunc._input.kept_curves._MOST_CURVES", 800)
    with pytest.warns(UserWarning, match="has kept about"):
        booted("dose", X, Y).subject_effects("dose")


def test_agreement_has_bland_and_altmans_bias_and_sd_for_repeated_pairs():
    X, Y = study()
    Y[1::2] += np.random.default_rng(1).normal(2, 2, (16, 1)).repeat(3, axis=0)
    boot, differences = booted("task", X, Y), (Y[1::2] - Y[::2]).reshape(16, 3, 10)
    band = pickle.loads(pickle.dumps(boot.agreement_band("task", pairs="pair")))
    between, within = 3 * differences.mean(1).var(0, ddof=1), differences.var(1, ddof=1).mean(0)
    assert_allclose(band.estimate, differences.mean(axis=(0, 1)))
    assert_allclose(band.se, np.sqrt((between - within) / 3 + within))
    assert_allclose(
        band.bias_interval, stats.ttest_1samp(differences.mean(1), 0).confidence_interval()
    )
    classic = band.estimate + 1.96 * band.se
    assert ((band.upper_interval[0] < classic) & (classic < band.upper)).all()
    assert (band.upper < band.upper_interval[1]).all()
    assert_allclose(boot.agreement_band("task", pairs=X["pair"].to_numpy()).upper, band.upper)
    assert "upper_to" in band.to_frame() and "population's own limits" in str(band)
    assert len(band.plot(curves=differences[0]).curves_) == 3


def test_one_pair_each_gives_the_prediction_interval_of_normal_data():
    X, Y = study(m=2)
    band, means = (
        booted("task", X, Y).agreement_band("task", of="mean"),
        trapezoid(Y[1::2] - Y[::2], T),
    )
    reach = stats.t.isf(0.025, 15) * means.std(ddof=1) * np.sqrt(1 + 1 / 16)
    assert_allclose(np.r_[band.lower, band.upper], means.mean() + np.r_[-reach, reach])


def test_agreement_works_for_eleven_subjects_of_two_devices():
    table = pd.read_csv(shared_file("data/hip_two_devices.csv"))
    boot = sf.WildBootstrap(sf.make_curve_model("device"), n_resamples=99, random_state=0)
    boot.fit(table, table.filter(like="hip_"), groups=table["subject"])
    band, curves = (
        boot.agreement_band("device", pairs=table["stride"]),
        table.set_index(["device", "subject", "stride"]),
    )
    assert band.unusual(curves.loc["TWO"] - curves.loc["ONE"])["share"].mean() < 0.05


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda X, Y: booted("age", X, Y).subject_effects("age"), "one value of 'age'"),
        (lambda X, Y: booted("1", X[::6], Y[::6]).variance_band(), "one curve a subject"),
        (lambda X, Y: booted("1", X, 1.0 * (Y > 0), family="binomial").variance_band(), "binomial"),
        (
            lambda X, Y: booted("1", X, Y, {"sample_weight": 1 + X["pair"]}).variance_band(),
            "sample_w",
        ),
        (lambda X, Y: booted("1", X, Y * (T > 0)).variance_band(), "do not vary.*window="),
        (lambda X, Y: booted("task", X, Y).agreement_band("task"), "Give pairs="),
        (lambda X, Y: booted("task", X, Y).agreement_band("pair"), "'pair' has 3 values"),
        (lambda X, Y: booted("task", X, Y).agreement_band("task", pairs=[1, 2]), "pairs has shape"),
        (lambda X, Y: booted("task", X, Y).variance_band(of="peak"), "of='curve', 'mean'"),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(ask, words):
    with pytest.raises(ValueError, match=words):
        ask(*study())


@pytest.mark.parametrize("name", ["subject_effects", "influence", "agreement_band"])
def test_crossed_groups_are_refused(name):
    X, Y = study()
    boot = booted("task", X, Y, {"groups": X[["id"]].assign(item=np.arange(96) % 6)})
    with pytest.raises(ValueError, match="crossed"):
        getattr(boot, name)("task")


def test_gaps_do_not_add_to_the_variance_of_a_windows_mean():
    rng, subject = np.random.default_rng(0), np.arange(300).repeat(4)
    Y = rng.normal(size=(300, 1))[subject] + rng.normal(0, 0.3, (1200, 1))
    Y = Y + rng.normal(size=(1200, 1)) * (T - 0.5) * 4
    gappy = np.where(np.abs(np.arange(10) - rng.integers(0, 20, (1200, 1))) < 3, np.nan, Y)
    whole, part = (
        booted("1", pd.DataFrame({"id": subject}), each).variance_band("within", of="mean")
        for each in (Y, gappy)
    )
    assert whole.contains(0.09) and part.contains(0.09)


def test_an_outlier_does_not_hide_behind_the_error_that_it_causes():
    X, Y = study()
    Y[1:6:2] += 1000
    assert abs(booted("task", X, Y).influence("task", of="mean")["shift_in_se"].iloc[0]) > 20


def test_pairs_in_another_order_than_the_study_are_refused():
    X, Y = study()
    with pytest.raises(ValueError, match="indexes of X and pairs disagree"):
        booted("task", X, Y).agreement_band("task", pairs=X["pair"][::-1])


def test_a_time_that_does_not_vary_is_named():
    X, Y = study()
    with pytest.raises(ValueError, match=r"At the times '?0'? the curves do not vary"):
        booted("task", X, Y - Y[:, :1]).variance_band()
