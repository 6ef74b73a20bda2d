"""A whole study, checked as one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import as_frame, check_indexes, take_rows
from skfunc._input.masks import is_dask
from skfunc._input.response import Response, check_rows, n_points_of
from skfunc._input.response_form import ResponseForm
from skfunc._input.table_kind import TableKind
from skfunc._input.units import Units, check_subject_count
from skfunc._numerics.arrays import BLOCK, Array, blocks
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Study(Stored, record="study"):
    """What a bootstrap or a test was given, with rows matched by position."""

    frame: pd.DataFrame
    Y: Response
    units: Units
    table: TableKind = field(default_factory=TableKind)
    #: If the curves have channels, all of them by name; `Y` is then the first.
    channels: dict[Any, Response] | None = None

    @classmethod
    def read(
        cls,
        X: Any,
        y: Any,
        groups: Any,
        sample_weight: Any,
        form: ResponseForm | None = None,
        strata: Any = None,
    ) -> "Study":
        responses = (form or ResponseForm()).read(y)
        Y = next(iter(responses.values()))
        frame = as_frame(X, n_rows=len(Y))
        if groups is None:
            raise ValueError(
                "groups is required: resampling curves as if they were independent gives bands "
                "that are far too narrow. Pass groups=, the subject of each row; if each curve "
                "really is its own subject, pass groups=np.arange(len(Y))."
            )
        check_rows(len(frame), Y)
        if X is None and hasattr(groups, "__len__") and len(groups) == n_points_of(Y):
            check_rows(len(groups), Y, "groups")
        check_indexes(X=X, Y=y, groups=groups, sample_weight=sample_weight, strata=strata)
        units = Units.read(groups, sample_weight, len(frame), strata)
        check_subject_count(len(units))
        units = units.by_content(_row_totals(Y)) if units.dependence else units
        return cls(
            frame, Y, units, TableKind.of(X, frame), None if None in responses else responses
        )

    @property
    def is_long(self) -> bool:
        return n_points_of(self.Y) is None

    @property
    def n_channels(self) -> int:
        return len(self.channels or [self.Y])

    def rows_of_frame(self, rows: Array) -> pd.DataFrame:
        return self.frame.iloc[rows] if self.table.reads_row_labels else take_rows(self.frame, rows)

    def take(self, rows: Array) -> "Study":
        channels = self.channels and {name: Y[rows] for name, Y in self.channels.items()}
        frame, units = self.rows_of_frame(rows), self.units.take(rows)
        return Study(frame, self.Y[rows], units, self.table, channels)

    def row_mass(self, is_complete: bool = False) -> Array:
        """Return the weight of each row's observed points. Y is read unless it `is_complete`."""
        if is_complete:
            return self.units.weight * self.Y.shape[1]
        budget = self.Y.size if is_dask(self.Y) else BLOCK
        pieces = blocks(len(self.Y), self.Y.shape[1], budget)
        counts = [np.asarray((~np.isnan(self.Y[rows])).sum(axis=1)) for rows in pieces]
        return self.units.weight * np.concatenate(counts)


def _row_totals(Y: Response) -> Array:
    pieces = blocks(len(Y), Y.shape[1], Y.size if is_dask(Y) else BLOCK)
    return np.concatenate([np.asarray(np.nansum(Y[rows], axis=1, dtype=float)) for rows in pieces])
