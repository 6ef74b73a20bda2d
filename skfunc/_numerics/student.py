"""Student's t, where values have their own degrees of freedom."""

import numpy as np
from scipy import special

from skfunc._numerics.arrays import Array


def t_quantiles(tail: Array | float, df: Array) -> Array:
    """Return Student's t with this upper tail, working out each run of equal values once."""
    tail = np.broadcast_to(tail, df.shape)
    is_new = np.append(True, (np.diff(tail) != 0) | (np.diff(df) != 0))
    return -special.stdtrit(df[is_new], tail[is_new])[is_new.cumsum() - 1]
