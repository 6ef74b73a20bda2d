"""Each cell's Gram matrix B'wB of the time features, written out or left implicit."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot, row_kronecker
from skfunc._numerics.linalg import matvec
from skfunc._storage import Stored

#: From this many products in a cell, one call to BLAS for each cell beats a sparse product.
_LARGE_CELL = 2**16
#: Matrices of more numbers than this stay implicit, if the cells have about one point each.
_MOST_WRITTEN = CACHE // 4


@dataclass(frozen=True, eq=False)
class ImplicitGrams(Stored, record="implicit grams"):
    """A covariate that varies along the curves makes a cell of every point."""

    #: The weight of each cell at each row of `basis`, as a sparse matrix.
    exposure: Any
    basis: Array
    ndim: ClassVar[int] = 3

    def __getitem__(self, cells: Any) -> Array:
        return _written(self.exposure[cells], self.basis)

    def take(self, cells: Any, axis: int = 0) -> "ImplicitGrams":
        return replace(self, exposure=self.exposure[cells])


def cell_grams(exposure: sparse.csr_array, basis: Array) -> Any:
    n_cells = exposure.shape[0]
    is_large = n_cells * basis.shape[1] ** 2 > _MOST_WRITTEN and exposure.nnz < 2 * n_cells
    return ImplicitGrams(exposure, basis) if is_large else _written(exposure, basis)


def times(grams: Any, vectors: Array) -> Array:
    """Multiply each cell's matrix by its own vector."""
    if not isinstance(grams, ImplicitGrams):
        return matvec(grams, vectors)
    exposure, basis = grams.exposure, grams.basis
    cell, values = np.arange(len(vectors)).repeat(np.diff(exposure.indptr)), exposure.data.copy()
    for some in blocks(len(cell), 16 * basis.shape[1]):
        values[some] *= row_dot(basis[exposure.indices[some]], vectors[cell[some]])
    return sparse.csr_array((values, exposure.indices, exposure.indptr), exposure.shape) @ basis


def combined(weights: Any, grams: Any) -> Array:
    """Add up the cells' matrices once for each row of `weights`, which may be sparse."""
    if isinstance(grams, ImplicitGrams):
        return _written(sparse.csr_array(weights @ grams.exposure), grams.basis)
    return (weights @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])


def scaled(grams: Any, factors: Array) -> Any:
    if isinstance(grams, ImplicitGrams):
        return replace(grams, exposure=sparse.diags_array(1.0 * factors) @ grams.exposure)
    return grams * factors[:, None, None]


def _written(exposure: sparse.csr_array, basis: Array) -> Array:
    """Return B'wB for each row w of `exposure`, in time that follows its number of entries."""
    n_cells, n_features = exposure.shape[0], basis.shape[1]
    grams = np.zeros((n_cells, n_features, n_features))
    if exposure.nnz * n_features**2 >= _LARGE_CELL * n_cells:
        for gram, (start, stop) in zip(grams, pairwise(exposure.indptr), strict=True):
            weights, times = exposure.data[start:stop], exposure.indices[start:stop]
            for some in blocks(len(times), n_features):
                rows = basis[times[some]]
                gram += (rows.T * weights[some]) @ rows
        return grams
    flat = grams.reshape(n_cells, -1)
    for cells in blocks(n_cells, n_features**2):
        part = exposure[cells].tocoo()
        # Only the times that these cells have, or irregular times would cost cells x times.
        times, local = np.unique(part.col, return_inverse=True)
        at_times = sparse.csc_array((part.data, (part.row, local)), (part.shape[0], len(times)))
        for some in blocks(len(times), n_features**2):
            rows = basis[times[some]]
            flat[cells] += at_times[:, some] @ row_kronecker(rows, rows)
    return grams
