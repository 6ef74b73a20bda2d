"""From a question to the record of its answer: the undersmoothed fit, corrected for its bias."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.nodes import Chords
from skfunc._engines.sums.bias_correction import BiasCorrection
from skfunc._engines.sums.sandwich import Sandwich
from skfunc._engines.sums.spanning_curves import NO_CORRECTION, Mixture, SpanningCurves
from skfunc._fit.linear_maps import LinearMap
from skfunc._models.view.fitted import FittedModel, remembering
from skfunc._numerics.arrays import Array, column_norms, ratio
from skfunc._numerics.student import t_quantiles
from skfunc._questions.base import Question
from skfunc._statistics.estimate import Estimate, observed_df
from skfunc._statistics.smoothing import neighbours_mean

_N_DRAWS = 24


class Linearization:
    """A question, as a linear function of the undersmoothed fit and of its correction."""

    def __init__(
        self,
        question: Question,
        model: FittedModel,
        change: Array,
        sandwich: Sandwich,
        correction: BiasCorrection | None,
        like: "Linearization | None" = None,
    ) -> None:
        """`change` takes the model's coefficients to those of the undersmoothed fit.

        It shares what it can with `like`, another part of the same answer.
        """
        self._question, self._sandwich, self._correction = question, sandwich, correction
        self._model = model = remembering(model)
        self._map, moved = question.linearized(model, change)
        self._centre = question.values(model).ravel() + moved
        self._moved = model if question.is_linear(model) else model.moved_by(change)
        times = question.curve_times(self._moved)
        self._length = 1 if times is None else len(times)
        self._node_map = question.node_map(self._moved, correction.nodes) if correction else None
        self._ladder = [
            NO_CORRECTION,
            *(correction.bandwidths if correction and self._node_map else []),
        ]
        maps = self._map, self._node_map
        mixture = like._mixture.curves.mixture(maps) if like else None
        if mixture is None:
            curves = SpanningCurves(maps, sandwich.influence, correction)
            mixture = curves.mixture(maps) or Mixture(curves)
        self._mixture: Mixture = mixture

    def estimate(self, bandwidth: float, members: Any, df: Array | None = None) -> Estimate:
        """Return the record at this bandwidth. `members` has the subjects of each group.

        `df` spares their cost, if the record has been made before.
        """
        sandwich, mixture = self._sandwich, self._mixture
        influence = mixture.spread(mixture.influence(bandwidth))
        scale = sandwich.exact_scale(self._map, mixture.se(NO_CORRECTION))
        influence *= scale * (column_norms(influence) * scale > self._rounding)
        df = self.df_of(influence, bandwidth) if df is None else df
        if (of_groups := self._question.added_influence(self._model, members)) is not None:
            influence += of_groups
        if not self._model.family.is_identity:
            # Weights follow the fitted mean, though a few subjects may have most of the events.
            curves = influence.reshape(len(influence), -1, self._length)
            df = np.minimum(df, self._thinned(observed_df(curves).repeat(self._length), bandwidth))
        return Estimate(
            self._centre + mixture.change(bandwidth),
            influence,
            df,
            self._length,
            np.hypot(sandwich.fit.floor_se(self._map), self._rounding),
            self._bias_bound(bandwidth),
            sandwich.widening(self._map, self._length) * sandwich.fit.widening(sandwich.covariance),
        )

    def df_of(self, influence: Array, bandwidth: float) -> Array:
        df = self._sandwich.degrees_of_freedom(self._map, self._length, influence)
        return self._thinned(df, bandwidth)

    def _thinned(self, df: Array, bandwidth: float) -> Array:
        """A curve rests on the subjects who have data under the kernel."""
        if self._length == 1:
            return np.maximum(df, 1.0)
        present = 1.0 if self._correction is None else self._correction.share_present(bandwidth)
        return np.maximum(df * present, tuning.FEWEST_DF)

    def borne(self, bandwidth: float) -> float:
        """Return the finest bandwidth that the data bear, down to this one."""
        return min(each for each in self._ladder if each >= bandwidth)

    def bandwidth(self) -> float:
        """Return the finest bandwidth that costs little or, if that is clearly biased, a finer one.

        For a single number from complete curves, that is always none.
        """
        ladder, is_number = self._ladder, self._length == 1 and self._question.is_summary
        if len(ladder) == 1 or (is_number and self._correction and self._correction.is_even):
            return ladder[-1]
        affordable = tuning.AFFORDABLE_FOR_NUMBERS if is_number else tuning.AFFORDABLE_WIDTH
        most = affordable * self._width(NO_CORRECTION)
        if self._width(ladder[-1]) <= most:
            return ladder[-1]
        cheap = next(step for step, finer in enumerate(ladder[1:]) if self._width(finer) > most)
        needed = self.needed(cheap)
        return ladder[cheap] if needed is None else needed

    def needed(self, first: int = 0, least_bias: float = 0.0) -> float | None:
        """Return a bandwidth that removes the bias at this step of the ladder, if that is clear.

        This is Lepski's rule. A bias of less than `least_bias` standard errors does not count.
        """
        ladder = self._ladder
        sound = next(
            step
            for step in range(first, len(ladder))
            if not any(self._contradictions(ladder[step], ladder[step + 1 :], least_bias))
        )
        # A bias that is only just too faint to show would still spoil the band.
        return None if sound == first else ladder[min(sound + 1, len(ladder) - 1)]

    def _width(self, bandwidth: float) -> float:
        """Return about the mean width of a joint band, in arbitrary units."""
        influence, se = self._mixture.influence(bandwidth), self._mixture.se(bandwidth)
        sums = np.random.default_rng(0).standard_normal((_N_DRAWS, len(influence))) @ influence
        sums = self._mixture.spread(sums)
        return float(se.mean() * (1 + np.abs(ratio(sums, se)).max(axis=1).mean()))

    @cached_property
    def _df(self) -> Array:
        influence = self._mixture.spread(self._mixture.curves.influence)
        return self._sandwich.degrees_of_freedom(self._map, self._length, influence)

    def _contradictions(
        self, coarse: float, finer: list[float], least_bias: float
    ) -> Iterator[bool]:
        """Say of each finer bandwidth whether it moves the answer by more than its noise."""
        correction = cast(BiasCorrection, self._correction)
        least = least_bias * self._mixture.se(coarse)
        for fine in finer:
            change, noise = self._difference(coarse, fine)
            # Rough noise has many neighbours to tell its size, which about triples the df.
            df = self._df * correction.share_present(fine) * (3 if self._length > 1 else 1)
            critical = t_quantiles(tuning.FALSE_BIAS_RATE / 2 / len(df), np.ceil(df))
            yield bool(
                np.any(np.abs(change) > np.maximum(critical * noise, least) + self._rounding)
            )

    def _difference(self, coarse: float, fine: float) -> tuple[Array, Array]:
        """Return how the answer changes from one bandwidth to another, and the noise of that."""
        noise = self._mixture.se(fine, start=coarse).reshape(-1, self._length)
        change = self._mixture.change(fine) - self._mixture.change(coarse)
        return change, np.maximum(noise, neighbours_mean(noise)).ravel()

    def _bias_bound(self, bandwidth: float) -> Array:
        sides, bound = np.array([[-1], [1]]), np.zeros((2, len(self._centre)))
        for step, finer in enumerate(each for each in self._ladder if each < bandwidth):
            change, noise = self._difference(bandwidth, finer)
            if step < 2:
                np.maximum(bound, sides * change - tuning.SUSPECT_BIAS * noise, out=bound)
            is_spike = sides * change > tuning.SPIKE * noise + self._rounding
            np.maximum(bound, is_spike * (sides * change + noise), out=bound)
        return bound + np.maximum(sides * self._straightening(), 0.0)

    @cached_property
    def _rounding(self) -> Array:
        """The size of a change of each value that may be nothing but rounding."""
        probes = np.random.default_rng(0).standard_normal((2, len(self._model.coef)))
        # An area or a slope has other units than the curves.
        moved = np.abs(self._map.values(probes))
        return rounding_of(self._model) * np.median(moved) * moved.any(axis=0)

    def _straightening(self) -> Array | float:
        """Return how the answer moves if the fit, like its correction, is straight between nodes.

        The data cannot tell the two apart.
        """
        if self._correction is None or not self._node_map:
            return 0.0
        residuals, nodes = self._correction.residuals, self._correction.nodes
        coef = residuals.index.spread(residuals.coef)[nodes.features]
        chords = Chords.between(nodes, self._model.terms, coef.T)
        chord_map = cast(LinearMap, self._question.node_map(self._moved, chords))
        return chord_map.values(np.eye(len(coef)).reshape(1, -1))[0]


def rounding_of(model: FittedModel) -> float:
    """Return the size of a change of the fitted curves that may be nothing but rounding."""
    sizes = np.abs(model.coef)
    return float(1e-8 * sizes[1:].max(initial=0.0) + 1e-13 * sizes[0])
