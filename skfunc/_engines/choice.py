"""Choosing the engine, and a table that the user's steps can take."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sklearn.base import clone

from skfunc._engines.base import Engine, Settings
from skfunc._engines.channels import Channels, Prepare, Result, sums_fittings, with_transformers
from skfunc._engines.refits.fitting import RefitFitting
from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.replicates.scheme import SCHEMES
from skfunc._engines.stand_in import Obstacle, check_regressor, stand_in
from skfunc._engines.sums.fixed_steps import takes_as_given, works_from_sums
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import blaming_lost_names, counts_rows
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.view.declared import has_channels
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.row_labels import needs_distinct_labels, reads_labels
from skfunc._models.wrapping.steps import innermost, is_plain_pipeline, name_of, unrolled
from skfunc._terms.base import Term
from skfunc._warnings import in_channel

#: What the first release gave every step. Programs may rely on it.
_PLAIN_TABLE = TableKind(keeps_row_labels=False)


def fit_engines(
    estimators: Sequence[Any],
    study: Study,
    settings: Settings,
    prepare: Prepare,
    may_stand_in: bool = True,
) -> tuple[Channels, list[FittedModel]]:
    """Return each channel's engine, once `prepare` has seen it, and the fitted estimators.

    If it `may_stand_in`, a plain pipeline of terms answers for a wrapped one.
    """
    if not SCHEMES[settings.scheme].multiplies:
        refuse_grouping(study, f"The {settings.scheme} bootstrap")
    if all(works_from_sums(each) and takes_as_given(each, study) for each in estimators):
        return _from_sums(estimators, study, settings, prepare)
    if has_channels(study, estimators) or study.units.dependence:
        return _without_refits(estimators, study, settings, prepare)

    def refitted(data: Study) -> tuple[list[FittedModel], RefitFitting]:
        fitting = RefitFitting(estimators, data, settings)
        return fitting.engine.models, fitting

    models, fitting = _on_some_table(refitted, estimators, study)
    refits = fitting.engine
    try:
        stand_ins = [stand_in(model.estimator, fitting.study) for model in models]
        if may_stand_in:
            channels, _ = _from_sums(stand_ins, study, settings, prepare)
            refits.number_like(channels.engines[0].subjects)
            return replace(channels, stand_in=True, refits=refits), models
    except Obstacle as obstacle:
        refits.obstacle = str(obstacle)
    except ValueError as error:
        # The whole estimator has been fitted, so it can still answer.
        name = name_of(estimators[0])
        refits.obstacle = f"No plain pipeline can stand in for {name} ({str(error).split('. ')[0]})"
    prepare(fitting, slice(None))
    return Channels((None,), [refits]), models


def _from_sums(
    estimators: Sequence[Any], study: Study, settings: Settings, prepare: Prepare
) -> tuple[Channels, list[FittedModel]]:
    models, tables = _on_some_table(
        partial(with_transformers, estimators, seed=settings.seed), estimators, study
    )
    engines: dict[Any, Engine] = {}
    for name, fitting, rows in sums_fittings(models, tables, study, settings):
        engines[name] = fitting.engine
        with in_channel(name):
            prepare(fitting, rows)
    return Channels(tuple(engines), list(engines.values())), models


def _without_refits(
    estimators: Sequence[Any], study: Study, settings: Settings, prepare: Prepare
) -> tuple[Channels, list[FittedModel]]:
    """Channels, crossed groups and strata work from sums alone."""

    def fitted(data: Study) -> tuple[list[FittedModel], Study]:
        # A search holds out the levels of the crossed column that has fewest.
        whole = replace(data, units=min(data.units.each_way(), key=len))
        return [Refitter(each, settings.seed, data.table).fit(whole) for each in estimators], data

    try:
        for each in estimators:
            check_regressor(innermost(clone(each)))
        models, data = _on_some_table(fitted, estimators, study)
        stand_ins = [stand_in(model.estimator, data) for model in models]
    except Obstacle as obstacle:
        grouping = study.units.dependence
        raise ValueError(
            f"{obstacle}, so the estimator would have to be refitted in full, which cannot allow "
            f"for {grouping.argument if grouping else 'several channels'}. Use a pipeline of "
            "skfunc terms that ends in PenalizedFunctionalRegressor"
            + ("." if grouping else ", or analyse one channel at a time.")
        ) from None
    return replace(_from_sums(stand_ins, study, settings, prepare)[0], stand_in=True), models


def refuse_grouping(study: Study, what: str) -> None:
    if grouping := study.units.dependence:
        raise ValueError(
            f"{what} takes subjects to be independent, so it cannot allow for {grouping.argument}. "
            "Use WildBootstrap or the default test, with a pipeline of skfunc terms."
        )


def _on_some_table(
    fit: Callable[[Study], tuple[list[FittedModel], Result]],
    estimators: Sequence[Any],
    study: Study,
) -> tuple[list[FittedModel], Result]:
    """Fit to the kind of table that the user passed or, if a step fails on it, to a plain one."""
    table, frame = study.table, study.frame
    with blaming_lost_names(frame):
        if all(map(_starts_with_our_step, estimators)):
            return fit(study)
        try:
            fitted = fit(study)
        except Exception:
            if type(table) is TableKind and not (table.is_plain and counts_rows(frame)):
                with suppress(Exception):
                    fitted = fit(replace(study, table=_PLAIN_TABLE))
                    renumbered = frame.reset_index(drop=True)
                    # A step that reads labels would now find other rows' values under them.
                    if not any(reads_labels(model, renumbered) for model in fitted[0]):
                        return fitted
            raise
    if any(reads_labels(model, frame) for model in fitted[0]):
        return fit(replace(study, table=replace(table, reads_row_labels=True)))
    if not counts_rows(frame) and any(needs_distinct_labels(model, frame) for model in fitted[0]):
        return fit(replace(study, table=replace(table, keeps_row_labels=False)))
    return fitted


def _starts_with_our_step(estimator: Any) -> bool:
    return isinstance(unrolled(estimator, is_plain_pipeline)[0], LongFormatFlattener | Term)
