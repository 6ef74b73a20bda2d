"""Finding out what a user's steps do with pandas row labels, by trying them on a few rows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from skfunc._design.design import Design, from_foreign
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly
from skfunc._numerics.quiet import no_warnings

_N_ROWS = 50


def reads_labels(model: FittedModel, frame: pd.DataFrame) -> bool:
    """Say whether a row's prediction follows its label, as when a step looks a value up."""
    model = replace(model, table=replace(model.table, keeps_row_labels=True))
    rows = frame.iloc[evenly(len(frame), _N_ROWS)]
    if (expected := _predicted(model, rows)) is None:
        return False

    def is_reproduced(backwards: pd.DataFrame) -> bool:
        found, rounding = _predicted(model, backwards), 1e-6 * np.ptp(expected, axis=0)
        return found is not None and bool(np.isclose(found[::-1], expected, 1e-12, rounding).all())

    return not is_reproduced(rows[::-1].reset_index(drop=True)) and is_reproduced(rows[::-1])


def needs_distinct_labels(model: FittedModel, frame: pd.DataFrame) -> bool:
    """Say whether a step fails on the repeated labels of a resample, as a join does."""
    twice = pd.concat([frame.iloc[evenly(len(frame), _N_ROWS)]] * 2)
    return (
        _predicted(model, twice) is None
        and _predicted(model, twice.reset_index(drop=True)) is not None
    )


def _predicted(model: FittedModel, rows: pd.DataFrame) -> Array | None:
    """Return a row of numbers for each of `rows`, or None if the steps cannot give that."""
    with suppress(Exception), no_warnings():
        if not model.has_terms:
            values = model.predict(rows)
            return values if len(values) == len(rows) else None
        # The regressor may not be fitted yet, so its input stands for its predictions.
        table = model.transform(rows)
        design = table if isinstance(table, Design) else from_foreign(table)
        columns = [v.by_row(design.grid_shape) for b in design.blocks for v in b.variables.values()]
        return np.column_stack(columns).reshape(len(rows), (model.n_points or 1) * len(columns))
    return None
