"""A family's residuals and weights at the nodes, moved from the fit to the null's.

The link bends, so a straight step between the two would leave all subjects of an arm with the same
error, which a change of signs would take for an effect.
"""

from dataclasses import replace

import numpy as np

from skfunc._design.time_sums import Cells, Centring, TimeSums
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._fit.families import Family
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._numerics.linalg import pairs


def relinked(
    residuals: NodeResiduals, sums: TimeSums, cells: Sums, way: Array, family: Family, step: Array
) -> TimeSums:
    """Return the sums of the groups in `way`, after the coefficients have moved by `step`.

    The cells of a group are taken to have their data at the same times.
    """
    index, features, group = residuals.index, residuals.nodes.features, way[cells.subject]
    before, after = (
        family.inside(
            family.mean(
                cells.features[:, : index.n_covariate] @ index.spread(coef) @ residuals.time.T
            )
        )
        for coef in (residuals.coef, residuals.coef + step)
    )
    weight = family.variance(before)
    exposure = (cells.mass / weight.sum(axis=1))[:, None]
    exposure = (
        exposure * ratio(sums.exposure, sum_by(group, exposure * weight, len(sums.scores)))[group]
    )
    table = Cells.of(cells.features, cells.subject, features, way, Centring.of(cells))
    change, products = exposure * (before - after), table.products(slice(None))
    moves = [sum_by(group, each[:, None] * change, table.n_groups) for each in table.instruments.T]
    added, square = exposure * (family.variance(after) - weight), pairs(len(features))[2]
    by_group = sum_by(group, products * added.sum(axis=1, keepdims=True), len(sums.scores))
    return replace(
        sums,
        scores=sums.scores + np.stack(moves, axis=1),
        exposure=sums.exposure + sum_by(group, added, len(sums.scores)),
        node_grams=sums.node_grams + (added.T @ products)[:, square],
        group_grams=sums.group_grams + by_group[:, square],
    )
