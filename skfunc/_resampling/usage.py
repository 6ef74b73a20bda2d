"""Which of the user's columns a fitted estimator depends on."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import FeatureUnion

from skfunc._core.arrays import Array
from skfunc._core.sums import Sums
from skfunc._input.frames import TIME
from skfunc._input.study import Study
from skfunc._models.steps import unrolled
from skfunc._resampling.plain import predict
from skfunc._table.flattener import LongFormatFlattener
from skfunc._terms.base import Term

_N_PROBES = 200


def grid_of(estimator: Any) -> pd.Index | None:
    flatteners = (s for s in unrolled(estimator) if isinstance(s, LongFormatFlattener))
    return next((flattener.grid_ for flattener in flatteners), None)


def used_columns(estimator: Any, frame: pd.DataFrame) -> list[str]:
    """Ask the terms if they read the columns directly; otherwise see which change predictions."""
    declared = _declared(estimator)
    if declared is not None:
        return [name for name in frame.columns if name in declared]
    spaced = np.unique(np.linspace(0, len(frame) - 1, _N_PROBES).astype(int))
    rows = frame.iloc[spaced].reset_index(drop=True)
    baseline = predict(estimator, rows)
    used = []
    for name in frame.columns:
        codes = _codes(frame[name])
        examples = np.unique(codes, return_index=True)[1]
        # Each row takes another value of the column, so that every value is tried.
        shift = 1 + np.arange(len(rows)) % max(1, len(examples) - 1)
        changed = rows.copy()
        changed[name] = frame[name].array[examples[(codes[spaced] + shift) % len(examples)]]
        if np.abs(predict(estimator, changed) - baseline).max() > 1e-12 * np.abs(baseline).max():
            used.append(name)
    return used


def _declared(estimator: Any) -> set[str] | None:
    first = next((s for s in unrolled(estimator) if not isinstance(s, LongFormatFlattener)), None)
    if isinstance(first, Term):
        return set(first._encodings())
    if not isinstance(first, FeatureUnion):
        return None
    parts = [_declared(step) for _, step in first.transformer_list if step != "drop"]
    return None if None in parts else set().union(*filter(None, parts))


def _codes(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:
        return pd.factorize(column.map(repr))[0]


def covariates_of(estimator: Any, study: Study) -> list[str]:
    """List the columns that the estimator uses, other than time."""
    return [name for name in used_columns(estimator, study.frame) if name != TIME]


def refuse_varying(study: Study, columns: list[str], method: str, remedy: str) -> None:
    """Raise if one of the columns varies within a subject."""
    first_row = np.unique(study.subject, return_index=True)[1]
    for name in columns:
        codes = _codes(study.frame[name])
        varies = codes != codes[first_row][study.subject]
        if varies.any():
            is_time = study.is_long and TIME not in study.frame
            raise ValueError(
                f"{method} needs covariates that are constant within a subject, but column "
                f"{name!r} varies within subject {study.labels[study.subject[varies.argmax()]]!r}."
                f" Use {remedy} instead."
                + (f" If that column is the time, rename it {TIME!r}." if is_time else "")
            )


def refuse_derived_varying(sums: Sums, method: str, remedy: str) -> None:
    """Raise if the design varies within a subject although the user's columns do not."""
    if not sums.has_one_cell_each:
        raise ValueError(
            f"{method} needs covariates that are constant within a subject, but a step of the "
            f"pipeline derives one that is not. Use {remedy} instead."
        )
