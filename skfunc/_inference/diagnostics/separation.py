"""Times or covariates at which a binary or count response has no events."""

from skfunc._inference.bands.bootstrap_t import standard_errors
from skfunc._inference.diagnostics.base import Analysis, Answer, Diagnostic, Evidence
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import evenly
from skfunc._resampling.sums_path import SumsPath

#: Past this share of a standard error, pseudo-events say more than the data do.
_MOST_FROM_FLOOR = 0.8
#: A fitted rate is as good as 0 if the whole study would expect fewer events than this at it.
_FEWEST_EVENTS = 1.0


def is_separated(evidence: Evidence) -> bool:
    if evidence.light.floor is None:
        return False
    from_floor = standard_errors(evidence.linear_map, evidence.light.floor)
    return bool((from_floor > _MOST_FROM_FLOOR * evidence.se).any())


class Separation(Diagnostic):
    def of_study(self, analysis: Analysis) -> str | None:
        path, model = analysis.path, analysis.path.models[0]
        # A bootstrap from sums judges each band by itself.
        if not model.family.is_generalized or (
            isinstance(path, SumsPath) and len(path.models) == 1
        ):
            return None
        rows = analysis.observed()[0]
        rarest = model.family.variance(model.predict(rows.iloc[evenly(len(rows), 500)])).min()
        return self._message(model) if rarest * analysis.study.Y.size < _FEWEST_EVENTS else None

    def of_answer(self, answer: Answer) -> str | None:
        if answer.evidence is None or not is_separated(answer.evidence):
            return None
        return self._message(answer.model)

    def _message(self, model: FittedModel) -> str:
        what = (
            "no events, or nothing but events" if model.family.name == "binomial" else "no events"
        )
        return (
            f"At some times or covariates the data have next to {what} (separation). There the "
            "link has no real estimate, and results are only rough. Leave those times out of Y, "
            "or of a band with window=; if a whole level has none, merge it with another."
        )
