"""From the replicates of a named method to its limits."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skfunc._engines.replicates.pivots import SumsPivots
from skfunc._fit.linear_maps import Selection, ValueMap
from skfunc._numerics.arrays import BLOCK, CACHE, PART, Array, blocks, ratio
from skfunc._numerics.draws import Draws

_N_NORMAL_DRAWS = 5000


class Offsets(NamedTuple):
    """The limits less the estimate, and the standard error."""

    below: Array
    above: Array
    se: Array
    #: The fit that the limits belong to, less the estimate.
    centre: Array | float = 0.0
    #: Those of Student's t, and the critical value in standard errors; NaN if a method has none.
    df: Array | float = np.nan
    critical: Array | float = np.nan
    #: Against 0, or NaN if it is to be read from the limits.
    pvalue: Array | float = np.nan

    def split(self, cuts: Array) -> list["Offsets"]:
        fields = (np.split(np.broadcast_to(each, self.se.shape), cuts) for each in self)
        return [Offsets(*part) for part in zip(*fields, strict=True)]

    @property
    def reach(self) -> float:
        """The half-width in standard errors, where the error is largest."""
        widest = self.se.argmax()
        if np.ndim(self.critical) and np.isfinite(critical := np.ravel(self.critical)[widest]):
            return float(critical)
        return float((self.above - self.below)[widest] / 2 / (self.se[widest] or 1.0))


def enough_replicates(tail: float) -> int:
    """Return the fewest replicates from which a quantile with this tail can be read."""
    return int(np.ceil(1 / tail - 1 - 1e-9))


def critical_value(statistics: Array, level: float) -> Array:
    """Return the order statistic that is exact when the replicates are pivotal."""
    usable = ~np.isnan(statistics).reshape(len(statistics), -1).any(axis=1)
    statistics = statistics if usable.all() else statistics[usable]
    rank = min(int(np.ceil((len(statistics) + 1) * level - 1e-9)), len(statistics)) - 1
    if statistics.ndim == 1:
        return np.partition(statistics, rank)[rank]
    critical = np.empty(statistics.shape[1])
    # Selecting along rows that stay in cache is several times faster than down the columns.
    for some in blocks(len(critical), len(statistics), BLOCK // 16):
        rows = np.ascontiguousarray(statistics[:, some].T)
        rows.partition(rank, axis=1)
        critical[some] = rows[:, rank]
    return critical


def _each_part(linear_map: ValueMap, coef: Array, summary: Callable[[Array], Array]) -> Array:
    parts = linear_map.split(max(1, 4 * BLOCK // len(coef)))
    return np.concatenate([summary(part.values(coef)) for part in parts], axis=-1)


def _largest_ratios(linear_map: ValueMap, se: Array, deviations: Iterable[Array]) -> Array:
    parts = list(linear_map.split(PART))
    # A value that is zero but for rounding must not decide the maximum.
    precision = np.divide(1.0, se, out=np.zeros_like(se), where=se > 1e-12 * se.max())
    scales = np.split(precision, np.cumsum([len(part) for part in parts])[:-1])
    largest = []
    for coef in deviations:
        peak = np.zeros(len(coef))
        for part, scale in zip(parts, scales, strict=True):
            ratios = part.values(coef)
            ratios *= scale
            peak = np.max([peak, ratios.max(axis=1), -ratios.min(axis=1)], axis=0)
        largest.append(peak)
    return np.concatenate(largest)


def replicate_offsets(
    linear_map: ValueMap, shifts: Array, level: float, joint: bool, normal: bool, draws: Draws
) -> Offsets:
    """Return normal or percentile limits, from the replicates less the estimate."""
    se = _each_part(linear_map, shifts, lambda values: values.std(axis=0, ddof=1))
    if not joint and normal:
        half_width = ndtri((1 + level) / 2) * se
        return Offsets(-half_width, half_width, se)
    if not joint:
        tails = [(1 - level) / 2, (1 + level) / 2]
        below, above = _each_part(
            linear_map, shifts, lambda values: np.quantile(values, tails, axis=0)
        )
        return Offsets(below, above, se)
    centre = shifts.mean(axis=0, keepdims=True)
    centred, width = shifts - centre, max(min(len(linear_map), PART), shifts.shape[1])
    if normal:
        root = np.linalg.qr(centred, mode="r") / np.sqrt(len(shifts) - 1)
        # Fixing the signs makes the draws a continuous function of the replicates.
        root *= np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]
        n_draws, stream = max(_N_NORMAL_DRAWS, len(shifts)), draws.normal_stream()
        sizes = (rows.stop - rows.start for rows in blocks(n_draws, width, BLOCK // 8))
        deviations = (stream.standard_normal((size, len(root))) @ root for size in sizes)
    else:
        deviations = (centred[rows] for rows in blocks(len(centred), width))
    half_width = critical_value(_largest_ratios(linear_map, se, deviations), level) * se
    bias = linear_map.values(centre)[0]
    return Offsets(bias - half_width, bias + half_width, se)


def streamed_offsets(
    pieces: Iterable[Array], level: float, joint: bool, normal: bool, draws: Draws
) -> Offsets:
    """Return what `replicate_offsets` does, from shifts that come a block of values at a time."""
    parts, largest, weights = [], np.zeros(1), None
    for shifts in pieces:
        parts.append(
            replicate_offsets(
                Selection(range(shifts.shape[1])), shifts, level, False, normal, draws
            )
        )
        if joint:
            se, bias = parts[-1].se, shifts.mean(axis=0)
            parts[-1] = Offsets(bias, bias, se)
            ratios = np.divide(
                shifts - bias, se, out=np.zeros_like(shifts), where=se > 1e-12 * se.max()
            )
            if normal and weights is None:
                weights = draws.normal_stream().standard_normal(
                    (_N_NORMAL_DRAWS, len(shifts)), np.float32
                )
                weights /= np.sqrt(len(shifts) - 1)
            for block in blocks(len(se), _N_NORMAL_DRAWS, CACHE):
                drawn = (
                    ratios[:, block]
                    if weights is None
                    else weights @ ratios[:, block].astype(np.float32)
                )
                largest = np.maximum(largest, np.abs(drawn).max(axis=1))
    below, above, se = (np.concatenate([part[k] for part in parts]) for k in range(3))
    half_width = critical_value(largest, level) * se
    return Offsets(below - half_width, above + half_width, se)


def studentized_offsets(parts: Sequence[SumsPivots], level: float, joint: bool) -> list[Offsets]:
    """Return bootstrap-t limits, from replicates that all parts share."""
    quantile = partial(critical_value, level=level)
    largest = quantile(np.max([part.largest() for part in parts], axis=0)) if joint else None
    widening, found = max(part.widening for part in parts), []
    for part in parts:
        critical = np.sqrt(part.by_value(quantile) if largest is None else largest) * widening
        if part.has_floor:
            critical = np.maximum(critical, ndtri((1 + level) / 2))
        half_width = np.multiply(critical, part.se, out=np.zeros_like(part.se), where=part.se > 0)
        found.append(Offsets(-half_width, half_width, part.se))
    return found


def mean_squared_t(values: Array, pivots: SumsPivots, weights: Array) -> Array:
    """Return the mean of t² for the hypothesis that all values are 0, and then its replicates."""
    # Where the map is zero but for rounding, t is meaningless.
    weights = weights * (pivots.se > 1e-7 * pivots.se.max())
    weights = weights / (weights.sum() or 1.0)
    statistic = weights @ ratio(values, pivots.se) ** 2
    return np.append(statistic, pivots.mean(weights) * pivots.widening**2)
