"""The record that every default answer is reduced to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import Array, column_norms, evenly, ratio


@dataclass(frozen=True, eq=False)
class Estimate:
    """Some values, each unit's influence on them, and the degrees of freedom of their variance."""

    centre: Array
    #: (units, values). Its cross-product is the covariance of `centre`.
    influence: Array
    df: Array
    #: The values are curves of this many times, end to end. Single numbers have 1.
    curve_length: int = 1
    #: A standard error that no unit shows, such as that of rounding or of a rate without events.
    unseen_se: Array | float = 0.0
    #: How far below and above the centre its target may lie, beyond its noise: (2, values).
    bias_bound: Array | float = 0.0
    #: A factor for critical values, if the fit is known to hide some of the units' variance.
    widening: float = 1.0

    @cached_property
    def seen_se(self) -> Array:
        return column_norms(self.influence)

    @property
    def se(self) -> Array:
        return np.hypot(self.seen_se, self.unseen_se)

    def as_curves(self, values: Array) -> Array:
        """Split the last axis into curves and times."""
        return values.reshape(*values.shape[:-1], -1, self.curve_length)


def satterthwaite(shares: Array, leverage: Array) -> Array:
    """Return the degrees of freedom of a CR2 variance, from the units' shares of it (..., units).

    This is Welch's formula for two groups, and n - 1 for a mean (Bell and McCaffrey 2002).
    """
    total = shares.sum(axis=-1)
    spread = shares**2 @ (1 / np.maximum(1 - leverage, 1e-6))
    return np.divide(total**2, spread, out=np.full(total.shape, np.inf), where=spread > 0)


def observed_df(influence: Array) -> Array:
    """Return each curve's degrees of freedom if the design is unknown; from (units, curves, times).

    They are Satterthwaite's for the units' shares of the curve's variance. Chance alone raises the
    sum of the squared shares by twice the mean squared correlation between times, which is undone.
    """
    n_units, times = len(influence), evenly(influence.shape[2], 64)
    curves = influence[..., times].transpose(1, 0, 2)
    curves = ratio(curves, np.linalg.norm(curves, axis=1, keepdims=True))
    shares, products = np.sum(curves**2, axis=2), curves.swapaxes(1, 2) @ curves
    total, squares = shares.sum(axis=1) ** 2, np.sum(shares**2, axis=1)
    chance = 2 * ratio(np.sum(products**2, axis=(1, 2)) - squares, total - squares).clip(0, 1)
    count = (1 + chance) * ratio(total, squares) - chance
    return np.clip(np.where(total > 0, count, n_units) - 1, tuning.FEWEST_DF, n_units - 1)
