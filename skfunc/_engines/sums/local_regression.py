"""Kernel regressions of residuals on the covariates, at each of the study's times."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.time_sums import TimeSums
from skfunc._numerics.arrays import Array, ratio
from skfunc._numerics.linalg import inverse_factor, pairs, square_root, transposed
from skfunc._statistics.smoothing import gaussian

#: Residuals are enlarged for a leverage of this much at most.
_MOST_LEVERAGE = 0.99


def at_each_node(matrices: Array, vectors: Array) -> Array:
    """Multiply vectors (any, k, nodes) by one matrix (1, j, k), or by one for each node."""
    return matrices[0] @ vectors if len(matrices) == 1 else (matrices @ vectors.T).T


class LocalRegression:
    """Regressions at each node, on features that have been made orthonormal over the study.

    The first of them stays the constant. Where all subjects have the same data at every node, one
    Gram matrix stands for those of all nodes.
    """

    def __init__(self, sums: TimeSums, penalty: Array, is_cyclic: bool, one_event: float) -> None:
        total = sums.node_grams.sum(axis=0) + np.diag(penalty)
        self.whitener = scale = inverse_factor((total + 1e-13 * np.diag(np.diag(total)))[None])[0]
        self.is_cyclic, self.scores = is_cyclic, scale @ sums.scores
        self.group_grams = scale @ sums.group_grams @ scale.T
        self.penalty = scale * penalty @ scale.T
        #: Each group's share of its own weight at each node, and each node's share of all weight.
        self.exposure = ratio(sums.exposure, sums.exposure.sum(axis=1, keepdims=True))
        self.weights = sums.exposure.sum(axis=0) / sums.exposure.sum()
        self.grams = scale @ sums.node_grams @ scale.T
        n_nodes, self._sums = len(self.grams), sums
        spreads = np.ptp(self.exposure, axis=0).max(), np.ptp(self.grams, axis=0).max()
        self.is_even = max(spreads) < 1e-9 / n_nodes
        if self.is_even:
            self.grams, self.exposure, self.weights = (
                self.grams[:1],
                self.exposure[:, :1],
                self.weights[:1],
            )
        # The ridge spares the constant, so a level without data is corrected like the others.
        self._ridge = np.diag(np.where(np.arange(len(total)), 1e-9, 1e-12) / n_nodes)
        # A correction is one Newton step, which would overshoot where few events are expected.
        self._ridge += (
            np.eye(len(total)) * len(total) * tuning.EVENTS_OF_RIDGE * one_event / total[0, 0]
        )

    def smoothed(self, values: Array, bandwidth: float) -> Array:
        """Smooth along the last axis."""
        return values if values.shape[-1] == 1 else gaussian(values, bandwidth, self.is_cyclic)

    def smoothed_grams(self, grams: Array, bandwidth: float) -> Array:
        """Smooth a matrix for each node, and keep it from being singular."""
        return self.smoothed(grams.T, bandwidth).T + self._ridge

    @cached_property
    def penalized_grams(self) -> Array:
        return self.grams + self.weights[:, None, None] * self.penalty

    @cached_property
    def _hats(self) -> tuple[Array, Array, Array]:
        """The root of 2 A⁻¹ - A⁻¹ G A⁻¹, and the eigensystem of each group's hat matrix."""
        root = square_root(np.eye(len(self.penalty)) + self.penalty)
        return root, *np.linalg.eigh(root @ self.group_grams @ root)

    def restorers(self, exponent: float) -> Array:
        """Return (I - Hᵢ) to minus this power, for the scores of each group."""
        root, values, vectors = self._hats
        factors = (1 - values.clip(0, _MOST_LEVERAGE))[:, None] ** -exponent
        return np.linalg.inv(root) @ (vectors * factors) @ transposed(vectors) @ root

    @property
    def usual_leverage(self) -> Array:
        """Each group's leverage, were all times sampled alike, as a column."""
        return self._hats[1][:, -1:].clip(1e-300, _MOST_LEVERAGE)

    def _leverage(self, system: Array, bandwidth: float) -> Array:
        """Return each group's leverage at each node. Its Gram matrix follows its weight in time."""
        grams = self.group_grams.reshape(len(self.group_grams), -1)
        traces = grams @ np.linalg.inv(system).reshape(len(system), -1).T
        usual = np.trace(self.group_grams, axis1=1, axis2=2)[:, None]
        return ratio(traces * self.smoothed(self.exposure, bandwidth), usual) * self.usual_leverage

    def overreach(self, bandwidth: float) -> Array:
        """Return how many times the allowed leverage each group has at each node."""
        leverage = self._leverage(self.smoothed_grams(self.penalized_grams, bandwidth), bandwidth)
        allowed = self.usual_leverage + tuning.EXCESS_LEVERAGE * (1 - self.usual_leverage)
        return leverage.clip(0, 1) / allowed

    def is_borne(self, bandwidth: float) -> bool:
        """Say whether the data bear a bandwidth.

        Most of them must lie where no group has too much leverage, and every comparison must keep
        a quarter of its weight under a mean that is as free as the kernel.
        """
        if self.is_even:
            return True
        grams = self.smoothed_grams(self.penalized_grams, bandwidth)
        compared = grams[:, 1:, 1:] - grams[:, 1:, :1] * grams[:, :1, 1:] / grams[:, :1, :1]
        is_compared = np.linalg.eigvalsh(compared.sum(axis=0)).min(initial=1.0) > 0.25
        return bool(
            is_compared and self.weights @ (self.overreach(bandwidth).max(axis=0) <= 1) > 0.5
        )

    def leaves_open(self) -> bool:
        """Say whether the data at some node say nothing of some combination of the features."""
        system = self.smoothed_grams(self.penalized_grams, 0.0)
        return bool(np.trace(np.linalg.inv(system) @ self._ridge, axis1=1, axis2=2).max() > 0.1)

    def n_present(self, bandwidth: float) -> float:
        """Return the number of groups that, in effect, have data under a typical kernel."""
        counts = _effective_count(self.smoothed(self._sums.exposure, bandwidth).clip(0))
        return float(np.median(counts[self._sums.exposure.any(axis=0)]))

    def _compared_within_nodes(self, bandwidth: float) -> Array:
        """Return the matrices that take from the scores what a free mean at each node would.

        Otherwise what the kernel misses of the mean would pass for a difference between subjects
        who have other times. Where few share a node, that would cost too many comparisons.
        """
        taking = np.zeros(self.grams.shape)
        if bandwidth and not self.is_even:
            counts = _effective_count(self._sums.exposure)
            shares = 1 - ratio(tuning.FEW_AT_A_NODE, counts).clip(0, 1) ** 2
            taking[:, 1:, 0] = shares[:, None] * ratio(self.grams[:, 1:, 0], self.grams[:, :1, 0])
        return np.eye(taking.shape[1]) - taking

    def fit(self, bandwidth: float, curves: Array, exponent: float) -> "LocalFit":
        """Regress the residuals of a fit whose features have these `curves` (features, nodes)."""
        comparing, exposure = self._compared_within_nodes(bandwidth), self.exposure
        grams = comparing @ self.penalized_grams
        system, inflation = self.smoothed_grams(grams, bandwidth), np.ones((1, 1))
        if not self.is_even:
            # A group that would all but decide a node is given company there, with no residuals.
            exposure, overreach = self.smoothed(exposure, bandwidth), self.overreach(bandwidth)
            company = np.tensordot(
                exposure * np.maximum(overreach - 1, 0), self.group_grams, (0, 0)
            )
            plain = self.smoothed_grams(self.penalized_grams, bandwidth)
            alone, shared = (
                self._leverage(a, bandwidth).clip(0, 1) for a in (plain, plain + company)
            )
            left = np.maximum(1 - 2 * shared + ratio(shared**2, alone), 1 - _MOST_LEVERAGE)
            system, inflation = system + company, ((1 - self.usual_leverage) / left) ** exponent
        solver = np.linalg.inv(system)
        scores = self.smoothed(at_each_node(comparing, self.scores), bandwidth)
        # The residuals are those of the first fit, so only its penalty is still to be paid.
        paid = self.smoothed(self.penalty @ self.in_own_units(curves) * self.weights, bandwidth)
        change = at_each_node(solver, (scores.sum(axis=0) - paid)[None])
        left_over = scores - self.group_grams @ change * exposure[:, None]
        restored = self.restorers(exponent) @ left_over * inflation[:, None]
        unwhitened = np.linalg.inv(self.whitener)
        return LocalFit(
            (self.whitener.T @ change)[0],
            unwhitened @ restored,
            self.whitener.T @ solver @ self.whitener,
            unwhitened @ grams @ unwhitened.T,
            self.whitener.T @ solver @ self._ridge @ unwhitened.T,
        )

    def deviations_times(self, curves: Array) -> Array:
        """Multiply curves (features, nodes) by each group's Gram matrices, less its usual one."""
        if (deviations := self._sums.gram_deviations) is None:
            return np.zeros((1, *curves.shape))
        coef, table = self.whitener.T @ curves, pairs(len(self.whitener))[2]
        rows = [np.einsum("tgk,kt->gt", deviations[..., row], coef) for row in table]
        return self.whitener @ np.stack(rows, axis=1)

    def grams_times(self, curves: Array) -> Array:
        """Multiply curves (features, nodes) by each group's Gram matrices."""
        return self.group_grams @ curves * self.exposure[:, None] + self.deviations_times(curves)

    def in_own_units(self, curves: Array) -> Array:
        """Turn coefficients of the features into those of the orthonormal ones."""
        return np.linalg.inv(self.whitener).T @ curves


class LocalFit(NamedTuple):
    #: (features, nodes).
    change: Array
    #: The groups' smoothed scores on what is left, corrected for leverage.
    scores: Array
    #: What takes smoothed scores to coefficients at each node, and the nodes' Gram matrices.
    solver: Array
    grams: Array
    #: At each node, what keeps of some coefficients the part that its data leave open.
    left_open: Array


def _effective_count(exposure: Array) -> Array:
    return ratio(exposure.sum(axis=0) ** 2, np.sum(exposure**2, axis=0))
