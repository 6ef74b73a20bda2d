"""Predictions for one subject, some of whose curves have been seen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from skfunc._input.cells import value_codes
from skfunc._numerics.arrays import Array, ratio, rows_by
from skfunc._statistics.shrinkage import OwnCurves


class Seen(NamedTuple):
    """A subject's covariates and curves (curves, channels, times), in order."""

    frame: pd.DataFrame
    Y: Array

    def continued(self, rows: pd.DataFrame, used: list[str]) -> Array:
        """Flag the rows that stand for the last curve: it stops early, and has their covariates."""
        flags = np.full(len(rows), np.isnan(self.Y[-1, :, -1]).all())
        for name in used:
            codes = value_codes(
                pd.concat([rows[name].astype(object), self.frame[name].iloc[-1:].astype(object)])
            )
            flags &= codes[:-1] == codes[-1]
        return flags


class Personal:
    """What a subject's residuals add to its predictions, as learnt from those of others."""

    def __init__(self, residuals: Array, subject: Array) -> None:
        self._channels = [OwnCurves(own, subject) for own in residuals.swapaxes(0, 1)]
        self._scales = np.sqrt(np.nanmean(residuals**2, axis=(0, 2)))[:, None]

    def shifts(self, residuals: Array) -> Array:
        """Return (2, channels, times): for another curve, and for the last one seen."""
        pairs = zip(self._channels, residuals.swapaxes(0, 1), strict=True)
        return np.stack([each.predict(own[:-1], own[-1]) for each, own in pairs], axis=1)

    def errors(
        self, residuals: Array, subject: Array, seen: Seen, is_continued: bool
    ) -> tuple[Array, Array]:
        """Predict each curve from as many others of its subject as were seen, with like gaps.

        Also return the `traits` of those others.
        """
        gaps, stream = np.where(np.isnan(seen.Y), np.nan, 0.0), np.random.default_rng(0)
        errors, found = residuals.copy(), np.full((len(residuals), 2), np.nan)
        for rows in rows_by(subject):
            for row in rows:
                others = stream.permutation(rows[rows != row])[: len(gaps) - is_continued]
                if len(given := np.r_[others, [row] * is_continued].astype(np.intp)):
                    curves = residuals[given] + gaps[-len(given) :]
                    errors[row] -= self.shifts(curves)[int(is_continued)]
                    found[row] = self.traits(curves)
        # What has been seen of the curve in hand is no test of the band.
        return np.where(np.isnan(gaps[-1]) | (not is_continued), errors, np.nan), found

    def traits(self, residuals: Array) -> Array:
        """Return the level and the roughness of some curves, which tell how much others vary."""
        standard = np.ma.masked_invalid(ratio(residuals, self._scales))
        return np.ma.array([standard.mean(), np.abs(np.ma.diff(standard)).mean()]).filled(np.nan)


def spread_by_shift(shifts: Array, errors: Array) -> Callable[[Array], Array]:
    """Return a factor for the spread at each point, given what a subject's own curve adds there.

    Activity or consumption varies most where it is usually high.
    """
    scale, size = (
        np.sqrt(ratio(np.nansum(x**2, axis=0), np.sum(~np.isnan(x), axis=0)))
        for x in (shifts, errors)
    )

    def heights(shifts: Array) -> Array:
        return np.tanh(ratio(np.nan_to_num(shifts), 2 * scale))

    is_seen = ~np.isnan(errors)
    x, y = heights(shifts)[is_seen], np.abs(ratio(errors, size))[is_seen]
    # The log-linear trend under which the sizes of the errors no longer follow the heights.
    slope = optimize.minimize_scalar(
        lambda b: np.log(np.mean(y * np.exp(-b * (x - x.mean()))) + 1e-300), bounds=(-3, 3)
    ).x
    return lambda shifts: np.exp(slope * heights(shifts))
