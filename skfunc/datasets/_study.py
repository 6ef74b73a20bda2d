"""What the generators share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfunc._numerics.arrays import Array


def correlated_scores(
    generator: np.random.RandomState, shape: tuple[int, int, int], correlation: float
) -> Array:
    """Draw standard normal scores (subjects, curves, components), autoregressive over curves."""
    if not -1 <= correlation <= 1:
        raise ValueError(f"rho={correlation!r} is a correlation, and must lie between -1 and 1.")
    scores = generator.standard_normal(shape)
    for curve in range(1, shape[1]):
        scores[:, curve] *= np.sqrt(1 - correlation**2)
        scores[:, curve] += correlation * scores[:, curve - 1]
    return scores


def assemble(
    X: pd.DataFrame, errors: Array, grid: Any, groups: Array, true_mean: Callable[[Any], Array]
) -> Bunch:
    mean = true_mean(X)
    return Bunch(X=X, Y=mean + errors, grid=grid, groups=groups, mean=mean, true_mean=true_mean)
