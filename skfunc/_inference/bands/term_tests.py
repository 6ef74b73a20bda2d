"""A p-value for each term, and one that allows for the whole table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skfunc._design.term_function import is_centred
from skfunc._design.term_specs import SplineSpec
from skfunc._inference.bands.estimands import Combination, Estimand, Scalars, scalar_columns
from skfunc._inference.bands.procedure import Procedure
from skfunc._inference.bands.queries import StudyRows
from skfunc._inference.bands.term_curves import TermCurves
from skfunc._input.columns import kind_of, to_numbers
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import Array, at_quantiles, evenly

_N_ACROSS = 9


def term_tests(procedure: Procedure, study: StudyRows | None) -> pd.DataFrame:
    model = procedure.model
    if not model.has_terms:
        raise ValueError(
            "term_tests needs a pipeline that ends in PenalizedFunctionalRegressor. For any other, "
            "use NoCovariateEffectTest."
        )
    tested = dict(_tested(model, study))
    results = [
        procedure.replicates.mean_squared_t(own, procedure.runner) for own in tested.values()
    ]
    for estimand in tested.values():
        procedure.review(estimand)
    table = pd.DataFrame(
        index=pd.Index(list(tested), name="term"),
        columns=["statistic", "pvalue", "adjusted_pvalue"],
        dtype=float,
    )
    if results:
        statistics = np.column_stack(
            [np.append(statistic, replicates) for statistic, replicates in results]
        )
        statistics = statistics[~np.isnan(statistics).any(axis=1)]
        pvalues = stats.rankdata(-statistics, "max", axis=0) / len(statistics)
        table[:] = np.column_stack([statistics[0], pvalues[0], _step_down(pvalues)])
    return table


def _step_down(pvalues: Array) -> Array:
    """Adjust the first row by the smallest p-values of the others, as Westfall and Young do."""
    order = np.argsort(pvalues[0], kind="stable")
    smallest = np.minimum.accumulate(pvalues[:, order[::-1]], axis=1)[:, ::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.mean(smallest <= pvalues[0, order], axis=0))
    return adjusted


def _tested(model: FittedModel, study: StudyRows | None) -> Iterator[tuple[str, Estimand]]:
    """Yield every term but the mean curve, with the values that are 0 if it has no effect."""
    terms, scalars = model.terms, Scalars(model)
    families = [
        terms.specs[c.term].family if c.term >= 0 else None
        for c in (terms.columns[j] for j in scalar_columns(terms))
    ]
    first_of = {spec.family: term for term, spec in reversed(list(enumerate(terms.specs)))}
    # A covariate's curve includes its shift, so it speaks for a linear term of the same name.
    first_of |= {spec.family: term for term, spec in reversed(terms.splines.items())}
    for family, term in sorted(first_of.items(), key=lambda item: item[1]):
        spec = terms.specs[term]
        if not isinstance(spec, SplineSpec):
            yield (
                family,
                Combination([scalars], np.eye(len(families))[[own == family for own in families]]),
            )
        elif spec.by or set(terms.axis_keys(term)) - terms.time_keys:
            yield family, _at_observed(model, study, term)


def _at_observed(model: FittedModel, study: StudyRows | None, term: int) -> Estimand:
    spec = model.terms.splines[term]
    curves = TermCurves.of(model, spec.family)
    if study is not None and study.seen_times is not None:
        curves = curves.at_if_seen_as_given(model, study.seen_times)
    curves = curves.at(curves.times[evenly(len(curves.times), max(48, 3 * spec.margins[0].size))])
    # Spread like the subjects, so that an outlying covariate does not decide the statistic.
    names = [*curves.across.columns] or [curves.along]
    if (
        study is not None
        and set(names) <= set(study.rows.columns)
        and _is_untransformed(model, study, term, names)
    ):
        order = np.lexsort([to_numbers(study.rows[n], kind_of(study.rows[n])) for n in names])
        rows = study.rows[names].iloc[order[at_quantiles(study.shares[order], _N_ACROSS)[0]]]
        curves = (
            replace(curves, across=rows)
            if curves.across.shape[1]
            else curves.at(pd.Index(rows[names[0]]))
        )
    if spec.by or is_centred(model.terms, term):
        return curves
    # A surface that holds the mean curve is tested for its departures from that curve.
    n_rows = len(curves.across)
    return Combination(
        [curves],
        sparse.kron(np.eye(n_rows) - 1 / n_rows, sparse.eye_array(len(curves.times))).tocsr(),
    )


def _is_untransformed(model: FittedModel, study: StudyRows, term: int, names: list[str]) -> bool:
    for name in names:
        column = study.rows[name]
        if kind_of(column) == "factor":
            return False
        values = to_numbers(column, kind_of(column))
        if not np.allclose(
            model.terms.ranges[model.terms.keys[term][name]], [values.min(), values.max()], 1e-12, 0
        ):
            return False
    return True
