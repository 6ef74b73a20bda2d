"""Between Arrow tables and pandas."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd


def is_arrow_table(data: Any) -> bool:
    pyarrow = sys.modules.get("pyarrow")
    return pyarrow is not None and isinstance(data, pyarrow.Table | pyarrow.RecordBatch)


def from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    if table.schema.pandas_metadata is None:
        # Unless pandas wrote it, a dictionary lists its labels in the order of the rows.
        for name, dtype in frame.dtypes.items():
            if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
                frame[name] = frame[name].cat.reorder_categories(dtype.categories.sort_values())
    return frame


def with_ordered_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """Make categories of the ordered dictionaries in a frame, whose order pandas would ignore."""
    ordered = {
        name: pd.Categorical(frame[name].array.__arrow_array__().to_pandas())
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False)
    }
    return frame.assign(**ordered) if ordered else frame


def to_arrow(frame: pd.DataFrame, dtypes: Mapping[str, Any]) -> Any:
    """Return a table whose columns have these types, wherever their values fit them."""
    import pyarrow as pa

    def family(dtype: Any) -> tuple[Any, ...]:
        is_number = pa.types.is_integer(dtype) or pa.types.is_floating(dtype)
        return is_number, pa.types.is_temporal(dtype), getattr(dtype, "tz", None) is None

    columns = {name: pa.array(column.copy()) for name, column in frame.items()}
    for name in columns.keys() & dtypes.keys():
        found, wanted = columns[name].type, dtypes[name]
        # Arrow refuses a cast that loses anything, except between floats and from a time to a date.
        are_floats = pa.types.is_floating(found) and pa.types.is_floating(wanted)
        if family(found) == family(wanted) and not are_floats:
            with suppress(pa.ArrowException):
                cast = columns[name].cast(wanted)
                if not pa.types.is_temporal(found) or cast.cast(found).equals(columns[name]):
                    columns[name] = cast
    return pa.table(columns)
