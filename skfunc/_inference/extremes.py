"""Intervals for the highest point of a curve, and for its time.

The time of a peak is the set of times that no other time is clearly above. A flat or double peak
makes that set wide, and a peak at the window's edge puts the edge in it. The height is then bounded
by a joint band over the set. Unlike a bootstrap of the maximum itself, this needs no single peak.
Where every peak is clear, default limits are narrowed to those of the delta method.
"""

from collections.abc import Callable, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from skfunc import _tuning as tuning
from skfunc._engines.base import Engine
from skfunc._inference.limits import Offsets
from skfunc._inference.peaks import Peak, se_of_differences
from skfunc._inference.procedure import DEFAULT_METHODS, Procedure
from skfunc._numerics.arrays import Array, evenly, shortest
from skfunc._questions.base import Combination, CurveQuestion, Question
from skfunc._questions.windows import Window

#: Where several peaks are added up, at most this many choices of their times are tried.
_MOST_CHOICES = 1000


def extremes(
    parts: Sequence[CurveQuestion],
    windows: Sequence[Window],
    mixing: Array,
    sign: float,
    is_time: bool,
    procedure: Procedure,
) -> list[tuple[Array, Offsets]]:
    """Return, for each channel, each row of `mixing` times the peaks of `sign` times some curves.

    `parts` have the times of their `windows`. The peaks' times are given as numbers.
    """
    channels = [
        _Peaks(engine, parts, windows, mixing, sign, procedure)
        for engine in procedure.channels.engines
    ]
    # Only a rival that is higher counts against a time, so each comparison is one-sided.
    critical = _critical(channels, _Peaks.rivalries, procedure.level**2, procedure)
    for peaks, values in zip(channels, critical, strict=True):
        peaks.narrow(values)
    if is_time:
        results = [peaks.times(procedure.level) for peaks in channels]
    else:
        critical = _critical(channels, _Peaks.trials, procedure.level, procedure)
        results = [peaks.heights(values) for peaks, values in zip(channels, critical, strict=True)]
    if procedure.method not in DEFAULT_METHODS:
        return results
    found = (peaks.lags() if is_time else peaks.tops() for peaks in channels)
    clear = {k: each for k, each in enumerate(found) if each is not None}
    if clear:
        asked = [(channels[k].engine, each.question) for k, each in clear.items()]
        for k, linear in zip(
            clear, procedure.offsets(asked, procedure.level, procedure.is_joint), strict=True
        ):
            results[k] = results[k][0], clear[k].narrowed(results[k][1], linear)
    return results


def _critical(
    channels: list["_Peaks"],
    combinations: Callable[["_Peaks"], list[Any]],
    level: float,
    procedure: Procedure,
) -> list[Array]:
    """Return each channel's critical value for each row, whose combinations are a matrix."""
    matrices = list(map(combinations, channels))
    if procedure.is_joint:
        asked = [
            peaks.asked(sparse.vstack(own, "csr"))
            for peaks, own in zip(channels, matrices, strict=True)
        ]
        return [
            np.full(len(matrices[0]), each.reach) for each in procedure.offsets(asked, level, True)
        ]
    return [
        np.array([procedure.offsets([peaks.asked(each)], level, True)[0].reach for each in own])
        for peaks, own in zip(channels, matrices, strict=True)
    ]


class _Clear(NamedTuple):
    """The `rows` whose peaks are all clear, so that they are all but linear in the curves."""

    rows: Array
    question: Combination
    #: What takes each value of the question, less its estimate, to the row less its own.
    shift: Array
    #: The greatest error of its peaks' curvatures, as a share of them, if that scales its own.
    doubt: Array
    #: How much further its lower and its upper limit must reach, for the bias of a maximum.
    excess: Array

    def narrowed(self, cautious: Offsets, linear: Offsets) -> Offsets:
        """Widen linear limits as Fieller does. A row stays cautious if that leaves no bound."""
        room = 1 - (linear.reach * self.doubt) ** 2
        centre, stretch = self.shift + linear.centre, np.sqrt(room.clip(1e-12))
        ends = centre + (np.array(linear[:2]) - linear.centre) / stretch + [[-1], [1]] * self.excess
        lower, upper = ends[:, room > 0]
        (below, above, se), rows = (each.copy() for each in cautious[:3]), self.rows[room > 0]
        below[rows], above[rows] = np.maximum(below[rows], lower), np.minimum(above[rows], upper)
        se[rows] = linear.se[room > 0]
        df, middle = np.full(len(se), np.nan), np.zeros(len(se))
        middle[rows] = np.clip(centre[room > 0], below[rows], above[rows])
        # A t is given only where the limits are about those that it implies.
        is_linear = (above - below)[rows] <= 1.1 * (linear.above - linear.below)[room > 0]
        df[rows] = np.where(is_linear, np.asarray(linear.df)[room > 0], np.nan)
        return Offsets(below, above, se, middle, df)


class _Peaks:
    """The peaks in one channel. Arrays hold all its curves end to end."""

    def __init__(
        self,
        engine: Engine,
        parts: Sequence[CurveQuestion],
        windows: Sequence[Window],
        mixing: Array,
        sign: float,
        procedure: Procedure,
    ) -> None:
        self.engine, self._parts, self._sign = engine, parts, sign
        size = sum(part.values(engine.model).size for part in parts)
        self._identity = identity = sparse.eye_array(size, format="csr")
        owners = [w for w in windows[: len(parts)] for _ in range(mixing.shape[1] // len(parts))]
        ends = np.cumsum([len(window.times) for window in owners])
        curves = np.split(np.arange(ends[-1]), ends[:-1])
        # A peak is told from its neighbours, so the steps between times decide the resolution.
        later = np.concatenate([positions[1:] for positions in curves])
        self._steps = (
            Combination(parts, identity[later] - identity[later - 1]) if len(later) else None
        )
        centre, self._root, bound = procedure.spread(*self.asked(identity))
        # A single number's estimate is its centre. Under a named method the two fits are one.
        self._centre, self._bias_bound = sign * centre, bound[:: int(sign)]
        fitted = (part.values(procedure.model_of(engine)).ravel() for part in parts)
        self._fitted = sign * np.concatenate(list(fitted))
        self._rows = [
            [Peak(owners[j], curves[j], row[j]) for j in np.flatnonzero(row)] for row in mixing
        ]

    def asked(self, matrix: Any) -> tuple[Engine, Combination]:
        return self.engine, Combination(self._parts, matrix, self._steps)

    def rivalries(self) -> list[Any]:
        return list(map(self._rivalries, self._rows))

    def narrow(self, critical: Array) -> None:
        for row, value in zip(self._rows, critical, strict=True):
            row[:] = [
                peak.narrowed(self._centre, self._root, self._bias_bound, value) for peak in row
            ]

    def _rivalries(self, row: list[Peak]) -> Any:
        rivals = [peak.positions[evenly(len(peak.positions), tuning.PEAK_RIVALS)] for peak in row]
        best = [peak.positions[peak.best(self._centre)] for peak in row]
        return (
            self._identity[np.concatenate(rivals)]
            - self._identity[np.repeat(best, [*map(len, rivals)])]
        )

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

    def trials(self) -> list[Any]:
        rivals = tuning.PEAK_RIVALS, tuning.PEAK_RIVALS_PER_SIDE
        return [self._choices(row, rivals[len(row) > 1]) for row in self._rows]

    def heights(self, critical_values: Array) -> tuple[Array, Offsets]:
        results = []
        for row, critical in zip(self._rows, critical_values, strict=True):
            added, taken = (
                side * self._choices([peak for peak in row if side * peak.weight > 0])
                for side in (1, -1)
            )
            first, second = added @ self._centre, taken @ self._centre
            se = se_of_differences(*((side @ self._root.T).T for side in (added, taken)))
            (down, up), differences = self._bias_bound, first[:, None] - second
            lowest = differences - (added @ down)[:, None] - taken @ up - critical * se
            highest = differences + (added @ up)[:, None] + taken @ down + critical * se
            # The difference of two maxima is the largest over a of the smallest over b.
            lower, upper = (limit.min(axis=1).max() for limit in (lowest, highest))
            estimate = sum(peak.weight * self._centre[peak.positions].max() for peak in row)
            results.append((estimate, lower, upper, se[first.argmax(), second.argmax()]))
        estimate, lower, upper, se = np.transpose(results)
        ends = np.sort(self._sign * np.array([lower - estimate, upper - estimate]), axis=0)
        return self._sign * estimate, Offsets(ends[0], ends[1], se)

    def times(self, level: float) -> tuple[Array, Offsets]:
        results = []
        for row in self._rows:
            weights = np.array([peak.weight for peak in row])
            times, below, above = np.transpose([peak.time(self._centre) for peak in row])
            if (cycle := row[0].window.cycle) is not None:
                times = times[0] - shortest(times[0] - times, cycle)
            ends = np.sort([weights * below, weights * above], axis=0).sum(axis=1)
            results.append((weights @ times, *ends))
        estimate, lower, upper = np.transpose(results)
        return estimate, Offsets(lower, upper, (upper - lower) / 2 / special.ndtri((1 + level) / 2))

    def _lean_alike(self, row: list[Peak], vertices: list[Any]) -> bool:
        """A vertex strays to a lopsided peak's gentle side. That cancels if all lean alike."""
        leans, loadings = zip(
            *(p.lean(v, self._centre) for p, v in zip(row, vertices, strict=True)),
            strict=True,
        )
        weights = np.array([peak.weight for peak in row])
        noise = np.linalg.norm(self._root @ (weights @ np.array(loadings)))
        return bool(abs(weights @ leans) <= -special.ndtri(tuning.FALSE_BIAS_RATE / 2) * noise)

    def lags(self) -> _Clear | None:
        """Return the differences between the times of clear peaks."""
        found = []
        for number, row in enumerate(self._rows):
            vertices = [peak.vertex(self._centre, self._root) for peak in row]
            if len(row) > 1 and all(vertices) and self._lean_alike(row, vertices):
                loadings, shift, doubt = np.zeros(len(self._centre)), 0.0, 0.0
                for peak, vertex in zip(row, filter(None, vertices), strict=True):
                    loadings[vertex.positions] += peak.weight * vertex.loadings
                    shift, doubt = shift + peak.weight * vertex.shift, max(doubt, vertex.doubt)
                found.append((number, loadings, shift + loadings @ self._fitted, doubt, (0, 0)))
        return self._clear(found, self._sign, None)

    def tops(self) -> _Clear | None:
        """Return the sums of heights of clear peaks, which to first order stay at their times."""
        found = []
        for number, row in enumerate(self._rows):
            vertices = [peak.vertex(self._centre, self._root) for peak in row]
            if all(vertices):
                loadings, excess = np.zeros(len(self._centre)), np.zeros(2)
                for peak, vertex in zip(row, filter(None, vertices), strict=True):
                    loadings[peak.positions[peak.best(self._centre)]] += peak.weight
                    excess[int(self._sign * peak.weight < 0)] += abs(peak.weight) * vertex.excess
                shift = self._sign * loadings @ (self._fitted - self._centre)
                found.append((number, loadings, shift, 0.0, excess))
        return self._clear(found, 1.0, self._steps)

    def _clear(self, found: list[Any], sign: float, sample: Question | None) -> _Clear | None:
        if not found:
            return None
        rows, matrix, shifts, doubts, excess = map(np.array, zip(*found, strict=True))
        question = Combination(self._parts, sparse.csr_array(sign * matrix), sample)
        return _Clear(rows, question, shifts, doubts, excess.T)
