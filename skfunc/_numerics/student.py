"""Student's t, where values have their own degrees of freedom."""

import numpy as np
from scipy import stats

from skfunc._numerics.arrays import Array, ratio


def t_quantiles(tail: float, df: Array | float) -> Array:
    """Return Student's t with this upper tail, working out each distinct value once."""
    distinct, place = np.unique(df, return_inverse=True)
    return stats.t.isf(tail, distinct)[place]


def as_rare(sizes: Array, df: Array | float, other_df: float) -> Array:
    """Return the sizes of t that are as rare with `other_df` as these are with `df`."""
    # Further out than any replicate, quantiles lose their precision, and t is only scaled.
    within = np.minimum(sizes, t_quantiles(1e-9, df))
    return stats.t.isf(stats.t.sf(within, df), other_df) * ratio(sizes, within)
