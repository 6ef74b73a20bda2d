"""The search for log lambda, for one problem from scratch and for batches of replicates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skfunc._fit.smoothing.criteria import Problems, TotalsCriterion, above_rounding
from skfunc._fit.smoothing.newton import Criterion, Minimum, SearchBounds, minimize
from skfunc._fit.smoothing.scan import N_RUNGS, Scan, coupled_axes, ladder, single_axes
from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot
from skfunc._numerics.linalg import matvec, pair_products, pairs, penalized_inverse
from skfunc._numerics.workers import on_threads, with_progress

#: Up to this many columns, a lattice over both margins of a surface costs a single fit little.
_SMALL_MODEL = 64


def _best_of_each(problems: Array, found: Minimum) -> Minimum:
    order = np.lexsort((found.value, problems))
    _, first = np.unique(problems[order], return_index=True)
    return Minimum(*(part[order[first]] for part in found))


def _affordable(groups: list[list[int]], n_columns: int) -> bool:
    """Say whether a matrix for every point of the scan fits in memory."""
    return sum(N_RUNGS ** len(axes) for axes in groups) * n_columns**2 <= 2 * CACHE


def is_one_lattice(roughness: Array) -> bool:
    """Say whether replicates are scanned in all lambdas at once, so that no centre matters."""
    groups = coupled_axes(roughness)
    return len(groups) == 1 and _affordable(groups, roughness.shape[1])


def descend(
    criterion: Criterion, values_at: Callable[[Array], Array], bounds: SearchBounds
) -> Minimum:
    """Find one minimum of one problem's criterion, from a scan of all lambdas together."""
    together = ladder(bounds)[1:-1:2]
    start = together[np.nan_to_num(values_at(together), nan=np.inf).argmin()]
    return minimize(criterion, np.zeros(1, dtype=int), start[None], bounds)


def search(
    criterion: Criterion,
    values_at: Callable[[Array], Array],
    bounds: SearchBounds,
    roughness: Array,
) -> Minimum:
    """Find a minimum, then scan around it for a lower one."""
    is_cheap = isinstance(criterion, TotalsCriterion) and roughness.shape[1] <= _SMALL_MODEL
    groups = coupled_axes(roughness) if is_cheap else single_axes(roughness)
    best = descend(criterion, values_at, bounds)
    for _ in range(3 if _affordable(groups, roughness.shape[1]) else 0):
        scan = Scan(best.log_lambda[0], bounds, groups)
        problems, starts = scan.starts(np.concatenate(list(map(values_at, scan.lattices)))[None])
        new = np.abs(starts - best.log_lambda).max(axis=1) > 1.0
        if not new.any():
            break
        found = _best_of_each(
            problems[new], minimize(criterion, problems[new], starts[new], bounds)
        )
        if not found.value[0] < best.value[0] - 1e-4:
            break
        best = found
        if len(groups) == 1:
            break
    return best


def _scores(
    criterion: TotalsCriterion, forms: tuple[Array, Array], rhs: Array, squares: Array
) -> Array:
    quadratic, complexity = forms
    pieces = blocks(len(rhs), quadratic.shape[1])
    explained = np.vstack([pair_products(rhs[some]) @ quadratic.T for some in pieces])
    remainder = above_rounding(squares[:, None] - explained, squares[:, None])
    return criterion.misfit(criterion.problems.count[0], remainder) + complexity


def _forms(criterion: TotalsCriterion, points: Array) -> tuple[Array, Array]:
    """Return the forms as weights of the products of each pair of columns, and the complexities."""
    size = criterion.roughness.shape[1]
    first, second, _ = pairs(size)

    def packed(some: slice) -> tuple[Array, Array]:
        quadratic, complexity = criterion.forms(points[some])
        flat = np.take(quadratic.reshape(len(quadratic), -1), first * size + second, axis=1)
        return flat * np.where(first == second, 1.0, 2.0), complexity

    pieces = list(blocks(len(points), 4 * size**2))
    parts = with_progress(on_threads(packed, pieces), "smoothing", len(pieces))
    quadratic, complexity = zip(*parts, strict=True)
    return np.concatenate(quadratic), np.concatenate(complexity)


class WarmSearch:
    """The search for replicates, which resemble one typical problem.

    A scan is factorised once, for the typical design. It scores a replicate exactly if that
    shares the design, and otherwise well enough to find the valleys.
    """

    def __init__(self, typical: TotalsCriterion, centre: Array, bounds: SearchBounds) -> None:
        self.typical, self.centre, self.bounds = typical, centre, bounds
        options = coupled_axes(typical.roughness), single_axes(typical.roughness)
        groups = next((g for g in options if _affordable(g, typical.roughness.shape[1])), None)
        self.scan = None if groups is None else Scan(centre, bounds, groups)
        self.forms = None if self.scan is None else _forms(typical, self.scan.points)

    def __call__(self, problems: Problems) -> Minimum:
        rows, starts = np.arange(len(problems.rhs)), np.tile(self.centre, (len(problems.rhs), 1))
        if self.scan is not None and self.forms is not None:
            scores = _scores(self.typical, self.forms, *self._moved(problems))
            rows, starts = self.scan.starts(scores)
        criterion = replace(self.typical, problems=problems)
        return _best_of_each(rows, minimize(criterion, rows, starts, self.bounds))

    def _moved(self, problems: Problems) -> tuple[Array, Array]:
        """Return M'y and y'y of data on the typical design that have each replicate's rough fit."""
        gram = self.typical.problems.gram[0]
        if np.allclose(problems.gram[:, :, 0], gram[0], rtol=0, atol=1e-12 * gram[0, 0]):
            return problems.rhs, problems.squares
        light = np.exp(self.bounds.inner_lower) @ self.typical.roughness
        coef = np.nan_to_num(matvec(penalized_inverse(problems.gram, light)[0], problems.rhs))
        shift = coef @ gram - matvec(problems.gram, coef)
        return problems.rhs + shift, problems.squares + row_dot(shift, coef)
