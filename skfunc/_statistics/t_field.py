"""Random fields of Student's t with the covariance of some influence curves (Worsley 1994).

A replicate's numerator is the sum of the curves, each times one normal number. Its variance is the
mean square of the sums before it, of which it takes as many as there are degrees of freedom.
"""

from collections.abc import Iterator

import numpy as np

from skfunc._numerics.arrays import BLOCK, Array

#: With more degrees of freedom, a replicate's variance is taken as known.
MOST_SIMULATED_DF = 30
_BATCH = 256


def simulated_df(df: float) -> float:
    return float(max(round(df), 1)) if df <= MOST_SIMULATED_DF else np.inf


def normal_sums(influence: Array, normals: Array) -> Iterator[Array]:
    """Yield batches of sums in single precision, each after the sums that its variances need.

    `normals` has a row for each replicate, after `MOST_SIMULATED_DF` further ones.
    """
    influence, normals = influence.astype(np.float32), normals.astype(np.float32)
    size = int(np.clip(BLOCK // influence.shape[1], MOST_SIMULATED_DF, _BATCH))
    for start in range(MOST_SIMULATED_DF, len(normals), size):
        yield normals[start - MOST_SIMULATED_DF : start + size] @ influence


def variances_of(squares: Array, df: float) -> Array:
    """Return each replicate's variance, from the squares of a batch of `normal_sums`."""
    count = len(squares) - MOST_SIMULATED_DF
    before = np.tri(count, len(squares), MOST_SIMULATED_DF - 1, np.float32)
    before -= np.tri(count, len(squares), MOST_SIMULATED_DF - 1 - int(df), np.float32)
    flat = squares.reshape(len(squares), -1)
    return (before / np.float32(df) @ flat).reshape(count, *squares.shape[1:])
