"""Limits for a whole curve of a new subject, by the jackknife+ over subjects."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc._engines.channels import Channels
from skfunc._fit.families import Family
from skfunc._inference.limits import enough_replicates
from skfunc._inference.seen import Personal, Seen, spread_by_shift
from skfunc._inference.spread import Spread, spread_features
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.kept_curves import KeptCurves
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, blocks, ratio
from skfunc._numerics.workers import with_progress

#: Each point of a band takes a quantile over the kept curves; this many in all take about a minute.
_MOST_COMPARED = 5 * 10**8
#: Folds share this many estimates of the covariances within subjects.
_MOST_COVARIANCES = 10


class _Fold(NamedTuple):
    """Some left-out curves, and each channel's fit without their subjects."""

    rows: Array
    models: list[FittedModel]

    def predict(self, frame: pd.DataFrame) -> Array:
        return np.stack([model.predict(frame) for model in self.models], axis=1)


def prediction_limits(
    channels: Channels,
    kept: KeptCurves,
    new: pd.DataFrame,
    used: list[str],
    level: float,
    joint: bool,
    seen: Seen | None = None,
) -> tuple[Array, Array, Array]:
    """Return the lower and upper limits, and the spread, as (rows, channels, times).

    With `seen`, each left-out curve is predicted as the new ones are, from others of its subject.
    """
    model, shares = channels.engines[0].model, kept.shares
    _check(kept, len(new), level)
    folds, errors = _folds(channels, kept), np.empty(kept.Y.shape)
    for fold in folds:
        mean = fold.predict(kept.frame.iloc[fold.rows])
        errors[fold.rows] = (kept.Y[fold.rows] - mean) / _deviation(model.family, mean)
    shifts = np.zeros((len(folds), 1, *kept.Y.shape[1:]))
    features, new_features = spread_features(kept.frame[used], new)
    stretch = np.ones(shifts.shape)
    if seen is not None:
        left, traits = _given_seen(errors, kept.subject, folds, seen, shifts)
        stretching = spread_by_shift(errors - left, left)
        errors, stretch = left / stretching(errors - left), stretching(shifts)
        own, new_own = spread_features(traits.iloc[:-1], traits.iloc[[-1] * len(new)])
        features, new_features = np.hstack([features, own]), np.hstack([new_features, new_own])
    grid = pd.Series(model.grid)
    times = to_numbers(grid, kind_of(grid))
    scores: Array = np.empty(errors.shape)
    fold_of, spreads = np.empty(len(errors), dtype=np.intp), []
    for number, fold in enumerate(with_progress(folds, "leaving out")):
        others = np.delete(np.arange(len(errors)), fold.rows)
        spreads.append(Spread.fit(errors[others], shares[others], features[others], times))
        scores[fold.rows] = spreads[-1].scores(errors[fold.rows], features[fold.rows])
        fold_of[fold.rows] = number
    if joint:
        scores = np.broadcast_to(np.nanmax(scores, axis=(1, 2), keepdims=True), scores.shape)
    scores = scores.reshape(len(scores), -1)
    weights = ~np.isnan(scores) * shares[:, None]
    # Where some of a subject's curves lack a point, its others stand in for them.
    starts = np.unique(kept.subject, return_index=True, return_inverse=True)[1:]
    weights = ratio(weights, np.add.reduceat(weights, starts[0])[starts[1]])
    limits = np.empty((3, len(new), scores.shape[1]))
    for some in blocks(len(new), 4 * len(folds) * scores.shape[1]):
        means = np.array([fold.predict(new.iloc[some]) for fold in folds]) + shifts
        units = np.stack([each.units(new_features[some]) for each in spreads], axis=1)
        units *= _deviation(model.family, means) * stretch
        means, units = means.reshape(*means.shape[:2], -1), units.reshape(*units.shape[:3], -1)
        limits[2, some] = units.mean(axis=(0, 1))
        for side, sign in enumerate((-1, 1)):
            for row, limit in enumerate(limits[side, some]):
                with np.errstate(invalid="ignore"):
                    reach = sign * means[fold_of, row] + scores * units[side, fold_of, row]
                limit[...] = sign * _conformal_quantile(reach, weights, level)
    lower, upper, spread = limits.reshape(3, len(new), *kept.Y.shape[1:])
    if seen is not None and seen.is_continued:
        lower, upper = (np.where(np.isnan(seen.Y[-1]), each, seen.Y[-1]) for each in (lower, upper))
    return np.maximum(lower, model.family.lowest), np.minimum(upper, model.family.highest), spread


def _given_seen(
    errors: Array, subject: Array, folds: list[_Fold], seen: Seen, shifts: Array
) -> tuple[Array, pd.DataFrame]:
    """Return the errors that are left, and the traits behind each of them and then of `seen`.

    What each fold adds to the new curves is put in `shifts`.
    """
    left, traits = errors.copy(), np.empty((len(errors) + 1, 2))
    for first in range(min(len(folds), _MOST_COVARIANCES)):
        own = folds[first::_MOST_COVARIANCES]
        rows = np.concatenate([fold.rows for fold in own])
        every = errors, subject, seen.kept_condition
        personal = Personal(*(np.delete(each, rows, axis=0) for each in every))
        left[rows], traits[rows] = personal.errors(
            errors[rows], subject[rows], every[2][rows], seen
        )
        for shift, fold in zip(shifts[first::_MOST_COVARIANCES], own, strict=True):
            residuals = seen.Y - fold.predict(seen.frame)
            shift[...], traits[-1] = (
                personal.shift(residuals, seen),
                personal.traits(residuals),
            )
    table = pd.DataFrame(traits, columns=["level", "roughness"])
    return left, table.fillna(table.median()).fillna(0.0)


def _check(kept: KeptCurves, n_rows: int, level: float) -> None:
    n_subjects, needed = len(np.unique(kept.subject)), enough_replicates(1 - level)
    if n_subjects < needed:
        possible = np.floor(1000 * n_subjects / (n_subjects + 1)) / 1000
        raise ValueError(
            f"level={level} needs at least {needed} subjects, and there are {n_subjects}. They "
            f"allow level={possible:g} at most."
        )
    if n_rows * kept.Y.size > _MOST_COMPARED:
        raise ValueError(
            f"X has {n_rows:,} rows, and this study's prediction bands take at most "
            f"{_MOST_COMPARED // kept.Y.size:,} at once. Each row has its own, so ask in parts."
        )


def _folds(channels: Channels, kept: KeptCurves) -> list[_Fold]:
    folds = []
    for fits in zip(*channels.map(lambda engine: engine.left_out()), strict=True):
        models = [model for _, model in fits if model is not None]
        if len(models) < len(fits):
            raise ValueError(
                "prediction_band predicts each subject from the others, but without one of them "
                "the model cannot be fitted. Merge rare levels, or leave that subject out."
            )
        if len(rows := np.flatnonzero(np.isin(kept.subject, fits[0][0]))):
            folds.append(_Fold(rows, models))
    return folds


def _deviation(family: Family, mean: Array) -> Array:
    return np.sqrt(np.maximum(family.variance(mean), 1e-12))


def _conformal_quantile(values: Array, weights: Array, level: float) -> Array:
    """Return each column's quantile, with the weight of one more subject at infinity."""
    values = np.where(np.isnan(values), np.inf, values)
    order = np.argsort(values, axis=0)
    totals = np.cumsum(np.take_along_axis(weights, order, axis=0), axis=0)
    is_reached, columns = totals >= level * (totals[-1] + 1) - 1e-9, np.arange(values.shape[1])
    quantiles = values[order[is_reached.argmax(axis=0), columns], columns]
    return np.where(is_reached[-1], quantiles, np.inf)
