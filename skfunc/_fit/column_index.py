"""How the columns of a design factor into covariate features times time features."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skfunc._numerics.arrays import Array, summing
from skfunc._numerics.linalg import pairs
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class ColumnIndex(Stored, record="column index"):
    """Column j is covariate feature `covariate[j]` times time feature `time[j]`.

    Feature 0 on each side is the constant, and column 0 is the intercept.
    """

    covariate: Array
    time: Array
    n_covariate: int
    n_time: int

    def __len__(self) -> int:
        return len(self.time)

    def __add__(self, other: "ColumnIndex") -> "ColumnIndex":
        covariate = np.concatenate([self.covariate, other.covariate])
        time = np.concatenate([self.time, other.time])
        return ColumnIndex(covariate, time, self.n_covariate, self.n_time)

    @property
    def flat(self) -> Array:
        """Each column's place among all pairs of a covariate feature and a time feature."""
        return self.covariate * self.n_time + self.time

    def take(self, columns: Array) -> "ColumnIndex":
        return replace(self, covariate=self.covariate[columns], time=self.time[columns])

    def spread(self, coef: Array) -> Array:
        """Arrange coefficients (..., p) as matrices (..., n_covariate, n_time)."""
        flat = coef.reshape(-1, len(self))
        if self._is_in_order:
            matrices = flat.copy()
        elif self._sources is None:
            matrices = np.ascontiguousarray((self._spreader @ flat.T).T)
        else:
            matrices = np.take(flat, self._sources, axis=1)
            matrices[:, self._sources < 0] = 0.0
        return matrices.reshape(*coef.shape[:-1], self.n_covariate, self.n_time)

    def spread_rows(self, matrix: Array) -> Array:
        """Arrange the rows of a matrix (p, r) as (n_covariate, n_time, r)."""
        return self.spread(matrix.T).transpose(1, 2, 0)

    def pick(self, matrices: Array) -> Array:
        """Read the columns' entries out of matrices (..., n_covariate, n_time)."""
        return matrices[..., self.covariate, self.time]

    def gram(self, moments: Array) -> Array:
        """Turn moments (m, covariate pairs, n_time ** 2) into Gram matrices (m, p, p)."""
        return np.take(moments.reshape(len(moments), -1), self._gram_index, axis=1)

    def fold(self, covariance: Array) -> Array:
        """Add up covariances (m, p, p) by pair of features: (m, covariate pairs, time pairs)."""
        folded = self._folder @ covariance.reshape(len(covariance), -1).T
        n_time_pairs = len(pairs(self.n_time)[0])
        return np.ascontiguousarray(folded.T).reshape(len(covariance), -1, n_time_pairs)

    @cached_property
    def _is_in_order(self) -> bool:
        return np.array_equal(self.flat, np.arange(self.n_covariate * self.n_time))

    @cached_property
    def _sources(self) -> Array | None:
        """The column of each pair of features, or -1; None if some pair has several."""
        sources = np.full(self.n_covariate * self.n_time, -1)
        sources[self.flat] = np.arange(len(self))
        return sources if np.count_nonzero(sources >= 0) == len(self) else None

    @cached_property
    def _spreader(self) -> sparse.csc_array:
        return summing(self.flat, self.n_covariate * self.n_time)

    @cached_property
    def _covariate_pair(self) -> Array:
        return pairs(self.n_covariate)[2][np.ix_(self.covariate, self.covariate)]

    @cached_property
    def _gram_index(self) -> Array:
        return (self._covariate_pair * self.n_time + self.time[:, None]) * self.n_time + self.time

    @cached_property
    def _folder(self) -> sparse.csc_array:
        first, _, table = pairs(self.n_time)
        target = self._covariate_pair * len(first) + table[np.ix_(self.time, self.time)]
        return summing(target.ravel(), len(pairs(self.n_covariate)[0]) * len(first))
