"""Times or covariates at which a binary or count response has no events."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Analysis, Answer, Finding, of_answer, of_study
from skfunc._engines.base import FitBehindAnswer
from skfunc._fit.linear_maps import standard_errors
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import evenly


def is_separated(behind: FitBehindAnswer) -> bool:
    light, linear_map = behind.fit, behind.linear_map
    if light.floor is None:
        return False
    # Pairing can make the subjects' own error tiny, however many events there are.
    inverse = light.inverse()
    by_events = standard_errors(linear_map, light.one_event * inverse @ light.gram() @ inverse)
    most = tuning.MOST_FROM_PSEUDO_EVENTS * np.maximum(behind.se, by_events)
    return bool((light.floor_se(linear_map) > most).any())


@of_study("separation")
def separation_in_study(analysis: Analysis) -> Finding:
    engine, model, rows = analysis.engine, analysis.engine.model, analysis.observed
    # A bootstrap on the engine of sums checks each band instead, in `separation_in_answer`.
    if model.family.is_identity or (engine.is_transparent and len(engine.models) == 1):
        return None
    rarest = model.family.variance(model.predict(rows.iloc[evenly(len(rows), 500)])).min()
    return _finding(model) if rarest * analysis.study.Y.size < tuning.FEWEST_EVENTS else None


@of_answer("separation")
def separation_in_answer(answer: Answer) -> Finding:
    if answer.behind is None or not is_separated(answer.behind):
        return None
    return _finding(answer.engine.model)


def _finding(model: FittedModel) -> Finding:
    return (
        f"At some times or covariates the data have next to {model.family.separated} (separation). "
        "There the link has no real estimate, and results are only rough.",
        "Leave those times out of Y, or of a band with window=; if a whole level has none, merge "
        "it with another.",
    )
