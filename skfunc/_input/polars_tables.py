"""Between polars and pandas, column by column, so that pyarrow is not needed.

pandas has one missing float where polars has null and NaN. A NaN crosses with its sign bit set,
which nothing else looks at, so that a user's step gets back whichever it was.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def is_polars(data: Any) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(data, polars.DataFrame | polars.Series)


def from_polars(data: Any) -> pd.DataFrame | pd.Series:
    if hasattr(data, "columns"):
        columns = {column.name: _pandas_values(column) for column in data.get_columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(data)))
    return pd.Series(_pandas_values(data), name=data.name)


def _pandas_values(column: Any) -> Any:
    import polars as pl

    dtype = column.dtype
    if dtype == pl.Enum:
        labels = column.cast(pl.String).to_numpy()
        return pd.Categorical(labels, dtype.categories.to_list(), ordered=True)
    if dtype == pl.Categorical:
        # polars orders categories by first appearance, so let pandas sort them instead.
        return pd.Categorical(column.cast(pl.String).to_numpy())
    if dtype.is_nested() or dtype == pl.Null:
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    if dtype == pl.Datetime and dtype.time_zone:
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(dtype.time_zone)
    if dtype.is_float() and column.is_nan().any():
        return np.where(column.is_nan().fill_null(False).to_numpy(), -np.abs(values), values)
    return values


def to_polars(frame: pd.DataFrame, dtypes: Mapping[str, Any]) -> Any:
    """Return a polars frame whose columns have these types, wherever their values fit them."""
    import polars as pl

    return pl.DataFrame(
        {name: _polars_column(column, dtypes.get(name)) for name, column in frame.items()}
    )


def _polars_column(column: pd.Series, wanted: Any) -> Any:
    import polars as pl

    if isinstance(column.dtype, pd.DatetimeTZDtype):
        zone = getattr(wanted, "time_zone", None) or str(column.dtype.tz)
        utc = _polars_column(column.dt.tz_convert(None), None).dt.replace_time_zone("UTC")
        built = utc.dt.convert_time_zone(zone)
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        if column.dtype.kind in "mM" and column.dt.unit == "s":
            column = column.dt.as_unit("ms")
        values = column.to_numpy(copy=True)
        built = pl.Series(values)
        if column.dtype.kind == "f":
            built = built.scatter(np.flatnonzero(np.isnan(values) & ~np.signbit(values)), None)
    else:
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        objects = column.astype(object).where(column.notna(), None).tolist()
        is_opaque = wanted is not None and (wanted.is_nested() or wanted == pl.Object)
        built = pl.Series(objects, dtype=wanted if is_opaque else None, strict=False)
        if wanted is None and is_categorical:
            # polars has only categories of text, and numbers would turn a factor into a slope.
            built = built.cast(pl.String)
            wanted = pl.Enum(pl.Series(column.cat.categories.tolist()).cast(pl.String))
    if wanted is None or built.dtype == wanted or not _are_alike(built.dtype, wanted):
        return built
    # An age of 50.5 must not be cut to fit a column of integers, nor a new level become null.
    cast = built.cast(wanted, strict=False)
    is_whole = built.dtype == pl.Null or cast.cast(built.dtype, strict=False).equals(built)
    return cast if is_whole else built


def _are_alike(found: Any, wanted: Any) -> bool:
    import polars as pl

    if found == pl.Null or (found.is_numeric() and wanted.is_numeric()):
        return True
    if getattr(found, "time_zone", None) != getattr(wanted, "time_zone", None):
        return False
    pair = found.base_type(), wanted.base_type()
    conversions = [(pl.String, pl.Categorical), (pl.String, pl.Enum), (pl.Datetime, pl.Date)]
    return pair[0] == pair[1] or pair in conversions
