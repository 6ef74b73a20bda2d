"""Covariates: any table becomes a pandas frame with text column names."""

import difflib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skfunc._input.arrow_tables import from_arrow, is_arrow_table, with_ordered_levels
from skfunc._input.cells import in_cells
from skfunc._input.masks import is_dask, unmasked
from skfunc._input.polars_tables import from_polars, is_polars
from skfunc._numerics.arrays import Array

#: The column that holds the position along the curve.
TIME = "t"

#: Marks, in its `attrs`, a frame that has lost the names of a Dask DataFrame.
_FROM_DASK = "skfunc_from_dask"

ColumnKey = str | int


def to_pandas(data: Any) -> Any:
    """Convert a polars or Arrow table or column, and pass anything else through."""
    if is_polars(data):
        return from_polars(data)
    if is_arrow_table(data):
        return from_arrow(data)
    return data.to_pandas() if hasattr(type(data), "to_pandas") else data


def _is_dask_frame(data: Any) -> bool:
    return is_dask(data) and hasattr(type(data), "columns") and data.ndim == 2


def refuse_lazy(data: Any, argument: str) -> None:
    """Refuse a table that is only a plan, since every step would run that plan again."""
    kind = type(data)
    if hasattr(kind, "collect") and not hasattr(kind, "to_pandas"):
        raise TypeError(
            f"{argument} is a lazy table ({kind.__name__}), but it must be in memory. Pass "
            f"{argument}.collect(); only Y may stay outside memory, as a Dask array or a memory "
            "map."
        )


@contextmanager
def blaming_lost_names(frame: pd.DataFrame) -> Iterator[None]:
    """Explain that a column cannot be found because the table was a Dask DataFrame."""
    try:
        yield
    except (KeyError, ValueError) as error:
        if _FROM_DASK not in frame.attrs or not (
            isinstance(error, KeyError) or "column" in str(error)
        ):
            raise
        raise TypeError(
            "X is a Dask DataFrame, which is read as an array, without its column names. Pass "
            "X.compute(); only Y may stay outside memory, as a Dask array or a memory map."
        ) from error


def positional_names(n_columns: int) -> list[str]:
    return [f"x{position}" for position in range(n_columns)]


def has_names(frame: Any) -> bool:
    return list(frame.columns) != positional_names(len(frame.columns))


def is_labelled(X: Any) -> bool:
    """Say whether the user named the columns, even if with names like our default x0, x1."""
    if _is_dask_frame(X):
        return False
    labels = X if isinstance(X, Mapping) else getattr(X, "column_names", getattr(X, "columns", ()))
    return any(isinstance(label, str) for label in labels)


def as_frame(X: Any, argument: str = "X", n_rows: int = 1) -> pd.DataFrame:
    """Return X as a frame that must not be written to; unnamed columns become x0, x1, ...

    None stands for `n_rows` rows with no covariates.
    """
    refuse_lazy(X, argument)
    if _is_dask_frame(X):
        frame = as_frame(X.compute().to_numpy(), argument)
        frame.attrs[_FROM_DASK] = True
        return frame
    X = unmasked(to_pandas(X))
    if sparse.issparse(X):
        raise TypeError(f"{argument} is a sparse matrix. Pass a DataFrame or a dense array.")
    if X is None:
        X = pd.DataFrame(index=pd.RangeIndex(n_rows))
    elif isinstance(X, pd.Series):
        X = X.to_frame()
    elif isinstance(X, Mapping):
        X = _from_columns(X, argument)
    elif isinstance(X, list | tuple) and len(X) and all(np.ndim(row) == 1 for row in X):
        X = pd.DataFrame(list(X))
    elif not isinstance(X, pd.DataFrame):
        X = unmasked(np.asanyarray(X)) if hasattr(X, "__array__") else X
        array = check_array(
            X, dtype=None, ensure_all_finite=False, ensure_min_features=0, input_name=argument
        )
        X = pd.DataFrame(array, copy=False)
    if not len(X):
        raise ValueError(f"{argument} has no rows. Check the filter that produced it.")
    unnamed = list(X.columns) == list(range(X.shape[1]))
    names = positional_names(X.shape[1]) if unnamed else [str(name) for name in X.columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{argument} has two columns called {repeated!r}. Rename or drop one.")
    if list(X.columns) != names:
        X = X.copy(deep=False)
        X.columns = names
    return with_ordered_levels(X)


def _from_columns(given: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """Put columns side by side by position, where pandas would realign them by label."""
    labelled = {name: _as_column(each, f"{argument}[{name!r}]") for name, each in given.items()}
    columns = {name: unmasked(to_pandas(values)) for name, values in labelled.items()}
    lengths = {name: len(values) for name, values in columns.items() if _has_rows(values)}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of {argument} differ in length: {lengths}. Give each the same number "
            "of values, or a single value that is not in a list."
        )
    check_indexes(**{f"{argument}[{name!r}]": values for name, values in labelled.items()})
    index = index_of(labelled)
    index = pd.RangeIndex(max(lengths.values(), default=1)) if index is None else index
    columns = {k: v.set_axis(index) if isinstance(v, pd.Series) else v for k, v in columns.items()}
    return pd.DataFrame(columns, index=index)


def _as_column(values: Any, argument: str) -> Any:
    if isinstance(values, Mapping):
        return pd.Series(values)
    if getattr(values, "ndim", 0) != 2 or values.shape[1] < 2:
        return values
    if not isinstance(values, pd.DataFrame):
        return in_cells(values)
    warn_of_text_order(list(values.columns), argument)
    return pd.Series(in_cells(values), values.index)


def warn_of_text_order(labels: list[Any], argument: str) -> None:
    """A pivot sorts labels such as t1, t2, ..., t10 as text, which shuffles every curve."""
    # A hyphen after a letter joins a name to its number, and is no sign.
    pattern = r"(\D*?)((?:(?<![^\W_])-)?\d+(?:\.\d+)?)(\D*)"
    found = [
        part
        for label in labels
        if isinstance(label, str) and (part := re.fullmatch(pattern, label))
    ]
    if len(found) < len(labels) or len({part.group(1, 3) for part in found}) > 1:
        return
    numbers = [float(part[2]) for part in found]
    if labels == sorted(labels) and numbers != sorted(numbers):
        warnings.warn(
            f"The columns of {argument} are sorted as text ({brief(labels)}), and they are matched "
            f"to the grid by position. Put them in the order of time, or pass {argument}."
            "to_numpy() if the grid is in this order too.",
            stacklevel=2,
        )


def _has_rows(values: Any) -> bool:
    return isinstance(values, list | tuple) or bool(np.ndim(values))


def counts_rows(frame: pd.DataFrame) -> bool:
    """Say whether the row labels are just 0, 1, 2, ..."""
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def take_rows(frame: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Select rows. They keep their labels, which a step may use, unless those only count rows."""
    return frame.iloc[rows].reset_index(drop=True) if counts_rows(frame) else frame.iloc[rows]


def column_name(key: ColumnKey, names: Sequence[str], argument: str = "X") -> str:
    """Resolve a column given by name or by position."""
    if isinstance(key, Integral) and not isinstance(key, bool):
        if -len(names) <= int(key) < len(names):
            return names[int(key)]
        raise ValueError(
            f"Column position {key} is out of range: {argument} has {len(names)} feature(s). "
            "Positions count from 0."
        )
    if not isinstance(key, str):
        raise TypeError(f"A column is given by its name or position, not by {key!r}.")
    if key in names:
        return key
    raise ValueError(f"{argument} has no column {key!r}. {_remedy_for_absent(key, names)}")


def _remedy_for_absent(key: str, names: Sequence[str]) -> str:
    listing = f"Its columns are {brief(names)}."
    prefixed = [name for name in names if name.endswith(f"__{key}")]
    if prefixed:
        return f"It became {prefixed[0]!r}: use that name, or set verbose_feature_names_out=False."
    if "x0" in names:
        listing = (
            "Its columns have no names: give positions, pass a DataFrame, or call "
            "set_output(transform='pandas') on the earlier step that returns an array."
        )
    if key == TIME:
        return (
            "For curves on a grid, start the pipeline with LongFormatFlattener, which adds it; "
            f"for long data, rename the time column to {TIME!r}. {listing}"
        )
    similar = difflib.get_close_matches(key, names, n=1) or [
        name for name in names if name.strip().casefold() == key.strip().casefold()
    ]
    return f"Did you mean {similar[0]!r}? {listing}" if similar and "x0" not in names else listing


def brief(values: Any, limit: int = 8) -> str:
    """List the first few values for a message."""
    shown = [value.item() if isinstance(value, np.generic) else value for value in values[:limit]]
    more = f" and {len(values) - limit} more" if len(values) > limit else ""
    return ", ".join(map(repr, shown)) + more


def remember_columns(estimator: Any, names: Sequence[str], named: bool) -> None:
    """Set scikit-learn's record of the columns seen in fit."""
    estimator.n_features_in_ = len(names)
    if named:
        estimator.feature_names_in_ = np.asarray(names, dtype=object)
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_


def fitted_names(estimator: Any, input_features: Any = None) -> list[str]:
    """Return the names of the columns seen in fit, or check and return `input_features`."""
    known = getattr(estimator, "feature_names_in_", None)
    if input_features is None:
        return positional_names(estimator.n_features_in_) if known is None else list(known)
    if known is not None and list(input_features) != list(known):
        raise ValueError("input_features is not equal to feature_names_in_")
    if len(input_features) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to number of features "
            f"({estimator.n_features_in_}), got {len(input_features)}"
        )
    return list(input_features)


def names_as_fitted(estimator: Any, names: Sequence[str], named: bool) -> list[str]:
    """Name new data's columns: as they are if both sides have names, else by position."""
    given, fitted = set(names), set(fitted_names(estimator))
    if named and (hasattr(estimator, "feature_names_in_") or given <= fitted or fitted <= given):
        return list(names)
    if len(names) != estimator.n_features_in_:
        raise ValueError(
            f"X has {len(names)} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Without names on both sides, "
            "columns are matched by position: pass the same columns as in fit."
        )
    if named != hasattr(estimator, "feature_names_in_"):
        warnings.warn(
            f"X has {'' if named else 'no '}column names, but {type(estimator).__name__} was "
            f"fitted {'without' if named else 'with'} them, so columns are matched by position. "
            "Pass the same kind of table as in fit.",
            stacklevel=3,
        )
    return fitted_names(estimator)


def index_of(data: Any) -> pd.Index | None:
    """Return the labels that the user gave to the rows of a pandas object, or of a dict of them."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return next((p.index for p in parts if isinstance(p, pd.Series | pd.DataFrame)), None)


def check_indexes(**arguments: Any) -> None:
    """Refuse pandas arguments whose rows would be paired differently by label and by position."""
    indexes = {}
    for name, value in arguments.items():
        parts: Any = value.items() if isinstance(value, Mapping) else ()
        if name == "groups" and isinstance(value, list | tuple) and value:
            parts = enumerate(value) if isinstance(value[0], pd.Series) else ()
        for label, part in [(f"{name}[{key!r}]", each) for key, each in parts] or [(name, value)]:
            if isinstance(part, pd.Series | pd.DataFrame):
                indexes[label] = part.index
    names = list(indexes)
    for name in names[1:]:
        first, other = indexes[names[0]], indexes[name]
        if len(first) == len(other) and not first.equals(other):
            raise ValueError(
                f"The indexes of {names[0]} and {name} disagree, so their rows may not belong "
                f"together. Align them with {name}.loc[{names[0]}.index], or pass "
                f"{name}.to_numpy() if the rows already match by position."
            )
