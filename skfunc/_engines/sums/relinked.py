"""A family's residuals and weights at the nodes, moved from the fit to the null's.

The link bends, so a straight step between the two would leave all subjects of an arm with the same
error, which a change of signs would take for an effect.
"""

from dataclasses import replace

import numpy as np

from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._fit.families import Family
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._numerics.linalg import pair_products, pairs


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
    # Under a working correlation, a subject's mean features keep only this share of their weight.
    kept = ratio(sums.group_grams[:, 0, 0], sums.exposure.sum(axis=1))[group, None]
    # Without one, the sums are not split into parts within and between subjects.
    is_split = not np.allclose(kept[cells.mass > 0], 1, rtol=1e-9)
    means = cells.mean_features[:, features][cells.subject] * is_split
    centred, change = cells.features[:, features] - means, exposure * (before - after)
    moves = [
        sum_by(group, each[:, None] * change, len(sums.scores))
        for each in (centred + kept * means).T
    ]
    products = pair_products(centred) + kept * pair_products(means)
    added, table = exposure * (family.variance(after) - weight), pairs(len(features))[2]
    by_group = sum_by(group, products * added.sum(axis=1, keepdims=True), len(sums.scores))
    return replace(
        sums,
        scores=sums.scores + np.stack(moves, axis=1),
        exposure=sums.exposure + sum_by(group, added, len(sums.scores)),
        node_grams=sums.node_grams + (added.T @ products)[:, table],
        group_grams=sums.group_grams + by_group[:, table],
    )
