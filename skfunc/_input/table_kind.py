"""The way back from our frames to the kind of table that the user passed."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from skfunc._input.arrow_tables import is_arrow_table, to_arrow
from skfunc._input.frames import has_names, is_labelled, positional_names
from skfunc._input.polars_tables import is_polars, to_polars
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class TableKind(Stored, record="table kind"):
    """What a user's estimator would get as X without a wrapper round it.

    The default gives a pandas frame if the columns have names, and otherwise an array.
    """

    library: Literal["numpy", "pandas", "polars", "arrow"] | None = None
    #: Our names for the columns seen in fit.
    names: tuple[str, ...] = ()
    #: The labels that pandas had for them, which need not be text.
    labels: pd.Index | None = None
    #: Their types in polars or Arrow.
    dtypes: tuple[Any, ...] = ()
    keeps_row_labels: bool = True
    #: Whether a step looks values up by them, so that rows must never be numbered afresh.
    reads_row_labels: bool = False

    @classmethod
    def of(cls, X: Any, frame: pd.DataFrame) -> "TableKind":
        """Describe X, which was read as `frame`."""
        names = tuple(frame.columns)
        if isinstance(X, pd.DataFrame):
            return cls("pandas", names, labels=X.columns.copy())
        if is_polars(X) and hasattr(X, "columns"):
            return cls("polars", names, dtypes=tuple(X.dtypes))
        if is_arrow_table(X):
            # A table that pandas wrote may hold its index, which is no column of the frame.
            types = dict(zip(X.schema.names, X.schema.types, strict=True))
            if types.keys() >= set(names):
                return cls("arrow", names, dtypes=tuple(types[name] for name in names))
        return cls("pandas" if has_names(frame) or is_labelled(X) else "numpy", names)

    @property
    def is_plain(self) -> bool:
        """Whether the table is an array, or a pandas frame whose columns the user named in text."""
        is_named = list(self.names) != positional_names(len(self.names))
        has_text_labels = self.labels is None or tuple(self.labels) == self.names
        return self.library == "numpy" or (
            self.library == "pandas" and is_named and has_text_labels
        )

    def build(self, frame: pd.DataFrame) -> Any:
        """Return these covariates as a new table, which a step is free to overwrite."""
        if not self.keeps_row_labels:
            frame = frame.reset_index(drop=True)
        if not frame.shape[1]:
            return frame.copy()
        if self.library is None:
            return frame.copy() if has_names(frame) else frame.to_numpy(copy=True)
        if self.library in ("polars", "arrow"):
            convert = to_polars if self.library == "polars" else to_arrow
            return convert(frame, dict(zip(self.names, self.dtypes, strict=True)))
        if not set(self.names) <= set(frame.columns):
            # Some columns are missing, so positions would mislead: keep the named frame.
            return frame.copy()
        if self.library == "numpy":
            return frame[list(self.names)].to_numpy(copy=True)
        if self.labels is None or tuple(self.labels) == self.names:
            return frame.copy()
        return frame[list(self.names)].copy().set_axis(self.labels, axis=1)
