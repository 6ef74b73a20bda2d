"""A pass over the response that projects a fit's residuals on other features."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from skfunc._design.curve_blocks import cell_totals, map_blocks
from skfunc._design.factored import Factored, distinct_rows
from skfunc._fit.families import Family
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._numerics.arrays import BLOCK, Array, blocks, rows_by
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class ResidualSums(Stored, record="residual sums"):
    """By group: residuals times each covariate and time feature, and the covariates' Gram matrix.

    `time_gram` is that of the time features, for a unit of weight.
    """

    cross: Array
    covariate_grams: Array
    time_gram: Array
    #: The weight of the data at each covariate pattern.
    mass: Array


def residual_sums(
    fitted: Factored,
    coef: Array,
    onto: Factored,
    Y: Response,
    units: Units,
    family: Family,
) -> ResidualSums:
    per_row = len(onto.pattern) // len(Y)
    group, weight = units.subject.repeat(per_row), units.weight.repeat(per_row)
    cell, rows = distinct_rows([group, onto.pattern], len(group))
    if onto.instant is None:
        curves = fitted.covariate[fitted.pattern[rows]] @ fitted.indexes[0].spread(coef)
        parts = map_blocks(
            _project_curves, Y, [cell, weight], [curves, fitted.time, onto.time, family]
        )
    else:
        mean = family.mean(fitted.predict(coef))
        residuals = (np.asarray(Y, dtype=np.float64).ravel() - mean) / family.variance(mean)
        weight = weight * family.variance(mean)
        parts = _project_points(residuals, cell, weight, onto.instant, onto.time)
    shape = len(units), onto.covariate.shape[1]
    cross, grams = np.zeros((*shape, onto.time.shape[1])), np.zeros((*shape, shape[1]))
    exposure, mass = np.zeros(len(onto.time)), np.zeros(len(onto.covariate))
    for cells, projected, masses, exposures in _joined(parts):
        exposure += exposures.reshape(-1, len(exposure)).sum(axis=0)
        pattern, owner = onto.pattern[rows[cells]], group[rows[cells]]
        mass += np.bincount(pattern, masses, len(mass))
        for members in rows_by(owner):
            features = onto.covariate[pattern[members]]
            cross[owner[members[0]]] += features.T @ projected[members]
            grams[owner[members[0]]] += features.T * masses[members] @ features
    return ResidualSums(cross, grams, onto.time.T * exposure @ onto.time / exposure.sum(), mass)


def _joined(parts: Iterable[tuple[Array, ...]]) -> Iterator[list[Array]]:
    """Join small blocks, so that the loop over groups runs seldom."""
    waiting: list[tuple[Array, ...]] = []
    for part in chain(parts, [None]):
        waiting += [] if part is None else [part]
        if waiting and (part is None or sum(each[1].size for each in waiting) > BLOCK):
            yield [np.concatenate(column) for column in zip(*waiting, strict=True)]
            waiting = []


def _project_curves(
    Y: Array, cell: Array, weight: Array, curves: Array, basis: Array, onto: Array, family: Family
) -> tuple[Array, ...]:
    cells, totals, exposure = cell_totals(Y, cell, weight)
    mean = family.mean(curves[cells] @ basis.T)
    totals -= exposure * mean
    if not family.is_identity:
        exposure = exposure * family.variance(mean)
    return cells, totals @ onto, exposure.sum(axis=1), exposure.sum(axis=0)


def _project_points(
    residuals: Array, cell: Array, weight: Array, instant: Array, onto: Array
) -> Iterator[tuple[Array, ...]]:
    weight = weight * ~np.isnan(residuals)
    shape = (int(cell.max()) + 1, len(onto))
    totals = sparse.coo_array((weight * np.nan_to_num(residuals), (cell, instant)), shape).tocsr()
    exposure = sparse.coo_array((weight, (cell, instant)), shape).tocsr()
    for cells in blocks(shape[0], onto.shape[1]):
        block_exposure = exposure[cells]
        yield (
            np.arange(cells.start, cells.stop),
            totals[cells] @ onto,
            block_exposure.sum(axis=1),
            block_exposure.sum(axis=0),
        )
