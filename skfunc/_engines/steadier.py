"""Raising standard errors that fall short of their neighbours'.

A joint band misses where a standard error happens to be small. In skewed curves that is where the
study lacks the few subjects who stand out at that time, though it has them at other times.
"""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import Array


class Steadier:
    """Takes curves of standard errors at `times` towards a floor. Single values stay."""

    def __init__(self, times: Array | None, n_subjects: float) -> None:
        self.length = 1 if times is None else len(times)
        self.share = min(tuning.STEADYING / n_subjects, 1.0)
        span = 0.0 if times is None else np.ptp(times)
        places = (
            np.zeros(self.length) if times is None or not span else (times - times.min()) / span
        )
        n_steps = tuning.STEADYING_STEPS
        hats = np.maximum(1 - np.abs(places * n_steps - np.arange(n_steps + 1)[:, None]), 0.0)
        self._hats = hats = hats[hats.any(axis=1)]
        local = hats.T / hats.sum(axis=1)
        self._means = local + tuning.STEADYING_FROM_AFAR * (1 / self.length - local)

    def ceiling(self, se: Array) -> Array:
        """Return the most that each value may count for, so that a gap in the data stays local."""
        curves = se.reshape(-1, self.length)
        return np.quantile(curves, tuning.STEADYING_CEILING, axis=1).repeat(self.length)

    def usual(self, se: Array, ceiling: Array | None = None) -> Array:
        """Return the mean of each value's neighbours, with a little of its whole curve."""
        capped = np.minimum(se, self.ceiling(se) if ceiling is None else ceiling)
        return (capped.reshape(-1, self.length) @ self._means @ self._hats).reshape(se.shape)

    def __call__(self, se: Array, ceiling: Array | None = None) -> Array:
        if self.length == 1:
            return se
        shortfall = self.usual(se, ceiling)
        shortfall -= se
        np.maximum(shortfall, 0.0, out=shortfall)
        shortfall *= self.share
        return np.add(shortfall, se, out=shortfall)
