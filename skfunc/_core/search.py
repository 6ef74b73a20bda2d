"""The search for log lambda: coarse scans that hand their valleys to Newton's method."""

from collections.abc import Callable

import numpy as np

from skfunc._core.arrays import CACHE, Array, blocks, row_dot
from skfunc._core.criteria import Gcv, Problems, Reml, above_rounding
from skfunc._core.linalg import times
from skfunc._core.newton import Criterion, Limits, Minimum, minimize

_N_RUNGS = 14
#: A second valley is explored when a scan puts it within this many deviance units of the best.
_RIVAL_MARGIN = 6.0


def limits_for(gram: Array, roughness: Array) -> Limits:
    """Set the limits from the sizes of the data and the penalty, so that units do not matter."""
    ranges = []
    for values in roughness:
        penalized = values > 0
        size = max(float(np.diag(gram)[penalized].mean()), 1e-12 * gram[0, 0])
        balance = np.log(size / values[penalized])
        ranges.append((balance.mean() - 20, balance.min() - 7, balance.max() + 5, balance.max() + 20))
    lower, inner_lower, inner_upper, upper = np.transpose(ranges)
    return Limits(lower, np.maximum(inner_lower, lower + 1), inner_upper, upper)


def _rungs(limits: Limits) -> Array:
    inner = np.linspace(limits.inner_lower, limits.inner_upper, _N_RUNGS - 2)
    return np.vstack([limits.lower, inner, limits.upper])


class AxisScan:
    """Points that move one log lambda at a time away from a centre."""

    def __init__(self, centre: Array, limits: Limits) -> None:
        self.centre = centre
        self.rungs = _rungs(limits).T.copy()
        axes = np.arange(len(centre))
        nearest = np.abs(self.rungs[:, 1:-1] - centre[:, None]).argmin(axis=1) + 1
        inside = (limits.inner_lower < centre) & (centre < limits.inner_upper)
        self.rungs[axes[inside], nearest[inside]] = centre[inside]
        points = np.tile(centre, (len(centre), _N_RUNGS, 1))
        points[axes, :, axes] = self.rungs
        self.points = points.reshape(-1, len(centre))

    def starts(self, values: Array) -> tuple[Array, Array]:
        """Return problems and starts: each problem's best rungs, and any rival valley."""
        values = np.nan_to_num(values, nan=1e300).reshape(len(values), *self.rungs.shape)
        axes, best = np.arange(len(self.centre)), values.argmin(axis=2)
        padded = np.pad(values, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
        valley = (values < padded[..., :-2] - 1e-6) & (values < padded[..., 2:] - 1e-6)
        valley &= values < values.min(axis=2, keepdims=True) + _RIVAL_MARGIN
        valley &= np.arange(_N_RUNGS) != best[..., None]
        located = self._vertices(values)
        first = np.take_along_axis(located, best[..., None], axis=2)[..., 0]
        problem, axis, rung = np.nonzero(valley)
        rivals = np.where(axes == axis[:, None], located[problem, axis, rung, None], first[problem])
        return np.concatenate([np.arange(len(values)), problem]), np.vstack([first, rivals])

    def _vertices(self, values: Array) -> Array:
        """Move each inner rung to the vertex of the parabola through it and its neighbours."""
        rungs = self.rungs[:, 1:-1]
        slopes = np.diff(values[..., 1:-1]) / np.diff(rungs)
        middles = (rungs[:, 1:] + rungs[:, :-1]) / 2
        share = -slopes[..., :-1] / np.maximum(np.diff(slopes), np.abs(slopes[..., :-1]) + 1e-30)
        located = np.broadcast_to(self.rungs, values.shape).copy()
        located[..., 2:-2] = middles[:, :-1] + np.clip(share, 0, 1) * np.diff(middles)
        return located


def _best_of_each(problems: Array, found: Minimum) -> Minimum:
    order = np.lexsort((found.value, problems))
    _, first = np.unique(problems[order], return_index=True)
    return Minimum(*(part[order[first]] for part in found))


def can_scan_axes(roughness: Array) -> bool:
    """Say whether a matrix for every point of an axis scan fits in memory."""
    return _N_RUNGS * roughness.size * roughness.shape[1] <= 2 * CACHE


def search(
    criterion: Criterion, values_at: Callable[[Array], Array], limits: Limits, scan_axes: bool
) -> Minimum:
    """Minimise one problem's criterion, with no start given."""
    together = _rungs(limits)[1:-1]
    start = together[np.nan_to_num(values_at(together), nan=np.inf).argmin()]
    best = minimize(criterion, np.zeros(1, dtype=int), start[None], limits)
    for _ in range(3 if scan_axes else 0):
        scan = AxisScan(best.log_lambda[0], limits)
        problems, starts = scan.starts(values_at(scan.points)[None])
        new = np.abs(starts - best.log_lambda).max(axis=1) > 1.0
        if not new.any():
            break
        found = _best_of_each(problems[new], minimize(criterion, problems[new], starts[new], limits))
        if not found.value[0] < best.value[0] - 1e-6:
            break
        best = found
    return best


def _scores(
    criterion: Gcv | Reml, forms: tuple[Array, Array], rhs: Array, squares: Array
) -> Array:
    quadratic, complexity = forms
    explained = row_dot(rhs @ quadratic, rhs).T
    remainder = above_rounding(squares[:, None] - explained, squares[:, None])
    return criterion.power(criterion.problems.count[0]) * np.log(remainder) + complexity


def point_values(criterion: Gcv | Reml, points: Array) -> Array:
    """Evaluate the first problem's criterion, up to a constant and without derivatives."""
    rhs, squares = criterion.problems.rhs[:1], criterion.problems.squares[:1]
    pieces = blocks(len(points), 4 * rhs.size**2)
    return np.hstack([_scores(criterion, criterion.forms(points[b]), rhs, squares)[0] for b in pieces])


class WarmSearch:
    """The search for replicates, which resemble one typical problem.

    The axis scan is factorised once, for the typical design. A replicate is then scored on it
    through its residuals from the typical fit: exactly if it shares the design, and otherwise
    well enough to find the valleys.
    """

    def __init__(self, typical: Gcv | Reml, optimum: Minimum, limits: Limits) -> None:
        self.typical, self.coef, self.limits = typical, optimum.coef[0], limits
        self.scan = AxisScan(optimum.log_lambda[0], limits)
        self.forms = typical.forms(self.scan.points) if can_scan_axes(typical.roughness) else None

    def __call__(self, problems: Problems) -> Minimum:
        rows, starts = self._starts(problems)
        criterion = type(self.typical)(problems, self.typical.roughness)
        return _best_of_each(rows, minimize(criterion, rows, starts, self.limits))

    def _starts(self, problems: Problems) -> tuple[Array, Array]:
        n_problems = len(problems.rhs)
        if self.forms is None:
            return np.arange(n_problems), np.tile(self.scan.centre, (n_problems, 1))
        shift = self.typical.problems.gram[0] @ self.coef - times(problems.gram, self.coef)
        rhs, squares = problems.rhs + shift, problems.squares + shift @ self.coef
        return self.scan.starts(_scores(self.typical, self.forms, rhs, squares))
