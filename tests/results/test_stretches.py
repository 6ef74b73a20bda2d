from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from skfunc import Band
from skfunc._input.coordinates import Coordinates


def ramp(grid=None, sign=1):
    """The line from 0 to 10, give or take 1.5."""
    line, grid = sign * np.arange(11.0), pd.RangeIndex(11) if grid is None else grid
    where = Coordinates(pd.DataFrame(index=[0]), grid, "t", "effect", True)
    return Band(line, line - 1.5, line + 1.5, 0 * line, 0.95, "joint", "moderated", where)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_crossing_lies_between_those_of_the_two_limits(sign):
    row = ramp(sign=sign).first_crossing(sign * 5.25).iloc[0]
    assert row.tolist() == [5.25, 3, 7, "above" if sign > 0 else "below", ""]


def test_times_keep_their_type():
    row = ramp(pd.to_timedelta(range(11), "min")).first_crossing(9.5).iloc[0]
    assert (row["estimate"], row["lower"]) == (pd.Timedelta("570s"), pd.Timedelta("7min"))
    assert row["upper"] is pd.NaT and row["note"] == "may never be reached"


def test_the_side_follows_the_start_unless_it_is_given():
    assert ramp().first_crossing(-5).iloc[0, 3:].tolist() == ["below", "never reached"]
    assert ramp().first_crossing(-5, side="above").iloc[0].tolist() == [
        0,
        0,
        0,
        "above",
        "reached at the start",
    ]
    # A band that starts on the value cannot rule out a crossing at once.
    assert ramp().first_crossing(0).iloc[0, 1:4].tolist() == [0, 2, "above"]


def test_a_pointwise_band_has_no_crossing():
    with pytest.raises(ValueError, match="needs a joint band"):
        replace(ramp(), kind="pointwise").first_crossing(1)


def test_equivalence_needs_both_limits_inside_the_margins():
    assert ramp().intervals_within(0, 7).to_numpy().tolist() == [[2, 5]]
    assert ramp().intervals_within(4, 6).empty
    with pytest.raises(ValueError, match="low=2 must be less than high=-2"):
        ramp().intervals_within(2, -2)
