"""Intervals for the highest point of a curve, and for its time.

The time of a peak is the set of times that no other time is clearly above. A flat or double peak
makes that set wide, and a peak at the window's edge puts the edge in it. The height is then bounded
by a joint band over the set. Unlike a bootstrap of the maximum itself, this needs no single peak.
"""

import numpy as np
from scipy import sparse, special

from skfunc import _tuning as tuning
from skfunc._inference.limits import Offsets
from skfunc._inference.procedure import Procedure
from skfunc._numerics.arrays import Array, blocks, evenly
from skfunc._questions.base import Combination, CurveQuestion
from skfunc._questions.windows import Window


class Extremes:
    """The peaks of `sign` times some curves, or the differences between two sets of peaks."""

    def __init__(
        self, curves: CurveQuestion, window: Window, sign: float, procedure: Procedure
    ) -> None:
        self._window, self._sign, self._procedure = window, sign, procedure
        self._parts = curves.at(window.times).parts()
        values = [
            part.values(procedure.model).reshape(-1, len(window.times)) for part in self._parts
        ]
        self._estimate = sign * np.array(values)
        shape, identity = self._estimate.shape, sparse.eye_array(self._estimate.size, format="csr")
        # A peak is told from its neighbours, so the steps between times decide the resolution.
        later = np.arange(self._estimate.size).reshape(shape)[..., 1:].ravel()
        self._steps = (
            Combination(self._parts, identity[later] - identity[later - 1]) if len(later) else None
        )
        everything = Combination(self._parts, identity, self._steps)
        centre, root, slack = procedure.spread(everything)
        self._centre = sign * centre.reshape(shape)
        self._slack = slack[:: int(sign)].reshape(2, *shape)
        self._root = root.reshape(len(root), *self._centre.shape)
        self._positions = np.arange(centre.size).reshape(shape)
        self._candidates = self._find_candidates()

    def _critical(self, pairs: list[tuple[Array, Array | None]], level: float) -> Array:
        """Return each row's critical value, for differences between these positions."""
        groups = [pairs] if self._procedure.is_joint else [[pair] for pair in pairs]
        values, identity = [], sparse.eye_array(self._centre.size, format="csr")
        for group in groups:
            matrix = sparse.vstack(
                [identity[a] if b is None else identity[a] - identity[b] for a, b in group]
            )
            offsets = self._procedure.offsets(
                Combination(self._parts, matrix.tocsr(), self._steps), level, joint=True
            )
            values.append(offsets.reach)
        return np.broadcast_to(values, len(pairs))

    def _find_candidates(self) -> Array:
        centre, n_times = self._centre, self._centre.shape[-1]
        rivals = self._positions[..., evenly(n_times, tuning.PEAK_RIVALS)]
        best = (
            np.take_along_axis(self._positions, centre.argmax(axis=-1)[..., None], -1) + 0 * rivals
        )
        pairs = [(rivals[:, row].ravel(), best[:, row].ravel()) for row in range(centre.shape[1])]
        # Only a rival that is higher counts against a time, so each comparison is one-sided.
        critical = self._critical(list(pairs), self._procedure.level**2)
        candidates = np.empty(centre.shape, dtype=bool)
        for part, row in np.ndindex(centre.shape[:2]):
            curve, root = centre[part, row], self._root[:, part, row]
            for block in blocks(n_times, n_times):
                allowed = (
                    critical[row] * _se_of_differences(root[:, block], root)
                    + 1e-10 * np.abs(curve).max()
                )
                candidates[part, row, block] = (curve - curve[block, None] <= allowed).all(axis=1)
        return candidates

    def heights(self) -> tuple[Array, Offsets]:
        """Return the estimates of the peaks, and their limits."""
        is_contrast, rows = len(self._parts) > 1, range(self._centre.shape[1])
        pairs: list[tuple[Array, Array | None]] = []
        for row in rows:
            sides = [
                side[kept]
                for side, kept in zip(
                    self._positions[:, row], self._candidates[:, row], strict=True
                )
            ]
            sides = [
                side[
                    evenly(
                        len(side),
                        tuning.PEAK_RIVALS_PER_SIDE if is_contrast else tuning.PEAK_RIVALS,
                    )
                ]
                for side in sides
            ]
            one, *other = (side.ravel() for side in np.meshgrid(*sides))
            pairs.append((one, other[0] if other else None))
        results = []
        for row, critical in zip(rows, self._critical(pairs, self._procedure.level), strict=True):
            (first, root, slack), (second, other_root, other_slack) = (
                self._side(part, row) for part in (0, 1)
            )
            se = _se_of_differences(root, other_root)
            lowest = (first - slack[0])[:, None] - (second + other_slack[1]) - critical * se
            highest = (first + slack[1])[:, None] - (second - other_slack[0]) + critical * se
            # The difference of two maxima is the largest over a of the smallest over b.
            lower, upper = (limit.min(axis=1).max() for limit in (lowest, highest))
            results.append(
                (lower, upper, se[first.argmax(), second.argmax()], first.max() - second.max())
            )
        peaks = self._estimate.max(axis=-1)
        estimate = peaks[0] - peaks[1:].sum(axis=0)
        lower, upper, se, centre = np.transpose(results)
        ends = np.sort(self._sign * np.array([lower - estimate, upper - estimate]), axis=0)
        return self._sign * estimate, Offsets(
            ends[0], ends[1], se, self._sign * (centre - estimate)
        )

    def _side(self, part: int, row: int) -> tuple[Array, Array, Array]:
        """Return the centre, root and slack of the times that may hold the peak."""
        if part == len(self._parts):
            return np.zeros(1), np.zeros((len(self._root), 1)), np.zeros((2, 1))
        kept = (..., part, row, self._candidates[part, row])
        return self._centre[kept], self._root[kept], self._slack[kept]

    def times(self) -> tuple[Array, Offsets]:
        """Return the estimates of the peaks' times, as numbers, and their limits."""
        numbers, cycle = self._window.numbers, self._window.cycle
        gaps = np.diff(numbers)
        closing = 0.0 if cycle is None else cycle - gaps.sum()
        best = self._estimate.argmax(axis=-1)
        below, above = np.empty((2, *best.shape))
        for place in np.ndindex(best.shape):
            kept = np.union1d(np.flatnonzero(self._candidates[place]), best[place])
            if cycle is not None:
                # The shortest arc that holds them all starts after their widest gap.
                kept = np.roll(
                    kept, -1 - np.diff(numbers[kept], append=numbers[kept[0]] + cycle).argmax()
                )
            back, on = (
                numbers[best[place]] - numbers[kept[0]],
                numbers[kept[-1]] - numbers[best[place]],
            )
            back, on = (back, on) if cycle is None else (back % cycle, on % cycle)
            # Between the points of a grid, the curve's own peak can be half a step further.
            below[place] = -back - np.append(closing, gaps)[kept[0]] / 2
            above[place] = on + np.append(gaps, closing)[kept[-1]] / 2
        estimate = numbers[best[0]] - numbers[best[1:]].sum(axis=0)
        if cycle is not None and len(best) > 1:
            estimate = (estimate + cycle / 2) % cycle - cycle / 2
        lower, upper = below[0] - above[1:].sum(axis=0), above[0] - below[1:].sum(axis=0)
        se = (upper - lower) / 2 / special.ndtri((1 + self._procedure.level) / 2)
        return estimate, Offsets(lower, upper, se)


def _se_of_differences(first: Array, second: Array) -> Array:
    variances = np.sum(first**2, axis=0)[:, None] + np.sum(second**2, axis=0) - 2 * first.T @ second
    return np.sqrt(np.maximum(variances, 0.0))
