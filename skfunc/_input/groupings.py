"""Several columns of groups, and strata: from the user's labels to the units that are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import as_frame, brief, to_pandas
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

MIN_SUBJECTS = 5


@dataclass(frozen=True, eq=False)
class Grouping(Stored, record="grouping"):
    """What ties a study's units together, beyond the rows that each of them has."""

    description: str
    #: If two columns are crossed, the units are their cells: each unit's level in each column.
    crossed: Array | None = None
    #: Each unit's stratum.
    strata: Array | None = None

    @property
    def argument(self) -> str:
        return "strata" if self.crossed is None else "crossed groups"

    @property
    def n_levels(self) -> int:
        """The number of levels of the crossed column that has fewer."""
        assert self.crossed is not None
        return min(len(np.unique(way)) for way in self.crossed)

    def take(self, units: Array) -> "Grouping":
        crossed, strata = (
            None if a is None else a[..., units] for a in (self.crossed, self.strata)
        )
        return replace(self, crossed=crossed, strata=strata)


def columns_of(groups: Any, n_rows: int) -> dict[str, Any]:
    """Return the columns of `groups` by name."""
    groups = to_pandas(groups)
    if isinstance(groups, pd.MultiIndex):
        groups = groups.to_frame(index=False)
    elif (
        isinstance(groups, pd.Series)
        and len(groups)
        and isinstance(groups.iloc[0], dict | list | np.ndarray)
    ):
        groups = pd.DataFrame(groups.tolist())
    elif isinstance(groups, list | tuple) and holds_lists(groups):
        are_columns = len(groups) != n_rows == len(groups[0])
        groups = dict(enumerate(groups)) if are_columns else pd.DataFrame(list(groups))
    elif (
        isinstance(groups, list | tuple)
        and 1 < len(groups) < min(n_rows, MIN_SUBJECTS)
        and isinstance(groups[0], str)
    ):
        raise ValueError(f"groups takes one label per row, not names. Pass data[{list(groups)}].")
    if isinstance(groups, Mapping) and all(np.ndim(column) == 1 for column in groups.values()):
        return {str(name): column for name, column in groups.items()}
    shape: tuple[int, ...] = getattr(groups, "shape", ())
    if len(shape) == 2 and shape[0] == n_rows and shape[1] > 1:
        return dict(as_frame(groups, "groups").items())
    return {"groups": groups}


def holds_lists(values: Any) -> bool:
    """Say whether the first item is a list or an array. A tuple may be a label, so it is not."""
    return len(values) > 0 and np.ndim(values[0]) > 0 and not isinstance(values[0], tuple)


#: Each row's level as a number from 0, and the label of each number.
Coded = tuple[Array, Array]


def grouped(columns: dict[str, Coded], strata: Coded | None) -> tuple[Coded, Grouping | None]:
    """Return the units, and how they are tied together if there is anything to say."""
    if strata is not None:
        # A column that only repeats the strata names no unit.
        finer = {name: each for name, each in columns.items() if not _is_nested(strata, each)}
        columns = {name: _crossing(strata, each) for name, each in (finer or columns).items()}
    outer = dict(columns)
    for name in reversed(columns):
        if any(_is_nested(columns[name], other) for key, other in outer.items() if key != name):
            del outer[name]
    counts = [f"{len(labels):,} levels of {name!r}" for name, (_, labels) in outer.items()]
    inner = [name for name in columns if name not in outer]
    nesting = f", with {brief(inner)} nested in them" if inner else ""
    if len(outer) > 2:
        raise ValueError(
            f"groups has the crossed columns {brief(list(outer))}. With three, the variances that "
            "are added and taken away seldom leave a usable one. Give the two that are samples, "
            "and put any with few levels in the model."
        )
    if len(outer) == 2 and strata is not None:
        raise ValueError(
            f"groups has the crossed columns {brief(list(outer))}, and strata cannot go with "
            "those. Give one column, of the sampling units."
        )
    for name, (_, labels) in outer.items():
        if len(columns) > 1 and len(labels) < MIN_SUBJECTS:
            raise ValueError(
                f"Column {name!r} of groups has only {len(labels)} levels, and resampling needs "
                f"{MIN_SUBJECTS}. Put it in the model. If the columns together name a subject, "
                "pass data.groupby(columns).ngroup()."
            )
    first, *second = outer.values()
    if second:
        cells = _crossing(first, second[0])
        rows = np.unique(cells[0], return_index=True)[1]
        crossed = np.array([_by_label(column)[rows] for column in (first, second[0])])
        return cells, Grouping(f"{counts[0]} crossed with {counts[1]}{nesting}", crossed=crossed)
    if strata is None:
        return first, Grouping(f"{counts[0]}{nesting}") if inner else None
    stratum = _by_label(strata)[np.unique(first[0], return_index=True)[1]]
    if (is_alone := np.bincount(stratum)[_by_label(strata)] == 1).any():
        raise ValueError(
            f"The strata {brief(pd.unique(strata[1][strata[0][is_alone]]))} have a single unit in "
            "groups, so their variance is unknown. Merge each with a like stratum, or if its unit "
            "was certain to be drawn, use that unit's own sub-units. To analyse a subgroup, keep "
            "all rows and give the others a sample_weight of 0."
        )
    description = f"{len(stratum):,} units in {len(strata[1]):,} strata{nesting}"
    return first, Grouping(description, strata=stratum)


def _by_label(column: Coded) -> Array:
    """Number the levels in the order of their labels, so that the order of rows is of no matter."""
    codes, labels = column
    return np.argsort(np.argsort(list(map(str, labels)), kind="stable"))[codes]


def _crossing(first: Coded, second: Coded) -> Coded:
    pair = _by_label(first) * len(second[1]) + _by_label(second)
    _, rows, codes = np.unique(pair, return_index=True, return_inverse=True)
    labels = zip(first[1][first[0][rows]], second[1][second[0][rows]], strict=True)
    return codes, np.fromiter(labels, object, len(rows))


def _is_nested(inner: Coded, outer: Coded) -> bool:
    first_rows = np.unique(inner[0], return_index=True)[1]
    return bool((outer[0] == outer[0][first_rows][inner[0]]).all())
