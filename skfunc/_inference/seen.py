"""Predictions for one subject, some of whose curves have been seen."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from skfunc._design.factored import distinct_rows
from skfunc._input.cells import value_codes
from skfunc._input.frames import TIME
from skfunc._input.kept_curves import KeptCurves
from skfunc._numerics.arrays import Array, ratio, rows_by
from skfunc._statistics.shrinkage import OwnCurves


def conditions(kept: KeptCurves, used: list[str]) -> list[str]:
    """Return the covariates that vary within subjects, if subjects mostly repeat their cells."""
    codes = {name: value_codes(kept.frame[name]) for name in used if name != TIME}
    table = pd.DataFrame(codes, index=range(len(kept.subject))).groupby(kept.subject)
    varying = [name for name in codes if table[name].nunique().max() > 1]
    cell = distinct_rows([kept.subject, *(codes[n] for n in varying)], len(kept.subject))[0]
    return varying if np.mean(np.bincount(cell)[cell] > 1) > 0.75 else []


def _labels(frames: list[pd.DataFrame], names: list[str]) -> list[Array]:
    """Number the rows of some tables by their values in these columns."""
    sizes = [len(frame) for frame in frames]
    codes = [value_codes(pd.concat([each[n].astype(object) for each in frames])) for n in names]
    return np.split(distinct_rows(codes, sum(sizes))[0], np.cumsum(sizes)[:-1])


class Seen(NamedTuple):
    """A subject's covariates and curves (curves, channels, times), and what is asked of them."""

    frame: pd.DataFrame
    Y: Array
    #: The condition of each of them, and of each of the study's kept curves.
    condition: Array
    kept_condition: Array
    #: Flags those in the condition that is asked about.
    is_alike: Array
    #: Whether the rest of the last curve is asked for, and not another.
    is_continued: bool


def tasks(
    frame: pd.DataFrame, Y: Array, rows: pd.DataFrame, kept: KeptCurves, used: list[str]
) -> Iterator[tuple[Array, Seen]]:
    """Flag the `rows` that ask the same of a subject's curves, and yield each such set.

    A row stands for the last curve if that stops early, and has the row's covariates.
    """
    names = conditions(kept, used)
    own, new, of_kept = _labels([frame, rows, kept.frame], names)
    last, asked = _labels([frame.iloc[-1:], rows], used)
    is_continued = (asked == last) & np.isnan(Y[-1, :, -1]).all()
    for label, flag in dict.fromkeys(zip(new.tolist(), is_continued.tolist(), strict=True)):
        yield (
            (new == label) & (is_continued == flag),
            Seen(frame, Y, own, of_kept, own == label, flag),
        )


class Personal:
    """What a subject's residuals add to its predictions, as learnt from those of others."""

    def __init__(self, residuals: Array, subject: Array, condition: Array) -> None:
        self._channels = [OwnCurves(own, subject, condition) for own in residuals.swapaxes(0, 1)]
        self._scales = np.sqrt(np.nanmean(residuals**2, axis=(0, 2)))[:, None]

    def shift(self, residuals: Array, seen: Seen) -> Array:
        """Return it as (channels, times), from the residuals of the curves seen."""
        pairs = zip(self._channels, residuals.swapaxes(0, 1), strict=True)
        found = (each.predict(own, seen.is_alike, seen.condition) for each, own in pairs)
        return np.stack([both[seen.is_continued] for both in found])

    def errors(
        self, residuals: Array, subject: Array, condition: Array, seen: Seen
    ) -> tuple[Array, Array]:
        """Predict each curve from others of its subject that are like those seen.

        They are as many, in its own condition and in others, and have like gaps. Also return
        their `traits`.
        """
        gaps, stream = np.where(np.isnan(seen.Y), np.nan, 0.0), np.random.default_rng(0)
        errors, found = residuals.copy(), np.full((len(residuals), 2), np.nan)
        earlier = seen.is_alike[: len(gaps) - seen.is_continued]
        for rows in rows_by(subject):
            for row in rows:
                others = stream.permutation(rows[rows != row])
                is_alike = condition[others] == condition[row]
                chosen = others[~is_alike][: np.sum(~earlier)], others[is_alike][: earlier.sum()]
                if len(given := np.r_[*chosen, [row] * seen.is_continued].astype(np.intp)):
                    curves, labels = residuals[given] + gaps[-len(given) :], condition[given]
                    like = seen._replace(condition=labels, is_alike=labels == condition[row])
                    errors[row] -= self.shift(curves, like)
                    found[row] = self.traits(curves)
        # What has been seen of the curve in hand is no test of the band.
        return np.where(np.isnan(gaps[-1]) | (not seen.is_continued), errors, np.nan), found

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
