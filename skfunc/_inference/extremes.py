"""Intervals for the highest point of a curve, and for its time.

The time of a peak is the set of times that no other time is clearly above. A flat or double peak
makes that set wide, and a peak at the window's edge puts the edge in it. The height is then bounded
by a joint band over the set. Unlike a bootstrap of the maximum itself, this needs no single peak.
"""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse, special

from skfunc import _tuning as tuning
from skfunc._inference.limits import Offsets
from skfunc._inference.peaks import Peak, se_of_differences
from skfunc._inference.procedure import DEFAULT_METHODS, Procedure
from skfunc._numerics.arrays import Array, evenly
from skfunc._questions.base import Combination, CurveQuestion
from skfunc._questions.windows import Window

#: Where several peaks are added up, at most this many choices of their times are tried.
_MOST_CHOICES = 1000


class Extremes:
    """Each row of `mixing` times the peaks of `sign` times some curves.

    `parts` have the times of their `windows`. Arrays hold all their curves end to end.
    """

    def __init__(
        self,
        parts: Sequence[CurveQuestion],
        windows: Sequence[Window],
        mixing: Array,
        sign: float,
        procedure: Procedure,
    ) -> None:
        self._parts, self._sign, self._procedure = parts, sign, procedure
        self._estimate = sign * np.concatenate([p.values(procedure.model).ravel() for p in parts])
        self._identity = identity = sparse.eye_array(len(self._estimate), format="csr")
        owners = [
            window for window in windows[: len(parts)] for _ in range(mixing.shape[1] // len(parts))
        ]
        curves = np.split(
            np.arange(len(self._estimate)), np.cumsum([len(w.times) for w in owners])[:-1]
        )
        # A peak is told from its neighbours, so the steps between times decide the resolution.
        later = np.concatenate([positions[1:] for positions in curves])
        steps = identity[later] - identity[later - 1]
        self._steps = Combination(parts, steps) if len(later) else None
        centre, self._root, slack = procedure.spread(Combination(parts, identity, self._steps))
        self._centre, self._slack = sign * centre, slack[:: int(sign)]
        rows = [[Peak(owners[j], curves[j], row[j]) for j in np.flatnonzero(row)] for row in mixing]
        # Only a rival that is higher counts against a time, so each comparison is one-sided.
        critical = self._critical([self._rivalries(row) for row in rows], procedure.level**2)
        self._rows = [
            [peak.narrowed(self._centre, self._root, value) for peak in row]
            for row, value in zip(rows, critical, strict=True)
        ]

    def _rivalries(self, row: list[Peak]) -> Any:
        rivals = [peak.positions[evenly(len(peak.positions), tuning.PEAK_RIVALS)] for peak in row]
        best = [peak.positions[peak.best(self._centre)] for peak in row]
        return (
            self._identity[np.concatenate(rivals)]
            - self._identity[np.repeat(best, [*map(len, rivals)])]
        )

    def _critical(self, matrices: list[Any], level: float) -> Array:
        """Return each row's critical value, for these combinations of the values."""
        groups = [matrices] if self._procedure.is_joint else [[each] for each in matrices]
        questions = (Combination(self._parts, sparse.vstack(g, "csr"), self._steps) for g in groups)
        values = [self._procedure.offsets(each, level, joint=True).reach for each in questions]
        return np.broadcast_to(values, len(matrices))

    def _choices(self, peaks: list[Peak], most_each: int | None = None) -> Any:
        """Return, as a matrix, the weighted sum of some peaks at each choice of candidates."""
        options = [peak.positions[peak.candidates] for peak in peaks]
        options = [each[evenly(len(each), most_each or len(each))] for each in options]
        if len(peaks) < 2 or prod(map(len, options)) <= _MOST_CHOICES:
            chosen = np.array(list(product(*options)), dtype=np.intp)
        else:
            stream = np.random.default_rng(0)
            chosen = np.column_stack([stream.choice(each, _MOST_CHOICES) for each in options])
            chosen[0] = [peak.positions[peak.best(self._centre)] for peak in peaks]
        weights = np.tile([peak.weight for peak in peaks], len(chosen))
        starts = len(peaks) * np.arange(len(chosen) + 1)
        return sparse.csr_array((weights, chosen.ravel(), starts), (len(chosen), len(self._centre)))

    def heights(self) -> tuple[Array, Offsets]:
        """Return the estimates of the peaks, and their limits."""
        rivals = tuning.PEAK_RIVALS, tuning.PEAK_RIVALS_PER_SIDE
        trials = [self._choices(row, rivals[len(row) > 1]) for row in self._rows]
        results = []
        for row, critical in zip(
            self._rows, self._critical(trials, self._procedure.level), strict=True
        ):
            added, taken = (
                side * self._choices([peak for peak in row if side * peak.weight > 0])
                for side in (1, -1)
            )
            first, second = added @ self._centre, taken @ self._centre
            se = se_of_differences(*((side @ self._root.T).T for side in (added, taken)))
            (down, up), differences = self._slack, first[:, None] - second
            lowest = differences - (added @ down)[:, None] - taken @ up - critical * se
            highest = differences + (added @ up)[:, None] + taken @ down + critical * se
            # The difference of two maxima is the largest over a of the smallest over b.
            lower, upper = (limit.min(axis=1).max() for limit in (lowest, highest))
            estimate = sum(peak.weight * self._estimate[peak.positions].max() for peak in row)
            centre = first.max() - second.max()
            results.append((estimate, lower, upper, se[first.argmax(), second.argmax()], centre))
        estimate, lower, upper, se, centre = np.transpose(results)
        ends = np.sort(self._sign * np.array([lower - estimate, upper - estimate]), axis=0)
        return self._sign * estimate, Offsets(
            ends[0], ends[1], se, self._sign * (centre - estimate)
        )

    def times(self) -> tuple[Array, Offsets]:
        """Return the estimates of the peaks' times, as numbers, and their limits."""
        results = []
        for row in self._rows:
            weights = np.array([peak.weight for peak in row])
            times, below, above = np.transpose([peak.time(self._estimate) for peak in row])
            if (cycle := row[0].window.cycle) is not None:
                times = times[0] - ((times[0] - times + cycle / 2) % cycle - cycle / 2)
            ends = np.sort([weights * below, weights * above], axis=0).sum(axis=1)
            results.append((weights @ times, *ends))
        estimate, lower, upper = np.transpose(results)
        se = (upper - lower) / 2 / special.ndtri((1 + self._procedure.level) / 2)
        offsets = Offsets(lower, upper, se)
        return estimate, self._paired(
            offsets
        ) if self._procedure.method in DEFAULT_METHODS else offsets

    def _paired(self, cautious: Offsets) -> Offsets:
        """Narrow the limits of lags between clear peaks, whose errors may be shared.

        The lag is then all but linear in the curves. The error of the peaks' curvature widens its
        interval as in Fieller's, and a row keeps its cautious limits if that leaves no bound.
        """
        vertices = {
            number: [peak.vertex(self._centre, self._estimate, self._root) for peak in row]
            for number, row in enumerate(self._rows)
            if len(row) > 1
        }
        clear = {number: row for number, row in vertices.items() if None not in row}
        if not clear:
            return cautious
        matrix, shift, doubt = np.zeros((len(clear), len(self._centre))), [], []
        for loadings, (number, row) in zip(matrix, clear.items(), strict=True):
            found = [
                (peak, each) for peak, each in zip(self._rows[number], row, strict=True) if each
            ]
            for peak, vertex in found:
                loadings[vertex.positions] += peak.weight * vertex.loadings
            shift.append(sum(peak.weight * vertex.shift for peak, vertex in found))
            doubt.append(max(vertex.doubt for _, vertex in found))
        procedure, question = (
            self._procedure,
            Combination(self._parts, sparse.csr_array(self._sign * matrix)),
        )
        linear = procedure.offsets(question, procedure.level, procedure.is_joint)
        centre = shift + matrix @ self._estimate + linear.centre
        room = 1 - (linear.reach * np.array(doubt)) ** 2
        below, above, se = (each.copy() for each in cautious[:3])
        rows = np.array([*clear])[room > 0]
        stretch = np.sqrt(room.clip(1e-12))
        below[rows] = np.maximum(
            below[rows], (centre + (linear.below - linear.centre) / stretch)[room > 0]
        )
        above[rows] = np.minimum(
            above[rows], (centre + (linear.above - linear.centre) / stretch)[room > 0]
        )
        se[rows] = linear.se[room > 0]
        return Offsets(below, above, se)
