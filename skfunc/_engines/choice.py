"""Choosing the engine, and a table that the user's steps can take."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from skfunc._engines.base import Engine, Settings
from skfunc._engines.channels import Channels, Prepare, Result, sums_fittings, with_transformers
from skfunc._engines.refits.fitting import RefitFitting
from skfunc._engines.replicates.scheme import SCHEMES
from skfunc._engines.sums.fixed_steps import takes_as_given, works_from_sums
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import blaming_lost_names, counts_rows
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.view.declared import has_channels
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.row_labels import needs_distinct_labels, reads_labels
from skfunc._models.wrapping.steps import is_plain_pipeline, unrolled
from skfunc._terms.base import Term
from skfunc._warnings import in_channel

#: What the first release gave every step. Programs may rely on it.
_PLAIN_TABLE = TableKind(keeps_row_labels=False)


def fit_engines(
    estimators: Sequence[Any], study: Study, settings: Settings, prepare: Prepare
) -> tuple[Channels, list[FittedModel]]:
    """Return each channel's engine, once `prepare` has seen it, and the models of all channels."""
    if not SCHEMES[settings.scheme].multiplies:
        refuse_grouping(study, f"The {settings.scheme} bootstrap")
    if all(works_from_sums(each) and takes_as_given(each, study) for each in estimators):
        models, tables = _on_some_table(
            partial(with_transformers, estimators, seed=settings.seed), estimators, study
        )
        engines: dict[Any, Engine] = {}
        for name, fitting, rows in sums_fittings(models, tables, study, settings):
            engines[name] = fitting.engine
            with in_channel(name):
                prepare(fitting, rows)
        return Channels(tuple(engines), list(engines.values())), models
    if has_channels(study, estimators):
        raise ValueError(
            "Bands and tests of several channels need a pipeline of skfunc terms that ends in "
            "PenalizedFunctionalRegressor, with no step that might learn from y. Pass a search's "
            "best_estimator_, or analyse one channel at a time."
        )

    refuse_grouping(study, "An estimator that is refitted in full")

    def refitted(data: Study) -> tuple[list[FittedModel], RefitFitting]:
        fitting = RefitFitting(estimators, data, settings)
        return fitting.engine.models, fitting

    models, refits = _on_some_table(refitted, estimators, study)
    prepare(refits, slice(None))
    return Channels((None,), [refits.engine]), models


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
