"""Where one curve's peak may be."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import Array, blocks, shortest
from skfunc._questions.windows import Window

#: A cubic is fitted to the times that may hold the peak, and to this many on each side of the best.
_LEAST_REACH = 2
#: A peak's lean is judged on a stretch this many times as long as its vertex's.
_BROAD = 3


class Vertex(NamedTuple):
    """The top of a cubic through a clear peak."""

    #: Its time less that of the estimate's highest point.
    shift: float
    #: How its time moves with the values at these positions.
    positions: Array
    loadings: Array
    #: The standard error of its curvature, as a share of that.
    doubt: float
    #: The half-width of the stretch that it was read from.
    reach: float
    #: By how much noise raises its height on average, in moving it to where the noise is high.
    excess: float


@dataclass(frozen=True, eq=False)
class Peak:
    """A curve in a contrast. Methods take the values of all curves, of which it has `positions`."""

    window: Window
    positions: Array
    weight: float
    #: The places in the window that no other is clearly above.
    candidates: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def best(self, values: Array) -> int:
        return int(values[self.positions].argmax())

    def narrowed(self, centre: Array, root: Array, bias_bound: Array, critical: float) -> "Peak":
        curve, root = centre[self.positions], root[:, self.positions]
        down, up = bias_bound[:, self.positions]
        is_kept = np.empty(len(curve), dtype=bool)
        for block in blocks(len(curve), len(curve)):
            allowed = (
                critical * se_of_differences(root[:, block], root) + 1e-10 * np.abs(curve).max()
            )
            is_kept[block] = (curve - down - (curve + up)[block, None] <= allowed).all(axis=1)
        return replace(self, candidates=np.flatnonzero(is_kept))

    def _arc(self, best: int) -> Array:
        """Return the candidates and `best` in order; on a cycle, from after their widest gap."""
        kept = np.union1d(self.candidates, best)
        numbers = self.window.numbers
        cycle = self.window.cycle
        if cycle is None:
            return kept
        return np.roll(kept, -1 - np.diff(numbers[kept], append=numbers[kept[0]] + cycle).argmax())

    def time(self, estimate: Array) -> tuple[float, float, float]:
        """Return the time of the estimate's highest point, and its limits less that."""
        numbers, cycle, best = self.window.numbers, self.window.cycle, self.best(estimate)
        gaps, (first, last) = np.diff(numbers), self._arc(best)[[0, -1]]
        closing = 0.0 if cycle is None else cycle - gaps.sum()
        back, on = numbers[best] - numbers[first], numbers[last] - numbers[best]
        back, on = (back, on) if cycle is None else (back % cycle, on % cycle)
        # Between the points of a grid, the curve's own peak can be half a step further.
        back = back + np.append(closing, gaps)[first] / 2
        on = on + np.append(gaps, closing)[last] / 2
        return numbers[best], -back, on

    def vertex(self, centre: Array, root: Array) -> Vertex | None:
        """Return None unless the candidates are one stretch inside the window, with a clear top."""
        numbers = self.window.numbers
        cycle = self.window.cycle
        size = len(self.positions)
        best = self.best(centre)
        steps = self._arc(best) - best
        steps = steps if cycle is None else (steps + size // 2) % size - size // 2
        if (np.diff(steps) != 1).any():
            return None
        places = best + np.arange(min(steps[0], -_LEAST_REACH), max(steps[-1], _LEAST_REACH) + 1)
        if cycle is None and not 0 < best + steps[0] <= best + steps[-1] < size - 1:
            return None
        places = places % size if cycle else places[(places >= 0) & (places < size)]
        offsets = shortest(numbers[places] - numbers[best], cycle)
        scale, positions = np.ptp(offsets), self.positions[places]
        fit = np.linalg.pinv(polynomial.polyvander(offsets / scale, 3))
        slope, curvature = polynomial.polyder(fit), polynomial.polyder(fit, 2)
        for top in polynomial.polyroots(slope @ centre[positions]):
            bend = polynomial.polyval(top.real, curvature)
            is_inside = not top.imag and offsets.min() < top.real * scale < offsets.max()
            if is_inside and (depth := -bend @ centre[positions]) > 0:
                loadings = scale * polynomial.polyval(top.real, slope) / depth
                doubt = np.linalg.norm(root[:, positions] @ bend) / depth
                excess = depth * np.sum((root[:, positions] @ loadings / scale) ** 2) / 2
                vertex = Vertex(top.real * scale, positions, loadings, doubt, scale / 2, excess)
                return (
                    vertex if special.ndtr(-1 / (doubt + 1e-9)) < tuning.FALSE_ALARM_RATE else None
                )
        return None

    def lean(self, vertex: Vertex, centre: Array) -> tuple[float, Array]:
        """Return how far the top of a broad parabola lies past the vertex, and its loadings."""
        numbers, cycle = self.window.numbers, self.window.cycle
        offsets = shortest(numbers - numbers[self.best(centre)] - vertex.shift, cycle)
        reach = max(vertex.reach, min(_BROAD * vertex.reach, -offsets.min(), offsets.max()))
        root_weights = np.clip(1 - (offsets / reach) ** 2, 0, None)
        powers = polynomial.polyvander(offsets / reach, 2) * root_weights[:, None]
        _, slope, bend = np.linalg.pinv(powers) * root_weights
        loadings = np.zeros(len(centre))
        loadings[self.positions] = reach * slope / max(-2 * bend @ centre[self.positions], 1e-150)
        lean = float(loadings @ centre)
        loadings[vertex.positions] -= vertex.loadings
        return lean, loadings


def se_of_differences(first: Array, second: Array) -> Array:
    variances = np.sum(first**2, axis=0)[:, None] + np.sum(second**2, axis=0) - 2 * first.T @ second
    return np.sqrt(np.maximum(variances, 0.0))
