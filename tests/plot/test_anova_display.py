import numpy as np
import pytest

import skfunc as sf
from skfunc.plot import AnovaDisplay
from tests.factorial import booted, mixed_design


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_each_term_has_a_panel_that_is_shaded_where_its_band_excludes_zero():
    display = AnovaDisplay.from_bootstrap(booted("group * task + s(age, 4)", mixed_design(36)))
    titles = [ax.get_title().partition(": p")[0] for ax in display.ax_]
    assert titles == ["group", "task", "group:task", "s(age)"]
    # Beside the curves, each panel has the line at zero.
    assert [len(ax.lines) - 1 for ax in display.ax_] == [1, 3, 3, 3]
    found = display.bands["group"].intervals_excluding(0).iloc[0]
    (shade,) = display.shades_["group"]
    corners = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
    assert np.allclose([corners.min(), corners.max()], [found["start"], found["end"]])
    assert not display.shades_["group:task"]


def test_a_model_without_covariates_shows_its_mean_curve():
    display = AnovaDisplay.from_bootstrap(booted("1", mixed_design()))
    assert display.ax_[0].get_title().startswith("time: p")


def test_two_levels_are_drawn_as_their_whole_difference_under_their_clusters():
    t, rng = np.arange(20.0), np.random.default_rng(0)
    Y = 6 * np.outer(np.arange(24) % 2, t > 9) + rng.normal(0, 0.1, (24, 20))
    boot = sf.WildBootstrap(sf.make_curve_model("c", t), n_resamples=99, random_state=0)
    boot.fit({"c": ["a", "b"] * 12}, Y, groups=np.arange(24) // 2)
    display = AnovaDisplay.from_bootstrap(boot, clusters=True)
    assert display.ax_[0].get_ylabel() == "b \u2212 a"
    assert np.median(display.ax_[0].lines[0].get_ydata()[12:]) == pytest.approx(6, abs=0.2)
    assert [bar.get_xdata()[-1] for bar in display.bars_["c"]] == [19]
