"""From replicates to p-values: for one hypothesis, and for a table of terms."""

import numpy as np
import pandas as pd

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._engines.base import Engine, Pivots
from skfunc._numerics.arrays import Array
from skfunc._questions.excess import Excess, term_hypotheses
from skfunc._questions.scalars import Scalars
from skfunc._questions.term_curves import TermCurves


def mean_squared_t(values: Array, pivots: Pivots, weights: Array, widening: float) -> Array:
    """Return the mean of t² for the hypothesis that all values are 0, and then its replicates."""
    # Where the map is zero but for rounding, t is meaningless.
    weights = weights * (pivots.se > 1e-7 * pivots.se.max())
    weights = weights / (weights.sum() or 1.0)
    ratios = np.divide(values, pivots.se, out=np.zeros(len(values)), where=weights > 0)
    return np.append(weights @ ratios**2, pivots.mean(weights) * widening**2)


def statistics_of(hypothesis: Excess, engine: Engine) -> Array:
    """Run the default test: return its statistic, and then the replicates of that."""
    pivots, evidence = engine.pivots(hypothesis, engine.test_method), engine.evidence(hypothesis)
    # A hypothesis is tied to its basis, so no finer one can be tried.
    review_answer(Answer(engine, engine.test_method, evidence and evidence._replace(map_for=None)))
    values, widening = hypothesis.values(engine.model) + pivots.centre, pivots.widening
    return mean_squared_t(
        values, pivots, hypothesis.weights, widening**tuning.WIDENING_POWER_IN_TESTS
    )


def pvalues_of(statistics: Array) -> Array:
    """Return, for the data and each replicate, the share of all of them that are as large."""
    # A replicate that repeats the data must count as a tie, whatever its rounding.
    n_smaller = np.searchsorted(np.sort(statistics), statistics * (1 - 1e-6))
    return (len(statistics) - n_smaller) / len(statistics)


def term_tests(engine: Engine) -> pd.DataFrame:
    model = engine.model
    if not model.has_terms:
        raise ValueError(
            "term_tests needs a pipeline that ends in PenalizedFunctionalRegressor. For any other, "
            "use NoCovariateEffectTest."
        )
    tested = {
        name: statistics_of(each, engine) for name, each in term_hypotheses(model, engine.layout())
    }
    curves = {spec.family for spec in model.terms.splines.values()}
    for name in tested:
        # Smoothing hides these faults in the excess, so they are sought in the term itself.
        evidence = engine.evidence(TermCurves.of(model, name) if name in curves else Scalars(model))
        review_answer(Answer(engine, engine.test_method, evidence), ["coarse_basis", "separation"])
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
