"""The tables of default tests, a row for each term."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc._diagnostics.advice import correlation_advice
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._diagnostics.curve_covariates import review_averages
from skfunc._engines.base import Engine, FitBehindAnswer
from skfunc._engines.channels import Channels
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.stand_in import Obstacle
from skfunc._inference.cross_fitting import cross_fit
from skfunc._input.frames import TIME
from skfunc._models.wrapping.steps import name_of
from skfunc._questions.effects import EffectInStudy, effects_of, explained_share, no_effect
from skfunc._questions.hypotheses import Hypothesis, term_hypotheses
from skfunc._questions.scalars import Scalars
from skfunc._questions.study_rows import StudyRows
from skfunc._questions.term_curves import TermCurves
from skfunc._statistics.null_test import Departure, Outcome, null_test, pvalues_of, step_down

CROSS_FITTED_NOTE = (
    "Effects are averages over the other covariates, cross-fitted around the learner."
)


class TableOfTests(NamedTuple):
    table: pd.DataFrame
    n_replicates: int
    #: What to print below the table.
    note: str


class Reviewed(NamedTuple):
    """One hypothesis about one channel."""

    departures: list[Departure]
    behind: FitBehindAnswer | None

    @classmethod
    def of(cls, hypothesis: Hypothesis, engine: Engine) -> "Reviewed":
        behind = engine.fit_behind(hypothesis)
        review_answer(Answer(engine, _method_of(engine), behind))
        return cls(engine.departures(hypothesis), behind)


def pooled_test(channels: Sequence[Reviewed], engine: Engine) -> Outcome:
    departures = [each for channel in channels for each in channel.departures]
    return null_test(departures, engine.draws, engine.n_resamples)


def note_on(outcome: Outcome, tested: dict[str, Reviewed]) -> str:
    """Say if the subjects limit how small a p-value can be, and give any advice."""
    count = len(outcome.statistics)
    least = outcome.is_enumerated * (
        f"All {count:,} ways to change the signs of {count.bit_length()} subjects were tried, so "
        f"no p-value can be below {1 / count:.2g}."
    )
    advice = correlation_advice((name, each.behind) for name, each in tested.items())
    return "\n".join(filter(None, [least, advice]))


def _method_of(engine: Engine) -> str:
    """Return the band method that rests on the same fit as the default test."""
    return engine.default_method


def term_tests(channels: Channels) -> TableOfTests:
    if not channels.engines[0].model.has_terms:
        raise ValueError(
            "term_tests needs a pipeline that ends in PenalizedFunctionalRegressor, and not in "
            f"{name_of(channels.engines[0].model.steps[-1])}. Use anova or NoCovariateEffectTest."
        )

    def tested(engine: Engine) -> dict[str, Reviewed]:
        found = {n: Reviewed.of(each, engine) for n, each in term_hypotheses(engine.model)}
        _review_terms(engine, found)
        return found

    return _tests(channels.map(tested), channels.engines[0])


def anova(channels: Channels, study: StudyRows) -> TableOfTests:
    effects, shares = effects_of(channels.engines[0].model, study, "anova"), []
    review_averages(effects, effects, study)

    def tested(engine: Engine) -> dict[str, Reviewed]:
        model, layout = engine.model, engine.layout()
        found = {
            name: Reviewed.of(no_effect(each, layout, model), engine)
            for name, each in effects.items()
        }
        # Cells count equally at all times, also at those where one of them has no data.
        for effect in [] if layout.sums.has_like_times else effects.values():
            curves = EffectInStudy(effect, layout)
            answer = Answer(engine, _method_of(engine), engine.fit_behind(curves), curves)
            review_answer(answer, ["unobserved_times"])
        _review_terms(engine, [spec.family for spec in model.terms.specs if spec.family in found])
        shares.append(
            [explained_share(each, layout, engine.neutral_model) for each in effects.values()]
        )
        return found

    tests = _tests(channels.map(tested), channels.engines[0])
    table = tests.table.drop(columns="statistic").assign(explained=np.mean(shares, axis=0))
    return tests._replace(table=table)


def cross_fitted_test(
    learner: RefitEngine, study: StudyRows, used: list[str], column: str
) -> tuple[Reviewed, float]:
    """Test a column's average effect around a learner; also return its explained share."""
    (engine,) = cross_fit(learner, study, used, [column], is_test=True).channels.engines
    effect = next(iter(effects_of(engine.model, study, "A test").values()))
    reviewed = Reviewed.of(no_effect(effect, engine.layout(), engine.model), engine)
    share = explained_share(effect, engine.layout(), engine.neutral_model)
    return reviewed._replace(behind=None), share


def learner_anova(learner: RefitEngine, study: StudyRows, used: list[str]) -> TableOfTests:
    try:
        found = {n: cross_fitted_test(learner, study, used, n) for n in used if n != TIME}
    except Obstacle as obstacle:
        raise ValueError(
            f"{obstacle}, so anova cannot test around this learner. Leave that column out, or "
            "use a pipeline that ends in PenalizedFunctionalRegressor."
        ) from None
    tests = _tests([{name: reviewed for name, (reviewed, _) in found.items()}], learner)
    shares = [share for _, share in found.values()]
    note = "\n".join(filter(None, [CROSS_FITTED_NOTE, tests.note]))
    table = tests.table.drop(columns="statistic").assign(explained=shares)
    return tests._replace(table=table, note=note)


def _review_terms(engine: Engine, names: Iterable[str]) -> None:
    """Smoothing hides these faults in a hypothesis, so they are sought in the terms themselves."""
    model = engine.model
    curves = {spec.family for spec in model.terms.splines.values()}
    for name in dict.fromkeys(names):
        behind = engine.fit_behind(TermCurves.of(model, name) if name in curves else Scalars(model))
        review_answer(Answer(engine, _method_of(engine), behind), ["coarse_basis", "separation"])


def _tests(channels: list[dict[str, Reviewed]], engine: Engine) -> TableOfTests:
    outcomes = {name: pooled_test([own[name] for own in channels], engine) for name in channels[0]}
    columns = ["statistic", "pvalue", "adjusted_pvalue"]
    table = pd.DataFrame(index=pd.Index(list(outcomes), name="term"), columns=columns, dtype=float)
    if not outcomes:
        return TableOfTests(table, engine.n_resamples, "")
    statistics = np.column_stack([each.statistics for each in outcomes.values()])
    pvalues = np.apply_along_axis(pvalues_of, 0, statistics)
    table[:] = np.column_stack([statistics[0], pvalues[0], step_down(pvalues)])
    return TableOfTests(
        table, len(statistics) - 1, note_on(next(iter(outcomes.values())), channels[0])
    )
