import numpy as np
import pandas as pd
import pytest

from skfunc._inference.bands.band import Band
from skfunc._input.coordinates import Coordinates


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
