"""Data sets in memory, from which the refit path builds its replicates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.reduction import subject_order
from skfunc._input.frames import take_rows
from skfunc._input.response import refuse_empty, refuse_infinite, typical_value
from skfunc._input.study import Study, check_subject_count
from skfunc._numerics.arrays import Array, sum_by

#: Gives the mean response for rows of covariates.
Mean = Callable[[pd.DataFrame], Array]


class Sample(NamedTuple):
    """A data set in memory. Subjects are numbered as the draws number them."""

    frame: pd.DataFrame
    Y: Array
    subject: Array
    weight: Array | None

    def take(self, rows: Array) -> "Sample":
        weight = None if self.weight is None else self.weight[rows]
        return Sample(take_rows(self.frame, rows), self.Y[rows], self.subject[rows], weight)

    def point_weights(self) -> Array:
        """Return the weight of each point, 0 if missing, with one row per row of Y."""
        observed = ~np.isnan(self.Y).reshape(len(self.Y), -1)
        return observed * (1.0 if self.weight is None else self.weight[:, None])

    def moments(self, values: Array) -> list[Array]:
        """Return each subject's total weight, and weighted sums of `values` and their squares."""
        weights, n_subjects = self.point_weights(), int(self.subject.max()) + 1
        values = np.nan_to_num(values).reshape(weights.shape)
        return [
            sum_by(self.subject, (weights * values**k).sum(axis=1), n_subjects) for k in range(3)
        ]


def load(study: Study) -> tuple[Sample, Array]:
    """Return the rows that have data, and the study's number for each of their subjects."""
    Y = np.asarray(study.Y, dtype=np.float64)
    refuse_infinite(Y)
    everything = Sample(study.frame, Y, study.subject, study.weight if study.is_weighted else None)
    rows = np.flatnonzero(everything.point_weights().any(axis=1))
    refuse_empty(len(rows))
    subjects = subject_order(*everything.moments(Y - typical_value(Y)))
    check_subject_count(len(subjects))
    rank = np.empty(len(study.labels), dtype=np.intp)
    rank[subjects] = np.arange(len(subjects))
    return everything._replace(subject=rank[study.subject]).take(rows), subjects


@dataclass(frozen=True, eq=False)
class RowPopulation:
    """Data as `mean + errors`; `mean_at` gives the mean for other rows."""

    data: Sample
    mean: Array
    errors: Array
    mean_at: Mean

    @cached_property
    def subject_rows(self) -> list[Array]:
        order = np.argsort(self.data.subject, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.data.subject[order])) + 1)

    def rows_of(self, subjects: Array) -> Array:
        return np.concatenate([self.subject_rows[subject] for subject in subjects])
