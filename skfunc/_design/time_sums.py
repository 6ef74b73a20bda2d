"""A pass over the response that adds up a fit's residuals at each node of time."""

from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from scipy import sparse

from skfunc._design.curve_blocks import cell_totals, map_blocks
from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.nodes import Nodes
from skfunc._fit.families import Family
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._numerics.arrays import BLOCK, Array, blocks, sum_by
from skfunc._numerics.linalg import pair_products, pairs
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class TimeSums(Stored, record="time sums"):
    """With f the nodes' features, w the weights and r the residuals, by group and at each node."""

    #: Σ w r f, of shape (groups, features, nodes).
    scores: Array
    #: Σ w and Σ w r², of shape (groups, nodes). A family has no use for the second, and leaves 0.
    exposure: Array
    squares: Array
    #: Σ w f f' at each node, and for each group.
    node_grams: Array
    group_grams: Array


def time_sums(
    fitted: Factored,
    coef: Array,
    nodes: Nodes,
    Y: Response,
    units: Units,
    family: Family,
    rate: float,
) -> TimeSums:
    """Reduce the residuals of a fit; `rate` is the pseudo-events that a family adds."""
    node = nodes.positions(fitted.times[nodes.key]).round().astype(np.intp) % len(nodes.times)
    features, n_nodes = fitted.covariate[:, nodes.features], len(nodes.times)
    if fitted.instant is None:
        cell, rows = distinct_rows([units.subject, fitted.pattern], len(Y))
        curves = fitted.covariate[fitted.pattern[rows]] @ fitted.indexes[0].spread(coef)
        shared = [
            curves,
            fitted.time,
            features[fitted.pattern[rows]],
            units.subject[rows],
            len(units),
            family,
            rate,
        ]
        parts = map_blocks(_of_curves, Y, [cell, units.weight], shared, -(-Y.shape[1] // 4))
        *by_time, group_grams = reduce(_added, parts)
        scores, exposure, node_grams, squares = (sum_by(node, part, n_nodes) for part in by_time)
    else:
        values = family.with_pseudo_events(np.asarray(Y, dtype=np.float64).ravel(), rate)
        mean, group = family.mean(fitted.predict(coef)), units.subject.repeat(Y.shape[1])
        weight = units.weight.repeat(Y.shape[1]) * ~np.isnan(values)
        errors = np.nan_to_num(values - mean)
        residuals, weight = weight * errors, weight * family.variance(mean)
        place, products = node[fitted.instant], pair_products(features)
        cell, shape = place * len(units) + group, (n_nodes, len(units))

        def totals(values: Array, rows: Array, n_rows: int) -> sparse.coo_array:
            return sparse.coo_array((values, (rows, fitted.pattern)), (n_rows, len(features)))

        scores = (totals(residuals, cell, prod(shape)) @ features).reshape(*shape, -1)
        exposure = sum_by(cell, weight, prod(shape)).reshape(shape)
        squares = sum_by(cell, residuals * errors * family.is_identity, prod(shape)).reshape(shape)
        node_grams = totals(weight, place, n_nodes) @ products
        group_grams = totals(weight, group, len(units)) @ products
    table = pairs(features.shape[1])[2]
    scores = np.ascontiguousarray(scores.transpose(1, 2, 0))
    # Unlike indexing, `take` gives the layout that a pickle restores, and so the same rounding.
    grams = (each.take(table, axis=1) for each in (node_grams, group_grams))
    return TimeSums(scores, exposure.T, squares.T, *grams)


def _added(total: list[Array], part: list[Array]) -> list[Array]:
    return [np.add(first, second, out=first) for first, second in zip(total, part, strict=True)]


def _of_curves(
    Y: Array,
    cell: Array,
    weight: Array,
    curves: Array,
    basis: Array,
    features: Array,
    group: Array,
    n_groups: int,
    family: Family,
    rate: float,
) -> list[Array]:
    """Return the sums of a block of curves, the first four with time as their first axis."""
    cells, totals, exposure = cell_totals(Y, cell, weight)
    mean, squares = family.mean(curves[cells] @ basis.T), np.zeros((len(basis), n_groups))
    if family.is_identity:
        for rows in blocks(len(Y), Y.shape[1], BLOCK // 8):
            errors = Y[rows] - mean[np.searchsorted(cells, cell[rows])]
            np.square(errors, out=errors)
            present, totals_of_squares, _ = cell_totals(errors, group[cell[rows]], weight[rows])
            squares[:, present] += totals_of_squares.T
    features, group = features[cells], group[cells]
    if rate:
        totals = exposure * family.with_pseudo_events(totals / np.maximum(exposure, 1e-300), rate)
    totals -= exposure * mean
    if not family.is_identity:
        exposure = exposure * family.variance(mean)
    size, products = features.shape[1], pair_products(features)
    rows, starts = group[:, None] * size + np.arange(size), np.arange(len(cells) + 1) * size
    members = sparse.csc_array(
        (features.ravel(), rows.ravel(), starts), (n_groups * size, len(cells))
    )
    # Complete curves have one exposure at all times, which need not be spelled out.
    distinct = exposure if exposure.strides[1] else exposure[:, :1]
    by_time = sum_by(group, distinct, n_groups).T, distinct.T @ products
    return [
        (members @ totals).T.reshape(len(basis), n_groups, size),
        *(np.broadcast_to(part, (len(basis), part.shape[1])).copy() for part in by_time),
        squares,
        sum_by(group, products * exposure.sum(axis=1)[:, None], n_groups),
    ]
