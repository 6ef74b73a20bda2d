"""A bootstrap-t for any estimator, on the jackknife's pseudo-values and with no nested refits."""

from collections.abc import Iterator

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


def halves(path: RefitPath) -> list[tuple[FittedModel, FittedModel]]:
    """Fit both halves of some random splits of the subjects, and keep the splits that work."""
    stream, n_subjects = np.random.default_rng([path.seed, 4]), len(path.subjects)
    omitted = [
        half for _ in range(_N_SPLITS) for half in np.array_split(stream.permutation(n_subjects), 2)
    ]
    fits = path.fits_without(omitted, "halving")
    return [
        (a, b)
        for a, b in zip(fits[::2], fits[1::2], strict=True)
        if a is not None and b is not None
    ]


class PseudoValues:
    """From an answer's values without each of K folds, and its differences between halves.

    With dₖ = √((K - 1) / K) times the centred values, se² = Σ dₖ². A replicate draws K of the dₖ
    with replacement, and its t is their sum over their own se.
    """

    def __init__(self, left_out: Array, between_halves: Array, n_curves: int) -> None:
        n_folds = len(left_out)
        self.deviations = (left_out - left_out.mean(axis=0)) * np.sqrt(1 - 1 / n_folds)
        squares, self.widening = self.deviations**2, 1.0
        from_halves = np.sum(between_halves**2) / 4 / max(len(between_halves), 1)
        ratio = (
            squares.sum() / from_halves
            if len(between_halves) > _N_SPLITS // 2 and from_halves
            else 1.0
        )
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
