"""From replicates to p-values: for one hypothesis, and for a table of terms."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._diagnostics.curve_covariates import review_averages
from skfunc._engines.base import Engine, Pivots
from skfunc._engines.channels import Channels
from skfunc._numerics.arrays import Array, ratio
from skfunc._numerics.student import as_rare
from skfunc._questions.effects import effects_of, explained_share, no_effect
from skfunc._questions.excess import Hypothesis, term_hypotheses
from skfunc._questions.scalars import Scalars
from skfunc._questions.study_rows import StudyRows
from skfunc._questions.term_curves import TermCurves


def mean_squared_t(values: Array, pivots: Pivots, weights: Array) -> Array:
    """Return the mean of t² for the hypothesis that all values are 0, and then its replicates."""
    # Where the map is zero but for rounding, t is meaningless.
    weights = weights * (pivots.se > 1e-7 * pivots.se.max())
    weights = weights / (weights.sum() or 1.0)
    statistic = weights @ _ratios(values, pivots.se, pivots) ** 2
    return np.append(statistic, pivots.mean(weights) * pivots.widening**2)


def largest_squared_t(values: Array, pivots: Pivots) -> tuple[Array, float]:
    """Return the largest t² in a test's units and then its replicates, and that in a band's."""
    units = np.where(values > 0, pivots.below, pivots.above)
    bolder = pivots.se + tuning.CAUTION_IN_TESTS * (units - pivots.se)
    cautious, bold = (np.max(_ratios(values, each, pivots) ** 2) for each in (units, bolder))
    return np.append(bold, pivots.largest() * pivots.widening**2), float(cautious)


def _ratios(values: Array, units: Array, pivots: Pivots) -> Array:
    """Return |t|, or the value that is as rare with the replicates' degrees of freedom."""
    sizes = ratio(np.maximum(np.abs(values) - np.where(values > 0, *pivots.slack), 0.0), units)
    return sizes if pivots.df is None else as_rare(sizes, pivots.df, pivots.common_df)


class Parts(NamedTuple):
    """The default test in one channel, from `mean_squared_t` and `largest_squared_t`."""

    mean: Array
    largest: Array
    cautious: float
    df: float

    @classmethod
    def reviewed(cls, hypothesis: Hypothesis, engine: Engine) -> "Parts":
        evidence = engine.evidence(hypothesis.broad)
        # A hypothesis is tied to its basis, so no finer one can be tried.
        evidence = evidence and evidence._replace(map_for=None)
        review_answer(Answer(engine, engine.test_method, evidence))
        return cls.of(hypothesis, engine)

    @classmethod
    def of(cls, hypothesis: Hypothesis, engine: Engine) -> "Parts":
        method, (broad, weights, local) = engine.test_method, hypothesis
        pivots = engine.pivots(broad, method)
        means = mean_squared_t(broad.values(engine.model) + pivots.centre, pivots, weights)
        pivots = engine.pivots(local, method)
        largest = largest_squared_t(local.values(engine.model) + pivots.centre, pivots)
        return cls(means, *largest, pivots.common_df)


def statistics_of(channels: Sequence[Parts]) -> Array:
    """Return the default test's statistic, and then the replicates of that.

    The mean of t² finds a broad effect, and the largest a brief one. The statistic is whichever
    lies further out among its replicates, on the scale of the first.
    """
    both = np.array(
        [np.sqrt(np.mean([each.mean for each in channels], axis=0)), _largest(channels)]
    )
    medians, tails = np.nanquantile(both, [0.5, 0.95], axis=1, method="lower")
    spreads = np.maximum(tails - medians, 1e-12)
    return np.maximum(both[0], medians[0] + (both[1] - medians[1]) * spreads[0] / spreads[1]) ** 2


def _largest(channels: Sequence[Parts]) -> Array:
    """Return the largest |t| over the channels, and then its replicates.

    Over many channels it is ever more often one whose standard error is small by chance. So the
    less the channels go to extremes together, the more of a band's caution it takes.
    """
    fewest = min(each.df for each in channels)

    def size(each: Parts) -> Array:
        sizes = np.sqrt(np.append(each.cautious, each.largest))
        return sizes if each.df == fewest else as_rare(sizes, each.df, fewest)

    sizes = np.array([size(each) for each in channels])
    (cautious, bold), replicates = sizes[:, :2].max(axis=0), sizes[:, 2:].max(axis=0)
    is_extreme = sizes[:, 2:] >= np.nanquantile(replicates, 0.95, method="lower")
    together = is_extreme.mean() / is_extreme.any(axis=0).mean()
    return np.append(bold + (1 - together) * (cautious - bold), replicates)


def pvalues_of(statistics: Array) -> Array:
    """Return, for the data and each replicate, the share of all of them that are as large."""
    # A replicate that repeats the data must count as a tie, whatever its rounding.
    n_smaller = np.searchsorted(np.sort(statistics), statistics * (1 - 1e-6))
    return (len(statistics) - n_smaller) / len(statistics)


def term_tests(channels: Channels) -> pd.DataFrame:
    if not channels.engines[0].model.has_terms:
        raise ValueError(
            "term_tests needs a pipeline that ends in PenalizedFunctionalRegressor. For any other, "
            "use NoCovariateEffectTest."
        )

    def tested(engine: Engine) -> dict[str, Parts]:
        hypotheses = term_hypotheses(engine.model, engine.layout())
        parts = {name: Parts.reviewed(each, engine) for name, each in hypotheses}
        _review_terms(engine, parts)
        return parts

    return _table(channels.map(tested))


def anova(channels: Channels, study: StudyRows) -> pd.DataFrame:
    effects, shares = effects_of(channels.engines[0].model, study, "anova"), []
    review_averages(effects, effects, study)

    def tested(engine: Engine) -> dict[str, Parts]:
        model, layout, neutral = engine.model, engine.layout(), engine.neutral().model
        hypotheses = {name: no_effect(each, layout, model) for name, each in effects.items()}
        parts = {name: Parts.reviewed(each, engine) for name, each in hypotheses.items()}
        # Cells count equally at all times, also at those where one of them has no data.
        for _, _, local in [] if layout.sums.has_like_times else hypotheses.values():
            answer = Answer(engine, engine.test_method, engine.evidence(local), local)
            review_answer(answer, ["unobserved_times"])
        _review_terms(engine, [spec.family for spec in model.terms.specs if spec.family in parts])
        shares.append([explained_share(each, layout, neutral) for each in effects.values()])
        return parts

    table = _table(channels.map(tested)).drop(columns="statistic")
    return table.assign(explained=np.mean(shares, axis=0))


def _review_terms(engine: Engine, names: Iterable[str]) -> None:
    """Smoothing hides these faults in a hypothesis, so they are sought in the terms themselves."""
    model = engine.model
    curves = {spec.family for spec in model.terms.splines.values()}
    for name in dict.fromkeys(names):
        evidence = engine.evidence(TermCurves.of(model, name) if name in curves else Scalars(model))
        review_answer(Answer(engine, engine.test_method, evidence), ["coarse_basis", "separation"])


def _table(channels: list[dict[str, Parts]]) -> pd.DataFrame:
    tested = {name: statistics_of([parts[name] for parts in channels]) for name in channels[0]}
    columns = ["statistic", "pvalue", "adjusted_pvalue"]
    table = pd.DataFrame(index=pd.Index(list(tested), name="term"), columns=columns, dtype=float)
    if tested:
        statistics = np.column_stack(list(tested.values()))
        statistics = statistics[~np.isnan(statistics).any(axis=1)]
        pvalues = np.apply_along_axis(pvalues_of, 0, statistics)
        table[:] = np.column_stack([statistics[0], pvalues[0], _step_down(pvalues)])
    return table


def _step_down(pvalues: Array) -> Array:
    """Adjust the first row by the smallest p-values of the others, as Westfall and Young do."""
    order = np.argsort(pvalues[0], kind="stable")
    smallest = np.minimum.accumulate(pvalues[:, order[::-1]], axis=1)[:, ::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.mean(smallest <= pvalues[0, order], axis=0))
    return adjusted
