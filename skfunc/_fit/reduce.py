"""The one pass over the response that reduces it to sums by cell."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skfunc._fit.cell_grams import cell_grams
from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot, row_kronecker, sum_by
from skfunc._numerics.linalg import matvec, pair_products, pairs

_SMALL_BLOCK = 2**16
#: Squares are added up before the offset is taken out only if that shrinks them by less than this
#: factor, since the subtraction loses as many digits.
_MOST_CANCELLED = 100


@dataclass(frozen=True, eq=False)
class CellSums:
    """The response's share of `Sums`, for the listed cells."""

    cells: Array
    time_gram: Array
    cross: Array
    squares: Array
    mass: Array
    count: Array


def reduce_curves(
    curves: Array, cell: Array, weight: Array, basis: Array, offset: float
) -> CellSums:
    """Reduce curves on a grid, with NaN at missing points. The first column of `basis` is 1."""
    given = curves, cell, weight, basis, offset
    return _reduce_in_place(*given) or _reduce_copies(*given)


def _reduce_in_place(
    curves: Array, cell: Array, weight: Array, basis: Array, offset: float
) -> CellSums | None:
    """Add up each cell's curves first, if they are complete and need no converting or centring."""
    cells, local = np.unique(cell, return_inverse=True)
    if curves.dtype != np.float64 or not curves.flags.c_contiguous or np.isnan(curves[:16]).any():
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        raw = sum_by(local, weight * matvec(curves[:, None], curves)[:, 0], len(cells))
        if not np.isfinite(raw.sum()):
            return None
    members = sparse.csr_array((weight, (local, np.arange(len(cell)))), (len(cells), len(cell)))
    pieces = list(blocks(len(cells), len(basis), 4 * _SMALL_BLOCK))
    pieces_of_members = [members[some] for some in pieces] if pieces[1:] else [members]
    cross = np.concatenate([piece @ curves @ basis for piece in pieces_of_members])
    mass, count = (sum_by(local, part, len(cells)) * len(basis) for part in (weight, weight > 0))
    squares = raw - offset * (2 * cross[:, 0] - offset * mass)
    if not squares.sum() > raw.sum() / _MOST_CANCELLED:
        return None
    cross -= np.outer(offset * mass, basis.mean(axis=0))
    return CellSums(cells, basis.T @ basis / len(basis), cross, squares, mass, count)


def _reduce_copies(
    curves: Array, cell: Array, weight: Array, basis: Array, offset: float
) -> CellSums:
    """Work on centred copies of blocks that stay in cache."""
    n_curves, n_points = curves.shape
    cross, squares = np.empty((n_curves, basis.shape[1])), np.empty(n_curves)
    count = np.full(n_curves, float(n_points))
    cells, local = np.unique(cell, return_inverse=True)
    gram_by_cell: Array | None = None
    first, second, table = pairs(basis.shape[1])
    products = None
    complete = np.ones(n_curves, dtype=bool)
    for rows in blocks(n_curves, n_points, _SMALL_BLOCK):
        centred = np.subtract(curves[rows], offset, dtype=np.float64)
        squares[rows] = row_dot(centred, centred)
        gappy = np.flatnonzero(np.isnan(squares[rows]))
        if len(gappy):
            if gram_by_cell is None:
                products = pair_products(basis) if n_points * len(first) <= CACHE else None
                gram_by_cell = np.zeros((len(cells), len(first)))
            missing = np.isnan(centred)
            centred[missing] = 0.0
            squares[rows] = row_dot(centred, centred)
            present, gappy = ~missing[gappy], gappy + rows.start
            count[gappy], complete[gappy] = present.sum(axis=1), False
            touched, member = np.unique(local[gappy], return_inverse=True)
            exposure = sum_by(member, present * weight[gappy, None], len(touched))
            if products is not None:
                gram_by_cell[touched] += exposure @ products
            else:
                for gappy_cell, weights in zip(touched, exposure, strict=True):
                    gram_by_cell[gappy_cell] += ((basis.T * weights) @ basis)[first, second]
        # Infinite values surface in `squares`, where the caller reports them.
        with np.errstate(invalid="ignore"):
            cross[rows] = centred @ basis
    time_gram = basis.T @ basis / n_points
    if gram_by_cell is not None:
        complete_mass = sum_by(local, weight * count * complete, len(cells))
        gram_by_cell += np.outer(complete_mass, time_gram[first, second])
        time_gram = np.take(gram_by_cell, table, axis=1)
    with np.errstate(invalid="ignore"):
        parts = (cross * weight[:, None], squares * weight, count * weight, count * (weight > 0))
    return CellSums(cells, time_gram, *(sum_by(local, part, len(cells)) for part in parts))


def merge(parts: Iterable[CellSums], n_cells: int, n_features: int) -> CellSums:
    """Add up the sums of blocks of curves, which may share cells."""
    cross = np.zeros((n_cells, n_features))
    squares, mass, count, complete_mass = np.zeros((4, n_cells))
    shared_gram: Array = np.zeros((n_features, n_features))
    time_gram: Array | None = None
    for part in parts:
        with np.errstate(invalid="ignore"):
            cross[part.cells] += part.cross
        squares[part.cells] += part.squares
        mass[part.cells] += part.mass
        count[part.cells] += part.count
        if part.time_gram.ndim == 2:
            shared_gram = part.time_gram
            complete_mass[part.cells] += part.mass
        else:
            if time_gram is None:
                time_gram = np.zeros((n_cells, n_features, n_features))
            first, last = part.cells[[0, -1]]
            is_run = last - first + 1 == len(part.cells)
            time_gram[slice(first, last + 1) if is_run else part.cells] += part.time_gram
    if time_gram is None:
        time_gram = shared_gram
    elif complete_mass.any():
        for cells in blocks(n_cells, n_features**2):
            time_gram[cells] += complete_mass[cells, None, None] * shared_gram
    return CellSums(np.arange(n_cells), time_gram, cross, squares, mass, count)


def reduce_points(
    values: Array, cell: Array, time: Array, weight: Array, basis: Array, offset: float
) -> CellSums:
    """Reduce long data; `time` indexes the rows of `basis`."""
    n_cells = int(cell.max()) + 1
    centred = np.subtract(values, offset, dtype=np.float64)
    missing = np.isnan(centred)
    centred[missing] = 0.0
    weight = weight * ~missing
    shape = (n_cells, len(basis))
    time_gram = cell_grams(sparse.coo_array((weight, (cell, time)), shape).tocsr(), basis)
    with np.errstate(invalid="ignore"):
        weighted = weight * centred
    cross = sparse.coo_array((weighted, (cell, time)), shape) @ basis
    parts = (sum_by(cell, part, n_cells) for part in (weighted * centred, weight, weight > 0))
    return CellSums(np.arange(n_cells), time_gram, cross, *parts)


def reduce_weighted_curves(weights: Array, weighted: Array, cell: Array, basis: Array) -> CellSums:
    """Reduce curves that have a weight at each point, 0 if missing; `weighted` is their product."""
    cells, local = np.unique(cell, return_inverse=True)
    is_seen = weights > 0
    squares = row_dot(weighted, weighted / np.where(is_seen, weights, 1.0))
    parts = weights, weighted @ basis, squares, is_seen.sum(axis=1, dtype=float)
    exposure, cross, squares, count = (sum_by(local, part, len(cells)) for part in parts)
    if len(basis) * basis.shape[1] ** 2 <= CACHE:
        grams = (exposure @ row_kronecker(basis, basis)).reshape(len(cells), basis.shape[1], -1)
    else:
        grams = np.array([basis.T * by_time @ basis for by_time in exposure])
    return CellSums(cells, grams, cross, squares, exposure.sum(axis=1), count)
