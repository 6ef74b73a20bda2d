"""Curves that end, or visits that stop, for reasons that the earlier values show."""

from collections.abc import Iterator
from dataclasses import replace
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
#: Irregular times are joined until they hold values of about this share of the runs.
_SHARE_AT_RISK = 0.25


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
    if not analysis.study.is_long and _is_complete(analysis):
        return None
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
    for parts, first, series in tests:
        z = float(ratio(parts[0].sum(), np.sqrt(parts[1].sum())))
        alike, by_level = 2 * special.ndtr(-abs(z)), 1.0
        if (count := np.count_nonzero(parts[1])) > 1:
            # In one arm those who worsen may leave, and in another those who recover.
            by_level = special.chdtrc(count, ratio(parts[0] ** 2, parts[1]).sum())
        level = tuning.DROPOUT_LEVEL / len(tests) / analysis.n_channels / (1 + (count > 1))
        if min(alike, by_level) < level:
            which = "extreme" if alike >= level else "higher" if z > 0 else "lower"
            last = readable(series.places[first])
            return (
                f"After {series.words} {last}, those with {which} values "
                "are the more likely to have no further data. The later mean is then that of those "
                "who stayed, and effects there are biased.",
                f"Use only the data up to {last}. Past that, use a mixed or joint model of the "
                "values and the dropout. correlation='within' mends only effects within subjects, "
                "and only if a subject's lasting level decides who leaves.",
            )
    return None


def _is_complete(analysis: Analysis) -> bool:
    """Say whether no curve has a gap, and all subjects have equally many."""
    study = analysis.study
    is_whole = np.array_equal(analysis.mass, study.units.weight * study.Y.shape[1])
    return is_whole and not np.ptp(np.bincount(study.units.subject, analysis.mass > 0))


def _sample(analysis: Analysis) -> Study:
    """Keep the rows that have data, of as many subjects as is quick."""
    study, rows = analysis.study, np.flatnonzero(analysis.mass)
    count = len(study.units) * (BLOCK // 4) // (len(rows) * study.Y.shape[1])
    chosen = evenly(len(study.units), max(count, 50))
    sample = study.take(rows[np.isin(study.units.subject[rows], chosen)])
    return replace(sample, units=sample.units.ranked(np.unique(sample.units.subject)))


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


def _log_rank(series: _Series, subject: Array, stratum: Array) -> tuple[Array, int | None]:
    """Compare the last value of each run that ends with those of the runs that go on from there.

    This is a score test of the hazard of dropout, on normal scores (Diggle 1989; Ridout 1991).
    Return each stratum's score and variance, and the first place at which any run ends early.
    """
    run = np.unique(series.run, return_inverse=True)[1]
    counts = np.bincount(series.place, minlength=len(series.places))
    # Only values from about the same time are compared, since their spread may change.
    stretch = (np.cumsum(counts) - counts) // int(np.ceil(_SHARE_AT_RISK * (run.max() + 1)))
    table = pd.DataFrame({"run": run, "stretch": stretch[series.place], "value": series.values})
    table = table.assign(subject=subject[series.row], stratum=stratum[series.row])
    last = table.groupby("run")["stretch"].transform("max")
    table["ends"] = 1.0 * (table["stretch"] == last)
    table = table[table["stretch"].isin(np.unique(last)[:-1])]
    table = table.groupby(["run", "stretch"], as_index=False).mean()
    sets = [table["stretch"], table["stratum"]]
    count = table.groupby(sets)["value"].transform("size")
    table["value"] = special.ndtri((table.groupby(sets)["value"].rank() - 0.5) / count)
    centred = table[["value", "ends"]] - table.groupby(sets)[["value", "ends"]].transform("mean")
    if not (is_early := centred["ends"] > 0).any():
        return np.zeros((2, 1)), None
    spreads = (centred**2).groupby(sets).transform("sum").prod(axis=1).to_numpy()
    level, scores = table["stratum"].to_numpy(np.intp), centred.prod(axis=1)
    variances = np.bincount(level, ratio(spreads, (count * (count - 1.0)).to_numpy()))
    if len(np.unique(subject[series.row])) <= run.max():
        # A subject's curves may end together.
        totals = scores.groupby(table["subject"]).transform("sum")
        variances = np.maximum(variances, np.bincount(level, scores * totals))
    first = np.flatnonzero((stretch == table["stretch"][is_early].min()) & (counts > 0))[-1]
    return np.array([np.bincount(level, scores), variances]), int(first)
