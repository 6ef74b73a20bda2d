"""Each subject's mean curve, their mean, and the fit averaged in just the same way."""

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, numbers_like, to_numbers
from skfunc._input.coordinates import readable
from skfunc._input.frames import TIME
from skfunc._numerics.arrays import Array, blocks, evenly, ratio, sum_by
from skfunc.plot._fitted_study import FittedStudy

#: A numeric covariate with more than `_FEW_VALUES` values is cut into `_N_BINS` bins.
_FEW_VALUES, _N_BINS = 6, 3
_MOST_PANELS, _MOST_SUBJECTS = 36, 30
#: Irregular times are binned so that a panel has about this many points in each bin.
_POINTS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 20, 8, 150
#: Binary values and counts are noisy, so each point of a subject's curve pools about this many.
_EVENTS_PER_POINT = 40


def panels_of(column: pd.Series | None, subject: Array) -> tuple[Array, list[str]]:
    """Return each row's panel, and the panels' names: the levels or the thirds of a covariate."""
    if column is None:
        return np.zeros(len(subject), dtype=np.intp), [""]
    kind, name = kind_of(column), column.name
    if kind == "factor" or column.nunique() <= _FEW_VALUES:
        panel, levels = pd.factorize(column, sort=True)
        names = [f"{name} = {readable(level)}" for level in levels]
    else:
        numbers = to_numbers(column, kind)
        # A subject counts once for a value, however many rows it has.
        distinct = pd.DataFrame({"subject": subject, "x": numbers}).drop_duplicates()["x"]
        edges = np.nanquantile(distinct, np.arange(1, _N_BINS) / _N_BINS)
        # Ties go to the lower bin, unless that would leave only one.
        third = np.searchsorted(edges, numbers, "left" if edges[0] < distinct.max() else "right")
        panel = pd.factorize(np.where(np.isnan(numbers), np.nan, third), sort=True)[0]
        ranges = [column[panel == j].agg(["min", "max"]) for j in range(panel.max() + 1)]
        names = [f"{name} from {readable(low)} to {readable(high)}" for low, high in ranges]
    if len(names) > _MOST_PANELS:
        raise ValueError(
            f"covariate={name!r} has {len(names)} levels, and a figure holds {_MOST_PANELS} "
            "panels. Merge levels, or pass the rows of a few."
        )
    if (panel < 0).any():
        panel, names = np.where(panel < 0, len(names), panel), [*names, f"{name} missing"]
    return panel, names


def subject_means(
    fitted: FittedStudy, panel: Array, names: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables `means` and `subjects` of :class:`FitDisplay`."""
    study, means, subjects = fitted.study, [], []
    times = _times(fitted)
    numbers = to_numbers(times, kind_of(times))
    place = _places(numbers, len(names)) if study.is_long else numbers.argsort().argsort()
    n_places, are_events = int(place.max()) + 1, not fitted.model.family.is_identity
    # At single times of a fine grid, shares of a few subjects would fall into stripes.
    firsts = np.arange(0, n_places, -(-n_places // _MOST_BINS) if are_events else 1)
    for number, name in enumerate(names):
        rows = np.flatnonzero(panel == number)
        rows = rows[np.argsort(study.units.subject[rows], kind="stable")]
        members, starts = np.unique(study.units.subject[rows], return_index=True)
        starts, drawn = np.append(starts, len(rows)), evenly(len(members), _MOST_SUBJECTS)
        totals, kept = np.zeros((4, n_places)), []
        # Whole subjects are read a few at a time, since Y may not fit in memory.
        width = max(n_places, study.Y.shape[1] * len(rows) // len(members))
        for block in blocks(len(members), 4 * width):
            block_rows = np.sort(rows[starts[block.start] : starts[block.stop]])
            sums = _sums(fitted, block_rows, numbers - numbers.min(), place, n_places)
            totals += ratio(sums, sums[0]).sum(1)
            kept.append(sums[:, drawn[(block.start <= drawn) & (drawn < block.stop)] - block.start])
        n_subjects = np.maximum.reduceat(totals[0], firsts).round().astype(int)
        count, time, observed, fit = np.add.reduceat(totals, firsts, axis=1)[:, n_subjects > 0]
        table = {
            "panel": name,
            "time": numbers_like(times, numbers.min() + time / count),
            "observed": observed / count,
            "fitted": fit / count,
            "n_subjects": n_subjects[n_subjects > 0],
        }
        means.append(pd.DataFrame(table))
        n_pooled = _n_pooled(fitted, n_places, len(rows) / len(members))
        sums = np.add.reduceat(np.concatenate(kept, 1), np.arange(0, n_places, n_pooled), axis=2)
        seen = sums[0] > 0
        weight, time, observed, _ = sums[:, seen]
        table = {
            "panel": name,
            "subject": study.units.labels[members[drawn]][np.nonzero(seen)[0]],
            "time": numbers_like(times, numbers.min() + time / weight),
            "observed": observed / weight,
        }
        subjects.append(pd.DataFrame(table))
    return pd.concat(means, ignore_index=True), pd.concat(subjects, ignore_index=True)


def _times(fitted: FittedStudy) -> pd.Series:
    """Return the time of each row of long data, or of each column of curves."""
    if not fitted.study.is_long:
        return pd.Series(fitted.model.grid)
    frame = fitted.study.frame
    if TIME not in frame or kind_of(frame[TIME]) == "factor":
        raise ValueError(
            f"X has no column {TIME!r} of numbers or times, so the curves have no axis. Rename the "
            f"time column to {TIME!r}, or name it in make_curve_model(time=...)."
        )
    return frame[TIME]


def _places(times: Array, n_panels: int) -> Array:
    """Number the distinct times if subjects share them, and otherwise equal bins of time."""
    distinct, place = np.unique(times, return_inverse=True)
    per_panel = len(times) // n_panels
    if len(distinct) <= max(per_panel // 3, _FEWEST_BINS):
        return place
    n_bins = int(np.clip(per_panel // _POINTS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    return np.digitize(times, np.linspace(distinct[0], distinct[-1], n_bins + 1)[1:-1])


def _sums(fitted: FittedStudy, rows: Array, times: Array, place: Array, n_places: int) -> Array:
    """Sum the weights, and the weighted times, responses and fits, by subject and place."""
    study = fitted.study
    values, means = fitted.values_and_means(rows)
    members, member = np.unique(study.units.subject[rows], return_inverse=True)
    weight = ~np.isnan(values) * study.units.weight[rows, None]
    times, place = (times[rows, None], place[rows, None]) if study.is_long else (times, place)
    cell, n_cells = (member[:, None] * n_places + place).ravel(), len(members) * n_places
    parts = [(weight * part).ravel() for part in (1.0, times, np.nan_to_num(values), means)]
    return np.array([sum_by(cell, part, n_cells) for part in parts]).reshape(4, -1, n_places)


def _n_pooled(fitted: FittedStudy, n_places: int, rows_each: float) -> int:
    """Say how many neighbouring places make one point of a subject's own curve."""
    n_points: float = _MOST_BINS
    if not fitted.model.family.is_identity:
        points_each = rows_each * fitted.study.Y.shape[1]
        n_points = np.clip(points_each / _EVENTS_PER_POINT, _FEWEST_BINS, _MOST_BINS)
    return int(np.ceil(n_places / n_points))
