"""The tables of default tests, a row for each term."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc._diagnostics.advice import correlation_advice
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._engines.base import Engine, FitBehindAnswer
from skfunc._engines.channels import Channels
from skfunc._models.wrapping.steps import name_of
from skfunc._questions.hypotheses import Hypothesis, term_hypotheses
from skfunc._questions.scalars import Scalars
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
        review_answer(Answer(engine, engine.default_method, behind))
        # A learner has no working correlation to be advised.
        return cls(
            engine.departures(hypothesis),
            None if engine.default_method == "cross-fitted" else behind,
        )


def pooled_test(channels: Sequence[Reviewed], engine: Engine) -> Outcome:
    departures = [each for channel in channels for each in channel.departures]
    return null_test(departures, engine.draws, engine.n_resamples)


def note_on(outcome: Outcome, tested: dict[str, Reviewed]) -> str:
    """Say if the subjects limit how small a p-value can be, and give any advice."""
    count = len(outcome.statistics)
    least = outcome.is_enumerated * (
        f"All {count:,} distinct sign flips of {count.bit_length()} subjects' residuals were used, "
        f"so no p-value can be below {1 / count:.2g} in this test."
    )
    advice = correlation_advice((name, each.behind) for name, each in tested.items())
    return "\n".join(filter(None, [least, advice]))


def term_tests(channels: Channels) -> TableOfTests:
    if not channels.engines[0].model.has_terms:
        raise ValueError(
            "term_tests needs a pipeline that ends in PenalizedFunctionalRegressor, and not in "
            f"{name_of(channels.engines[0].model.steps[-1])}. Use anova or NoCovariateEffectTest."
        )

    def tested(engine: Engine) -> dict[str, Reviewed]:
        found = {n: Reviewed.of(each, engine) for n, each in term_hypotheses(engine.model)}
        review_terms(engine, found)
        return found

    return table_of(channels.map(tested), channels.engines[0])


def review_terms(engine: Engine, names: Iterable[str]) -> None:
    """Smoothing hides these faults in a hypothesis, so they are sought in the terms themselves."""
    model = engine.model
    curves = {spec.family for spec in model.terms.splines.values()}
    for name in dict.fromkeys(names):
        behind = engine.fit_behind(TermCurves.of(model, name) if name in curves else Scalars(model))
        review_answer(Answer(engine, engine.default_method, behind), ["coarse_basis", "separation"])


def table_of(channels: list[dict[str, Reviewed]], engine: Engine) -> TableOfTests:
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
