"""The subjects' own differences, and their mean over their standard deviation: Cohen's d_z."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from skfunc._engines.base import Engine
from skfunc._inference.single_curves import SingleCurves
from skfunc._input.frames import TIME
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._input.kept_curves import KeptCurves
from skfunc._numerics.arrays import Array, sum_by
from skfunc._questions.base import CurveQuestion
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.weighted import Weighted
from skfunc._results.band import Band
from skfunc._statistics.band import band
from skfunc._statistics.estimate import Estimate


def subject_means(kept: KeptCurves, flags: Array) -> Array:
    """Return each subject's mean of its flagged curves, with NaN where it has none."""
    curves, subject = kept.means[flags], kept.subject[flags]
    weights = ~np.isnan(curves) * (kept.weight * kept.stands_for)[flags, None, None]
    size = kept.subject.max() + 1
    with np.errstate(invalid="ignore"):
        return sum_by(subject, np.nan_to_num(curves) * weights, size) / sum_by(
            subject, weights, size
        )


def _own_differences(kept: KeptCurves, asked: CurveQuestion) -> Array:
    """Return (subjects, rows, channels, times), from each subject's curves in the rows' cells."""
    curves = asked.inner if isinstance(asked, Weighted) else asked
    assert isinstance(curves, MeanCurves)

    def means(rows: pd.DataFrame) -> Array:
        columns = [name for name in rows if name in curves.used]
        seen = kept.frame[columns].to_numpy(dtype=object)
        cells = ((seen == row).all(axis=1) for row in rows[columns].to_numpy(dtype=object))
        return np.stack([subject_means(kept, flags) for flags in cells], axis=1)

    found = means(curves.rows) - (0.0 if curves.reference is None else means(curves.reference))
    if not isinstance(asked, Weighted):
        return found
    mixed = [np.tensordot(found[:, w != 0], w[w != 0], (1, 0)) for w in asked.weights]
    return np.stack(mixed, axis=1)


def paired_band(
    single: SingleCurves, asked: CurveQuestion, level: float, kind: str, engine: Engine
) -> Band:
    """The default band of the mean difference gives each limit a tail probability.

    Its limit of d_z is the noncentrality at which the observed t has that tail (Steiger and Fouladi
    1997), so the two bands exclude 0 together.
    """
    where = asked.coordinates(engine.model)
    if single.request.reference_window is not None or where.grid is None:
        raise ValueError(
            f"scale='paired' does not go with a column {TIME!r}, or with the reference_window of "
            "contrast_band. Use window=, and pairwise_band for a baseline."
        )
    values = single.summarised(_own_differences(single.kept, asked))
    count = np.sum(~np.isnan(values), axis=0)
    if count.min() < MIN_SUBJECTS:
        raise ValueError(
            f"scale='paired' needs {MIN_SUBJECTS} or more subjects who have curves on both sides "
            f"of the contrast, and somewhere there are {count.min()}. Between subjects, use "
            "scale='standardized'; leave out times without data with window=."
        )
    mean = np.nanmean(values, axis=0)
    influence = (np.nan_to_num(values - mean) / np.sqrt(count * (count - 1.0))).reshape(
        len(values), -1
    )
    estimate = Estimate(mean.ravel(), influence, count.ravel() - 1.0, values.shape[-1])
    if (is_flat := estimate.se <= 1e-9 * np.abs(values[~np.isnan(values)]).max()).any():
        raise ValueError(
            f"scale='paired' divides by the spread of the differences, and at {is_flat.sum()} of "
            "the points they have none. Leave those times out with window=."
        )
    made = estimate, partial(engine.draws.normals, np.arange(len(values)))
    (limits,) = band([lambda: made], level, kind == "joint", engine.n_resamples)
    t, df, root = limits.centre / limits.se, limits.df, np.sqrt(count.ravel())
    tails = (special.stdtr(df, -np.abs(end - limits.centre) / limits.se) for end in limits[1:3])
    lower, upper = (
        sign * _least_noncentrality(sign * t, df, tail) / root
        for sign, tail in zip((1, -1), tails, strict=True)
    )
    found = {
        "estimate": t / root,
        "lower": lower,
        "upper": upper,
        "df": df,
        "pvalue": limits.pvalue,
    }
    return single.band(
        found | {"se": np.sqrt(1 + t**2 / (2 * df)) / root},
        len(where.rows),
        level=level,
        kind=kind,
        method="noncentral t",
        _where=single.coordinates(replace(where, label=f"d_z of {where.label}")),
    )


def _least_noncentrality(t: Array, df: Array, tail: Array) -> Array:
    """Return that at which P(T > t) = tail. Far out, only the error of the SD matters."""
    found = -special.nctdtrinc(df, tail, -t)
    scale = np.sqrt(special.chdtri(df, np.where(t > 0, 1 - tail, tail)) / df)
    return np.where(np.isfinite(found) & (np.abs(t) < 100), found, t * scale)
