"""Which model predicts new subjects better, by how much, and at which times."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn import config_context

from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.runner import run_batches, seed_from
from skfunc._inference.bootstraps import WildBootstrap
from skfunc._input.frames import TIME
from skfunc._input.parameters import check_count, check_level
from skfunc._input.response import refuse_empty, refuse_infinite
from skfunc._input.study import Study
from skfunc._input.units import check_subject_count
from skfunc._models.view.declared import (
    read_study,
    with_user_time_name,
)
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.times import on_the_times_of
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._numerics.student import t_quantiles
from skfunc._numerics.workers import working
from skfunc._results.band import Band
from skfunc._results.comparison import ModelComparison
from skfunc._statistics.estimate import satterthwaite


def compare_models(
    models: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    groups: Any,
    cv: Any = 5,
    sample_weight: Any = None,
    level: float = 0.95,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> ModelComparison:
    """Compare the squared errors of some models on held-out subjects.

    Every model is fitted once in each fold. Its error at each held-out point is paired with the
    first model's, and the limits count subjects, not points or folds. They are for the error of
    these fits, and leave out how the fits would change in another study.

    Parameters
    ----------
    models : dict
        Two or more estimators by name. They are cloned. The others are compared with the first.
    X, y, groups, sample_weight : array-like
        As in :meth:`WildBootstrap.fit`. The squared errors of channels are averaged, so they
        should be in like units.
    cv : int or splitter, default=5
        The number of folds, to which subjects are dealt at random. A splitter, or a list of splits,
        must hold out whole subjects, and each of them at least once.
    level : float, default=0.95
        The confidence level.
    random_state : int, RandomState or Generator, optional
        The seed of the folds, the band, and any estimator that has none.
    n_jobs : int, optional
        The number of workers, as in joblib.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    comparison : object
        Its ``table`` has a row for each model: its mean squared ``error``, the ``difference`` from
        the first model's, that difference's ``lower`` and ``upper`` limits, and its two-sided
        ``pvalue``. Below 0 is better. Its ``band`` is that difference along the curve, joint over
        times and models, and ``plot()`` draws it.

    References
    ----------
    Bayle, Bayle, Janson and Mackey (2020), Cross-validation confidence intervals for test error.

    Examples
    --------
    >>> from skfunc import compare_models, datasets, make_curve_model
    >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
    >>> models = {"mean": make_curve_model("1"), "x": make_curve_model("x")}
    >>> result = compare_models(models, data.X, data.Y, groups=data.groups, random_state=0)
    >>> bool(result.table.loc["x", "upper"] < 0)
    True
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError(
            "models must be a dict of two or more estimators by name, such as "
            "{'mean': make_curve_model('1'), 'age': make_curve_model('age')}."
        )
    level, seed = check_level(level), seed_from(random_state)
    study = read_study(X, y, groups, sample_weight, *models.values())
    if grouping := study.units.dependence:
        raise ValueError(
            f"compare_models holds out independent subjects, so it cannot allow for "
            f"{grouping.argument}. Give the one column whose new levels are to be predicted."
        )
    study, has_data = _in_memory(study)
    splits = _splits(cv, study, has_data, seed)
    refitters = {name: Refitter(model, seed, study.table) for name, model in models.items()}
    tasks = [(name, *split) for split in splits for name in models]
    errors, counts = np.zeros((len(models), *study.Y.shape)), np.zeros((len(study.Y), 1))
    with working(n_jobs, verbose):
        job = partial(_held_out, refitters, study, tasks)
        found = run_batches(job, len(tasks), 1, "comparing", threads=False)
        for number, ((_, _, test), (squares, _)) in enumerate(zip(tasks, found, strict=True)):
            errors[number % len(models), test] += squares
            counts[test] += 1 / len(models)
        errors = np.where(has_data[:, None], ratio(errors, counts), np.nan)
        table = _table(errors, study, level).set_axis(pd.Index(list(models), name="model"))
        band = _band(errors, study, found[0][1], list(models), level, seed)
    return ModelComparison(table, band, level, len(np.unique(study.units.subject[has_data])))


def _in_memory(study: Study) -> tuple[Study, Array]:
    """Also flag the rows that have data and weight."""
    given = study.channels or {None: study.Y}
    responses = {name: np.asarray(Y, dtype=np.float64) for name, Y in given.items()}
    for Y in responses.values():
        refuse_infinite(Y)
    has_data = np.any([~np.isnan(Y).all(axis=1) for Y in responses.values()], axis=0)
    has_data &= study.units.weight > 0
    refuse_empty(int(has_data.sum()))
    check_subject_count(len(np.unique(study.units.subject[has_data])))
    first = next(iter(responses.values()))
    return replace(study, Y=first, channels=study.channels and responses), has_data


def _splits(cv: Any, study: Study, has_data: Array, seed: int) -> list[tuple[Array, Array]]:
    subject, rows = study.units.subject, np.flatnonzero(has_data)
    if isinstance(cv, Integral):
        present, n_folds = np.unique(subject[rows]), check_count("cv", cv, 2)
        if n_folds > len(present):
            raise ValueError(f"cv={cv} is more than the {len(present)} subjects. Use fewer folds.")
        dealt = np.random.default_rng(seed).permutation(present)
        flags = (np.isin(subject[rows], dealt[first::n_folds]) for first in range(n_folds))
        return [(rows[~is_held], rows[is_held]) for is_held in flags]
    given = (
        cv.split(study.frame, study.Y, study.units.labels[subject]) if hasattr(cv, "split") else cv
    )
    splits = [(np.intersect1d(train, rows), np.intersect1d(test, rows)) for train, test in given]
    for train, test in splits:
        for both in np.intersect1d(subject[train], subject[test])[:1]:
            raise ValueError(
                f"cv has subject {study.units.labels[both]!r} on both sides of a split, so it "
                "would not measure the error on new subjects. Use GroupKFold, or a number of folds."
            )
    if len(never := np.setdiff1d(rows, np.concatenate([rows[:0], *(test for _, test in splits)]))):
        raise ValueError(
            f"cv never holds out {len(never)} rows, which would be left out of the comparison. Use "
            "GroupKFold, or a number of folds."
        )
    return [(train, test) for train, test in splits if len(test)]


def _held_out(
    refitters: dict[Any, Refitter], study: Study, tasks: list[Any], batch: range
) -> tuple[Array, FittedModel | None]:
    """Return one model's squared errors in one fold, and for the first task also its fit."""
    name, train, test = tasks[batch[0]]
    refitter, fold = refitters[name], study.take(test)
    try:
        with config_context(**refitter.config):
            model = refitter.fit(study.take(train))
            predicted = model.predict(fold.frame)
    except Exception as error:
        error.add_note(f"This was the model {name!r}, with some subjects held out.")
        raise
    Y = np.stack(list((fold.channels or {None: fold.Y}).values()), axis=1)
    if predicted.size != Y.size or not np.isfinite(predicted.reshape(Y.shape)[~np.isnan(Y)]).all():
        raise ValueError(
            f"The model {name!r} does not give a finite prediction for each point of Y. Check "
            "that it fits and predicts curves by itself."
        )
    squares = np.ma.masked_invalid((Y - predicted.reshape(Y.shape)) ** 2).mean(axis=1)
    return squares.filled(np.nan), None if batch[0] else model


def _table(errors: Array, study: Study, level: float) -> pd.DataFrame:
    """Each difference is a weighted mean, with the CR2 variance of its subjects' totals."""
    units, weights = study.units, ~np.isnan(errors[0]) * study.units.weight[:, None]
    mass = sum_by(units.subject, weights.sum(axis=1), len(units)) / weights.sum()
    totals = (
        sum_by(units.subject, np.nansum(errors * weights, axis=2).T, len(units)) / weights.sum()
    )
    error, changes = totals.sum(axis=0), totals - totals[:, :1]
    difference = changes.sum(axis=0)
    influence = (changes - np.outer(mass, difference)) / np.sqrt(1 - mass[:, None])
    se, df = np.linalg.norm(influence, axis=0), satterthwaite(mass, mass)
    margin = t_quantiles((1 - level) / 2, np.full(len(se), df)) * se
    # Models that differ only by rounding are the same.
    size = np.maximum(np.abs(difference) - 1e-9 * error[0], 0.0)
    pvalue = 2 * special.stdtr(df, -size / np.maximum(se, 1e-300))
    limits = {"lower": difference - margin, "upper": difference + margin, "pvalue": pvalue}
    table = pd.DataFrame({"error": error, "difference": difference} | limits)
    table.loc[0, list(limits)] = np.nan
    return table


def _band(
    errors: Array, study: Study, model: Any, names: list[Any], level: float, seed: int
) -> Band | None:
    """The differences are curves like any other, with a channel for each model."""
    if study.is_long and TIME not in study.frame:
        return None
    differences, count = errors[1:] - errors[0], len(names) - 1
    subject, weight, times = study.units.subject, study.units.given_weight, None
    X, Y = None, differences.swapaxes(0, 1)
    channels: Any = list(range(count))
    if study.is_long:
        rows = np.tile(np.arange(len(subject)), count)
        times = study.frame[TIME].iloc[rows].reset_index(drop=True)
        channels = "model" if count > 1 else None
        X = times.to_frame().assign(model=np.arange(count).repeat(len(subject)))
        Y, subject, weight = (
            differences.ravel(),
            subject[rows],
            None if weight is None else weight[rows],
        )
    boot = WildBootstrap(on_the_times_of(model, "1", times, channels=channels), random_state=seed)
    with config_context(enable_metadata_routing=False):
        band = boot.fit(X, Y, subject, weight).confidence_band(pd.DataFrame(index=[0]), level=level)
    where = replace(
        with_user_time_name(band._where, study.table),
        rows=pd.DataFrame({"model": pd.Categorical(names[1:], names[1:])}),
        label=f"squared error less that of {names[0]}",
        is_effect=True,
        is_pairwise=True,
        n_channels=0,
    )
    return replace(band._take(np.arange(count)), _where=where)
