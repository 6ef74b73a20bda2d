from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.factorial import GROUPS, TASKS, T, booted, cell_means, mixed_design

CELLS = pd.DataFrame(list(product(GROUPS, TASKS)), columns=["group", "task"])
WEIGHTS = np.array([[1, -1, 0, -1, 1, 0], [-1, 0, 1, -1, 0, 1.0]])


@pytest.fixture(scope="module")
def boot():
    return booted("group * task", mixed_design())


@pytest.mark.parametrize("method", ["auto", "studentized"])
@pytest.mark.parametrize("of", ["curve", "derivative", "mean", "peak", "trough_time"])
def test_weights_of_one_and_minus_one_give_the_plain_contrast(boot, of, method):
    options = {"of": of, "window": (0.2, 0.8), "method": method}
    weighted = boot.contrast_band(CELLS, weights=[0, 0, -1, 0, 1, 0], **options)
    plain = boot.contrast_band(CELLS.iloc[[4]], CELLS.iloc[[2]], **options)
    assert_allclose(
        [weighted.lower, weighted.upper], [plain.lower, plain.upper], rtol=0.02, atol=1e-6
    )


def test_several_combinations_are_named_and_joint(boot):
    table = pd.DataFrame(WEIGHTS, index=["interaction", "trend"])
    band = boot.contrast_band(CELLS, weights=table)
    assert_allclose(band.estimate, WEIGHTS @ cell_means(mixed_design()).reshape(6, -1), atol=1e-6)
    assert band.to_frame()["contrast"].unique().tolist() == ["interaction", "trend"]
    alone = boot.contrast_band(CELLS, weights={"trend": WEIGHTS[1]})
    assert (band.upper[1] > alone.upper[0]).all()
    peaks = boot.contrast_band(CELLS, weights=WEIGHTS, of="peak")
    assert_allclose(peaks.estimate, WEIGHTS @ boot.predict(CELLS).max(axis=1))


def test_weights_combine_points_into_numbers(boot):
    band = boot.contrast_band({"group": "c", "task": "a", "t": [0, 0.5, 1]}, weights=[-1, 0, 1])
    curve = cell_means(mixed_design())[0, 0]
    assert_allclose(band.to_frame()["estimate"], curve[-1] - curve[0], atol=1e-6)


def test_simple_effects_are_the_pairs_within_each_group(boot):
    band, cells = boot.pairwise_band("task", by="group"), cell_means(mixed_design())
    assert_allclose(
        band.estimate, (cells[:, [1, 2, 2]] - cells[:, [0, 0, 1]]).reshape(6, -1), atol=1e-6
    )
    assert "group = p, task = c vs b: " in repr(band)


def test_a_baseline_is_summed_up_over_its_own_window(boot):
    row, curve = CELLS.iloc[[3]], cell_means(mixed_design())[1, 0]
    windows = {"window": (0.5, 1), "reference_window": (0, 0.25)}
    mean = boot.contrast_band(row, of="mean", **windows)
    # On straight lines, that is the change between the windows' middles.
    points = boot.contrast_band(row.assign(t=0.75), row.assign(t=0.125))
    assert_allclose([mean.lower, mean.upper], [points.lower, points.upper], rtol=0.01)
    assert_allclose(
        boot.contrast_band(row, row, **windows).estimate[0], curve[T >= 0.5] - curve[1], atol=1e-6
    )
    peak = boot.contrast_band(row, of="peak", **windows)
    assert_allclose(peak.estimate, curve[T >= 0.5].max() - curve[T <= 0.25].max(), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1]}, r"weights has shape \(2,\), but X has 6 rows"),
        ({"weights": [0] * 6}, "weights has the combination.*all zeros"),
        ({"weights": {"a": [1, np.nan, 0, 0, 0, 0]}}, "'a', which is not finite"),
        ({"weights": list("abcdef")}, "weights must be 6 numbers"),
        ({"weights": {"a": 1, "b": -1}}, "weights is a dict"),
        ({"weights": [WEIGHTS[0]] * 2}, "twice"),
        ({"weights": pd.Series(WEIGHTS[0])[::-1]}, "matched by position"),
        ({"weights": [1, 1, 0, 0, 0, 0], "of": "peak_time"}, "must sum to 0"),
        ({"reference_window": (2, 3)}, "^reference_window=.*holds none"),
        ({"reference_window": (0, 1), "of": "derivative"}, "does not go with of='derivative'"),
    ],
)
def test_bad_requests_are_refused_by_name(boot, options, message):
    with pytest.raises(ValueError, match=message):
        boot.contrast_band(CELLS, **options)


def test_a_contrast_needs_something_to_compare_with_and_by_another_factor(boot):
    with pytest.raises(TypeError, match="X_reference, weights or reference_window"):
        boot.contrast_band(CELLS)
    for by, message in {
        "task": "whose levels are compared",
        "age": "does not use column 'age'",
    }.items():
        with pytest.raises(ValueError, match=message):
            boot.pairwise_band("task", by=by)
