import numpy as np
import pytest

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


def test_a_model_without_effects_is_refused():
    with pytest.raises(ValueError, match="only a mean curve"):
        AnovaDisplay.from_bootstrap(booted("1", mixed_design()))
