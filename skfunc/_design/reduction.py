"""From a factored design and a response to per-subject sums."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfunc._design.curve_blocks import map_blocks
from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.working_response import link_curves, reduce_working
from skfunc._fit.families import Working
from skfunc._fit.reduce import CellSums, merge, reduce_curves, reduce_points
from skfunc._fit.sums import Sums
from skfunc._input.parameters import check_sums
from skfunc._input.response import Response, refuse_empty, refuse_infinite, typical_value
from skfunc._input.units import Units
from skfunc._numerics.arrays import Array, sum_by, take_in_place


@dataclass(frozen=True, eq=False)
class Reduction:
    """Sums of the response less `offset`.

    `subjects` gives the caller's number of each subject in the sums, and `rows` one curve or
    point of each cell: a point if the design does not factor over the grid, and then
    `rows_per_curve` is not 1. Subjects and cells with no data are left out.
    """

    sums: Sums
    offset: float
    subjects: Array
    rows: Array
    rows_per_curve: int

    @property
    def mean(self) -> float:
        return float(self.offset + self.sums.cross[:, 0].sum() / self.sums.mass.sum())

    @property
    def variance(self) -> float:
        return float(
            self.sums.squares.sum() / self.sums.mass.sum() - (self.mean - self.offset) ** 2
        )


def subject_order(mass: Array, total: Array, squares: Array) -> Array:
    """List the subjects with data, in an order set by the mean and spread of their responses.

    Draws refer to this order, so results do not depend on the order of rows or on labels.
    """
    present = np.flatnonzero(mass > 0)
    mean = total[present] / mass[present]
    variance = squares[present] / mass[present] - mean**2
    deviation = mean - total.sum() / mass.sum()
    scale = float(np.mean(variance + deviation**2))
    scale = scale if scale > 0 else 1.0
    # Rounding keeps ties tied, whatever the order of summation.
    keys = np.round([variance / scale, deviation / np.sqrt(scale)], 9)
    return present[np.lexsort(keys)]


def reduce_response(
    factored: Factored, Y: Response, units: Units, working: Working | None = None
) -> Reduction:
    """Make one pass over Y, or over a working response of the first model."""
    offset = typical_value(Y) if working is None else 0.0
    rows_per_curve = len(factored.pattern) // len(Y)
    subject, weight = units.subject.repeat(rows_per_curve), units.weight.repeat(rows_per_curve)
    cell, rows = distinct_rows([subject, factored.pattern], len(subject))
    n_covariate, n_time = factored.covariate.shape[1], factored.time.shape[1]
    n_pairs = n_covariate * (n_covariate + 1) // 2
    check_sums(n_pairs, "pairs of covariate columns", n_time, "merge the levels of a factor")
    if factored.instant is None:
        if working is not None:
            shared = [working, link_curves(factored, working), factored.time]
            parts = map_blocks(
                reduce_working, Y, [cell, weight, factored.pattern], shared, 8 * Y.shape[1]
            )
        else:
            parts = map_blocks(reduce_curves, Y, [cell, weight], [factored.time, offset], n_time**2)
        cells = merge(_within_limit(parts, len(rows)), len(rows), n_time)
    else:
        _check_cells(len(rows), n_time, is_implicit=len(cell) < 2 * len(rows))
        values = np.asarray(Y).ravel()
        if working is not None:
            working_weight, weighted = working(
                values, values if working.coef is None else factored.predict(working.coef)
            )
            values, weight = weighted / working_weight, weight * working_weight
        cells = reduce_points(values, cell, factored.instant, weight, factored.time, offset)
    if not np.isfinite(cells.squares).all():
        refuse_infinite(Y)
        raise ValueError("Y has values too large to square. Rescale it.")
    refuse_empty(cells.count.sum())

    owner, n_subjects = subject[rows], int(subject.max()) + 1
    moments = (cells.mass, cells.cross[:, 0], cells.squares)
    subjects = subject_order(*(sum_by(owner, moment, n_subjects) for moment in moments))
    subjects = np.sort(subjects) if units.is_ordered else subjects
    rank = np.empty(n_subjects, dtype=np.intp)
    rank[subjects] = np.arange(len(subjects))
    kept = np.flatnonzero(cells.mass > 0)
    kept = kept[np.argsort(rank[owner[kept]], kind="stable")]
    features = factored.covariate[factored.pattern[rows[kept]]]
    others = (part[kept] for part in (cells.cross, cells.squares, cells.mass, cells.count))
    # Select in place: a Gram matrix for each cell may be most of the memory in use.
    time_gram: Any = cells.time_gram
    if time_gram.ndim == 3:
        is_written = isinstance(time_gram, np.ndarray)
        time_gram = take_in_place(time_gram, kept) if is_written else time_gram.take(kept)
    sums = Sums(rank[owner[kept]], features, time_gram, *others)
    return Reduction(sums, offset, subjects, rows[kept], rows_per_curve)


def _check_cells(n_cells: int, n_time: int, is_implicit: bool = False) -> None:
    cells = "combinations of a subject and its covariates"
    remedy = "round the covariates that vary within a subject"
    check_sums(n_cells, cells, n_time, remedy, is_implicit)


def _within_limit(parts: Iterable[CellSums], n_cells: int) -> Iterator[CellSums]:
    """Check the size of the sums once a gap shows that each cell needs its own matrix."""
    for part in parts:
        if part.time_gram.ndim == 3:
            _check_cells(n_cells, part.time_gram.shape[1])
        yield part
