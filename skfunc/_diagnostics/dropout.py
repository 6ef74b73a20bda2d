"""Curves that end, or visits that stop, for reasons that the earlier values show."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Analysis, Finding, of_study
from skfunc._input.cells import holds_curves, value_codes
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.coordinates import readable
from skfunc._input.frames import TIME
from skfunc._input.study import Study
from skfunc._models.view.covariates import varying_within_subjects
from skfunc._numerics.arrays import BLOCK, Array, evenly, ratio

#: Series are compared within the levels of covariates that have at most this many values.
_MOST_LEVELS = 20
#: At most this many of the times at which series end are looked at.
_MOST_ENDS = 100


class _Series(NamedTuple):
    """Residuals in runs, each at a numbered place among some `places`."""

    values: Array
    run: Array
    place: Array
    #: The row of the study that each comes from.
    row: Array
    places: Any
    words: str


@of_study("dropout")
def dropout(analysis: Analysis) -> Finding:
    study = _sample(analysis)
    columns = [n for n in analysis.used if n != TIME and not holds_curves(study.frame[n])]
    discrete = [name for name in columns if study.frame[name].nunique() <= _MOST_LEVELS]
    varying = [name for name in discrete if varying_within_subjects(study, name).any()]
    codes = [value_codes(study.frame[name]) for name in discrete if name not in varying]
    stratum = np.unique([np.zeros(len(study.Y)), *codes], axis=1, return_inverse=True)[1].ravel()
    tests = [
        (*_log_rank(each, study.units.subject, stratum), each)
        for each in _series(analysis, study, varying)
    ]
    tests = [each for each in tests if each[1] is not None]
    for z, first, series in tests:
        if 2 * special.ndtr(-abs(z)) < tuning.DROPOUT_LEVEL / len(tests) / analysis.n_channels:
            last = readable(series.places[first])
            return (
                f"After {series.words} {last}, those with {'higher' if z > 0 else 'lower'} values "
                "are the more likely to have no further data. The later mean is then that of those "
                "who stayed, and effects there are biased.",
                f"Use only the data up to {last}. Past that, use a mixed or joint model of the "
                "values and the dropout; a working correlation does not mend it.",
            )
    return None


def _sample(analysis: Analysis) -> Study:
    """Keep the rows that have data, of as many subjects as is quick."""
    study, rows = analysis.study, np.flatnonzero(analysis.mass)
    count = len(study.units) * (BLOCK // 4) // (len(rows) * study.Y.shape[1])
    chosen = evenly(len(study.units), max(count, 50))
    return study.take(rows[np.isin(study.units.subject[rows], chosen)])


def _series(analysis: Analysis, study: Study, varying: list[str]) -> Iterator[_Series]:
    model, Y, subject = analysis.engine.model, np.asarray(study.Y, dtype=float), study.units.subject
    is_cut = np.isnan(Y[:, -1]).any() and not study.is_long
    if study.is_long:
        is_cut = (
            TIME in study.frame and model.period is None and kind_of(study.frame[TIME]) != "factor"
        )
    uneven = [n for n in varying if np.ptp(study.frame[n].groupby(subject).nunique().to_numpy())]
    if not is_cut and not uneven:
        return
    errors = Y - model.predict(study.frame).reshape(Y.shape)
    rows, columns = np.nonzero(~np.isnan(errors))
    if is_cut and study.is_long:
        yield _by(study.frame[TIME], errors[:, 0], subject, "time")
    elif is_cut and model.grid is not None:
        place, places = pd.factorize(model.grid, sort=True)
        yield _Series(errors[rows, columns], rows, place[columns], rows, places, "time")
    for name in uneven:
        yield _by(study.frame[name], np.nanmean(errors, axis=1), subject, f"{name} =")


def _by(column: pd.Series, values: Array, subject: Array, words: str) -> _Series:
    kind = kind_of(column)
    keys = column if kind == "factor" else to_numbers(column, kind)
    place = pd.factorize(keys, sort=True)[0]
    rows = np.flatnonzero(place >= 0)
    first = rows[np.unique(place[rows], return_index=True)[1]]
    return _Series(
        values[rows], subject[rows], place[rows], rows, pd.Index(column.iloc[first]), words
    )


def _log_rank(series: _Series, subject: Array, stratum: Array) -> tuple[float, int | None]:
    """Compare the last value of each run that ends with those of the runs that go on from there.

    This is a score test of the hazard of dropout, on normal scores (Diggle 1989; Ridout 1991). Also
    return the first place at which any run ends early.
    """
    size = len(series.places)
    keys, inverse = np.unique(series.run * size + series.place, return_inverse=True)
    values = np.bincount(inverse, series.values) / np.bincount(inverse)
    runs, starts = np.unique(keys // size, return_index=True)
    first, last = keys[starts] % size, keys[np.r_[starts[1:], len(keys)] - 1] % size
    row = series.row[np.unique(series.run, return_index=True)[1]]
    if not len(ends := np.unique(last)[:-1]):
        return 0.0, None
    # A row for each place at which some end, and each run that is then at risk.
    ends = ends[evenly(len(ends), _MOST_ENDS), None]
    number, run = np.nonzero((first <= ends) & (last >= ends))
    end = ends[number, 0]
    latest = values[np.searchsorted(keys, runs[run] * size + end, side="right") - 1]
    table = pd.DataFrame({"value": latest, "ends": 1.0 * (last[run] == end)})
    sets = [end, stratum[row[run]]]
    count = table.groupby(sets)["value"].transform("size")
    table["value"] = special.ndtri((table.groupby(sets)["value"].rank() - 0.5) / count)
    table -= table.groupby(sets).transform("mean")
    if not (is_early := table["ends"].to_numpy() > 0).any():
        return 0.0, None
    spreads = (table**2).groupby(sets).transform("sum").prod(axis=1).to_numpy()
    variance = ratio(spreads, (count * (count - 1.0)).to_numpy()).sum()
    totals = np.bincount(subject[row[run]], table["value"] * table["ends"])
    if len(np.unique(subject[row])) < len(runs):
        # A subject's curves may end together.
        variance = max(variance, totals @ totals)
    return float(ratio(totals.sum(), np.sqrt(variance))), int(end[is_early].min())
