"""Where a result was evaluated, in the user's own terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.columns import from_numbers, kind_of, to_numbers
from skfunc._input.frames import TIME
from skfunc._input.labelled import in_order
from skfunc._input.long_table import at_each_time
from skfunc._input.response_form import CHANNEL
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

#: The suffix of the columns that hold a contrast's reference values.
REFERENCE = " (reference)"


class Curve(NamedTuple):
    """One curve of a band: its covariates, and its times in order with their flat positions."""

    covariates: dict[str, Any]
    times: pd.Index
    positions: Array


@dataclass(frozen=True, eq=False)
class Coordinates(Stored, record="coordinates"):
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
    #: If there are channels, each row comes once for each, and has it in the last column.
    n_channels: int = 0
    #: What was resampled, if that is more than subjects.
    grouping: str = ""

    def with_channels(self, names: Sequence[Any]) -> "Coordinates":
        if CHANNEL in self.rows:
            raise ValueError(
                f"A band names its channels in a column {CHANNEL!r}. Rename that covariate."
            )
        rows = self.rows.iloc[np.arange(len(self.rows)).repeat(len(names))].reset_index(drop=True)
        labels = pd.Categorical.from_codes(
            np.arange(len(rows)) % len(names), pd.Index(names, tupleize_cols=False)
        )
        return replace(self, rows=rows.assign(**{CHANNEL: labels}), n_channels=len(names))

    def read(self, values: Any, argument: str) -> Any:
        """Return a user's values at these points, with any labels checked."""
        channels = list(self.rows[CHANNEL].iloc[: self.n_channels]) if self.n_channels else []
        return in_order(values, argument, None if self.is_numbers else self.grid, channels)

    @property
    def is_numbers(self) -> bool:
        """Whether each row is a single number, so that there are no curves."""
        return self.window is not None or (self.is_pairwise and self.grid is None)

    @property
    def axis_label(self) -> str:
        if self.grid is None:
            return self._along()
        return self.axis if self.grid.name is None else str(self.grid.name)

    @property
    def window_label(self) -> str:
        if self.window is None:
            return ""
        return f"{self.axis_label} from {readable(self.window[0])} to {readable(self.window[1])}"

    @property
    def is_one_curve(self) -> bool:
        if self.grid is not None:
            return len(self.rows) == 1
        return _n_distinct(self.covariates()) == 1

    def to_frame(self) -> pd.DataFrame:
        rows = self.rows.reset_index(drop=True)
        if self.window is not None:
            ends = pd.DataFrame(dict(zip(("start", "end"), self.window, strict=True)), rows.index)
            return beside(rows, ends)
        return rows if self.grid is None else at_each_time(rows, self.grid, self.axis)

    def covariates(self) -> pd.DataFrame:
        """Return, for each row, the values that tell its curve from the others."""
        rows = self.rows.reset_index(drop=True)
        if self.grid is not None or self.is_numbers:
            return rows
        along = self._along()
        others, reference = rows.drop(columns=along), along + REFERENCE
        if reference not in others or (kind := kind_of(rows[along])) == "factor":
            return others
        # A reference that moves with the time would make a curve of every point.
        rest, n_curves = others.drop(columns=reference), _n_distinct(others)
        is_scattered = 2 * n_curves > len(rows) and _n_distinct(rest) < n_curves
        if is_scattered and not rows.drop(columns=reference).duplicated().any():
            return rest
        lag = pd.Series(to_numbers(rows[along], kind) - to_numbers(rows[reference], kind))
        lag = lag.groupby((lag / (lag.abs().max() or 1.0)).round(6), dropna=False).transform("min")
        rest[f"{along} (lag)"] = from_numbers(
            lag.to_numpy(), "number" if kind == "number" else "duration"
        )
        return rest if _n_distinct(rest) < n_curves else others

    def _along(self) -> str:
        """Name the column that points run along."""
        rows, reference = self.rows, self.axis + REFERENCE
        if self.axis != TIME and kind_of(rows[self.axis]) == "factor":
            # The axis was only a guess, so prefer the numeric column with the most values.
            counts = {
                n: column.nunique() for n, column in rows.items() if kind_of(column) != "factor"
            }
            if counts and max(counts.values()) > 1:
                return max(counts, key=counts.__getitem__)
        if reference in rows and rows[self.axis].nunique() == 1 < rows[reference].nunique():
            return reference
        return self.axis

    def curves(self) -> Iterator[Curve]:
        if self.grid is not None:
            order = self.grid.argsort()
            for row in range(len(self.rows)):
                covariates = {name: column.iloc[row] for name, column in self.rows.items()}
                yield Curve(covariates, self.grid[order], row * len(order) + order)
            return
        times = self.rows[self._along()].reset_index(drop=True).sort_values(kind="stable")
        others = self.covariates().loc[times.index]
        names = list(others.columns)
        parts = others.groupby(names, observed=True, dropna=False) if names else [((), others)]
        for key, part in parts:
            covariates = dict(zip(names, key, strict=True))
            yield Curve(covariates, pd.Index(times.loc[part.index]), part.index.to_numpy())

    def panels(self) -> list[tuple[str, Array]]:
        """Return the name and rows of each channel, pair of levels or term's level, if any."""
        rows = self.rows.reset_index(drop=True)
        if self.grid is None or self.is_numbers:
            return []
        if not self.is_pairwise:
            has_reference = any(str(name).endswith(REFERENCE) for name in rows.columns)
            is_term = self.is_effect and not has_reference
            rows = (
                rows.select_dtypes("category")
                if is_term
                else rows[[CHANNEL] * (self.n_channels > 0)]
            )
            if _n_distinct(rows) == 1:
                return []
        panel = rows.groupby(list(rows.columns), observed=True, sort=False).ngroup().to_numpy()
        names = describe(rows.drop_duplicates())
        return [(name, np.flatnonzero(panel == number)) for number, name in enumerate(names)]


def beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Join two tables. A covariate that is named like a result gives way, and says so."""
    names = {name: f"{name} (covariate)" for name in results.columns}
    return pd.concat([covariates.rename(columns=names), results], axis=1)


def _n_distinct(rows: pd.DataFrame) -> int:
    return len(rows.drop_duplicates()) if rows.shape[1] else 1


def describe(rows: pd.DataFrame) -> list[str]:
    """Name each row by what it compares, and by what sets it apart from the other rows."""
    parts = []
    for name, column in rows.items():
        texts = [f"{name} = {readable(value)}" for value in column]
        if f"{name}{REFERENCE}" in rows:
            others = zip(texts, rows[f"{name}{REFERENCE}"], strict=True)
            parts.append([f"{text} vs {readable(other)}" for text, other in others])
        elif str(name).endswith(REFERENCE) and name.removesuffix(REFERENCE) in rows:
            continue
        elif len(rows) == 1 or len(set(texts)) > 1:
            parts.append(texts)
    return [", ".join(part[row] for part in parts) for row in range(len(rows))]


def runs(flags: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and last position of each stretch of equal values other than 0."""
    edges = np.flatnonzero(np.diff(flags, prepend=0, append=0))
    return ((a, b - 1) for a, b in pairwise(edges.tolist()) if flags[a])


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def readable(value: Any) -> str:
    """Like `shown`, but an hour back is "-01:00:00", where pandas has "-1 days +23:00:00"."""
    if not isinstance(value, pd.Timedelta):
        return shown(value)
    text = str(abs(value)).removeprefix("0 days ")
    return "-" * (value < pd.Timedelta(0)) + (text.rstrip("0") if "." in text else text)
