"""Windows, slopes, means and areas, on every kind of time."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skfunc import CurveRegressor, LinearTerms, SplineBasis
from skfunc._questions.base import TimeAxis
from skfunc._questions.windows import Window
from tests.helpers import SMALL_AND_COARSE, as_long, pipeline
from tests.repeated_measures import (
    Lines,
    booted,
    quick_bands,  # noqa: F401
)

pytestmark = SMALL_AND_COARSE

UNEVEN = np.array([0, 1, 2, 4, 5, 8, 9, 12, 13, 16, 19, 20.0])
HOURS = np.arange(24.0)
#: The clocks go back an hour after this.
START = pd.Timestamp("2023-10-29 01:00", tz="Europe/Berlin")
#: Each kind of time as a function of hours, and the length of an hour in its slopes and areas.
KINDS = {
    "descending": (lambda hours: hours, 1),
    "timedelta": (lambda hours: pd.to_timedelta(hours, unit="h"), 3600),
    "zoned": (lambda hours: START + pd.to_timedelta(hours, unit="h"), 3600),
    "long": (lambda hours: hours, 1),
}
ROWS = {"x": [0.0, 1.0]}
#: A single number is a band's centre, whose fit keeps about this share of a penalty to bridge gaps.
BRIDGING = 2e-6


def parabolas(hours, x):
    return 5 - (hours - 8) ** 2 / 20 + np.multiply.outer(x, hours / 2)


def balanced(curves, grid):
    """Two arms of 10 subjects whose errors cancel, so that their means are these two curves."""
    errors = np.random.default_rng(0).normal(0, 0.1, (2, 10, curves.shape[1]))
    Y = (curves[:, None] + errors - errors.mean(axis=1, keepdims=True)).reshape(20, -1)
    X = pd.DataFrame({"x": np.repeat([0.0, 1.0], 10)})
    return Bunch(X=X, Y=Y, groups=np.arange(20), grid=grid)


def unpenalized(data, long=False, **spline):
    terms = SplineBasis("t", **spline), SplineBasis("t", by="x", name="x", **spline)
    model = pipeline(*terms, smoothing=0, grid=data.grid, long=long)
    return booted(model, as_long(data) if long else data)


@cache
def boot_on(kind):
    hours = UNEVEN[::-1] if kind == "descending" else UNEVEN
    data = balanced(parabolas(hours, [0, 1]), KINDS[kind][0](hours))
    return unpenalized(data, kind == "long", n_basis=4)


@cache
def daily(long=False):
    curves = 2 + np.cos(2 * np.pi * (HOURS - np.c_[[23, 2]]) / 24)
    return unpenalized(balanced(curves, HOURS), long, n_basis=8, periodic=24)


@pytest.mark.parametrize("kind", KINDS)
def test_summaries_of_a_window_match_closed_forms(kind):
    boot, (times, unit) = boot_on(kind), KINDS[kind]
    window = tuple(times(np.array([2.0, 16.0])))
    hours = np.linspace(2, 16, 101) if kind == "long" else UNEVEN[2:10]
    curves, slopes = parabolas(hours, [0, 1]), (8 - hours) / 10 + np.c_[[0, 0.5]]
    for of, expected in {
        "curve": curves,
        "derivative": slopes / unit,
        "area": trapezoid(curves, hours) * unit,
        "mean": trapezoid(curves, hours) / 14,
    }.items():
        band = boot.confidence_band(ROWS, of=of, window=window)
        assert_allclose(band.estimate, expected, BRIDGING, atol=1e-7 / unit)
        assert (band.lower < band.estimate).all()
        assert (band.estimate < band.upper).all()
        if of in ("curve", "derivative"):
            assert band.to_frame()["t"].tolist() == 2 * list(times(hours))
    best = boot.confidence_band(ROWS, of="peak_time", window=window)
    assert pd.Index(best.estimate).tolist() == list(times(hours[curves.argmax(axis=1)]))
    assert best.contains(times(np.array([8.0, 13.0])))


@pytest.mark.parametrize("kind", ["zoned", "long"])
def test_a_term_and_a_contrast_have_the_same_summaries(kind):
    boot, (times, unit) = boot_on(kind), KINDS[kind]
    window = tuple(times(np.array([2.0, 16.0])))
    for of, expected in {"derivative": 0.5 / unit, "area": 63.0 * unit}.items():
        term = boot.term_band("x", of=of, window=window)
        contrast = boot.contrast_band({"x": [1.0]}, {"x": [0.0]}, of=of, window=window)
        assert_allclose(term.estimate, expected, rtol=1e-6)
        assert_allclose(term.upper.ravel(), contrast.upper.ravel(), rtol=1e-6)


def test_a_refitted_estimator_is_summarised_from_its_predicted_curves():
    data = balanced(parabolas(np.arange(12.0), [0, 1]), None)
    boot = booted(Lines(), data)
    curves = boot.predict(ROWS)
    for of, expected in {
        "derivative": np.gradient(curves, axis=1)[:, 2:10],
        "area": trapezoid(curves[:, 2:10]),
        "peak_time": [8, 9],
    }.items():
        assert_allclose(boot.confidence_band(ROWS, of=of, window=(2, 9)).estimate, expected)
    fits = (Lines().fit(data.X.drop(i), np.delete(data.Y, i, 0)) for i in range(20))
    means = [trapezoid(own.predict([[0.0], [1.0]])[:, 2:10]) / 7 for own in fits]
    band = boot.confidence_band(ROWS, of="mean", window=(2, 9))
    assert_allclose(band.se, np.sqrt(19 * np.var(means, axis=0)))


def test_a_refitted_pipeline_takes_slopes_between_uneven_times():
    data = balanced(parabolas(UNEVEN, [0, 0]), UNEVEN)
    data.groups %= 5
    model = pipeline(SplineBasis("t", n_basis=4), smoothing=0, grid=UNEVEN, refit=True)
    band = booted(model, data).confidence_band({"x": [0.0]}, of="derivative", window=(2, 16))
    assert_allclose(band.estimate[0], (8 - UNEVEN[2:10]) / 10, atol=1e-9)


def test_a_derivative_without_a_window_is_shaped_like_the_predictions():
    band = boot_on("descending").confidence_band({"x": [0.0]}, of="derivative")
    assert_allclose(band.estimate[0], (8 - UNEVEN[::-1]) / 10, atol=1e-4)
    assert_array_equal(band.to_frame()["t"], UNEVEN[::-1])


def test_a_window_is_joint_over_its_own_points():
    boot, rows = boot_on("descending"), {"x": np.repeat([0.0, 1.0], 3), "t": [0, 1, 2] * 2}
    assert_allclose(
        boot.confidence_band(ROWS, window=(None, 2)).upper.ravel(), boot.confidence_band(rows).upper
    )
    whole, part = (
        boot.confidence_band(ROWS, window=own, method="studentized") for own in (None, (None, 2))
    )
    assert_allclose(part.se, whole.se[:, :-4:-1])
    assert (part.upper <= whole.upper[:, :-4:-1] + 1e-12).all()


def test_the_error_of_a_mean_is_that_of_the_subjects_own_means():
    data = balanced(parabolas(UNEVEN, [0, 1]), UNEVEN)
    boot = booted(pipeline(LinearTerms(["t", "x", ("t", "x")]), grid=UNEVEN), data)
    band = boot.confidence_band({"x": [0.0]}, of="mean", window=(2, 16), method="studentized")
    means = np.polyval(np.polyfit(UNEVEN, data.Y[:10].T, 1), 9)
    assert_allclose(band.estimate, means.mean())
    assert_allclose(band.se, means.std(ddof=1) / np.sqrt(10 - 1))  # CR3


@pytest.mark.parametrize("kind", ["descending", "long"])
def test_rows_with_a_time_are_points_or_form_curves(kind):
    boot, hours = boot_on(kind), np.array([3.0, 7.5, 6.0, 11.0])
    points, curves = (
        {"x": np.repeat([0.0, 1.0], 4), "t": np.tile(hours, 2)},
        parabolas(hours, [0, 1]),
    )
    inside = boot.confidence_band(points, window=(6, 8))
    assert_allclose(inside.estimate, curves[:, 1:3].ravel())
    slopes = boot.confidence_band(points, of="derivative").to_frame()
    assert_array_equal(slopes["t"], points["t"])
    assert_allclose(slopes["estimate"], (8 - slopes["t"]) / 10 + slopes["x"] / 2)
    order = hours.argsort()
    area = boot.confidence_band(points, of="area").estimate
    assert_allclose(area, trapezoid(curves[:, order], hours[order]), BRIDGING)
    with pytest.raises(ValueError, match=r"of='mean' needs whole curves.*Leave out the column 't'"):
        boot.confidence_band({"x": [0.0, 1.0], "t": [3.0, 4.0]}, of="mean")


def test_a_window_runs_round_the_end_of_a_cycle():
    boot = daily()
    night = boot.predict(ROWS)[:, [22, 23, 0, 1, 2, 3]]
    for window in [(22, 3), (22, 27), (-2, 3)]:
        assert_allclose(boot.confidence_band(ROWS, window=window).estimate, night)
    data = 2 + np.cos(2 * np.pi * (np.arange(22, 28) - np.c_[[23, 2]]) / 24)
    assert_allclose(boot.confidence_band(ROWS, of="area", window=(22, 3)).estimate, trapezoid(data))
    assert_allclose(boot.term_band("x", window=(22, 3)).estimate, night[1] - night[0])
    assert boot.confidence_band(ROWS, of="peak_time", window=(22, 3)).contains([23, 2])
    free = daily(long=True).confidence_band(ROWS, window=(22, 3))
    assert_allclose(free.estimate[:, ::20], night)


def test_points_are_chosen_round_the_end_of_a_cycle():
    band = daily().confidence_band({"x": 0.0, "t": [0, 1, 12, 23, 24]}, window=(22, 3))
    assert_allclose(band.estimate, daily().predict(ROWS)[0, [0, 1, 23, 0]])


@pytest.mark.parametrize(("long", "window"), [(False, None), (False, (0, 24)), (True, (0, 24))])
def test_the_area_of_a_whole_cycle_includes_its_last_step(long, window):
    band = daily(long).confidence_band(ROWS, of="area", window=window)
    assert_allclose(band.estimate, 48, rtol=1e-4)


def test_times_of_peaks_and_their_lag_go_the_short_way_round():
    peaks = daily().confidence_band(ROWS, of="peak_time")
    assert_array_equal(peaks.estimate, [23, 2])
    assert peaks.contains([-1, 26])
    assert (peaks.upper - peaks.lower < 6).all()
    lag = daily().contrast_band({"x": [1.0]}, {"x": [0.0]}, of="peak_time")
    # A clear lag is estimated by the centre of its interval, which is not rounded to the grid.
    assert lag.estimate[0] == pytest.approx(3)
    assert lag.contains(3)


def test_a_lag_between_datetimes_is_a_timedelta():
    lag = boot_on("zoned").contrast_band({"x": [1.0]}, {"x": [0.0]}, of="peak_time")
    assert pd.Timedelta(lag.estimate[0]).round("s") == pd.Timedelta("5h")
    assert lag.contains(pd.Timedelta("5h"))


def window_of(times, window, period=None):
    return Window.of(TimeAxis(pd.Index(times), False, period), window)


@pytest.mark.parametrize(
    ("times", "window", "expected"),
    [
        (HOURS, (22, 24), [22, 23, 24]),
        (HOURS, (22, 0), [22, 23, 24]),
        (HOURS, (22, None), [22, 23]),
        (HOURS, (-np.inf, 1), [0, 1]),
        (HOURS, (46, 49), [46, 47, 48, 49]),
        (np.arange(25.0), (22, 24), [22, 23, 24]),
        (np.arange(25.0), (23, 1), [23, 24, 25]),
        (HOURS + 0.5, (23, 1), [23.5, 24.5]),
    ],
)
def test_a_periodic_window_holds_each_point_in_it_once(times, window, expected):
    found = window_of(times, window, 24.0)
    assert_array_equal(found.numbers, expected)
    assert_array_equal(found.times % 24, np.mod(expected, 24))


def test_ends_are_included_despite_rounding_and_may_be_text():
    assert len(window_of(np.arange(10) * 0.1, (0.3, 0.7)).times) == 5
    assert len(window_of(KINDS["timedelta"][0](HOURS), ("90min", "3h")).times) == 2
    zoned = KINDS["zoned"][0](HOURS)
    found = window_of(zoned, ("2023-10-29 01:00+02:00", "2023-10-29 03:00+01:00"))
    assert found.times.equals(zoned[:4])


@pytest.mark.parametrize(
    ("times", "window", "period", "message"),
    [
        (HOURS, (5, 2), None, "ends before it starts. Swap its ends"),
        (HOURS, (30, 40), None, "holds none of the times, which run from 0 to 23"),
        (HOURS, (2.2, 2.8), None, "holds none of the times"),
        (HOURS, (30, None), None, "holds none of the times"),
        (HOURS, (23.5, None), 24.0, "holds none of the times"),
        (HOURS, 5, None, r"must be a pair \(start, end\)"),
        (HOURS, (1, 2, 3), None, "must be a pair"),
        (HOURS, (np.nan, 3), None, "has a missing end.*None"),
        (HOURS, ("a", "b"), None, "Give each end as a number"),
        (KINDS["timedelta"][0](HOURS), (1, 2), None, "Give each end as a duration"),
        (KINDS["timedelta"][0](HOURS), ("dawn", "2h"), None, "Give each end as a duration"),
        (KINDS["zoned"][0](HOURS), ("dawn", None), None, "Give each end as a datetime"),
        (["early", "late"], (0, 1), None, "need times that are numbers"),
    ],
)
def test_a_window_is_refused_by_name(times, window, period, message):
    with pytest.raises(ValueError, match=f"^window=.*{message}"):
        window_of(times, window, period)


def test_summaries_that_have_no_meaning_are_refused():
    boot = boot_on("descending")
    with pytest.raises(ValueError, match=r"of='slope'.*'derivative'"):
        boot.confidence_band(ROWS, of="slope")
    with pytest.raises(ValueError, match=r"single time, so it has no area. Widen it"):
        boot.confidence_band(ROWS, of="area", window=(4, 4))
    for of in ("mean", "peak"):
        assert_allclose(
            boot.confidence_band(ROWS, of=of, window=(4, 4)).estimate, [4.2, 6.2], BRIDGING
        )
    timeless = as_long(balanced(parabolas(UNEVEN, [0, 1]), UNEVEN))
    timeless.X = timeless.X[["x"]]
    with pytest.raises(ValueError, match=r"the model has no time.*Rename the time column"):
        booted(pipeline(LinearTerms("x"), long=True), timeless).confidence_band(ROWS, of="mean")


def wave(hours, peak=0.0):
    return 5 + 2 * np.cos(2 * np.pi * (hours - np.asarray(peak)[..., None]) / 24)


@pytest.mark.parametrize("form", ["long", "ridge"])
def test_a_cycle_is_one_in_long_data_and_for_any_regressor(form):
    data = balanced(wave(HOURS, [22, 1]), HOURS)
    if form == "long":
        boot = unpenalized(data, long=True, periodic=24)
    else:
        model = pipeline(SplineBasis(periodic=24), SplineBasis(by="x", periodic=24), grid=HOURS)
        boot = booted(make_pipeline(*model[:2], CurveRegressor(Ridge(1e-9))), data)
    area = boot.confidence_band(ROWS, of="area")
    assert_allclose(area.estimate, 120, rtol=1e-5)
    assert area.to_frame()["end"].tolist() == [24, 24]
    lag = boot.contrast_band({"x": 1}, {"x": 0}, of="peak_time")
    assert lag.estimate[0] == pytest.approx(3, abs=0.24)
    # Differences over two hours fall short of the slope by about 1%.
    times = np.array([0, 4.5, 15])
    slopes = boot.confidence_band({"x": 0, "t": times}, of="derivative").estimate
    assert_allclose(slopes, -np.pi / 6 * np.sin(np.pi * (times - 22) / 12), atol=0.015)


@pytest.mark.parametrize("long", [False, True])
def test_a_stretch_of_a_cycle_without_times_is_never_bridged(long):
    night = np.r_[0:8.1:0.5, 20:24:0.5]
    boot = unpenalized(balanced(wave(night, [0, 0]), night), long, periodic=24, n_basis=5)
    mean = 5 + 2 * (np.sin(2 * np.pi / 3) + np.sin(np.pi / 3)) / np.pi
    assert boot.confidence_band({"x": 0}, of="mean").estimate[0] == pytest.approx(mean, abs=0.005)
    if not long:
        with pytest.raises(ValueError, match="no times between 8 and 20"):
            boot.confidence_band({"x": 0}, of="mean", window=(6, 22))
    with pytest.raises(ValueError, match="longer than one cycle"):
        boot.confidence_band({"x": 0}, of="mean", window=(480, 720))


def test_a_clock_time_may_be_text_without_seconds():
    axis = TimeAxis(pd.to_timedelta(HOURS, unit="h"), is_free=False, period=86400)
    assert_allclose(Window.of(axis, ("22:00", "01:00")).numbers / 3600, [22, 23, 24, 25])
