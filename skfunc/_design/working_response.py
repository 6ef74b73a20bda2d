"""Passes over curves on a grid that reduce the working response of a generalized family."""

from functools import reduce

import numpy as np

from skfunc._design.curve_blocks import map_blocks
from skfunc._design.factored import Factored
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.families import Working
from skfunc._fit.reduce import CellSums, reduce_weighted_curves
from skfunc._fit.sums import Sums
from skfunc._input.response import Response
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import pair_products, pairs


def link_curves(factored: Factored, working: Working) -> Array:
    """Return the link at each covariate pattern, as coefficients of the time features."""
    index = factored.indexes[0]
    return factored.covariate @ index.spread(
        np.zeros(len(index)) if working.coef is None else working.coef
    )


def _working_points(Y: Array, weight: Array, link: Array, working: Working) -> tuple[Array, Array]:
    weights, weighted = working(np.asarray(Y, dtype=np.float64), link)
    if np.isnan(weighted.sum()):
        missing = np.isnan(weighted)
        weights, weighted = np.where(missing, 0.0, weights), np.where(missing, 0.0, weighted)
    if (weight == 1).all():
        return weights, weighted
    return weights * weight[:, None], weighted * weight[:, None]


def reduce_working(
    Y: Array,
    cell: Array,
    weight: Array,
    pattern: Array,
    working: Working,
    curves: Array,
    basis: Array,
) -> CellSums:
    return reduce_weighted_curves(
        *_working_points(Y, weight, curves[pattern] @ basis.T, working), cell, basis
    )


def _working_by_time(
    Y: Array,
    weight: Array,
    pattern: Array,
    working: Working,
    curves: Array,
    basis: Array,
    covariate: Array,
) -> Array:
    weights, weighted = _working_points(Y, weight, curves[pattern] @ basis.T, working)
    features = covariate[pattern]
    squares = np.einsum("ct,ct->t", weighted, weighted / np.maximum(weights, 1e-300))
    return np.vstack([pair_products(features).T @ weights, features.T @ weighted, squares])


def working_by_time(
    factored: Factored, Y: Response, weight: Array, working: Working, n_observed: float
) -> tuple[Sums, ColumnIndex]:
    """Reduce a working response on a grid to sums by time, which is all that its totals need.

    Time and the covariates swap roles in these sums, and so in the index that goes with them.
    """
    shared = [working, link_curves(factored, working), factored.time, factored.covariate]
    total = reduce(
        np.add, map_blocks(_working_by_time, Y, [weight, factored.pattern], shared, 16 * Y.shape[1])
    ).T
    index, n_times = factored.indexes[0], len(factored.time)
    grams, cross = total[:, pairs(index.n_covariate)[2]], total[:, -1 - index.n_covariate : -1]
    count = np.full(n_times, n_observed / n_times)
    sums = Sums(
        np.zeros(n_times, dtype=np.intp),
        factored.time,
        grams,
        cross,
        total[:, -1],
        total[:, 0],
        count,
    )
    return sums, ColumnIndex(index.time, index.covariate, index.n_time, index.n_covariate)
