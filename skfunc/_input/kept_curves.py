"""A bounded sample of a study's single curves, for the questions that sums cannot answer."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skfunc._input.cells import detached, holds_curves, value_codes
from skfunc._input.response import Response
from skfunc._input.study import Study
from skfunc._numerics.arrays import BLOCK, Array, blocks, mean_by, ratio, sum_by
from skfunc._storage import Stored

#: At most this many curves and numbers (16 MB) are kept, unless that leaves too few subjects.
_MOST_CURVES, _MOST_NUMBERS, _FEWEST_SUBJECTS = 20_000, 2 * BLOCK, 100


@dataclass(frozen=True, eq=False)
class KeptCurves(Stored, record="kept curves"):
    """Copies of curves, sorted by subject. `Y` is (curves, channels, times)."""

    frame: pd.DataFrame
    Y: Array
    subject: Array
    weight: Array
    #: Numbers the curves of one subject that share their covariates and weight. If all curves were
    #: kept, each has its own.
    cell: Array
    #: How many of its cell's curves each one stands for.
    stands_for: Array
    #: The mean of all of each cell's curves, unless all were kept.
    cell_means: Array | None
    #: The share of these subjects' curves that are in a cell with a kept curve.
    share_shown: float
    #: Each curve's position among the study's rows, and the labels of all the study's subjects.
    rows: Array | None = None
    labels: Array | None = None
    n_rows: int = 0

    @classmethod
    def of(cls, study: Study, has_data: Array, used: list[str], seed: int) -> "KeptCurves":
        """Keep all curves or, past the limits, random ones of as many subjects as possible."""
        responses, rows = list((study.channels or {None: study.Y}).values()), has_data.nonzero()[0]
        room = min(_MOST_CURVES, _MOST_NUMBERS // (len(responses) * study.Y.shape[1]))
        stream, everyone = np.random.default_rng([seed, 6]), np.unique(study.units.subject[rows])
        chosen = stream.permutation(everyone)[: max(room, _FEWEST_SUBJECTS)]
        rows = rows[np.isin(study.units.subject[rows], chosen)]
        # Sorting by content first keeps the choice from depending on the order of the rows.
        totals = np.concatenate(
            [
                np.nansum(np.asarray(study.Y[rows[some]]), axis=1, dtype=np.float64)
                for some in blocks(len(rows), study.Y.shape[1])
            ]
        )
        rows = rows[np.lexsort([totals, study.units.subject[rows]])]
        cell, stands_for, means, n_rows = np.arange(len(rows)), np.ones(len(rows)), None, len(rows)
        if n_rows > (count := max(room, len(chosen))):
            cells = _cells(study, rows, used)
            kept = _thinned(study.units.subject[rows], cells, count, stream)
            shown, cell = np.unique(cells[kept], return_inverse=True)
            members = np.flatnonzero(np.isin(cells, shown))
            labels = np.searchsorted(shown, cells[members])
            means = np.stack([_means(each, rows[members], labels) for each in responses], axis=1)
            stands_for, rows = (np.bincount(labels) / np.bincount(cell))[cell], rows[kept]
        in_order = np.sort(rows)
        Y = np.stack([np.asarray(each[in_order], dtype=np.float64) for each in responses], axis=1)
        frame, weight = detached(study.rows_of_frame(rows)), study.units.take(rows).weight
        Y, subject = Y[np.searchsorted(in_order, rows)], study.units.subject[rows]
        of_cells = cell, stands_for, means, stands_for.sum() / n_rows
        return cls(frame, Y, subject, weight, *of_cells, rows, study.units.labels, len(has_data))

    def in_channels(self, regions: Iterable[list[int]]) -> "KeptCurves":
        """Keep the mean of each of some sets of channels, where all of a set have data."""
        places = list(regions)

        def means(curves: Array) -> Array:
            return np.stack([curves[:, own].mean(axis=1) for own in places], axis=1)

        cell_means = None if self.cell_means is None else means(self.cell_means)
        return replace(self, Y=means(self.Y), cell_means=cell_means)

    def with_data(self) -> "KeptCurves":
        seen = ~np.isnan(self.Y).all(axis=(1, 2))
        by_curve = ("frame", "Y", "subject", "weight", "cell", "stands_for")
        rows = None if self.rows is None else self.rows[seen]
        return replace(self, **{name: getattr(self, name)[seen] for name in by_curve}, rows=rows)

    @property
    def means(self) -> Array:
        """For each curve, the mean of those that it stands for."""
        return self.Y if self.cell_means is None else self.cell_means[self.cell]

    @property
    def shares(self) -> Array:
        """Weights under which each subject counts once."""
        return self.stands_for / np.bincount(self.subject, self.stands_for)[self.subject]

    def as_averages(self) -> Array:
        """Make each curve like the mean of those it stands for, with its cell's mean exact."""
        if self.cell_means is None:
            return self.Y
        deviations = self.Y - mean_by(self.cell, self.Y, ~np.isnan(self.Y))
        return self.cell_means[self.cell] + deviations / np.sqrt(self.stands_for)[:, None, None]


def _cells(study: Study, rows: Array, used: list[str]) -> Array:
    keys = [study.units.subject[rows], study.units.weight[rows]]
    columns = study.frame.loc[:, study.frame.columns.isin(used)].iloc[rows].items()
    keys += [value_codes(column) for _, column in columns if not holds_curves(column)]
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _thinned(subject: Array, cell: Array, count: int, stream: np.random.Generator) -> Array:
    """Pick a curve of every subject, then of every cell, and then from cells in proportion."""
    order = stream.permutation(len(cell))
    table = pd.DataFrame({"subject": subject[order], "cell": cell[order]})
    depth = table.groupby("cell").cumcount() / np.bincount(cell)[cell[order]]
    turn = table.groupby(["subject", depth]).cumcount()
    return np.sort(order[np.lexsort([turn, depth])[:count]])


def _means(Y: Response, rows: Array, labels: Array) -> Array:
    """Average the observed values of the `rows` that share a label, reading them in blocks."""
    totals, counts = np.zeros((2, labels.max() + 1, Y.shape[1]))
    in_order = np.argsort(rows)
    for some in blocks(len(rows), Y.shape[1]):
        values, own = np.asarray(Y[rows[in_order[some]]], np.float64), labels[in_order[some]]
        counts += np.bincount(own, minlength=len(counts))[:, None]
        if (is_missing := np.isnan(values)).any():
            counts -= sum_by(own, 1.0 * is_missing, len(counts))
            values = np.where(is_missing, 0.0, values)
        totals += sum_by(own, values, len(totals))
    return ratio(totals, counts)
