"""Reading the largest t of a long curve from some of its times."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._numerics.arrays import Array


class Thinning(NamedTuple):
    """Some of the times of curves whose errors hardly change from one time to the next."""

    kept: Array
    #: How far the errors have turned by each time, in the curve where they turn fastest.
    angles: Array

    @classmethod
    def of(cls, linear_map: LinearMap, covariance: Array) -> "Thinning | None":
        n_times, se = linear_map.curve_length, standard_errors(linear_map, covariance)
        if n_times < 3 or not (se > 1e-7 * se.max()).all():
            return None
        differences = sparse.csr_array(
            sparse.eye_array(n_times - 1, n_times, k=1) - sparse.eye_array(n_times - 1, n_times)
        )
        apart = standard_errors(linear_map.along(differences), covariance).reshape(-1, n_times - 1)
        se = se.reshape(-1, n_times)
        squared = np.maximum(apart**2 - np.diff(se) ** 2, 0.0) / (se[:, 1:] * se[:, :-1])
        angles = np.append(0.0, np.cumsum(np.sqrt(squared.max(axis=0)) + 1e-9))
        # Both ends of a jump are kept.
        crossed = np.flatnonzero(np.diff(angles // tuning.THINNING_ANGLE))
        is_jump = np.diff(angles)[crossed] > tuning.THINNING_ANGLE / 2
        kept = np.unique([0, *crossed, *(crossed[is_jump] + 1), n_times - 1])
        return cls(kept, angles) if 2 * len(kept) <= n_times else None

    @property
    def selection(self) -> sparse.csr_array:
        return sparse.eye_array(len(self.angles), format="csr")[self.kept]

    def interpolated(self, values: Array) -> Array:
        rows = values.reshape(-1, len(self.kept))
        return np.concatenate([np.interp(self.angles, self.angles[self.kept], row) for row in rows])
