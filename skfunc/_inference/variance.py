"""Bands for the variance between and within subjects, and for their intraclass correlation."""

from functools import partial

import numpy as np
import pandas as pd

from skfunc._engines.base import Engine
from skfunc._inference.single_curves import SingleCurves
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._numerics.arrays import Array, column_norms, ratio, sum_by
from skfunc._results.band import Band
from skfunc._statistics.band import band
from skfunc._statistics.components import Components
from skfunc._statistics.estimate import Estimate, observed_df

LABELS = {
    "icc": "intraclass correlation",
    "between": "variance between subjects",
    "within": "variance within subjects",
}


def check_repeats(single: SingleCurves) -> None:
    kept = single.kept
    single.refuse_weights()
    if (count := np.sum(np.bincount(kept.subject, kept.stands_for) > 1.5)) < MIN_SUBJECTS:
        raise ValueError(
            f"{single.need} needs {MIN_SUBJECTS} or more subjects with several curves each, and "
            f"there are {count}. With one curve a subject, differences between subjects cannot be "
            "told from those within them."
        )


def variance_band(
    single: SingleCurves, which: str, level: float, kind: str, engine: Engine
) -> Band:
    """The default band is put on logs of the mean squares, with the jackknife's influence."""
    check_repeats(single)
    kept = single.kept
    values, extra = (
        single.summarised(each).reshape(len(each), -1)
        for each in (kept.means - single.fitted, kept.Y - kept.means)
    )
    subject = np.unique(kept.subject, return_inverse=True)[1]
    counts = kept.stands_for
    parts = Components.of(values, single.features, subject, counts, counts[:, None] * extra**2)
    if single.request.of != "curve":
        added, n_subjects = single.gap_variances(kept.Y - single.fitted), len(parts.size)
        counted = sum_by(subject, 1.0 * ~np.isnan(values), n_subjects)
        parts = parts.less_noise(ratio(sum_by(subject, added, n_subjects), counted))
    total, length = parts.total(), values.shape[1] // len(single.names)
    (between, within), curves_each = total.mean_squares, total.curves_each
    least = 1e-18 * np.nanmax(kept.Y**2)
    if (
        is_unknown := (np.minimum(total.df_between, total.df_within) < 2)
        | (within <= least)
        | (between <= least)
    ).any():
        raise ValueError(
            f"{single.places(is_unknown)} the curves do not vary, or too few are left "
            "beside the model's terms to tell how much. Leave those times out with window=, or "
            "use fewer terms."
        )

    def limits(signs: tuple[int, int], level: float) -> Array:
        """Return those of the mean square between or within subjects, or of their ratio."""
        estimate = _log_estimate(parts, signs, length)
        made = estimate, partial(engine.draws.normals, np.arange(len(estimate.influence)))
        (found,) = band([lambda: made], level, kind == "joint", engine.n_resamples)
        return np.array([*np.exp([found.lower, found.upper]), found.se, found.df])

    if which == "within":
        estimate, (lower, upper, se, df) = within, limits((0, 1), level)
        se = se * within
    elif which == "icc":
        *ends, se, df = limits((1, -1), level)
        odds = between / within
        estimate, lower, upper = (((f - 1) / (f - 1 + curves_each)).clip(0) for f in (odds, *ends))
        se = se * odds * curves_each / (odds - 1 + curves_each) ** 2
    else:
        # The limits of a difference are recovered from those of its parts (Zou and Donner 2008).
        first, second, gap = limits((1, 0), level), limits((0, 1), level), between - within
        below = np.hypot(between - first[0], second[1] - within)
        above = np.hypot(first[1] - between, within - second[0])
        estimate, lower, upper = (
            each.clip(0) / curves_each for each in (gap, gap - below, gap + above)
        )
        se, df = np.hypot(first[2] * between, second[2] * within) / curves_each, first[3]
    where = Coordinates(pd.DataFrame(index=[0]), None, TIME, LABELS[which], False)
    found = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
    found |= {"estimate": estimate, "se": se, "df": df}
    return single.band(
        found, level=level, kind=kind, method="moments", _where=single.coordinates(where)
    )


def _log_estimate(parts: Components, signs: tuple[int, int], length: int) -> Estimate:
    total, n_subjects = parts.total(), len(parts.size)
    squares = np.array(total.mean_squares)
    # One subject may have all of the variance.
    without = np.maximum(parts.left_out().mean_squares, 1e-3 * squares[:, None])
    left_out = np.tensordot(signs, np.log(without), 1)
    influence = (left_out.mean(axis=0) - left_out) * np.sqrt(1 - 1 / n_subjects)
    inverse_df = 1 / np.array([total.df_between, total.df_within])
    # A few subjects understate the tails, so the error is never below that of normal curves.
    normal = np.sqrt(2 * np.abs(signs) @ inverse_df)
    influence *= np.maximum(ratio(normal, column_norms(influence)), 1.0)
    df = np.full(len(normal), n_subjects - 1.0)
    if length > 1:
        df = observed_df(influence.reshape(n_subjects, -1, length)).repeat(length)
    return Estimate(np.array(signs) @ (np.log(squares) + inverse_df), influence, df, length)
