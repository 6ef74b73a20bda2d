"""A change of the solver's columns, on which a penalty is diagonal in place of their own."""

from dataclasses import dataclass, replace

import numpy as np

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Coding(Stored, record="coding"):
    #: Takes coefficients of the new columns to those of the old. It mixes only covariate features.
    matrix: Array
    #: The penalties that have one number here share their lambda.
    shared: Array

    def recoded(self, sums: Sums, index: ColumnIndex) -> Sums:
        mixing, (old, new) = np.eye(index.n_covariate), np.nonzero(self.matrix)
        mixing[:, index.covariate] = 0.0
        mixing[index.covariate[old], index.covariate[new]] = self.matrix[old, new]
        return replace(sums, features=sums.features @ mixing)

    def merged(self, roughness: Array) -> Array:
        """Add up the penalties that share their lambda."""
        return (np.arange(self.shared.max() + 1)[:, None] == self.shared) @ roughness
