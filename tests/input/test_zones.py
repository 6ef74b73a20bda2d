import datetime as dt

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, LongFormatFlattener, SplineBasis, WildBootstrap
from skfunc.plot import ResidualDisplay
from tests.helpers import as_long, fit, pipeline, study

ZONE = "America/New_York"
#: The clocks go back an hour at 02:00.
NIGHT = pd.Series(pd.date_range("2024-11-03", periods=16, freq="30min", tz=ZONE), name="t")
FORMS = {
    "pandas": NIGHT,
    "arrow": NIGHT.convert_dtypes(dtype_backend="pyarrow"),
    "objects": NIGHT.astype(object),
    "polars": pl.from_pandas(NIGHT),
}


def read(term, time):
    return np.asarray(term.transform({"t": [time]}))


@pytest.mark.parametrize("form", FORMS)
def test_a_grid_keeps_its_zone(form):
    grid = LongFormatFlattener(FORMS[form]).fit(None).grid_
    assert list(map(str, grid)) == list(map(str, NIGHT))


@pytest.mark.parametrize("form", FORMS)
def test_a_naive_time_is_read_on_the_clock_of_the_fit(form):
    term, five = LinearTerms("t").fit({"t": FORMS[form]}), pd.Timestamp("2024-11-03 05:00")
    expected = pd.Timestamp("2024-11-03 10:00Z")
    assert read(term, five) == read(term, expected) == expected.timestamp()
    with pytest.raises(ValueError, match=r"01:30:00, which occurs twice.*tz_localize"):
        read(term, pd.Timestamp("2024-11-03 01:30"))


def test_naive_bounds_are_read_on_the_clock_of_the_fit():
    bounds = pd.to_datetime(["2024-11-02 12:00", "2024-11-03 18:00"])
    naive, zoned = (
        SplineBasis(bounds=tuple(each)).fit_transform({"t": NIGHT})
        for each in (bounds, bounds.tz_localize(ZONE))
    )
    assert_allclose(naive, zoned)


OFFSETS = [dt.datetime.fromisoformat(time.isoformat()) for time in NIGHT]


@pytest.mark.parametrize(
    ("in_fit", "asked", "message"),
    [
        (NIGHT.dt.tz_localize(None), [NIGHT[9]], "the times in fit had none"),
        (OFFSETS, [dt.datetime(2024, 11, 3, 5)], "the times in fit had several"),
        (NIGHT, [OFFSETS[0], dt.datetime(2024, 11, 3, 5)], "mixes times with and without"),
    ],
)
def test_times_on_an_unknown_clock_are_refused(in_fit, asked, message):
    with pytest.raises(ValueError, match=message):
        LinearTerms("t").fit({"t": in_fit}).transform({"t": asked})


def test_clock_times_with_a_zone_are_refused():
    with pytest.raises(ValueError, match="have a time zone but no date"):
        LongFormatFlattener([time.timetz() for time in OFFSETS]).fit(None)


def test_plots_run_forwards_and_show_the_local_clock():
    data = study()
    model = pipeline(SplineBasis(), SplineBasis(by="x"), grid=NIGHT)
    boot = fit(WildBootstrap(model, n_resamples=19, random_state=0), data)
    curve = boot.contrast_band({"x": 0.9}, {"x": 0.1}).plot()
    surface = boot.contrast_band({"x": np.linspace(0, 1, 9)}, {"x": 0.1}).plot()
    residuals = ResidualDisplay.from_estimator(
        boot, data.X, data.Y, groups=data.groups, covariate="x"
    )
    for days in (
        curve.lines_[0].get_xydata()[:, 0],
        surface.meshes_[0].get_coordinates()[0, :, 0],
        residuals.correlation_line_.get_xydata()[:, 0],
    ):
        assert_allclose(np.diff(days), 1 / 48)
    curve.figure_.canvas.draw()
    ticks = {round(24 * tick.get_position()[0]) % 24: tick for tick in curve.ax_.get_xticklabels()}
    assert ticks[10].get_text() == "11-03 05"  # The clock shows 05:00 at 10:00 in UTC.
    plt.close("all")


def test_long_data_report_times_in_their_zone():
    long = as_long(study())
    long.X["t"] = FORMS["arrow"].array[np.round(15 * long.X["t"]).astype(int)]
    boot = fit(WildBootstrap(pipeline(SplineBasis(name="f"), long=True), n_resamples=19), long)
    assert str(boot.term_band("f").to_frame()["t"][0]) == str(NIGHT[0])
    display = ResidualDisplay.from_estimator(
        boot, long.X, long.Y, groups=long.groups, covariate="t"
    )
    assert str(display.correlation.index.tz) == ZONE
    plt.close("all")
