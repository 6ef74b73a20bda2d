"""The response: a row of values for each row of X, with NaN where missing."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from skfunc._input.columns import (
    finite_numbers,
    kind_of,
    numbers_like,
    refuse_numbers_as_text,
    to_numbers,
)
from skfunc._input.frames import brief, refuse_lazy, to_pandas, warn_of_text_order
from skfunc._input.masks import is_dask, lazily_unmasked, unmasked, unmasked_array
from skfunc._input.polars_tables import is_polars
from skfunc._numerics.arrays import Array, blocks

#: A NumPy array of any real type, perhaps memory-mapped, or a Dask array. It always has two
#: dimensions: a row is a curve on the grid or, in long data, a single point.
Response = Any


def as_response(y: Any, warn_of_column: bool = True) -> Response:
    """Return y as rows of values, without copying an array that is already numeric."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if not is_dask(y):
        refuse_lazy(y, "Y")
    y = _unpacked(y)
    if sparse.issparse(y):
        raise TypeError("Y is a sparse matrix. Pass a dense array with NaN at missing points.")
    if is_dask(y):
        if not hasattr(y, "chunks") or np.isnan(y.shape).any():
            raise ValueError(
                "Y must be a Dask array with known chunk sizes. Call Y.compute_chunk_sizes(), "
                "or Y.to_dask_array(lengths=True) on a Dask DataFrame."
            )
        y = lazily_unmasked(y)
    elif isinstance(y, pd.Series):
        y = numeric_column(y, "y")
    elif isinstance(y, pd.DataFrame):
        y = _frame_values(y)
    else:
        y = _array_values(y)
    if y.ndim not in (1, 2):
        raise ValueError(
            f"Y has {y.ndim} dimensions. If one of them runs over channels, name those in "
            "channels= of make_curve_model or LongFormatFlattener. If it runs over a subject's "
            "curves, use Y.reshape(-1, n_points), and name each curve's subject in groups."
        )
    if not y.size:
        raise ValueError(f"Y is empty, with shape {y.shape}. Check the selection that produced it.")
    if y.shape[1:] == (1,) and warn_of_column:
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is read as long data; "
            "pass y.ravel() to say so.",
            DataConversionWarning,
            stacklevel=3,
        )
    return np.asarray(y).reshape(-1, 1) if y.size == len(y) else y


def n_points_of(Y: Response) -> int | None:
    """Return the number of times on the grid, or None for long data."""
    return int(Y.shape[1]) if Y.shape[1] > 1 else None


def as_given(Y: Response) -> Any:
    """Return the response as users' estimators take it, with one dimension for long data."""
    return Y if n_points_of(Y) else Y[:, 0]


def _unpacked(y: Any) -> Any:
    """Convert a table; a single column that holds a curve in each cell gives the list of them."""
    if is_polars(y) and hasattr(getattr(y, "dtype", None), "size"):
        # Arrays of a fixed size are one block of numbers already, with leftovers under a null.
        is_null = y.is_null().to_numpy().reshape(-1, *[1] * (y.to_numpy().ndim - 1))
        return np.where(is_null, np.nan, y.to_numpy()) if is_null.any() else y.to_numpy()
    y = to_pandas(y)
    column = y.iloc[:, 0] if isinstance(y, pd.DataFrame) and y.shape[1] == 1 else y
    if isinstance(column, pd.Series) and column.dtype.kind == "O":
        first = next(iter(column.dropna()), None)
        if isinstance(first, list | tuple | np.ndarray):
            return column.tolist()
    return y


def _array_values(y: Any) -> Array:
    try:
        array = unmasked_array(y)
    except ValueError as error:
        raise ValueError(
            "The curves in Y differ in length. To put each on 0 to 100% of its length, set "
            "normalize_time=True. Otherwise pad them with NaN on a common grid, or pass long "
            "data: one row of X per point, with its time in the column 't'."
        ) from error
    if array.dtype.kind in "fiub" or array.ndim not in (1, 2):
        return array
    if array.ndim == 1:
        return numeric_column(pd.Series(array), "y")
    return _frame_values(pd.DataFrame(array))


def _frame_values(frame: pd.DataFrame) -> Array:
    warn_of_text_order(list(frame.columns), "Y")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(frame.dtypes)):
        return frame.to_numpy()
    columns = [numeric_column(column, f"Column {name!r} of Y") for name, column in frame.items()]
    return np.column_stack(columns)


def numeric_column(column: pd.Series, subject: str) -> Array:
    if kind_of(column) == "number" or infer_dtype(column) == "boolean":
        return to_numbers(column, "number")
    values = column.dropna().unique().tolist()
    refuse_numbers_as_text(values, subject)
    raise ValueError(
        f"{subject} is not numeric: it holds {brief(values, 3)}. Keep only measurements there, "
        "with NaN where they are missing."
    )


def as_grid(grid: Any) -> pd.Index:
    """Return the grid as an index that keeps its type and, if it has one, its name."""
    grid = unmasked(to_pandas(grid))
    if np.ndim(grid) != 1 or len(grid) < 2:
        raise ValueError("grid must list the time of each column of Y, and at least two.")
    column = pd.Series(grid).reset_index(drop=True)
    kind = kind_of(column)
    if kind == "factor":
        refuse_numbers_as_text(column.tolist(), "grid")
        raise ValueError(
            f"grid holds {brief(column.tolist(), 3)}. Give numbers, timedeltas or datetimes."
        )
    times = finite_numbers(column, kind, "grid")
    repeated = pd.Series(times).duplicated()
    if repeated.any():
        raise ValueError(
            f"grid repeats the time {brief(column[repeated].tolist(), 3)}. Give each column of "
            "Y its own time."
        )
    if column.dtype == object or isinstance(column.dtype, pd.ArrowDtype):
        return numbers_like(column, times.copy()).rename(column.name)
    return pd.Index(column, copy=True)


def check_rows(n_rows: int, Y: Response, argument: str = "X") -> None:
    if len(Y) == n_rows:
        return
    if n_points_of(Y) == n_rows:
        raise ValueError(
            f"Y looks transposed: {argument} has {n_rows} rows and Y has shape {Y.shape}. Pass "
            "Y.T, with one row per curve."
        )
    raise ValueError(
        f"X and Y have inconsistent numbers of samples: {n_rows} and {len(Y)} rows. Give each "
        "curve (in long data, each point) one row in both."
    )


def refuse_infinite(Y: Response) -> None:
    for rows in blocks(*Y.shape):
        infinite = np.isinf(np.asarray(Y[rows]))
        if infinite.any():
            row, column = np.argwhere(infinite)[0]
            place = f"row {row + rows.start}" + (f", column {column}" if n_points_of(Y) else "")
            raise ValueError(
                f"Y has an infinite value (inf) at {place}, counting from 0. Correct it (the log "
                "of zero?) or set it to NaN to mark it as missing."
            )


def refuse_empty(n_observed: float) -> None:
    if not n_observed:
        raise ValueError("Y has no observed values: all are NaN or have weight zero.")


def observed_margins(Y: Response) -> tuple[Array, Array]:
    """Flag the curves and the time points that have any observed value."""
    if is_dask(Y):
        import dask

        present = ~np.isnan(Y)
        curves, points = dask.compute(present.any(axis=1), present.any(axis=0))
    else:
        curves, points = np.ones(len(Y), dtype=bool), np.zeros(Y.shape[1], dtype=bool)
        # One column shows that most curves have data, and one curve most times: little is read.
        for rows in blocks(*Y.shape):
            block = Y[rows]
            doubtful = np.isnan(block[:, Y.shape[1] // 2])
            curves[rows][doubtful] = ~np.isnan(block[doubtful]).all(axis=1)
            points |= ~np.isnan(block[:16]).all(axis=0)
            points[~points] = ~np.isnan(block[:, ~points]).all(axis=0)
    refuse_empty(curves.sum())
    return curves, points


def typical_value(Y: Response) -> float:
    """Return a value near the data, to subtract before squaring."""
    for rows in blocks(len(Y), Y.shape[1], 2**16):
        block = np.asarray(Y[rows], dtype=np.float64)
        if np.isfinite(block).any():
            return float(block[np.isfinite(block)].mean())
    return 0.0
