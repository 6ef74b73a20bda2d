"""A long table that is never built unless asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.cells import holds_curves
from skfunc._input.frames import TIME
from skfunc._input.response_form import ResponseForm
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


def at_each_time(rows: pd.DataFrame, grid: pd.Index, name: str) -> pd.DataFrame:
    row, point = np.divmod(np.arange(len(rows) * len(grid)), len(grid))
    return rows.copy().iloc[row].reset_index(drop=True).assign(**{name: grid[point]})


@dataclass(frozen=True, eq=False)
class LongTable(Stored, record="long table"):
    """Each row of `covariates` at each time of `grid`, curve after curve.

    In fit, `observed` flags the curves and the times at which the response has any value, and the
    points too if a covariate is a curve. `index` is the user's own index of the curves, if any.
    """

    covariates: pd.DataFrame
    grid: pd.Index
    observed: tuple[Array, ...] | None = None
    index: pd.Index | None = None
    form: ResponseForm = ResponseForm()  # noqa: RUF009
    ndim = 2

    @property
    def columns(self) -> list[str]:
        return [*self.covariates.columns, TIME]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.covariates) * len(self.grid), len(self.columns)

    def __len__(self) -> int:
        return self.shape[0]

    def to_frame(self) -> pd.DataFrame:
        """Build the table, with one row per curve and time."""
        frame = at_each_time(self.covariates, self.grid, TIME)
        for name, column in self.covariates.items():
            if holds_curves(column) and set(map(np.size, column)) == {len(self.grid)}:
                frame[name] = np.concatenate(column.tolist())
        return frame

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.to_frame().to_numpy(dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        """Select columns by name, or `[rows, columns]`, as a frame; rows alone give an array."""
        rows, columns = key if isinstance(key, tuple) else (slice(None), key)
        rows = slice(None) if rows is Ellipsis else rows
        if any(isinstance(column, str) for column in np.ravel(columns)):
            return self.to_frame()[columns].iloc[rows]
        if isinstance(key, tuple) and columns is not Ellipsis:
            return self.to_frame().iloc[rows, columns]
        return np.asarray(self)[key]

    # `make_column_selector` needs `iloc`; scikit-learn then expects the next two members too.

    @property
    def iloc(self) -> "_Indexer":
        return _Indexer(self, "iloc")

    @property
    def loc(self) -> "_Indexer":
        return _Indexer(self, "loc")

    def take(self, indices: Any, axis: int = 0) -> pd.DataFrame:
        return self.to_frame().take(indices, axis=axis)

    # These two protocols let a ColumnTransformer pick columns by name. scikit-learn moved from
    # the first to the second, and itself installs narwhals where it calls it.

    def __dataframe__(self, *args: Any, **kwargs: Any) -> Any:
        return self.to_frame().__dataframe__(*args, **kwargs)

    def __narwhals_dataframe__(self) -> Any:
        import narwhals

        frame = self.to_frame()
        return narwhals.from_native(frame).__narwhals_namespace__().from_native(frame)

    def __repr__(self) -> str:
        return f"LongTable({len(self.covariates)} curves x {len(self.grid)} points, {self.columns})"


@dataclass(frozen=True)
class _Indexer:
    """A pandas indexer that builds the table when it is used, and not when it is looked for."""

    table: LongTable
    name: str

    def __getitem__(self, key: Any) -> Any:
        return getattr(self.table.to_frame(), self.name)[key]
