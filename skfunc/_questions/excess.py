"""Hypotheses: what a model's fit adds to the nearest fit of a smaller one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from skfunc import _tuning as tuning
from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_function import term_constraints
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import Composed, GridMap, LinearMap
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._fit.sums import Sums
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, at_quantiles, sum_by, summing
from skfunc._numerics.linalg import diagonal
from skfunc._questions.base import Question
from skfunc._storage import Stored

_N_ROWS = 24


@dataclass(frozen=True, eq=False)
class Times(Stored, record="times"):
    """Features of the study's times in order, the share that each stands for, and the times."""

    features: Array
    weights: Array
    #: None unless one variable gives the time.
    values: Array | None

    @classmethod
    def of(cls, factored: Factored, most: int = 1500) -> "Times":
        order = np.lexsort([*factored.times.values(), np.zeros(len(factored.time))])
        values = [column[order] for column in factored.times.values()]
        return cls(
            factored.time[order], np.ones(len(order)), values[0] if len(values) == 1 else None
        ).thinned(most)

    @property
    def positions(self) -> Array:
        return np.arange(len(self.weights)) if self.values is None else self.values

    def thinned(self, most: int | None = None) -> "Times":
        """Keep this many; by default, enough to follow the model's functions."""
        kept, weights = at_quantiles(self.weights, most or max(48, 3 * self.features.shape[1]))
        return Times(
            self.features[kept], weights, None if self.values is None else self.values[kept]
        )


class Layout(NamedTuple):
    """Where a study has data: its sums, a model's solver for them, and its times."""

    sums: Sums
    solver: Solver
    times: Times
    #: Gives the solver's coefficients for the model, or for one that was fitted to a resample.
    coefficients: Callable[[FittedModel], Array]
    #: The mean squared residual of single points, on the scale of the link.
    noise: float


@dataclass(frozen=True, eq=False)
class Excess(Question):
    """The difference between the fits with and without some columns, at some `rows` and `times`."""

    layout: Layout
    values_map: LinearMap
    rows: Array
    times: Times
    #: The null's loadings on each pair of a covariate and a time feature; None to stay smooth.
    null: Array | None = None

    def values(self, model: FittedModel) -> Array:
        return self.values_map.values(self.layout.coefficients(model)[None])[0]

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return self.values_map

    def curve_times(self, model: FittedModel) -> Array:
        return self.times.positions

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap | None:
        if self.times.values is None:
            return None
        if self.null is None:
            return smoothed_detail(self.values_map, self.layout, model, nodes)
        # The null may have any function of time for a feature to which it gives a rough one.
        index, is_free = self.layout.solver.index, self.layout.solver.is_free
        rough = np.delete(self.null, index.time[is_free], axis=2)
        loadings = _beyond(self.layout.sums, self.rows, rough)[:, nodes.features]
        return nodes.grid_map(loadings, self.times.values) if loadings.any() else None


class Hypothesis(NamedTuple):
    """That some values are all 0: smoothed ones, each with a weight, and ones in full detail."""

    broad: Question
    weights: Array
    local: Question


def no_excess(layout: Layout, index: ColumnIndex, null: Array, extra: Array) -> Hypothesis:
    """Return the hypothesis that a model's fit adds nothing to the nearest fit of a smaller one.

    With the null's columns M₀ and the extra ones M₁, the excess is (M₁ - M₀ Π) b₁, where Π
    regresses M₁ on M₀. It is 0 wherever the null is true, so b₁ can be smoothed for power, at no
    cost in bias. `index` lists the model's columns and perhaps others. M₀ is those times `null`.
    """
    sums, gram = layout.sums, layout.sums.total().gram(index)[0]
    crossed = null.T @ gram
    system = crossed @ null
    diagonal(system)[...] += SLIGHT_RIDGE * gram[0, 0]
    unexplained = np.eye(len(index))[:, extra]
    # The second pass removes what the ridge left, which a large mean would make an effect.
    for _ in range(2):
        unexplained -= null @ np.linalg.solve(system, crossed @ unexplained)
    scores, loadings = unexplained.T @ gram, index.spread(null.T)
    rows, weights = covariate_rows(sums, np.unique(index.covariate[extra]))
    kept, weights = without_twins(_beyond(sums, rows, loadings), weights)

    def excess(smoothing: float, times: Times, null: Array | None) -> Excess:
        system = scores @ unexplained + np.diag(testing_penalty(layout, extra, smoothing))
        smoother = np.linalg.solve(system, scores[:, : len(layout.solver.index)])
        linear_map = Composed(GridMap(rows[kept], times.features, index), unexplained @ smoother)
        return Excess(layout, linear_map, rows[kept], times, null)

    broad = excess(tuning.TEST_SMOOTHING, layout.times.thinned(), None)
    weights = np.outer(weights, broad.times.weights).ravel()
    return Hypothesis(broad, weights, excess(0.0, layout.times, loadings))


def smoothed_detail(
    values_map: LinearMap, layout: Layout, model: FittedModel, nodes: Nodes
) -> LinearMap | None:
    """Return a map of the model's coefficients, for the nearest ones to some detail.

    That matters where curves have different times, and the mean's detail can pass for an effect.
    """
    if layout.sums.has_like_times:
        return None
    index, time = layout.solver.index, nodes.time_features(model.terms)
    at_nodes, blocks = nodes.interpolation(nodes.as_times), []
    for feature in nodes.features:
        columns = np.flatnonzero(index.covariate == feature)
        fit = np.linalg.pinv(time[:, index.time[columns]], 1e-4) @ at_nodes
        blocks.append(summing(columns, len(index)) @ sparse.csr_array(fit))
    return Composed(values_map, sparse.hstack(blocks, "csr"))


def _beyond(sums: Sums, rows: Array, null: Array) -> Array:
    """Return what rows of features have beyond the span of loadings (any, features, any)."""
    flat = null.transpose(0, 2, 1).reshape(-1, rows.shape[1])
    sizes, directions = np.linalg.eigh(flat.T @ flat)
    span = directions[:, sizes > 1e-12 * max(sizes[-1], 1e-6)]
    crossed = span.T @ (sums.features.T * sums.mass @ sums.features)
    beyond = rows - rows @ span @ np.linalg.pinv(crossed @ span, 1e-13, hermitian=True) @ crossed
    return beyond * (np.abs(beyond) > 1e-9)


def without_twins(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Choose one of any rows that are multiples of each other, and so would repeat a t."""
    sizes = np.linalg.norm(rows, axis=1)
    if not sizes.any():
        return np.arange(len(rows)), weights
    # At the covariate's mean the excess of a slope is zero but for rounding, and t is noise.
    real = np.flatnonzero(sizes > 1e-3 * sizes.max())
    real = real[np.argsort(-(sizes[real] / sizes.max()).round(6), kind="stable")]
    units = rows[real] / sizes[real, None]
    is_twin = np.abs(units @ units.T) > 1 - 1e-9
    first, twin = np.unique(is_twin.argmax(axis=1), return_inverse=True)
    return real[first], np.bincount(twin, weights[real])


def testing_penalty(layout: Layout, extra: Array, smoothing: float) -> Array:
    """Return a penalty for the extra columns; a `smoothing` of 2 weighs them like their data."""
    sums, solver = layout.sums, layout.solver
    lambdas = solver.light_lambdas(sums) * smoothing * sums.n_subjects
    scales = sums.feature_scales()[solver.index.covariate[extra]]
    return scales * (SLIGHT_RIDGE * sums.count.sum() + (lambdas @ solver.roughness)[extra])


def covariate_rows(data: Sums, tested: Array) -> tuple[Array, Array]:
    """Return values of the `tested` features with the others at their means there, and weights."""
    distinct, row = np.unique(data.features[:, tested], axis=0, return_inverse=True)
    totals = sum_by(row.ravel(), data.features * data.mass[:, None], len(distinct))
    chosen, weights = at_quantiles(totals[:, 0], _N_ROWS)
    return totals[chosen] / totals[chosen, :1], weights


def null_is_enough(layout: Layout, null: ColumnIndex, extra: Array) -> Hypothesis:
    """Return the hypothesis that a model with the columns `null` is enough."""
    index = layout.solver.index + null
    return no_excess(layout, index, np.eye(len(index))[:, -len(null) :], extra)


def term_hypotheses(model: FittedModel, layout: Layout) -> Iterator[tuple[str, Hypothesis]]:
    """Yield the name of every term but the mean curve, and the hypothesis that it is 0."""
    terms = model.terms
    first_of = {spec.family: term for term, spec in reversed(list(enumerate(terms.specs)))}
    # A covariate's curve includes its shift, so it speaks for a linear term of the same name.
    first_of |= {spec.family: term for term, spec in reversed(terms.splines.items())}
    for name in sorted(first_of, key=first_of.__getitem__):
        constraints, extra = term_constraints(terms, name)
        if len(extra):
            yield (
                name,
                no_excess(layout, layout.solver.index, null_space(constraints, 1e-13), extra),
            )
