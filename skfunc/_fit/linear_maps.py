"""Many linear functions of the coefficients, evaluated in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

from skfunc._fit.column_index import ColumnIndex
from skfunc._numerics.arrays import Array, blocks, row_dot
from skfunc._numerics.linalg import pair_products


class ValueMap(Protocol):
    def __len__(self) -> int: ...

    def values(self, coef: Array) -> Array:
        """Map coefficients (m, p) to values (m, len(self))."""

    def split(self, size: int) -> Iterator[Self]:
        """Yield consecutive parts of about `size` values."""


class LinearMap(ValueMap, Protocol):
    def variances(self, covariance: Array) -> Array:
        """Map covariances (m, p, p) to variances (m, len(self))."""


@dataclass(frozen=True, eq=False)
class GridMap:
    """Every row of covariate features at every row of time features."""

    covariate: Array
    time: Array
    #: `pair_products(time)`, which all parts share.
    time_pairs: Array
    index: ColumnIndex

    def __len__(self) -> int:
        return len(self.covariate) * len(self.time)

    def values(self, coef: Array) -> Array:
        curves = (self.covariate @ self.index.spread(coef)).reshape(-1, self.time.shape[1])
        return (curves @ self.time.T).reshape(len(coef), -1)

    def variances(self, covariance: Array) -> Array:
        by_row = pair_products(self.covariate) @ self.index.fold(covariance)
        by_row = by_row.reshape(-1, self.time_pairs.shape[1])
        return (by_row @ self.time_pairs.T).reshape(len(covariance), -1)

    def split(self, size: int) -> Iterator["GridMap"]:
        for rows in blocks(len(self.covariate), len(self.time), size):
            for times in blocks(len(self.time), 1, size):
                yield GridMap(
                    self.covariate[rows], self.time[times], self.time_pairs[times], self.index
                )


@dataclass(frozen=True, eq=False)
class DenseMap:
    """One linear function per row of `matrix`."""

    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    def values(self, coef: Array) -> Array:
        return coef @ self.matrix.T

    def variances(self, covariance: Array) -> Array:
        return row_dot(self.matrix @ covariance, self.matrix)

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
    matrix: Array

    def __len__(self) -> int:
        return len(self.inner)

    def values(self, coef: Array) -> Array:
        return self.inner.values(coef @ self.matrix.T)

    def variances(self, covariance: Array) -> Array:
        return self.inner.variances(self.matrix @ covariance @ self.matrix.T)

    def split(self, size: int) -> Iterator["Composed"]:
        return (Composed(part, self.matrix) for part in self.inner.split(size))
