"""n_basis="auto": doubling a basis until a finer one finds nothing that matters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Keys, Parametrization
from skfunc._design.reduction import reduce_response
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.smoothing.criteria import Problems
from skfunc._fit.solver import SLIGHT_RIDGE
from skfunc._input.parameters import MAX_COEFFICIENTS
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._models.basis.check import BasisCheck, most_functions, resized
from skfunc._models.basis.comparison import Tolerance
from skfunc._models.left_out import FEWEST_GROUPS, merged, stand_ins
from skfunc._numerics.bspline import DEGREE, are_uneven_doses

_MAX_ROUNDS = 3


def has_automatic_basis(design: Design) -> bool:
    return any(isinstance(b.spec, SplineSpec) and b.spec.automatic for b in design.blocks)


class Sample(NamedTuple):
    """Data to judge bases on. If it has too few subjects, as without groups, others stand in."""

    designs: list[Design]
    Y: Response
    units: Units


def choose_bases(designs: list[Design], keys: list[Keys], samples: list[Sample]) -> None:
    """Settle the automatic margins of all designs, with one size for each variable.

    The first design decides, so that a test's alternative gets the basis that it has alone. Of
    the sizes that the samples call for, the largest is taken.
    """
    margins = [
        (block.spec, j, block_keys[block.spec.axes[j].name])
        for design, design_keys in zip(designs, keys, strict=True)
        for block, block_keys in zip(design.blocks, design_keys, strict=True)
        if isinstance(block.spec, SplineSpec)
        for j in block.spec.automatic
    ]

    def settle(sizes: dict[str, int]) -> None:
        for spec, j, key in margins:
            spec.settle({j: sizes[key]})

    if margins:
        smallest = {key: DEGREE + 1 for _, _, key in margins}
        found = []
        for sample in samples:
            ways = (sample._replace(units=units) for units in sample.units.each_way())
            # Detail must stand out from the noise of both crossed columns.
            each = [_sizes_for(way, keys, dict(smallest), settle) for way in ways]
            found.append({key: min(sizes[key] for sizes in each) for key in smallest})
        largest = {key: max(sizes[key] for sizes in found) for key in smallest}
        settle(found[0] if _is_too_large(designs, keys, largest) else largest)


def _sizes_for(
    sample: Sample,
    keys: list[Keys],
    sizes: dict[str, int],
    settle: Callable[[dict[str, int]], None],
) -> dict[str, int]:
    designs, Y, units = sample
    settle(sizes)
    models = list(map(Parametrization, designs, keys))
    factored = Factored.of(designs, models)
    if len(units) < FEWEST_GROUPS:
        units = stand_ins(factored, models[0], Y, units)
    for key in sizes:
        most = most_functions(factored, key, len(units))
        if key in factored.times:
            modest, generous = tuning.FIRST_SIZES_IN_TIME
            needed_points = tuning.POINTS_PER_COEFFICIENT * generous * factored.covariate.shape[1]
            first = generous if most >= 2 * generous and Y.size >= needed_points else modest
        else:
            n_values = len(values := np.unique(factored.values[key]))
            first = int(np.clip(n_values // tuning.VALUES_PER_FUNCTION, *tuning.FIRST_SIZES_ACROSS))
            # Between a few doses, a bias is as large as the residuals that would have to show it.
            first = n_values if n_values <= tuning.MOST_DOSES else first
            if are_uneven_doses(values):
                first = most = n_values + DEGREE - 1
        sizes[key] = max(sizes[key], min(first, most))
    units = merged(factored, Y, units)
    for _ in range(_MAX_ROUNDS):
        settle(sizes)
        before = dict(sizes)
        needed, is_final = _needed(designs[0], keys[0], Y, units)
        sizes |= {key: max(sizes[key], needed[key]) for key in needed.keys() & sizes.keys()}
        sizes = before if _is_too_large(designs, keys, sizes) else sizes
        if (is_final and len(sizes) == 1) or sizes == before:
            break
    return sizes


def _is_too_large(designs: list[Design], keys: list[Keys], sizes: dict[str, int]) -> bool:
    return max(map(_width, designs, keys, [sizes] * len(keys))) > MAX_COEFFICIENTS


def _width(design: Design, keys: Keys, sizes: dict[str, int]) -> int:
    for key, size in sizes.items():
        design = resized(design, keys, key, size)
    return design.shape[1]


def _needed(design: Design, keys: Keys, Y: Response, units: Units) -> tuple[dict[str, int], bool]:
    """Return the sizes that one model needs, and whether a second look could change them."""
    terms = Parametrization(design, keys)
    factored = Factored.of([design], [terms])
    reduction = reduce_response(factored, Y, units.regrouped(np.zeros(len(Y), dtype=np.intp)))
    problem = Problems.of(reduction.sums.total(), factored.indexes[0])
    gram = problem.gram[0]
    coef = np.linalg.solve(gram + SLIGHT_RIDGE * gram[0, 0] * np.eye(len(gram)), problem.rhs[0])
    coef[0] += reduction.offset
    check = BasisCheck(design, terms, coef, Y, units)
    if not check.ladders:
        return {}, True
    comparison = check.compare(check.probe)
    needed = comparison.sizes_needed(Tolerance(*tuning.BIAS_FOR_CHOOSING))
    along_time = comparison.sizes_for_estimate(check.probe(0).curve_length)
    needed = {key: size for key, size in needed.items() if key not in check.time_keys}
    needed |= {key: size for key, size in along_time.items() if key in check.time_keys}
    is_at_top = any(size == check.ladders[key][-1][0] for key, size in needed.items())
    return needed, reduction.sums.is_complete and not is_at_top
