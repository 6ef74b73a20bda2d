"""Hypotheses: what a model's fit adds to the nearest fit of a smaller one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from skfunc import _tuning as tuning
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_function import term_constraints
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import Composed, GridMap, LinearMap
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._fit.sums import Sums
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, at_quantiles, sum_by
from skfunc._numerics.linalg import diagonal
from skfunc._questions.base import Question

_N_ROWS = 24


class Layout(NamedTuple):
    """Where a study has data: its sums, a model's solver for them, and features of some times."""

    sums: Sums
    solver: Solver
    times: Array
    time_weights: Array
    #: Gives the solver's coefficients for the model, or for one that was fitted to a resample.
    coefficients: Callable[[FittedModel], Array]


class Excess(Question):
    """The difference between the fits with and without some columns, where there are data.

    With the null's columns M₀ and the extra ones M₁, it is (M₁ - M₀ Π) b₁, where Π regresses M₁ on
    M₀. It is 0 wherever the null is true, so b₁ can be smoothed for power at no cost in bias.
    `index` lists the model's columns and perhaps others, and M₀ is those times `null`.
    """

    def __init__(self, layout: Layout, index: ColumnIndex, null: Array, extra: Array) -> None:
        self._coefficients, gram = layout.coefficients, layout.sums.total().gram(index)[0]
        crossed = null.T @ gram
        system = crossed @ null
        diagonal(system)[...] += SLIGHT_RIDGE * gram[0, 0]
        unexplained = np.eye(len(index))[:, extra] - null @ np.linalg.solve(
            system, crossed[:, extra]
        )
        scores = unexplained.T @ gram
        system = scores @ unexplained + np.diag(testing_penalty(layout, extra))
        smoother = np.linalg.solve(system, scores[:, : len(layout.solver.index)])
        of_extra, self.weights = at_observed(layout, index, unexplained, extra)
        self._map = Composed(of_extra, smoother)

    def values(self, model: FittedModel) -> Array:
        return self._map.values(self._coefficients(model)[None])[0]

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return self._map


def testing_penalty(layout: Layout, extra: Array) -> Array:
    """Return a penalty for the extra columns that weighs the average one like its data."""
    sums, solver = layout.sums, layout.solver
    lambdas = solver.light_lambdas(sums) * tuning.TEST_SMOOTHING * sums.n_subjects
    scales = sums.feature_scales()[solver.index.covariate[extra]]
    return scales * (SLIGHT_RIDGE * sums.count.sum() + (lambdas @ solver.roughness)[extra])


def at_observed(
    layout: Layout, index: ColumnIndex, unexplained: Array, extra: Array
) -> tuple[LinearMap, Array]:
    """Map the extra coefficients to their excess at typical covariates and times, with weights."""
    rows, row_weights = _covariate_rows(
        layout.sums, np.unique(layout.solver.index.covariate[extra])
    )
    linear_map = Composed(GridMap(rows, layout.times, index), unexplained)
    # At the covariate's mean the excess of a slope is zero but for rounding, and t is noise.
    sizes = np.linalg.norm(linear_map.values(np.eye(len(extra))), axis=0).reshape(len(rows), -1)
    is_real = sizes > 1e-3 * sizes.max(axis=0)
    return linear_map, (np.outer(row_weights, layout.time_weights) * is_real).ravel()


def _covariate_rows(data: Sums, tested: Array) -> tuple[Array, Array]:
    """Return values of the `tested` features with the others at their means there, and weights."""
    distinct, row = np.unique(data.features[:, tested], axis=0, return_inverse=True)
    totals = sum_by(row.ravel(), data.features * data.mass[:, None], len(distinct))
    chosen, weights = at_quantiles(totals[:, 0], _N_ROWS)
    return totals[chosen] / totals[chosen, :1], weights


def typical_times(factored: Factored) -> tuple[Array, Array]:
    """Return the features of enough of the study's times, and the share that each stands for."""
    order = np.lexsort([*factored.times.values(), np.zeros(len(factored.time))])
    chosen, weights = at_quantiles(np.ones(len(order)), max(48, 3 * factored.time.shape[1]))
    return factored.time[order[chosen]], weights


def excess_over(layout: Layout, null: ColumnIndex, extra: Array) -> Excess:
    """Return the hypothesis that a model with the columns `null` is enough."""
    index = layout.solver.index + null
    return Excess(layout, index, np.eye(len(index))[:, -len(null) :], extra)


def term_hypotheses(model: FittedModel, layout: Layout) -> Iterator[tuple[str, Excess]]:
    """Yield the name of every term but the mean curve, and the hypothesis that it is 0."""
    terms = model.terms
    first_of = {spec.family: term for term, spec in reversed(list(enumerate(terms.specs)))}
    # A covariate's curve includes its shift, so it speaks for a linear term of the same name.
    first_of |= {spec.family: term for term, spec in reversed(terms.splines.items())}
    for name in sorted(first_of, key=first_of.__getitem__):
        constraints, extra = term_constraints(terms, name)
        if len(extra):
            yield name, Excess(layout, layout.solver.index, null_space(constraints, 1e-13), extra)
