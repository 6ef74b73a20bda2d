"""A table that is read and built again is the table that was passed."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from skfunc import LinearTerms
from skfunc._input.frames import as_frame
from skfunc._input.table_kind import TableKind

NOON = dt.datetime(2024, 6, 3, 12)
POLARS = pl.DataFrame(
    {
        "float": pl.Series([1.5, None, np.nan], dtype=pl.Float32),
        "integer": pl.Series([1, None, 3], dtype=pl.Int16),
        "flag": [True, None, False],
        "text": ["a", None, "b"],
        "category": pl.Series(["m", None, "f"], dtype=pl.Categorical),
        "enum": pl.Series(["m", None, "f"], dtype=pl.Enum(["x", "m", "f"])),
        "date": [NOON.date(), None, NOON.date()],
        "naive": [NOON, None, NOON],
        "zoned": pl.Series([NOON, None, NOON]).dt.replace_time_zone("Asia/Tokyo"),
        "duration": [dt.timedelta(hours=1), None, dt.timedelta(0)],
        "clock": [NOON.time(), None, NOON.time()],
        "decimal": [Decimal("1.50"), None, Decimal("2.25")],
        "list": [[1], None, [2, 3]],
        "struct": [{"a": 1}, {"a": 2}, {"a": None}],
        "empty": [None] * 3,
    }
)


def built(X, rows=None):
    frame = as_frame(X)
    return TableKind.of(X, frame).build(frame.iloc[[2, 1, 0]] if rows is None else as_frame(rows))


def test_a_polars_frame_comes_back_whole():
    assert_frame_equal(built(POLARS), POLARS.reverse(), categorical_as_str=True)


def test_an_arrow_table_comes_back_whole():
    table = POLARS.drop("float", "category", "enum").to_arrow()
    table = table.append_column("coded", pa.array(["m", None, "f"]).dictionary_encode())
    assert built(table).schema == table.schema
    assert built(table).to_pylist() == table.to_pylist()[::-1]


@pytest.mark.parametrize("labels", [[0, 1], ["x0", "x1"], [7, "b"], [("a", 1), ("a", 2)]])
def test_a_pandas_frame_keeps_its_labels_and_types(labels):
    X = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": pd.Categorical([1, 2, 1])})
    X.columns = pd.Index(labels)
    pd.testing.assert_frame_equal(built(X), X[::-1], check_index_type=False)


@pytest.mark.parametrize("X", [POLARS, POLARS.select("integer", "zoned").to_arrow()])
def test_new_values_are_never_cut_to_fit_the_types_of_the_fit(X):
    rows = {"integer": [50.5], "enum": ["new"], "zoned": [NOON]}
    assert pl.DataFrame(built(X, rows)).to_dict(as_series=False) == rows


@pytest.mark.parametrize("labels", ["mfm", "fmm"])
@pytest.mark.parametrize(
    "table",
    [
        lambda labels: pl.DataFrame({"sex": pl.Series(labels, dtype=pl.Categorical)}),
        lambda labels: pa.table({"sex": pa.array(labels).dictionary_encode()}),
    ],
)
def test_the_reference_level_does_not_follow_the_rows(table, labels):
    terms = LinearTerms("sex").fit(table(list(labels)))
    assert terms.get_feature_names_out().tolist() == ["sex[m]"]


WITHOUT_PYARROW = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from skfunc import LinearTerms, LongFormatFlattener
X = pl.DataFrame({"sex": ["f", "m"]}, schema={"sex": pl.Enum(["m", "f"])})
long = LongFormatFlattener([0, 1]).set_output(transform="polars").fit_transform(X)
print(*LinearTerms("sex").fit(long).get_feature_names_out())
"""


def test_polars_needs_no_pyarrow():
    command = [sys.executable, "-c", WITHOUT_PYARROW]
    assert subprocess.check_output(command, text=True).strip() == "sex[f]"
