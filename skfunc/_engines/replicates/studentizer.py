"""Bootstrap-t: the covariance of the coefficients, for the data and inside each replicate."""

from typing import Protocol

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.smoothing.criteria import Problems
from skfunc._fit.solver import Fit
from skfunc._fit.sums import Totals
from skfunc._numerics.arrays import CACHE, Array
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import matvec, penalized_inverse


class Studentizer(Protocol):
    covariance: Array
    #: A small-sample factor for the critical value.
    widening: float = 1.0

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        """Return each replicate's coefficients less the estimate, and its own covariance."""

    def focused(self, linear_map: LinearMap) -> tuple["Studentizer", LinearMap]:
        """Return a studentizer and a map that give the same t, perhaps for less work."""
        return self, linear_map


def split_by_leverage(leverage: Array, n_columns: int, most: float = np.inf) -> tuple[Array, Array]:
    n_tracked = int(min(tuning.MOST_TRACKED, max(4 * CACHE // n_columns**2, 1), most))
    order = np.argsort(-leverage, kind="stable")
    return np.sort(order[:n_tracked]), order[n_tracked:]


def apply_each(matrices: Array, shifts: Array) -> Array:
    """Multiply every subject's matrix by every replicate's vector: (replicates, subjects, p)."""
    size = shifts.shape[1]
    return (shifts @ matrices.reshape(-1, size).T).reshape(len(shifts), -1, size)


def refit_at_penalty(errors: Totals, index: ColumnIndex, fit: Fit) -> tuple[Array, Array]:
    """Fit the fitted mean plus these errors; return the change in the fit, and the inverses."""
    problems = Problems.of(errors, index)
    inverse, _ = penalized_inverse(problems.gram, fit.penalty)
    return matvec(inverse, problems.rhs - fit.penalty * fit.coef), inverse
