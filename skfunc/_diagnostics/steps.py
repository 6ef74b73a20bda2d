"""Steps of a pipeline that give a row another result beside other rows."""

from contextlib import suppress

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from skfunc._diagnostics.base import Analysis, Finding, of_study
from skfunc._input.frames import brief
from skfunc._models.wrapping.steps import is_from, name_of
from skfunc._numerics.arrays import evenly
from skfunc._numerics.quiet import no_warnings

_N_ROWS = 24


@of_study("step_across_rows")
def step_across_rows(analysis: Analysis) -> Finding:
    """Find a step that centres or ranks whatever rows it is given, with nothing kept from fit."""
    (model, *others), study = analysis.engine.models, analysis.study
    suspects = [name_of(step) for step in model.steps[:-1] if _runs_own_code(step)]
    # A test compares fits to the study's own rows.
    if others or not suspects:
        return None
    count = len(study.frame)
    rows = np.union1d(evenly(count, _N_ROWS), np.arange(min(count, _N_ROWS)))
    # A user's step may fail in any way on rows that it does not expect.
    with no_warnings(), suppress(Exception):
        whole, half = (model.predict(study.rows_of_frame(each)) for each in (rows, rows[::2]))
        if np.abs(whole[::2] - half).max() > 1e-6 * np.abs(whole).max():
            return (
                f"A step ({brief(suspects)}) gives a row another result beside other rows, as by "
                "centring or ranking them. Answers for chosen or averaged covariates are then "
                "wrong; term_band and term_tests are not.",
                "Use a transformer that keeps what it learns in fit, such as StandardScaler, or "
                "compute the column before the fit.",
            )
    return None


def _runs_own_code(step: object) -> bool:
    parts = [step, *(step.get_params().values() if hasattr(step, "get_params") else ())]
    steps = (part for part in parts if hasattr(part, "transform"))
    return any(
        isinstance(each, FunctionTransformer) or not is_from(type(each), "skfunc", "sklearn")
        for each in steps
    )
