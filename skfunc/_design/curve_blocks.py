"""Working through curves block by block, wherever they are stored."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from skfunc._input.masks import is_dask
from skfunc._input.response import Response
from skfunc._numerics.arrays import Array, blocks
from skfunc._numerics.workers import on_threads, with_progress


def map_blocks(
    work: Callable[..., Any], Y: Response, by_row: list[Array], shared: list[Any], width: int = 0
) -> Iterable[Any]:
    """Call `work` on blocks of whole curves, their share of each of `by_row`, and `shared`.

    `width` is how many numbers `work` holds for each curve; by default, the curve's length.
    """
    if not is_dask(Y):
        pieces = list(blocks(len(Y), width or Y.shape[1]))
        parts = on_threads(
            lambda rows: work(Y[rows], *(array[rows] for array in by_row), *shared), pieces
        )
        return with_progress(parts, "reading Y", len(pieces))
    import dask

    # Each chunk is processed on the worker that holds it, so only the results are sent back.
    Y = Y.rechunk({1: -1})
    ends = np.cumsum(Y.chunks[0])[:-1]
    chunks = zip(Y.to_delayed().ravel(), *(np.split(each, ends) for each in by_row), strict=True)
    common = [dask.delayed(each) for each in shared]
    return dask.compute(*(dask.delayed(work)(*chunk, *common) for chunk in chunks))


def cell_totals(Y: Array, cell: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the cells of some curves, and at each time their weighted sum and observed weight."""
    cells, local = np.unique(cell, return_inverse=True)
    members = sparse.csr_array((weight, (local, np.arange(len(Y)))), (len(cells), len(Y)))
    Y = np.asarray(Y, dtype=np.float64)
    totals = members @ Y
    if not np.isnan(totals.sum()):
        return cells, totals, np.broadcast_to(members.sum(axis=1)[:, None], totals.shape)
    present = ~np.isnan(Y)
    return cells, members @ np.where(present, Y, 0.0), members @ present.astype(float)
