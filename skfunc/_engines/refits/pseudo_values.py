"""A bootstrap-t for any estimator, on the jackknife's pseudo-values and with no nested refits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.base import Pivots
from skfunc._engines.refits.refitter import Refitter
from skfunc._input.study import Study
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, blocks, row_dot
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Split(Stored, record="split"):
    """The fits to two halves of the folds; `signs` is 1 for a fold in the first, and else -1."""

    signs: Array
    first: FittedModel
    second: FittedModel


def halves(refitter: Refitter, data: Study, folds: list[Array]) -> list[Split]:
    """Fit both halves of some random splits of the folds, and keep the splits that work."""
    stream = np.random.default_rng([refitter.seed, 4])
    alternating = np.resize([1.0, -1.0], len(folds))
    signs = [stream.permutation(alternating) for _ in range(tuning.N_HALVINGS)]
    omitted = [
        np.concatenate([folds[k] for k in np.flatnonzero(split != side)])
        for split in signs
        for side in (1, -1)
    ]
    fits = refitter.fit_without(data, omitted, "halving")
    splits = zip(signs, fits[::2], fits[1::2], strict=True)
    return [Split(split, a, b) for split, a, b in splits if a is not None and b is not None]


class PseudoValues(Pivots):
    """From an answer's values without each of K folds, and its differences between halves.

    With dₖ = √((K - 1) / K) times the centred values, se² = Σ dₖ². A replicate draws K of the dₖ
    with replacement, and its t is their sum over their own se. For a smooth fit, the halves
    differ by twice the sum of the dₖ with their `signs`, which shows whether the dₖ are too large.
    What leaving out a fold does by other ways than the fit is `added` to them.
    """

    def __init__(
        self,
        left_out: Array,
        between_halves: Array,
        signs: Array,
        n_curves: int,
        counts: Array,
        added: Array | float = 0.0,
    ) -> None:
        n_folds, self._counts = len(left_out), counts
        self.deviations = (left_out - left_out.mean(axis=0)) * np.sqrt(1 - 1 / n_folds)
        expected, seen = np.sum((2 * signs @ self.deviations) ** 2), np.sum(between_halves**2)
        ratio = expected / seen if len(signs) > tuning.N_HALVINGS // 2 and seen else 1.0
        least = tuning.HALVES_MARGIN / max(ratio, tuning.ROUGH_RATIO)
        scale = np.interp(ratio, [tuning.SMOOTH_RATIO, tuning.ROUGH_RATIO], [1.0, least])
        self.deviations = self.deviations * np.sqrt(scale) + added
        squares = self.deviations**2
        self.se = self.below = self.above = np.sqrt(squares.sum(axis=0))
        if ratio < tuning.ROUGH_RATIO:
            # Where a few subjects decide one of the curves, redrawing them understates the tail.
            by_curve = np.array(
                [part.sum(axis=1) for part in np.array_split(squares, n_curves, axis=1)]
            )
            excess = _concentration(by_curve).max() - _concentration(by_curve.sum(axis=0))
            self.widening = float(
                np.clip(
                    1 + tuning.WIDENING_FOR_CONCENTRATION * excess,
                    1.0,
                    tuning.MOST_WIDENING_OF_REFITS,
                )
            )

    def largest(self) -> Array:
        return reduce(np.maximum, (squared.max(axis=1) for _, squared in self._squared_t()))

    def mean(self, weights: Array) -> Array:
        return reduce(np.add, (squared @ weights[block] for block, squared in self._squared_t()))

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        return np.concatenate([summary(squared) for _, squared in self._squared_t()])

    def root(self) -> Array:
        return self.deviations

    def _squared_t(self) -> Iterator[tuple[slice, Array]]:
        """Yield t² of all replicates, for one block of the answer's values after another."""
        counts, n_folds = self._counts, len(self.deviations)
        for block in blocks(len(self.se), len(counts)):
            deviations, se = self.deviations[:, block], self.se[block]
            squared = (counts @ deviations) ** 2
            # The floor keeps t finite where most folds have the same value.
            variance = np.maximum(counts @ deviations**2 - squared / n_folds, (se / 20) ** 2)
            is_real = se > 1e-12 * self.se.max()
            yield block, np.divide(squared, variance, out=np.zeros_like(squared), where=is_real)


def _concentration(parts: Array) -> Array:
    return row_dot(parts, parts) / np.maximum(parts.sum(axis=-1) ** 2, 1e-300)
