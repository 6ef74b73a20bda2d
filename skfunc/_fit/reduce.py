"""The one pass over the response that reduces it to sums by cell."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skfunc._numerics.arrays import Array, blocks, row_dot, row_kronecker, sum_by
from skfunc._numerics.linalg import pair_products, pairs

_SMALL_BLOCK = 2**16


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
    """Reduce curves on a grid, with NaN at missing points, in blocks that stay in cache."""
    n_curves, n_points = curves.shape
    cross, squares = np.empty((n_curves, basis.shape[1])), np.empty(n_curves)
    count = np.full(n_curves, float(n_points))
    cells, local = np.unique(cell, return_inverse=True)
    gram_by_cell, products = None, None
    complete = np.ones(n_curves, dtype=bool)
    for rows in blocks(n_curves, n_points, _SMALL_BLOCK):
        centred = np.subtract(curves[rows], offset, dtype=np.float64)
        squares[rows] = row_dot(centred, centred)
        gappy = np.flatnonzero(np.isnan(squares[rows]))
        if len(gappy):
            if gram_by_cell is None or products is None:
                products = pair_products(basis)
                gram_by_cell = np.zeros((len(cells), products.shape[1]))
            missing = np.isnan(centred)
            centred[missing] = 0.0
            squares[rows] = row_dot(centred, centred)
            present, gappy = ~missing[gappy], gappy + rows.start
            count[gappy], complete[gappy] = present.sum(axis=1), False
            touched, member = np.unique(local[gappy], return_inverse=True)
            exposure = sum_by(member, present * weight[gappy, None], len(touched))
            gram_by_cell[touched] += exposure @ products
        # Infinite values surface in `squares`, where the caller reports them.
        with np.errstate(invalid="ignore"):
            cross[rows] = centred @ basis
    time_gram = basis.T @ basis / n_points
    if gram_by_cell is not None:
        complete_mass = sum_by(local, weight * count * complete, len(cells))
        first, second, table = pairs(basis.shape[1])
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
            time_gram[part.cells] += part.time_gram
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
    n_cells, n_features = int(cell.max()) + 1, basis.shape[1]
    centred = np.subtract(values, offset, dtype=np.float64)
    missing = np.isnan(centred)
    centred[missing] = 0.0
    weight = weight * ~missing
    shape = (n_cells, len(basis))
    exposure = sparse.coo_array((weight, (cell, time)), shape).tocsc()
    time_gram = np.zeros((n_cells, n_features**2))
    for times in blocks(len(basis), n_features**2):
        time_gram += exposure[:, times] @ row_kronecker(basis[times], basis[times])
    with np.errstate(invalid="ignore"):
        weighted = weight * centred
    cross = sparse.coo_array((weighted, (cell, time)), shape) @ basis
    parts = (sum_by(cell, part, n_cells) for part in (weighted * centred, weight, weight > 0))
    time_gram = time_gram.reshape(n_cells, n_features, n_features)
    return CellSums(np.arange(n_cells), time_gram, cross, *parts)
