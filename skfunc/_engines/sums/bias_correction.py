"""What the spline misses in time, from a kernel regression of its residuals on the covariates.

Adding that to the fit is Tukey's twicing. With no bandwidth, the sum is the plain regression at
each of the study's times. As in Calonico, Cattaneo and Titiunik (2014), the correction's own
noise counts in the standard error.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.local_regression import LocalRegression, at_each_node
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._engines.sums.sandwich import Sandwich
from skfunc._fit.linear_maps import GridMap, LinearMap
from skfunc._numerics.arrays import BLOCK, Array
from skfunc._statistics.smoothing import gaussian_smoother

#: A narrower kernel than this many steps is all but none.
_NARROWEST = 0.4


class Correction(NamedTuple):
    """The change of the fit, and of each unit's influence on it, at the nodes."""

    change: Array
    influence: Array


class BiasCorrection:
    """The corrections of one fit, at each bandwidth that its data can bear."""

    def __init__(self, residuals: NodeResiduals, sandwich: Sandwich) -> None:
        self.residuals, self.sandwich, self.nodes = residuals, sandwich, residuals.nodes
        self.regressions = [self.regression(each) for each in residuals.sums]
        self._kept: dict[float, Correction] = {}

    def regression(self, sums: TimeSums) -> LocalRegression:
        one_event = self.sandwich.fit.one_event
        return LocalRegression(sums, self.residuals.penalty, self.nodes.is_cyclic, one_event)

    @cached_property
    def ladder(self) -> list[float]:
        """Bandwidths in steps between nodes, halving from about the spline's own down to none."""
        widest = len(self.nodes.times) / self.residuals.n_basis / 2
        return [*(w for k in range(12) if (w := widest / 2**k) > _NARROWEST), 0.0]

    @cached_property
    def bandwidths(self) -> list[float]:
        """Those of the ladder that the data bear."""
        return [w for w in self.ladder if all(each.is_borne(w) for each in self.regressions)]

    @property
    def finest(self) -> float:
        """The finest bandwidth that the data bear or, if they bear none, the widest."""
        return min(self.bandwidths or self.ladder[:1])

    def n_basis_like(self, bandwidth: float) -> int:
        """Return a number of B-splines that follow as much as this bandwidth does."""
        return round(len(self.nodes.times) / max(2 * bandwidth, 1))

    @property
    def is_even(self) -> bool:
        return all(each.is_even for each in self.regressions)

    def share_present(self, bandwidth: float) -> float:
        """Return the share of the subjects under a spline that are under this kernel too."""
        first = self.regressions[0]
        if first.is_even or np.isinf(bandwidth):
            return 1.0
        return min(first.n_present(bandwidth) / first.n_present(self.ladder[0]), 1.0)

    @cached_property
    def folding(self) -> Array:
        """The nodes' features, each with its part of those that are constant in time."""
        size, features = self.residuals.index.n_covariate, self.nodes.features
        folding = np.eye(size)[features]
        if len(features) < size:
            gram, scale = (
                self.sandwich.fit.data.feature_grams.sum(axis=0),
                self.regressions[0].whitener,
            )
            others = np.setdiff1d(np.arange(size), features)
            folding[:, others] = scale.T @ scale @ gram[np.ix_(features, others)]
        return folding

    def curves(self, coef: Array) -> Array:
        """Return what coefficients (..., p) give each of the nodes' features at each node."""
        return self.folding @ self.residuals.index.spread(coef) @ self.residuals.time.T

    def through(self, node_map: LinearMap) -> Callable[[float], Correction]:
        """Return what gives the correction of some values at each bandwidth."""
        if not (isinstance(node_map, GridMap) and self.is_even and not self._is_left_open):
            return lambda bandwidth: Correction(*map(node_map.values, self.at(bandwidth)))
        # Where all times are sampled alike, smoothing can come last, and in fewer dimensions.
        loadings, size = node_map.covariate[:, self.nodes.features], len(self.nodes.times)
        both = [loadings @ each.reshape(len(each), -1, size) for each in self.at(0.0)]
        smoothed = gaussian_smoother(np.concatenate(both), self.nodes.is_cyclic)
        return lambda bandwidth: Correction(*np.split(node_map.in_time(smoothed(bandwidth)), [1]))

    @cached_property
    def _is_left_open(self) -> bool:
        return self.regressions[0].leaves_open()

    def at(self, bandwidth: float) -> Correction:
        if bandwidth in self._kept:
            return self._kept[bandwidth]
        sandwich, first = self.sandwich, self.regressions[0]
        curves = self.curves(self.residuals.coef)
        fits = [each.fit(bandwidth, curves, sandwich.exponent) for each in self.regressions]
        scores = sandwich.score_rows(np.concatenate([f.scores for f in fits]), self.nodes.features)
        # The part of a unit's scores that has already moved the spline must not count twice.
        taken = at_each_node(fits[0].grams, self.curves(sandwich.influence_of_curves))
        influence = at_each_node(fits[0].solver, scores - first.smoothed(taken, bandwidth))
        both = np.concatenate([fits[0].change[None], influence])
        if not bandwidth and len(self.ladder) > 1 and np.abs(fits[0].left_open).max() > 0.5:
            # A level that has no data at a node is corrected from the nodes beside it.
            beside = np.vstack(self.at(self.ladder[-3:][0])).reshape(both.shape)
            both += at_each_node(fits[0].left_open, beside)
        found = Correction(*np.split(both.reshape(len(both), -1), [1]))
        if influence.size * len(self._kept) <= 4 * BLOCK:
            self._kept[bandwidth] = found
        return found
