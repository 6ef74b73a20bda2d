"""Which of the user's columns a fitted estimator depends on."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.pipeline import FeatureUnion

from skfunc._input.cells import value_codes
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import take_rows
from skfunc._input.long_table import LongTable
from skfunc._input.study import Study
from skfunc._models.adapter import CurveRegressor
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.steps import needs_response, unrolled
from skfunc._numerics.arrays import Array, evenly
from skfunc._terms.base import Term, encodings_of

_N_PROBES = 200


def used_columns(model: FittedModel, frame: pd.DataFrame) -> list[str]:
    """Ask the terms if they read the columns directly; otherwise see which change predictions."""
    declared = _declared(model.estimator)
    if declared is not None:
        return [name for name in frame.columns if name in declared]
    return _changing(model.predict, frame)


def offered_columns(model: FittedModel, frame: pd.DataFrame, learner: Any = None) -> list[str]:
    """Return the columns that reach the first step that learns from y, used there or not.

    That is the `learner`, unless an earlier step declares that it does.
    """
    steps = model.steps
    if isinstance(steps[-1], CurveRegressor):
        steps = [*steps[:-1], *unrolled(steps[-1].estimator_)]
    leading = list(takewhile(lambda s: s is not learner and not needs_response(s), steps[:-1]))

    def inputs(rows: pd.DataFrame) -> Array:
        table = model.table.build(rows)
        for step in leading:
            is_inner = isinstance(table, LongTable) and step not in model.steps
            table = step.transform(table.to_frame() if is_inner else table)
        table = table.to_frame() if isinstance(table, LongTable) else table
        table = table.toarray() if sparse.issparse(table) else np.asarray(table)
        return pd.util.hash_pandas_object(pd.DataFrame(table), index=False).to_numpy() % 2**32 * 1.0

    declared = _declared(model.estimator)
    return _changing(inputs, frame) if declared is None else [n for n in frame if n in declared]


def _changing(evaluate: Callable[[pd.DataFrame], Array], frame: pd.DataFrame) -> list[str]:
    spaced = evenly(len(frame), _N_PROBES)
    rows = take_rows(frame, spaced)
    baseline = evaluate(rows)
    used = []
    for name in frame.columns:
        codes = value_codes(frame[name])
        examples = np.unique(codes, return_index=True)[1]
        # Each row takes another value of the column, so that every value is tried.
        shift = 1 + np.arange(len(rows)) % max(1, len(examples) - 1)
        changed = rows.copy()
        changed[name] = frame[name].array[examples[(codes[spaced] + shift) % len(examples)]]
        if np.abs(evaluate(changed) - baseline).max() > 1e-12 * np.abs(baseline).max():
            used.append(name)
    return used


def _declared(estimator: Any) -> set[str] | None:
    first = next((s for s in unrolled(estimator) if not isinstance(s, LongFormatFlattener)), None)
    if isinstance(first, Term):
        return {encoding.column for encoding in encodings_of(first).values()}
    if not isinstance(first, FeatureUnion):
        return None
    parts = [_declared(step) for _, step in first.transformer_list if step != "drop"]
    return None if None in parts else set().union(*filter(None, parts))


def varying_within_subjects(study: Study, name: str) -> Array:
    """Flag the rows whose value differs from that in their subject's first row."""
    codes = value_codes(study.frame[name])
    return codes != codes[study.units.first_rows][study.units.subject]
