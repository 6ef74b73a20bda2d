"""Targets of a band: many linear functions of the coefficients, evaluated in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from skfunc._core.arrays import Array, blocks, row_dot
from skfunc._core.layout import Layout
from skfunc._core.linalg import pair_products


class Target(Protocol):
    def __len__(self) -> int: ...

    def values(self, coef: Array) -> Array:
        """Map coefficients (m, p) to values (m, len(self))."""

    def variances(self, covariance: Array) -> Array:
        """Map covariances (m, p, p) to variances (m, len(self))."""

    def split(self, size: int) -> Iterator["Target"]:
        """Yield consecutive parts of about `size` values."""


@dataclass(frozen=True, eq=False)
class GridTarget:
    """Every row of covariate features at every row of time features."""

    covariate: Array
    time: Array
    #: `pair_products(time)`, which all parts share.
    time_pairs: Array
    layout: Layout

    def __len__(self) -> int:
        return len(self.covariate) * len(self.time)

    def values(self, coef: Array) -> Array:
        curves = (self.covariate @ self.layout.spread(coef)).reshape(-1, self.time.shape[1])
        return (curves @ self.time.T).reshape(len(coef), -1)

    def variances(self, covariance: Array) -> Array:
        by_row = pair_products(self.covariate) @ self.layout.fold(covariance)
        by_row = by_row.reshape(-1, self.time_pairs.shape[1])
        return (by_row @ self.time_pairs.T).reshape(len(covariance), -1)

    def split(self, size: int) -> Iterator["GridTarget"]:
        for rows in blocks(len(self.covariate), len(self.time), size):
            for times in blocks(len(self.time), 1, size):
                yield GridTarget(
                    self.covariate[rows], self.time[times], self.time_pairs[times], self.layout
                )


@dataclass(frozen=True, eq=False)
class DenseTarget:
    """One linear function per row of `matrix`."""

    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    def values(self, coef: Array) -> Array:
        return coef @ self.matrix.T

    def variances(self, covariance: Array) -> Array:
        return row_dot(self.matrix @ covariance, self.matrix)

    def split(self, size: int) -> Iterator["DenseTarget"]:
        # Variances pass through p numbers per value.
        for rows in blocks(len(self), self.matrix.shape[1], size):
            yield DenseTarget(self.matrix[rows])


@dataclass(frozen=True, eq=False)
class OwnValues:
    """The coefficients at `positions` themselves: the predictions of a model refitted in full."""

    positions: range

    def __len__(self) -> int:
        return len(self.positions)

    def values(self, coef: Array) -> Array:
        return coef[:, self.positions.start : self.positions.stop].copy()

    def variances(self, covariance: Array) -> Array:
        return covariance[:, self.positions, self.positions]

    def split(self, size: int) -> Iterator["OwnValues"]:
        return (OwnValues(self.positions[part]) for part in blocks(len(self), 1, size))
