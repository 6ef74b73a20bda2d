"""A pass over the response that adds up a fit's residuals at each node of time."""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfunc._design.curve_blocks import cell_totals, map_blocks
from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.nodes import Nodes
from skfunc._fit.families import Family
from skfunc._fit.sums import Sums
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._numerics.arrays import BLOCK, CACHE, Array, blocks, ratio, row_dot, sum_by
from skfunc._numerics.linalg import pair_products, pairs
from skfunc._storage import Stored

#: Past this many numbers, groups' Gram matrices are taken to be the same at all nodes.
_MOST_DEVIATIONS = CACHE // 2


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
    #: Σ w f f' of each group at each node, less its share of the group's whole: (nodes, groups,
    #: pairs of features). It is None for curves on a grid whose covariates are constant along them,
    #: where no group has more than one row of covariates, and past `_MOST_DEVIATIONS`.
    gram_deviations: Array | None = None


class Centring(NamedTuple):
    """A working correlation at the nodes: what varies within subjects keeps its whole weight."""

    #: Each subject's mean features, the share of their weight that is kept, and its own curve.
    means: Array
    kept: Array
    curves: Array | None = None

    @classmethod
    def of(cls, data: Sums) -> "Centring | None":
        """Return that of a fit's sums, without the own curves, or None under independence."""
        kept = data.feature_grams[:, 0, 0] / data.by_subject(data.mass)
        return None if kept.min() > 1 - 1e-9 else cls(data.mean_features, kept)


def time_sums(
    fitted: Factored,
    coef: Array,
    nodes: Nodes,
    Y: Response,
    units: Units,
    family: Family,
    rate: float,
    centring: Centring | None,
    group: Array,
) -> TimeSums:
    """Reduce the residuals of a fit by each subject's `group`.

    `rate` is the pseudo-events that a family adds.
    """
    node = nodes.positions(fitted.times[nodes.key]).round().astype(np.intp) % len(nodes.times)
    n_groups, n_nodes = int(group.max()) + 1, len(nodes.times)
    subject = units.subject.repeat(len(fitted.pattern) // len(Y))
    owner = group[subject] if centring is None else subject
    cell, rows = distinct_rows([owner, fitted.pattern], len(subject))
    covariate, subject = fitted.covariate[fitted.pattern[rows]], subject[rows]
    cells = Cells.of(covariate, subject, nodes.features, group, centring)
    deviations = None
    if fitted.instant is None:
        shared = [covariate @ fitted.indexes[0].spread(coef), fitted.time, cells, family, rate]
        parts = map_blocks(_of_curves, Y, [cell, units.weight], shared, -(-Y.shape[1] // 4))
        *by_time, group_grams = reduce(_added, parts)
        scores, exposure, node_grams, squares = (sum_by(node, part, n_nodes) for part in by_time)
    else:
        values = family.with_pseudo_events(np.asarray(Y, dtype=np.float64).ravel(), rate)
        mean, weight = family.mean(fitted.predict(coef)), units.weight.repeat(Y.shape[1])
        weight, errors = weight * ~np.isnan(values), np.nan_to_num(values - mean)
        residuals, weight = weight * errors, weight * family.variance(mean)
        place, shape = node[fitted.instant], (n_nodes, n_groups)
        slot = place * n_groups + cells.group[cell]

        def totals(values: Array, rows: Array, n_rows: int) -> sparse.coo_array:
            return sparse.coo_array((values, (rows, cell)), (n_rows, len(covariate)))

        scores = totals(residuals, slot, prod(shape)) @ cells.instruments
        if cells.own_curves is not None:
            pieces = blocks(len(cell), fitted.time.shape[1])
            own = [
                row_dot(cells.own_curves[cell[p]], fitted.time[fitted.instant[p]]) for p in pieces
            ]
            scores -= totals(weight * np.concatenate(own), slot, prod(shape)) @ cells.centred
        scores, exposure = (
            scores.reshape(*shape, -1),
            sum_by(slot, weight, prod(shape)).reshape(shape),
        )
        squares = sum_by(slot, residuals * errors * family.is_identity, prod(shape)).reshape(shape)
        products = cells.products(slice(None))
        node_grams, group_grams = (
            totals(weight, each, size) @ products
            for each, size in [(place, n_nodes), (cells.group[cell], n_groups)]
        )
        if len(products) > n_groups and prod(shape) * products.shape[1] <= _MOST_DEVIATIONS:
            deviations = (totals(weight, slot, prod(shape)) @ products).reshape(*shape, -1)
            deviations -= ratio(exposure, exposure.sum(axis=0))[..., None] * group_grams
    table = pairs(len(nodes.features))[2]
    scores = np.ascontiguousarray(scores.transpose(1, 2, 0))
    # Unlike indexing, `take` gives the layout that a pickle restores, and so the same rounding.
    node_grams, group_grams = (each.take(table, axis=1) for each in (node_grams, group_grams))
    return TimeSums(scores, exposure.T, squares.T, node_grams, group_grams, deviations)


@dataclass(frozen=True, eq=False)
class Cells:
    """The points of a group, or under a correlation of a subject, that share their covariates."""

    group: Array
    n_groups: int
    #: The features less the subject's means, and those means times the root of their weight.
    centred: Array
    means: Array | None = None
    roots: Array | float = 0.0
    own_curves: Array | None = None

    @classmethod
    def of(
        cls,
        covariate: Array,
        subject: Array,
        features: Array,
        group: Array,
        centring: Centring | None,
    ) -> "Cells":
        if centring is None:
            return cls(group[subject], int(group.max()) + 1, covariate[:, features])
        means, roots = centring.means[subject][:, features], np.sqrt(centring.kept[subject, None])
        curves = None if centring.curves is None else centring.curves[subject]
        centred = covariate[:, features] - means
        return cls(group[subject], int(group.max()) + 1, centred, roots * means, roots, curves)

    @cached_property
    def instruments(self) -> Array:
        """What multiplies the residuals in the scores."""
        return self.centred if self.means is None else self.centred + self.roots * self.means

    def products(self, cells: Array | slice) -> Array:
        """Return what multiplies the weights in the Gram matrix."""
        within = pair_products(self.centred[cells])
        return within if self.means is None else within + pair_products(self.means[cells])

    def scores(self, cells: Array, features: Array, totals: Array) -> Array:
        """Add up the cells' features times their totals at each time: (times, groups, features)."""
        size = features.shape[1]
        rows = self.group[cells, None] * size + np.arange(size)
        members = features[cells].ravel(), rows.ravel(), np.arange(len(cells) + 1) * size
        added = sparse.csc_array(members, (self.n_groups * size, len(cells))) @ totals
        return added.T.reshape(-1, self.n_groups, size)


def _added(total: list[Array], part: list[Array]) -> list[Array]:
    return [np.add(first, second, out=first) for first, second in zip(total, part, strict=True)]


def _of_curves(
    Y: Array,
    cell: Array,
    weight: Array,
    curves: Array,
    basis: Array,
    table: Cells,
    family: Family,
    rate: float,
) -> list[Array]:
    """Return the sums of a block of curves, the first four with time as their first axis."""
    cells, totals, exposure = cell_totals(Y, cell, weight)
    mean, squares = family.mean(curves[cells] @ basis.T), np.zeros((len(basis), table.n_groups))
    if family.is_identity:
        for rows in blocks(len(Y), Y.shape[1], BLOCK // 8):
            errors = Y[rows] - mean[np.searchsorted(cells, cell[rows])]
            np.square(errors, out=errors)
            present, totals_of_squares, _ = cell_totals(
                errors, table.group[cell[rows]], weight[rows]
            )
            squares[:, present] += totals_of_squares.T
    if rate:
        totals = exposure * family.with_pseudo_events(totals / np.maximum(exposure, 1e-300), rate)
    totals -= exposure * mean
    if not family.is_identity:
        exposure = exposure * family.variance(mean)
    scores = table.scores(cells, table.instruments, totals)
    if table.own_curves is not None:
        scores -= table.scores(cells, table.centred, exposure * (table.own_curves[cells] @ basis.T))
    # Complete curves have one exposure at all times, which need not be spelled out.
    distinct = exposure if exposure.strides[1] else exposure[:, :1]
    group, products = table.group[cells], table.products(cells)
    by_time = sum_by(group, distinct, table.n_groups).T, distinct.T @ products
    return [
        scores,
        *(np.broadcast_to(part, (len(basis), part.shape[1])).copy() for part in by_time),
        squares,
        sum_by(group, products * exposure.sum(axis=1)[:, None], table.n_groups),
    ]
