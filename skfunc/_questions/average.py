"""The mixture of covariates that a query averages over."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, to_numbers
from skfunc._numerics.arrays import Array

#: An average extrapolates if this share of the subjects at one end of a covariate do.
_TAIL = 0.1


class Average(NamedTuple):
    """Distinct values of the covariates that a query leaves out, and who has them."""

    rows: pd.DataFrame
    #: A sparse matrix of each subject's share in each row. All shares add up to 1.
    members: Any

    @property
    def shares(self) -> Array:
        return self.members.sum(axis=0)

    def deviations(self, values: Array, block: slice, groups: Any) -> Array:
        """Return what the values at a block of rows add to each group's pull on the average."""
        members, values = groups @ self.members, values.reshape(len(values), -1)
        pulls = members[:, block] @ values - np.outer(
            members.sum(axis=1), self.shares[block] @ values
        )
        return pulls / np.sqrt(1 - 1 / len(pulls))

    def tails(self) -> pd.DataFrame:
        """Return the rows at which each numeric column's two tails start."""
        chosen = [0]
        for _, column in self.rows.items():
            if (kind := kind_of(column)) != "factor":
                order = np.argsort(to_numbers(column, kind))
                chosen += list(
                    order[np.searchsorted(self.shares[order].cumsum(), [_TAIL, 1 - _TAIL])]
                )
        return self.rows.iloc[chosen[1:] or chosen]
