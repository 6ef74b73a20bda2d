from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose

from skfunc import WildBootstrap, make_curve_model
from skfunc.plot import TermsDisplay
from tests.helpers import SMALL_AND_COARSE, as_long, fit, study

pytestmark = SMALL_AND_COARSE

DATA = study(n_subjects=45)
DATA.X["site"] = np.array(list("abc"))[DATA.groups % 3]


def bootstrap(formula, data=DATA, **options):
    model = make_curve_model(formula, n_basis=5, **options)
    return fit(WildBootstrap(model, n_resamples=19, random_state=0), data)


@pytest.fixture(scope="module")
def boot():
    return bootstrap("site + s(x, 4) + const(z) + const(sex)", grid=DATA.grid)


def ends(intervals):
    return np.array(intervals.get_segments())[..., 0].T


def test_each_pair_has_its_own_panel_unless_one_axes_is_given(boot):
    band = boot.pairwise_band("site")
    display = band.plot()
    assert [ax.get_title() for ax in display.ax_] == [
        f"site = {pair}" for pair in ("b vs a", "c vs a", "c vs b")
    ]
    assert_allclose([ax.lines[0].get_ydata() for ax in display.ax_], band.estimate)
    assert len({ax.get_ylim() for ax in display.ax_}) == 1
    assert band.plot(plt.subplots()[1]).ax_.get_legend().texts[2].get_text() == "site = c vs b"


def test_a_surface_for_each_level_is_a_heat_map_for_each():
    band = bootstrap("s(x, 4) * site").term_band("s(x):site")
    assert_allclose(np.vstack([mesh.get_array() for mesh in band.plot().meshes_]), band.estimate)


def test_summaries_are_dots_with_intervals(boot):
    band = boot.pairwise_band("site", of="mean", window=(0, 0.4))
    display = band.plot()
    assert_allclose(display.lines_[0].get_xdata(), band.estimate)
    assert_allclose(ends(display.fills_[0]), [band.lower, band.upper])
    assert display.ax_.get_yticklabels()[2].get_text() == "site = c vs b"
    assert display.ax_.get_xlabel().endswith("over t from 0 to 0.4")
    across = boot.term_band("s(x)", of="mean").plot()
    assert_allclose(across.lines_[0].get_ydata(), np.linspace(0, 1, 25))


def test_an_interval_that_leaves_the_cycle_comes_back_at_its_start(boot):
    band = boot.term_band("site", of="peak_time")
    hours = np.array([23.0, 12.0])
    where = replace(band._where, period=24.0, window=(0, 23))
    ax = replace(band, estimate=hours, lower=hours - 3, upper=hours + 3, _where=where).plot().ax_
    assert ax.get_xlim() == (0, 24)
    assert [-4, 2] in [ends(intervals)[:, 0].tolist() for intervals in ax.collections]


def test_times_of_peaks_are_placed_in_their_units():
    grid = pd.date_range("2024-11-03", periods=16, freq="2h", tz="America/New_York")
    boot = bootstrap("sex", grid=grid)
    times = boot.confidence_band({"sex": ["f", "m"]}, of="peak_time")
    display = times.plot(reference="2024-11-03 12:00")
    expected = dates.date2num([*times.lower, pd.Timestamp("2024-11-03 17:00", tz="UTC")])
    drawn = [*ends(display.fills_[0])[0], display.ax_.lines[-1].get_xydata()[0, 0]]
    assert_allclose(drawn, expected, rtol=1e-12)
    lag = boot.pairwise_band("sex", of="peak_time")
    display = lag.plot()
    unit = "hours" if "(hours)" in display.ax_.get_xlabel() else "minutes"
    assert_allclose(ends(display.fills_[0])[1], lag.upper / pd.Timedelta(1, unit))


def test_a_change_in_long_data_is_one_curve_under_the_users_name_for_time():
    long, times = as_long(DATA), np.linspace(0.2, 1, 9)
    long.X = long.X.rename(columns={"t": "month"})
    boot = bootstrap("1", long, time="month")
    band = boot.contrast_band({"month": times}, {"month": times - 0.1})
    display = band.plot()
    (line,) = display.lines_
    assert_allclose(line.get_xydata().T, [times, band.estimate])
    assert display.ax_.get_xlabel() == "month"


def test_every_term_is_drawn_with_its_own_limits(boot):
    axes = TermsDisplay.from_bootstrap(boot, level=0.9).ax_
    titles = ["s(t)", "site = b", "site = c", "s(x)", "const(z)", "const(sex)"]
    assert [ax.get_title() for ax in axes] == titles
    top = axes[2].collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, boot.term_band("site", level=0.9).upper[1].max())
    assert_allclose(axes[3].collections[0].get_array(), boot.term_band("s(x)").estimate)
    shift = boot.summary(level=0.9, kind="joint").loc["sex[m]", ["lower", "upper"]]
    assert_allclose(ends(axes[5].collections[0])[:, 0], shift)
    with pytest.raises(TypeError, match="Pass WildBootstrap"):
        TermsDisplay.from_bootstrap(boot.estimator_)
