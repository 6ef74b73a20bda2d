"""The array alias and the blocking helpers that keep memory bounded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

#: Numbers in one temporary array (8 MB), which stays in the processor's cache.
BLOCK = 2**20
#: Numbers that may be kept to save computing them again (128 MB).
CACHE = 2**24
#: Values evaluated at once for a batch of replicates.
PART = 2**14
_FEW_NUMBERS = 2**13


def blocks(length: int, width: int, budget: int = BLOCK) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of about `budget` numbers."""
    step = max(1, budget // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def summing(labels: Array, n_labels: int | None = None) -> sparse.csc_array:
    """Return the matrix that adds up the rows which share a label."""
    shape = int(labels.max()) + 1 if n_labels is None else n_labels, len(labels)
    return sparse.csc_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), shape)


def sum_by(labels: Array, values: Array, n_labels: int) -> Array:
    """Add up the rows of `values` that share a label."""
    if values.ndim == 1:
        return np.bincount(labels, values, n_labels)
    flat = values.reshape(len(labels), int(np.prod(values.shape[1:])))
    if flat.size <= _FEW_NUMBERS and flat.dtype == float:
        # A sparse matrix would take longer to build than to use.
        places = labels[:, None] * flat.shape[1] + np.arange(flat.shape[1])
        totals = np.bincount(places.ravel(), flat.ravel(), n_labels * flat.shape[1])
        return totals.astype(float, copy=False).reshape(n_labels, *values.shape[1:])
    return (summing(labels, n_labels) @ flat).reshape(n_labels, *values.shape[1:])


def mean_by(labels: Array, values: Array, is_seen: Array | None = None) -> Array:
    """Give each row the mean of the rows that share its label, where those are seen."""
    seen = np.ones(values.shape, dtype=bool) if is_seen is None else is_seen
    totals, counts = (
        sum_by(labels, each, labels.max() + 1) for each in (np.where(seen, values, 0.0), 1.0 * seen)
    )
    return ratio(totals, counts)[labels]


def rows_by(labels: Array) -> list[Array]:
    """List the rows of each label that occurs, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def row_kronecker(first: Array, second: Array) -> Array:
    """Multiply every column of `first` by every column of `second`, row by row."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def row_dot(first: Array, second: Array) -> Array:
    """Take dot products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def evenly(length: int, most: int) -> Array:
    """Return up to `most` evenly spaced positions, the first and last among them."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def at_quantiles(weights: Array, most: int) -> tuple[Array, Array]:
    """Choose up to `most` of some ordered items, with the share of the weight each stands for."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights / weights.sum()
    # The slight shift keeps a level from falling between two items, where rounding would decide.
    levels = (np.arange(most) + 0.4999871) / most * weights.sum()
    chosen, counts = np.unique(np.searchsorted(np.cumsum(weights), levels), return_counts=True)
    return chosen, counts / most


def take_in_place(rows: Array, kept: Array) -> Array:
    """Return `rows[kept]` in the memory of `rows`, which is overwritten. `kept` has no repeats."""
    is_left = np.ones(len(rows), dtype=bool)
    is_left[kept] = False
    source = np.append(kept, np.flatnonzero(is_left)).tolist()
    # Each cycle of the permutation needs room for one row only.
    for start in range(len(kept)):
        if source[start] == start:
            continue
        place, first = start, rows[start].copy()
        while (following := source[place]) != start:
            rows[place], source[place] = rows[following], place
            place = following
        rows[place], source[place] = first, place
    return rows[: len(kept)]


def column_norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", rows, rows))


def ratio(top: Array | float, bottom: Array) -> Array:
    """Divide by numbers that are not negative, with 0 where they are 0."""
    return top / np.where(bottom > 0, bottom, np.inf)


def trapezoid_weights(times: Array, cycle: float | None = None) -> Array:
    """Return the weights that integrate over rising times, or round the whole of their cycle."""
    gaps = np.diff(times)
    closing = 0.0 if cycle is None else cycle - gaps.sum()
    return (np.append(gaps, closing) + np.append(closing, gaps)) / 2


def shortest(lags: Array, cycle: float | None) -> Array:
    """Take differences of times the short way round their cycle, if they have one."""
    return lags if cycle is None else (lags + cycle / 2) % cycle - cycle / 2


def least_hole_in(gaps: Array) -> float:
    """Return the length past which a gap between times is not just their spacing."""
    stands_out = min(1.5 * np.sort(gaps)[-2], 4 * np.median(gaps))
    return float(max(stands_out, gaps.sum() / 8) * (1 + 1e-9))
