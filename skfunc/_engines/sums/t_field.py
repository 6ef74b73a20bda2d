"""The default replicates: fields of Student's t, made from subjects' influence on the answer.

A replicate's numerator is the sum of the influence curves, each times one normal multiplier. Its
variance is the mean square of as many further such sums as there are degrees of freedom.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.base import Pivots
from skfunc._engines.runner import run_batches
from skfunc._engines.steadier import Steadier
from skfunc._engines.sums.clusters import ClusterInfluence
from skfunc._engines.sums.detail import Detail
from skfunc._engines.sums.influence import RUN, Influence
from skfunc._engines.sums.resolution import Asked, finer_fit
from skfunc._fit.linear_maps import standard_errors
from skfunc._numerics.arrays import BLOCK, Array, column_norms, evenly, ratio, row_dot
from skfunc._numerics.linalg import square_root, transposed

#: With more degrees of freedom, a replicate's variance is taken as known.
_MOST_SIMULATED_DF = 24
_BATCH = 64
#: Neighbouring replicates share much of their variance, so a few are picked out of this many.
_FEWEST_DRAWN = 199


class TField(Pivots):
    """An answer at the resolution that `detail` allows."""

    def __init__(
        self,
        influence: Influence | ClusterInfluence,
        detail: Detail | None,
        asked: Asked,
        n_resamples: int,
    ) -> None:
        self._influence, self._n_resamples = influence, n_resamples
        self._map = linear_map = asked.linear_map
        self.centre, times = asked.centre, asked.question.curve_times(asked.model)
        self._length = 1 if times is None else len(times)
        self._rows = whole = linear_map.values(influence.whole)
        self._pool_scale, pooled = np.ones(1), np.zeros(len(linear_map))
        if influence.borrowed is not None:
            self._rows = linear_map.values(influence.kept)
            pooled = standard_errors(linear_map, influence.borrowed) ** 2
        exact = influence.exact_scale(linear_map, self._rows)
        if finer := finer_fit(detail, asked, influence.whole, whole):
            self.centre, self.slack = self.centre + finer.change, finer.slack
            pooled *= self._add_detail(whole, finer.influence) ** 2
        self._rows = self._rows * exact + (0.0 if asked.added is None else asked.added)
        variance = column_norms(self._rows) ** 2 + pooled
        self._random_se, self.has_floor = np.sqrt(variance), influence.sums.floor is not None
        self._floor_se = influence.sums.floor_se(linear_map)
        self.se = np.hypot(self._random_se, self._floor_se)
        # A few times of each curve show how uneven and how skewed the influence is.
        times_judged = evenly(self._length, 64)
        units = ratio(*(self._curves(a)[..., times_judged] for a in (self._rows, self._random_se)))
        df = self._df(units, ratio(pooled, variance), finer.df_share if finer else 1.0)
        asked.choice.df = asked.choice.df or 1 / np.mean(1 / df)
        self._set_shape(units, df, asked.choice.df, times)

    def _curves(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self._length)

    def _add_detail(self, whole: Array, added: Array) -> Array:
        """Add it to the subjects' own rows, and return the factor by which it changes the pool."""
        if self._influence.borrowed is None:
            self._rows = whole + added
            return self._pool_scale
        if not added.any():
            return self._pool_scale
        whole, added, kept = self._curves(whole), self._curves(added), self._curves(self._rows)
        sizes = np.sqrt(row_dot(whole, whole))[..., None]
        shares = ratio(np.sqrt(row_dot(kept, kept))[..., None], sizes).clip(0, 1)
        self._rows = (kept + shares * added).reshape(self._rows.shape)
        # Subjects count about equally in the pool, however much each moves this answer.
        weights = ratio(np.ones(1), sizes + 0.1 * sizes.mean(axis=0))
        coarse, fine = (
            np.linalg.norm(each * weights, axis=0).ravel() for each in (whole, whole + added)
        )
        self._pool_scale = ratio(fine, coarse)
        return self._pool_scale

    def _df(self, units: Array, pooled: Array, df_share: float) -> Array:
        """Return each curve's degrees of freedom, from influence in units of the se."""
        influence, pooled = self._influence, self._curves(pooled).mean(axis=1)
        inverse_df, expected = influence.degrees_of_freedom(self._map, len(pooled), pooled)
        excess = np.maximum(_concentration(units, influence.sizes) - expected, 0.0)
        return 1 / np.clip(
            inverse_df / df_share + tuning.WEIGHT_OF_CONCENTRATION * (1 - pooled) ** 2 * excess,
            1e-4,
            1 / tuning.FEWEST_DF,
        )

    def _set_shape(self, units: Array, df: Array, typical: float, times: Array | None) -> None:
        """Set the tails of t, and the units of the limits on each side."""
        self.df = df.repeat(self._length)
        self.widening = self._influence.widening(self._map, len(df))
        self.common_df = round(typical) if typical <= _MOST_SIMULATED_DF else np.inf
        self._steadier = Steadier(times, typical + 2)
        skew = (units**3).sum(axis=0).mean(axis=1).repeat(self._length)
        steady = np.hypot(self._steadier(self._random_se), self._floor_se)
        self.below, self.above = (
            steady * (1 + tuning.SKEW * np.maximum(side * skew, 0)) for side in (-1, 1)
        )

    def largest(self) -> Array:
        return self._replicates(lambda squared: squared.max(axis=1), is_steadied=True)

    def mean(self, weights: Array) -> Array:
        return self._replicates(lambda squared: squared @ weights, is_steadied=False)

    def root(self) -> Array:
        sums, borrowed = self._influence.sums, self._influence.borrowed
        shared = ((borrowed, self._pool_scale), (sums.floor, 1.0))
        roots = [
            self._map.values(square_root(each)) * scale
            for each, scale in shared
            if each is not None
        ]
        return np.vstack([self._rows, *roots])

    def _replicates(self, summary: Callable[[Array], Array], is_steadied: bool) -> Array:
        job, step = partial(self._run, summary, is_steadied), -(-_FEWEST_DRAWN // self._n_resamples)
        runs = run_batches(job, step * self._n_resamples, RUN, "studentizing")
        return np.concatenate(runs)[::step]

    def _run(
        self, summary: Callable[[Array], Array], is_steadied: bool, replicates: range
    ) -> Array:
        """Sum up t² in a run of replicates. Each takes its variance from the sums before it."""
        n_before = 0 if np.isinf(self.common_df) else int(self.common_df)
        multipliers, borrowed = self._influence.drawn(
            replicates.start // RUN, len(replicates) + _MOST_SIMULATED_DF
        )

        def squares(rows: slice) -> Array:
            sums = multipliers[rows] @ self._rows
            if borrowed is not None:
                sums += self._map.values(borrowed[rows]) * self._pool_scale
            return np.square(sums, out=sums)

        size = int(np.clip(BLOCK // len(self.se), 8, _BATCH))
        window = (
            np.tri(size, size + n_before, n_before - 1) - np.tri(size, size + n_before, -1)
        ) / max(n_before, 1)
        is_real = self._random_se > 1e-9 * self._random_se.max()
        known = ratio(
            1.0 * is_real,
            (self._steadier(self._random_se) if is_steadied else self._random_se) ** 2,
        )
        ceiling = self._steadier.ceiling(self._random_se)
        earlier = squares(slice(_MOST_SIMULATED_DF - max(n_before, 1), _MOST_SIMULATED_DF))
        results = []
        for start in range(_MOST_SIMULATED_DF, len(multipliers), size):
            squared = squares(slice(start, start + size))
            if n_before:
                both = np.concatenate([earlier, squared])
                earlier, variance = both[-n_before:], window[: len(squared), : len(both)] @ both
                if is_steadied:
                    variance = np.square(self._steadier(np.sqrt(variance, out=variance), ceiling))
                variance += np.where(is_real, 0.0, np.inf)
                squared /= variance
            else:
                squared *= known
            results.append(summary(squared))
        return np.concatenate(results)


def _concentration(curves: Array, sizes: Array) -> Array:
    """Return 1 over the number of like subjects whose shares of a curve's variance are as uneven.

    By chance alone the shares of m like subjects have a sum of squares of (1 + c) / (m + c), where
    c is twice the mean squared correlation between times.
    """
    by_curve = curves.transpose(1, 0, 2)
    shares, by_time = row_dot(by_curve, by_curve), transposed(by_curve) @ by_curve
    total, squares = shares.sum(axis=1), row_dot(shares, shares)
    chance = 2 * ratio(np.sum(by_time**2, axis=(1, 2)) - squares, total**2 - squares).clip(0, 1)
    uneven = ratio(shares**2 @ (1 / sizes), total**2)
    return uneven / (1 + chance * (1 - uneven))
