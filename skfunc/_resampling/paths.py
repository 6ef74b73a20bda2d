"""Choosing the path, and a table that the user's steps can take."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import blaming_lost_names, counts_rows
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.fitted import FittedModel
from skfunc._models.steps import is_plain_pipeline, unrolled
from skfunc._numerics.arrays import evenly
from skfunc._resampling.quiet import no_warnings
from skfunc._resampling.refit_path import RefitPath
from skfunc._resampling.runner import Runner
from skfunc._resampling.sums_path import SumsPath, takes_as_given, works_from_sums
from skfunc._terms.base import Term

Path = SumsPath | RefitPath

#: What release 0.1.0 gave every step. Programs may rely on it, though they fail without a wrapper.
_PLAIN_TABLE = TableKind(keeps_row_labels=False)


def fit_path(estimators: Sequence[Any], study: Study, seed: int, runner: Runner) -> Path:
    """Fit to the kind of table that the user passed or, if a step fails on it, to a plain one."""
    from_sums = all(works_from_sums(each) and takes_as_given(each, study) for each in estimators)

    def fitted(table: TableKind) -> Path:
        own = replace(study, table=table)
        return (
            SumsPath(estimators, own, seed)
            if from_sums
            else RefitPath(estimators, own, seed, runner)
        )

    table = study.table
    with blaming_lost_names(study.frame):
        if type(table) is not TableKind or all(map(_starts_with_our_step, estimators)):
            return fitted(table)
        try:
            path = fitted(table)
        except Exception:
            if not (table.is_plain and counts_rows(study.frame)):
                with suppress(Exception):
                    return fitted(_PLAIN_TABLE)
            raise
    if counts_rows(study.frame) or not any(_joins_rows(m, study.frame) for m in path.models):
        return path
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
