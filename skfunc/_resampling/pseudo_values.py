"""A bootstrap-t for any estimator, on the jackknife's pseudo-values and with no nested refits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import Array, blocks, row_dot
from skfunc._resampling.draws import Draws
from skfunc._resampling.refit_path import RefitPath

_N_SPLITS = 12
#: The jackknife overstates the variance of a fit that jumps, as trees do. Between these ratios to
#: the variance from halves of the study, it goes from being trusted to being scaled down to them.
_SMOOTH_RATIO, _ROUGH_RATIO = 1.3, 1.8
_HALVES_MARGIN = 1.15
_MOST_WIDENING = 1.15


class Split(NamedTuple):
    """The fits to two halves of the folds; `signs` is 1 for a fold in the first, and else -1."""

    signs: Array
    first: FittedModel
    second: FittedModel


def halves(path: RefitPath) -> list[Split]:
    """Fit both halves of some random splits of the folds, and keep the splits that work."""
    stream, folds = np.random.default_rng([path.seed, 4]), [subjects for subjects, _ in path.folds]
    signs = [stream.permutation(np.resize([1.0, -1.0], len(folds))) for _ in range(_N_SPLITS)]
    omitted = [
        np.concatenate([folds[k] for k in np.flatnonzero(own != side)])
        for own in signs
        for side in (1, -1)
    ]
    fits = path.fits_without(omitted, "halving")
    splits = zip(signs, fits[::2], fits[1::2], strict=True)
    return [Split(own, a, b) for own, a, b in splits if a is not None and b is not None]


class PseudoValues:
    """From an answer's values without each of K folds, and its differences between halves.

    With dₖ = √((K - 1) / K) times the centred values, se² = Σ dₖ². A replicate draws K of the dₖ
    with replacement, and its t is their sum over their own se. For a smooth fit, the halves
    differ by twice the sum of the dₖ with their `signs`, which shows whether the dₖ are too large.
    """

    def __init__(self, left_out: Array, between_halves: Array, signs: Array, n_curves: int) -> None:
        n_folds = len(left_out)
        self.deviations = (left_out - left_out.mean(axis=0)) * np.sqrt(1 - 1 / n_folds)
        squares, self.widening = self.deviations**2, 1.0
        expected, seen = np.sum((2 * signs @ self.deviations) ** 2), np.sum(between_halves**2)
        ratio = expected / seen if len(signs) > _N_SPLITS // 2 and seen else 1.0
        least = _HALVES_MARGIN / max(ratio, _ROUGH_RATIO)
        scale = np.interp(ratio, [_SMOOTH_RATIO, _ROUGH_RATIO], [1.0, least])
        self.deviations *= np.sqrt(scale)
        self.se = np.sqrt(scale * squares.sum(axis=0))
        if ratio < _ROUGH_RATIO:
            # Where a few subjects decide one of the curves, redrawing them understates the tail.
            by_curve = np.array(
                [part.sum(axis=1) for part in np.array_split(squares, n_curves, axis=1)]
            )
            excess = _concentration(by_curve).max() - _concentration(by_curve.sum(axis=0))
            self.widening = float(np.clip(1 + 0.6 * excess, 1.0, _MOST_WIDENING))

    def squared_t(self, draws: Draws, n_resamples: int) -> Iterator[Array]:
        """Yield t² of all replicates, for one block of the answer's values after another."""
        n_folds = len(self.deviations)
        counts = draws.normal_stream().multinomial(n_folds, np.ones(n_folds) / n_folds, n_resamples)
        for block in blocks(len(self.se), n_resamples):
            deviations, se = self.deviations[:, block], self.se[block]
            squared = (counts @ deviations) ** 2
            # The floor keeps t finite where most folds have the same value.
            variance = np.maximum(counts @ deviations**2 - squared / n_folds, (se / 20) ** 2)
            is_real = se > 1e-12 * self.se.max()
            yield (
                np.divide(squared, variance, out=np.zeros_like(squared), where=is_real)
                * self.widening**2
            )


def _concentration(parts: Array) -> Array:
    return row_dot(parts, parts) / np.maximum(parts.sum(axis=-1) ** 2, 1e-300)
