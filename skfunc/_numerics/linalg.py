"""Linear algebra on stacks of small symmetric matrices."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from skfunc._numerics.arrays import Array, blocks, row_dot
from skfunc._numerics.workers import with_progress

#: A column counts as dependent when earlier ones explain all but this share of its square.
DEPENDENT = 1e-11
_LEAF_SIZE = 14
_FEW_COLUMNS = 48


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals."""
    return np.einsum("...ii->...i", matrices)


def matvec(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def inverse_factor(matrices: Array) -> Array:
    """Invert the Cholesky factors; a matrix that is not positive definite gives NaN.

    For a stack, halving turns most of the work into products, which other threads can run beside.
    """
    if len(matrices) == 1 and matrices.size:
        lower, failed = lapack.dpotrf(matrices[0], lower=True)
        return np.full(matrices.shape, np.nan) if failed else lapack.dtrtri(lower, True)[0][None]
    factor = np.zeros(matrices.shape)
    _fill_inverse_factor(matrices, factor)
    return factor


def _fill_inverse_factor(matrices: Array, out: Array) -> None:
    size = matrices.shape[-1]
    if size <= _LEAF_SIZE:
        out[...] = _leaf_inverse_factor(matrices)
        return
    half = size // 2
    top, bottom = out[:, :half, :half], out[:, half:, half:]
    _fill_inverse_factor(matrices[:, :half, :half], top)
    below = matrices[:, half:, :half] @ transposed(top)
    _fill_inverse_factor(matrices[:, half:, half:] - below @ transposed(below), bottom)
    np.matmul(bottom, -(below @ top), out=out[:, half:, :half])


@lru_cache(maxsize=_LEAF_SIZE)
def _border(size: int) -> Array:
    return np.kron([[0.0, 1.0], [1.0, 1e200]], np.eye(size))


def _leaf_inverse_factor(matrices: Array) -> Array:
    # The Cholesky factor of [[A, I], [I, huge]] holds the inverse of A's in its lower left
    # corner, and costs less than NumPy's general inverse.
    size = matrices.shape[-1]
    bordered = np.empty((len(matrices), 2 * size, 2 * size))
    bordered[...] = _border(size)
    bordered[:, :size, :size] = matrices
    try:
        return transposed(np.linalg.cholesky(bordered)[:, size:, :size])
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_leaf_inverse_factor(matrix[None]) for matrix in matrices])


def _penalized_factor(gram: Array, penalty: Array) -> tuple[Array, Array]:
    size = gram.shape[-1]
    system = np.empty((*np.broadcast_shapes(gram.shape[:-2], penalty.shape[:-1]), size, size))
    system[...] = gram
    diagonal(system)[...] += penalty
    factor = inverse_factor(system)
    pivots = diagonal(factor) ** -2.0
    # Column 0 is the intercept; the others have about its scale unless they are empty.
    scale = np.maximum(diagonal(system), 1e-3 * system[:, :1, 0])
    factor[((pivots < DEPENDENT * scale) & (penalty == 0)).any(axis=-1)] = np.nan
    return factor, np.log(pivots).sum(axis=-1)


def penalized_inverse(gram: Array, penalty: Array) -> tuple[Array, Array]:
    """Return the inverses of `gram + diag(penalty)` and their log determinants before inversion.

    A system whose unpenalized columns are dependent gives NaN, never an arbitrary solution.
    """
    factor, log_det = _penalized_factor(gram, penalty)
    return transposed(factor) @ factor, log_det


def solve_for_penalties(gram: Array, rhs: Array, penalties: Array) -> list[Array]:
    """Return one system's solution, inverse's diagonal and log determinant under each penalty."""
    varies = np.ptp(penalties, axis=0) > 0
    if len(gram) > _FEW_COLUMNS and 0 < varies.sum() <= len(gram) / 2:
        return _solve_by_elimination(gram, rhs, penalties, varies)
    parts = []
    for some in with_progress(list(blocks(len(penalties), 4 * gram.size)), "smoothing"):
        factor, log_det = _penalized_factor(gram[None], penalties[some])
        solution = matvec(transposed(factor), factor @ rhs)
        parts.append((solution, np.einsum("mij,mij->mj", factor, factor), log_det))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _solve_by_elimination(gram: Array, rhs: Array, penalties: Array, varies: Array) -> list[Array]:
    """Solve under each penalty, factorising only once the columns whose penalty is constant."""
    held = ~varies
    factor, log_det = _penalized_factor(gram[np.ix_(held, held)][None], penalties[0, held])
    crossed, held_rhs = factor[0] @ gram[np.ix_(held, varies)], factor[0] @ rhs[held]
    rest = gram[np.ix_(varies, varies)] - crossed.T @ crossed
    inverse, rest_log_det = penalized_inverse(rest[None], penalties[:, varies])
    loadings, (solution, variances) = factor[0].T @ crossed, np.empty((2, *penalties.shape))
    solution[:, varies] = inverse @ (rhs[varies] - held_rhs @ crossed)
    solution[:, held] = held_rhs @ factor[0] - solution[:, varies] @ loadings.T
    variances[:, varies] = diagonal(inverse)
    variances[:, held] = np.sum(factor[0] ** 2, axis=0) + row_dot(loadings @ inverse, loadings)
    return [solution, variances, log_det + rest_log_det]


def first_dependency(gram: Array) -> Array | None:
    """Return the positions of the first set of dependent columns, the redundant one last."""
    scale = np.maximum(np.diag(gram), 1e-3 * gram[0, 0])
    remainder = gram / np.sqrt(np.outer(scale, scale))
    scaled = remainder.copy()
    for column in range(len(gram)):
        pivot = remainder[column, column]
        if pivot < 10 * DEPENDENT:
            loadings = np.linalg.solve(scaled[:column, :column], scaled[:column, column])
            return np.append(np.flatnonzero(np.abs(loadings) > 1e-4), column)
        row = remainder[column, column:].copy()
        remainder[column:, column:] -= np.outer(row, row / pivot)
    return None


@lru_cache(maxsize=32)
def pairs(size: int) -> tuple[Array, Array, Array]:
    """Return both members of each unordered pair, and the table from members to pair."""
    first, second = np.triu_indices(size)
    table = np.empty((size, size), dtype=np.intp)
    table[first, second] = table[second, first] = np.arange(len(first))
    return first, second, table


def pair_products(features: Array) -> Array:
    """Multiply each unordered pair of columns."""
    first, second, _ = pairs(features.shape[1])
    return features[:, first] * features[:, second]


def orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the columns' span."""
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-8 * sizes[0]]


def square_root(matrices: Array) -> Array:
    """Return the symmetric roots of positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ transposed(vectors)


def whitener(gram: Array, tolerance: float = 1e-10) -> Array:
    """Return W such that W' gram W is the identity, on the directions that have data."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > tolerance * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def covariance_root(sample: Array) -> Array:
    """Return R such that R'R is the sample covariance of the rows."""
    return (sample - sample.mean(axis=0)) / np.sqrt(len(sample) - 1)


def scaled_whitener(gram: Array, tolerance: float = 1e-14) -> Array:
    """Return what `whitener` does, for columns of very different sizes.

    With a tolerance of 0 it is square, and takes rounding for the least that a direction has.
    """
    scale = np.where(np.diag(gram) > 0, np.diag(gram), 1.0) ** -0.5
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > tolerance * values[-1] if tolerance else slice(None)
    return scale[:, None] * (vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1])))[:, kept]


def complement(columns: Array) -> Array:
    """Return an orthonormal basis of all that is orthogonal to some independent columns."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


def span(columns: Array) -> Array:
    """Return an orthonormal basis of columns whose sizes are about 1, or else only rounding."""
    sizes, directions = np.linalg.eigh(columns @ columns.T)
    return directions[:, sizes > 1e-12]
