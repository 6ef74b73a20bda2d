"""Whom the rows belong to: what is resampled, what shares a correlation, and what is left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.columns import warn_of_look_alikes
from skfunc._input.frames import refuse_lazy, to_pandas
from skfunc._input.groupings import MIN_SUBJECTS, Grouping, columns_of, grouped, holds_lists
from skfunc._input.masks import unmasked, unmasked_array
from skfunc._input.response import numeric_column
from skfunc._numerics.arrays import Array, ratio
from skfunc._numerics.draws import Draws
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Units(Stored, record="units"):
    """Each row's subject, as a position in `labels`, and its weight. Weights average 1."""

    subject: Array
    labels: Array
    weight: Array
    is_weighted: bool
    #: Whether draws are to follow the subjects' numbers, and not the order of their responses.
    is_ordered: bool = False
    grouping: Grouping | None = None

    @classmethod
    def read(cls, groups: Any, sample_weight: Any, n_rows: int, strata: Any = None) -> "Units":
        """Without groups, all rows belong to one subject."""
        columns = columns_of(np.zeros(n_rows) if groups is None else groups, n_rows)
        coded = {name: as_labels(column, "groups", n_rows) for name, column in columns.items()}
        layers = None if strata is None else as_labels(strata, "strata", n_rows)
        (subject, labels), grouping = grouped(coded, layers)
        weight = as_weights(sample_weight, n_rows)
        units = cls(subject, labels, weight, sample_weight is not None, grouping=grouping)
        return replace(units, is_ordered=units.dependence is not None)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def dependence(self) -> Grouping | None:
        """The grouping, unless the units are simply independent."""
        tied = self.grouping
        return tied if tied and (tied.crossed is not None or tied.strata is not None) else None

    @property
    def crossed(self) -> Array | None:
        return None if self.grouping is None else self.grouping.crossed

    def each_way(self) -> list["Units"]:
        """Return the units of each crossed column, or else these."""
        return (
            [self]
            if self.crossed is None
            else [self.regrouped(way[self.subject]) for way in self.crossed]
        )

    @property
    def given_weight(self) -> Array | None:
        """The weights, if the user gave any."""
        return self.weight if self.is_weighted else None

    @property
    def first_rows(self) -> Array:
        return np.unique(self.subject, return_index=True)[1]

    def take(self, rows: Array | slice) -> "Units":
        return replace(self, subject=self.subject[rows], weight=self.weight[rows])

    def regrouped(self, unit: Array) -> "Units":
        """Return a copy in which `unit`, a number from 0 for each row, replaces the subject."""
        return replace(self, subject=unit, labels=np.arange(unit.max() + 1), grouping=None)

    def ranked(self, subjects: Array) -> "Units":
        """Keep these subjects, in this order. Rows of any other must have no data."""
        rank = np.zeros(len(self), dtype=np.intp)
        rank[subjects] = np.arange(len(subjects))
        grouping = self.grouping and self.grouping.take(subjects)
        return replace(
            self, subject=rank[self.subject], labels=self.labels[subjects], grouping=grouping
        )

    def by_content(self, totals: Array) -> "Units":
        """Number the units, strata and levels by the totals of their rows, and not by label."""
        assert self.grouping is not None
        totals = np.bincount(self.subject, np.nan_to_num(totals * self.weight), len(self))

        def ranks(codes: Array) -> Array:
            sums = np.bincount(codes, totals)
            # Rounding keeps ties tied, whatever the order of summation.
            order = np.argsort(ratio(sums, np.abs(sums).max()).round(10), kind="stable")
            # Later code merges and contrasts neighbours, so those must not be alike.
            return np.random.default_rng(0).permutation(len(sums))[np.argsort(order)][codes]

        crossed, strata = self.grouping.crossed, self.grouping.strata
        crossed = None if crossed is None else np.array(list(map(ranks, crossed)))
        grouping = replace(
            self.grouping, crossed=crossed, strata=None if strata is None else ranks(strata)
        )
        return replace(self, grouping=grouping).ranked(np.argsort(ranks(np.arange(len(self)))))

    def folds(self, most: int) -> list[Array]:
        """Return sets of subjects to leave out in turn: one each, unless they are too many."""
        return [np.arange(first, len(self), most) for first in range(min(len(self), most))]

    def draws(self, seed: int, wild: bool) -> Draws:
        """Return the random multipliers, or draws with replacement, of the subjects."""
        return Draws(seed, len(self), wild)


def _one_per_row(values: Any, argument: str, n_rows: int) -> pd.Series:
    refuse_lazy(values, argument)
    values = unmasked(to_pandas(values))
    if isinstance(values, str):
        raise ValueError(
            f"{argument} takes one value per row, not a column name. Pass data[{values!r}]."
        )
    is_flat = isinstance(values, list) and not holds_lists(values)
    if not (is_flat or isinstance(values, pd.Series | pd.Categorical | pd.Index)):
        values = unmasked_array(values)
        values = values[:, 0] if values.shape[1:] == (1,) else values
    if getattr(values, "ndim", 1) != 1 or len(values) != n_rows:
        raise ValueError(
            f"{argument} has shape {np.shape(values)} but there are {n_rows} rows. Give one "
            "value for each curve (in long data, each point)."
        )
    return pd.Series(values)


def as_labels(values: Any, argument: str, n_rows: int) -> tuple[Array, Array]:
    """Return each row's subject as a number from 0, and the label of each number."""
    codes, distinct = pd.factorize(_one_per_row(values, argument, n_rows))
    labels = np.asarray(distinct, dtype=object)
    missing = codes < 0
    if distinct.dtype.kind not in "iuf" and any(isinstance(label, str) for label in labels):
        missing |= np.array([not str(label).strip() for label in labels])[codes]
        warn_of_look_alikes(labels.tolist(), argument)
    if missing.any():
        raise ValueError(
            f"{argument} has {missing.sum()} missing labels, first at position "
            f"{missing.argmax()}. Fill them in, or drop those rows from X, Y and groups."
        )
    return codes, labels


def as_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return weights that average 1."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight) and not isinstance(sample_weight, str):
        sample_weight = np.full(n_rows, sample_weight)
    weight = numeric_column(_one_per_row(sample_weight, "sample_weight", n_rows), "sample_weight")
    invalid = ~(np.isfinite(weight) & (weight >= 0))
    if invalid.any():
        raise ValueError(
            f"sample_weight is {weight[invalid][0]} at position {invalid.argmax()}. Weights must "
            "be finite and not negative; use 0 to leave a curve out."
        )
    if not weight.any():
        raise ValueError("sample_weight is zero everywhere. Give some curve a positive weight.")
    return weight / weight.mean()


def check_subject_count(n_subjects: int) -> None:
    if n_subjects < MIN_SUBJECTS:
        raise ValueError(
            f"groups names only {n_subjects} subject(s) with data, and resampling needs at least "
            f"{MIN_SUBJECTS}. Check that groups holds subject labels, not conditions."
        )
