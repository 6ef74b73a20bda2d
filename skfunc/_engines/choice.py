"""Choosing the engine, and a table that the user's steps can take."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from skfunc._engines.base import Engine, Settings
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.sums.engine import SumsEngine
from skfunc._engines.sums.fixed_steps import takes_as_given, works_from_sums
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import blaming_lost_names, counts_rows
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.steps import is_plain_pipeline, unrolled
from skfunc._numerics.arrays import evenly
from skfunc._numerics.quiet import no_warnings
from skfunc._terms.base import Term

#: What the first release gave every step. Programs may rely on it.
_PLAIN_TABLE = TableKind(keeps_row_labels=False)


def fit_engine(estimators: Sequence[Any], study: Study, settings: Settings) -> Engine:
    """Fit to the kind of table that the user passed or, if a step fails on it, to a plain one."""
    from_sums = all(works_from_sums(each) and takes_as_given(each, study) for each in estimators)

    def fitted(table: TableKind) -> Engine:
        kind = SumsEngine if from_sums else RefitEngine
        return kind(estimators, replace(study, table=table), settings)

    table = study.table
    with blaming_lost_names(study.frame):
        if type(table) is not TableKind or all(map(_starts_with_our_step, estimators)):
            return fitted(table)
        try:
            engine = fitted(table)
        except Exception:
            if not (table.is_plain and counts_rows(study.frame)):
                with suppress(Exception):
                    return fitted(_PLAIN_TABLE)
            raise
    if counts_rows(study.frame) or not any(_joins_rows(m, study.frame) for m in engine.models):
        return engine
    return fitted(replace(table, keeps_row_labels=False))


def _starts_with_our_step(estimator: Any) -> bool:
    return isinstance(unrolled(estimator, is_plain_pipeline)[0], LongFormatFlattener | Term)


def _joins_rows(model: FittedModel, frame: pd.DataFrame) -> bool:
    """Say whether a step needs distinct row labels, which a resample does not have."""
    twice = pd.concat([frame.iloc[evenly(len(frame), 50)]] * 2)

    def can_predict(rows: pd.DataFrame) -> bool:
        with suppress(Exception), no_warnings():
            return len(model.predict(rows)) == len(rows)
        return False

    return not can_predict(twice) and can_predict(twice.reset_index(drop=True))
