"""Many linear functions of the coefficients, evaluated in blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy import sparse

from skfunc._fit.column_index import ColumnIndex
from skfunc._numerics.arrays import BLOCK, Array, blocks, row_dot
from skfunc._numerics.linalg import pair_products


class ValueMap(Protocol):
    def __len__(self) -> int: ...

    def values(self, coef: Array) -> Array:
        """Map coefficients (m, p) to values (m, len(self))."""

    def split(self, size: int) -> Iterator[Self]:
        """Yield consecutive parts of about `size` values."""


class LinearMap(ValueMap, Protocol):
    @property
    def curve_length(self) -> int:
        """The number of consecutive values that are known to share their covariates."""

    def variances(self, covariance: Array) -> Array:
        """Map covariances (m, p, p) to variances (m, len(self))."""

    def factorized(self) -> tuple[Array, "LinearMap"]:
        """Return a matrix (r, p) with few rows, and the rest of the map, which takes r numbers."""

    def along(self, operator: Any) -> "LinearMap":
        """Apply a matrix to each curve, a curve being a run of as many values as it has columns."""


@dataclass(frozen=True, eq=False)
class GridMap:
    """Every row of covariate features at every row of time features."""

    covariate: Array
    #: It may be sparse, if only values are wanted.
    time: Any
    index: ColumnIndex
    #: `pair_products(time)`, where the parts of a map share it.
    time_pairs: Array | None = None

    def __len__(self) -> int:
        return len(self.covariate) * self.time.shape[0]

    @property
    def curve_length(self) -> int:
        return self.time.shape[0]

    @cached_property
    def _keeps_times(self) -> bool:
        """Whether `time` is the identity, as it is from a grid's nodes to the grid."""
        size = self.time.shape[1]
        is_square = sparse.issparse(self.time) and self.time.shape[0] == size
        return (
            is_square
            and np.abs(self.time.diagonal() - 1).max() < 1e-12 > abs(self.time).sum() / size - 1
        )

    def values(self, coef: Array) -> Array:
        curves = self.index.spread(coef)
        if sparse.issparse(self.time) and len(self.covariate) > curves.shape[1]:
            curves = self.in_time(curves).reshape(*curves.shape[:2], -1)
            return (self.covariate @ np.ascontiguousarray(curves)).reshape(len(coef), -1)
        return self.in_time(self.covariate @ curves)

    def in_time(self, curves: Array) -> Array:
        """Turn coefficients of the time features (m, curves, features) into values (m, any)."""
        if not self._keeps_times:
            return (curves.reshape(-1, curves.shape[2]) @ self.time.T).reshape(len(curves), -1)
        return curves.reshape(len(curves), -1)

    def variances(self, covariance: Array) -> Array:
        if len(self.covariate) == 1 and self.time.shape[0] < 8 * len(self.index):
            # For one short curve, gathering the covariance by pairs costs more than it saves.
            rows = self.covariate[:, self.index.covariate] * self.time[:, self.index.time]
            return row_dot(rows @ covariance, rows)
        time_pairs = pair_products(self.time) if self.time_pairs is None else self.time_pairs
        by_row = pair_products(self.covariate) @ self.index.fold(covariance)
        return (by_row.reshape(-1, time_pairs.shape[1]) @ time_pairs.T).reshape(len(covariance), -1)

    def factorized(self) -> tuple[Array, LinearMap]:
        index, n_rows, size = self.index, len(self.covariate), len(self.index)
        if n_rows * index.n_time >= size:
            return np.eye(size), self
        matrix = np.zeros((n_rows, index.n_time, size))
        matrix[:, index.time, np.arange(size)] = self.covariate[:, index.covariate]
        row, time = np.divmod(np.arange(n_rows * index.n_time), index.n_time)
        curves = ColumnIndex(row, time, n_rows, index.n_time)
        return matrix.reshape(-1, size), GridMap(np.eye(n_rows), self.time, curves)

    def along(self, operator: Any) -> LinearMap:
        if operator.shape[1] != self.time.shape[0]:
            return Combined.along_curves(self, operator, len(self.index))
        return GridMap(self.covariate, operator @ self.time, self.index)

    def split(self, size: int) -> Iterator["GridMap"]:
        time_pairs = pair_products(self.time)
        for rows in blocks(len(self.covariate), self.time.shape[0], size):
            for times in blocks(self.time.shape[0], 1, size):
                yield GridMap(self.covariate[rows], self.time[times], self.index, time_pairs[times])


@dataclass(frozen=True, eq=False)
class DenseMap:
    """One linear function per row of `matrix`."""

    matrix: Array
    curve_length: ClassVar[int] = 1

    def __len__(self) -> int:
        return len(self.matrix)

    def values(self, coef: Array) -> Array:
        return coef @ self.matrix.T

    def variances(self, covariance: Array) -> Array:
        return row_dot(self.matrix @ covariance, self.matrix)

    def factorized(self) -> tuple[Array, LinearMap]:
        if len(self) >= self.matrix.shape[1]:
            return np.eye(self.matrix.shape[1]), self
        return self.matrix, DenseMap(np.eye(len(self)))

    def along(self, operator: Any) -> LinearMap:
        curves = self.matrix.reshape(-1, operator.shape[1], self.matrix.shape[1])
        return DenseMap(np.concatenate([operator @ curve for curve in curves]))

    def split(self, size: int) -> Iterator["DenseMap"]:
        # Variances pass through p numbers per value.
        for rows in blocks(len(self), self.matrix.shape[1], size):
            yield DenseMap(self.matrix[rows])


@dataclass(frozen=True, eq=False)
class Selection:
    """The coefficients at `positions` themselves: the predictions of a model refitted in full."""

    positions: range

    def __len__(self) -> int:
        return len(self.positions)

    def values(self, coef: Array) -> Array:
        return coef[:, self.positions.start : self.positions.stop].copy()

    def split(self, size: int) -> Iterator["Selection"]:
        return (Selection(self.positions[part]) for part in blocks(len(self), 1, size))


@dataclass(frozen=True, eq=False)
class Composed:
    """A map of coefficients that first go through `matrix`."""

    inner: LinearMap
    #: It may be sparse, if only values are wanted.
    matrix: Any

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def curve_length(self) -> int:
        return self.inner.curve_length

    def values(self, coef: Array) -> Array:
        return self.inner.values(coef @ self.matrix.T)

    def variances(self, covariance: Array) -> Array:
        return self.inner.variances(self.matrix @ covariance @ self.matrix.T)

    def factorized(self) -> tuple[Array, LinearMap]:
        return self.matrix, self.inner

    def along(self, operator: Any) -> LinearMap:
        return Composed(self.inner.along(operator), self.matrix)

    def split(self, size: int) -> Iterator["Composed"]:
        return (Composed(part, self.matrix) for part in self.inner.split(size))


class _Unwritten:
    """A map that is applied without its `matrix`, which is built only for its variances."""

    @property
    def matrix(self) -> Array:
        raise NotImplementedError

    def variances(self, covariance: Array) -> Array:
        return DenseMap(self.matrix).variances(covariance)

    def factorized(self) -> tuple[Array, LinearMap]:
        return DenseMap(self.matrix).factorized()

    def split(self, size: int) -> Iterator[Any]:
        return DenseMap(self.matrix).split(size)


@dataclass(frozen=True, eq=False)
class PointMap(_Unwritten):
    """Each row of covariate features at its own row, `instant`, of the time features."""

    covariate: Array
    time: Any
    instant: Array
    index: ColumnIndex
    curve_length: int = 1

    def __len__(self) -> int:
        return len(self.instant)

    @property
    def matrix(self) -> Array:
        return self.covariate[:, self.index.covariate] * self.time[self.instant][:, self.index.time]

    def values(self, coef: Array) -> Array:
        matrices, values = self.index.spread(coef), np.zeros((len(self), len(coef)))
        for feature in np.flatnonzero(self.covariate.any(axis=0)):
            curves = self.time @ matrices[:, feature].T
            values += self.covariate[:, feature, None] * curves[self.instant]
        return values.T

    def along(self, operator: Any) -> LinearMap:
        return Combined.along_curves(self, operator, len(self.index))

    def split(self, size: int) -> Iterator[Any]:
        for rows in blocks(len(self), len(self.index), size):
            part = replace(self, covariate=self.covariate[rows], instant=self.instant[rows])
            yield DenseMap(part.matrix)


@dataclass(frozen=True, eq=False)
class Combined(_Unwritten):
    """A matrix times the values of some maps, laid end to end."""

    parts: Sequence[LinearMap]
    operator: Any
    n_coefficients: int
    curve_length: int = 1

    @classmethod
    def along_curves(cls, curves: LinearMap, operator: Any, n_coefficients: int) -> "Combined":
        each = sparse.kron(sparse.eye_array(len(curves) // operator.shape[1]), operator, "csr")
        return cls([curves], each, n_coefficients, operator.shape[0])

    def __len__(self) -> int:
        return self.operator.shape[0]

    @property
    def matrix(self) -> Array:
        return self.operator @ np.vstack([dense(part, self.n_coefficients) for part in self.parts])

    def values(self, coef: Array) -> Array:
        return (self.operator @ np.hstack([part.values(coef) for part in self.parts]).T).T

    def along(self, operator: Any) -> LinearMap:
        return self.along_curves(self, operator, self.n_coefficients)


def mixed(curves: LinearMap, weights: Array, n_coefficients: int) -> LinearMap:
    """Return each row of weights times a map's curves, of which it has one for each column."""
    length = len(curves) // weights.shape[1]
    if isinstance(curves, Composed):
        return replace(curves, inner=mixed(curves.inner, weights, curves.matrix.shape[0]))
    if isinstance(curves, GridMap) and curves.curve_length == length:
        return replace(curves, covariate=weights @ curves.covariate)
    operator = sparse.kron(weights, sparse.eye_array(length), "csr")
    return Combined([curves], operator, n_coefficients, length)


def dense(linear_map: ValueMap, n_coefficients: int) -> Array:
    """Return the map as a matrix with a row for each value."""
    if isinstance(linear_map, DenseMap | _Unwritten):
        return linear_map.matrix
    return np.ascontiguousarray(linear_map.values(np.eye(n_coefficients)).T)


def standard_errors(linear_map: LinearMap, covariance: Array) -> Array:
    variances = [part.variances(covariance[None])[0] for part in linear_map.split(BLOCK)]
    return np.sqrt(np.maximum(np.concatenate(variances), 0.0))
