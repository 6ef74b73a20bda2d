"""Where a result was evaluated, in the user's own terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.long_table import at_each_time
from skfunc._numerics.arrays import Array


class Curve(NamedTuple):
    """One curve of a band: its covariates, and its times in order with their flat positions."""

    covariates: dict[str, Any]
    times: pd.Index
    positions: Array


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Where a band was evaluated: each of `rows` at each time of `grid`.

    Without a grid, each row is one point, and holds its own time in the column `axis`.
    """

    rows: pd.DataFrame
    grid: pd.Index | None
    axis: str
    label: str
    is_effect: bool
    #: The first and last time, if each row is one number that sums up that stretch of its curve.
    window: tuple[Any, Any] | None = None
    #: If those numbers are times on a cycle, its length; in seconds unless they are plain numbers.
    period: float | None = None
    is_pairwise: bool = False

    @property
    def axis_label(self) -> str:
        return self.axis if self.grid is None or self.grid.name is None else str(self.grid.name)

    @property
    def is_one_curve(self) -> bool:
        if self.grid is not None:
            return len(self.rows) == 1
        others = (column for name, column in self.rows.items() if name != self.axis)
        return all(column.nunique(dropna=False) == 1 for column in others)

    def to_frame(self) -> pd.DataFrame:
        if self.grid is None or self.window is not None:
            return self.rows.reset_index(drop=True)
        return at_each_time(self.rows, self.grid, self.axis)

    def curves(self) -> Iterator[Curve]:
        if self.grid is not None:
            order = self.grid.argsort()
            for row in range(len(self.rows)):
                covariates = {name: column.iloc[row] for name, column in self.rows.items()}
                yield Curve(covariates, self.grid[order], row * len(order) + order)
            return
        rows = self.rows.reset_index(drop=True).sort_values(self.axis, kind="stable")
        others = [name for name in rows.columns if name != self.axis]
        parts = rows.groupby(others, observed=True, dropna=False) if others else [((), rows)]
        for key, part in parts:
            covariates = dict(zip(others, key, strict=True))
            yield Curve(covariates, pd.Index(part[self.axis]), part.index.to_numpy())


def runs(flags: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and last position of each stretch of equal values other than 0."""
    edges = np.flatnonzero(np.diff(flags, prepend=0, append=0))
    return ((a, b - 1) for a, b in pairwise(edges.tolist()) if flags[a])


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
