"""A working correlation among a subject's curves, applied to per-subject sums.

Each subject is given a random curve a in the span of the time features, which is profiled out.
With Tᵢ the subject's B'wB and cᵢ its B'wy, that takes Uᵢ'ΓᵢUᵢ from M'wM and Uᵢ'Γᵢcᵢ from M'wy,
where Uᵢ = B'wM and Γᵢ = (Tᵢ + the precision of a)⁻¹. On complete curves it is exactly one
exchangeable correlation at every time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._fit.cell_grams import combined, times
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums, Totals
from skfunc._numerics.arrays import Array, row_dot, sum_by
from skfunc._numerics.linalg import matvec, transposed, whitener
from skfunc._storage import fields_of

#: The weight that "within" leaves to differences between subjects. It is enough to fit what does
#: not vary within them, and too little to move what does.
BETWEEN_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class CompleteCorrelatedSums(Sums, record="complete correlated sums"):
    """Sums of complete curves, less the share `absorbed` of each subject's mean curve."""

    absorbed: Array

    @cached_property
    def _means(self) -> Sums:
        mass, empty = self.absorbed * self.by_subject(self.mass), np.zeros(self.n_subjects)
        cross = np.zeros((self.n_subjects, self.cross.shape[1]))
        return Sums(
            np.arange(self.n_subjects),
            self.mean_features,
            self.time_gram,
            cross,
            empty,
            mass,
            empty,
        )

    def shared(self, scores: Array) -> Array:
        """Return each cell's part of its subject's scores that the random curve takes."""
        per_weight = self.by_subject(scores) * (self.absorbed / self.by_subject(self.mass))[:, None]
        return self.mass[:, None] * per_weight[self.subject]

    def project(self, curves: Array) -> Array:
        projected = super().project(curves)
        return projected - self.shared(projected)

    def take(self, cells: Array, subject: Array, features: Array) -> Sums:
        absorbed = self.absorbed[self.subject[cells[np.unique(subject, return_index=True)[1]]]]
        return type(self)(
            **fields_of(super().take(cells, subject, features), Sums), absorbed=absorbed
        )

    def repeated(self, copies: Array) -> Sums:
        return type(self)(
            **fields_of(super().repeated(copies), Sums), absorbed=self.absorbed[copies > 0]
        )

    def total(self) -> Totals:
        totals = super().total()
        return replace(totals, moments=totals.moments - self._means.total().moments)

    def weighted_totals(self, weights: Array) -> Totals:
        totals = super().weighted_totals(weights)
        return replace(
            totals, moments=totals.moments - self._means.weighted_totals(weights).moments
        )

    def subject_moments(self, subjects: Array) -> Array:
        return super().subject_moments(subjects) - self._means.subject_moments(subjects)

    def edf_shares(self, index: ColumnIndex, inverse: Array) -> Array:
        return super().edf_shares(index, inverse) - self._means.edf_shares(index, inverse)


@dataclass(frozen=True, eq=False)
class CorrelatedSums(Sums, record="correlated sums"):
    """Sums of any curves or points, with Γᵢ = `roots[i].T @ roots[i]`."""

    roots: Array

    def shared(self, scores: Array) -> Array:
        """Return each cell's part of its subject's scores that the random curve takes."""
        return times(self.time_gram, self.random_curves(scores)[self.subject])

    def random_curves(self, scores: Array) -> Array:
        return matvec(transposed(self.roots), matvec(self.roots, self.by_subject(scores)))

    def project(self, curves: Array) -> Array:
        projected = super().project(curves)
        return projected - self.shared(projected)

    def take(self, cells: Array, subject: Array, features: Array) -> Sums:
        roots = self.roots[self.subject[cells[np.unique(subject, return_index=True)[1]]]]
        return type(self)(**fields_of(super().take(cells, subject, features), Sums), roots=roots)

    def repeated(self, copies: Array) -> Sums:
        roots = self.roots[copies > 0] / np.sqrt(copies[copies > 0])[:, None, None]
        return type(self)(**fields_of(super().repeated(copies), Sums), roots=roots)

    @cached_property
    def _loadings(self) -> Array:
        """Each subject's root of Γᵢ times Uᵢ, with a column for each pair of features."""
        n, k, q = self.n_subjects, self.features.shape[1], self.cross.shape[1]
        loadings = np.empty((n, q, k, q))
        for feature in range(k):
            members = (self.features[:, feature], self.subject, np.arange(len(self.subject) + 1))
            crossed = combined(sparse.csc_array(members, (n, len(self.subject))), self.time_gram)
            loadings[:, :, feature] = self.roots @ crossed
        return loadings.reshape(n, q, k * q)

    def total(self) -> Totals:
        stacked = self._loadings.reshape(-1, self._loadings.shape[-1])
        return replace(super().total(), absorbed=(stacked.T @ stacked)[None])

    def weighted_totals(self, weights: Array) -> Totals:
        stacked = self._loadings.reshape(-1, self._loadings.shape[-1])
        absorbed = [stacked.T * row.repeat(self.roots.shape[1]) @ stacked for row in weights]
        return replace(super().weighted_totals(weights), absorbed=np.array(absorbed))

    def subject_grams(self, index: ColumnIndex, subjects: Array) -> Iterator[tuple[slice, Array]]:
        for block, grams in super().subject_grams(index, subjects):
            loadings = self._loadings[subjects[block]][..., index.flat]
            yield block, grams - transposed(loadings) @ loadings

    def edf_shares(self, index: ColumnIndex, inverse: Array) -> Array:
        loadings = self._loadings[..., index.flat]
        return super().edf_shares(index, inverse) - np.sum(
            loadings @ inverse * loadings, axis=(1, 2)
        )


def exchangeable(sums: Sums, correlation: float, points_per_curve: float) -> Sums:
    """Weight the sums by 1 - correlation times the inverse of the working correlation matrix."""
    if not correlation:
        return sums
    mass = sums.by_subject(sums.mass)
    prior = (1 / correlation - 1) * points_per_curve * mass / sums.by_subject(sums.count)
    if sums.is_complete:
        return _less_means(sums, mass / (mass + prior))
    scale = whitener(sums.typical_gram)
    values, vectors = np.linalg.eigh(scale.T @ sums.subject_time_grams @ scale)
    return _less_curves(
        sums, scale @ vectors / np.sqrt(np.maximum(values, 0) + prior[:, None])[:, None]
    )


def own_curve_size(sums: Sums) -> int:
    """Return the number of time features that "within" gives each subject's own curve.

    Subjects of few points can spare only the smoothest, or nothing would be left of them.
    """
    n_time, n_points = sums.cross.shape[1], sums.count.sum() / sums.n_subjects
    if sums.is_complete or sums.has_one_cell_each:
        return n_time
    scale, least = whitener(sums.typical_gram), 1e-9 * sums.mass.sum() / sums.n_subjects
    grams = scale.T @ sums.subject_time_grams @ scale
    if (
        np.mean(np.linalg.matrix_rank(grams, least, hermitian=True))
        <= tuning.MOST_POINTS_ABSORBED * n_points
    ):
        return n_time
    return int(np.clip(n_points // 2, 1, n_time))


def within_subjects(sums: Sums, size: int) -> Sums:
    """Take all but a trace of each subject's curve, of `size` time features, out of the sums."""
    absorbed = np.full(sums.n_subjects, 1 - BETWEEN_WEIGHT)
    if sums.is_complete:
        return _less_means(sums, absorbed)
    scale = whitener(sums.typical_gram[:size, :size])
    scale = np.pad(scale, [(0, sums.cross.shape[1] - size), (0, 0)])
    values, vectors = np.linalg.eigh(scale.T @ sums.subject_time_grams @ scale)
    is_seen = values > 1e-8 * values[:, -1:]
    shares = np.divide(absorbed[:, None], values, out=np.zeros_like(values), where=is_seen)
    return _less_curves(sums, scale @ vectors * np.sqrt(shares)[:, None])


def _less_means(sums: Sums, absorbed: Array) -> Sums:
    correlated = CompleteCorrelatedSums(**fields_of(sums, Sums), absorbed=absorbed)
    shared = correlated.shared(sums.cross)
    scale = whitener(sums.time_gram, 1e-13)
    squares = sums.squares - row_dot(sums.cross @ scale, shared @ scale) / sums.mass
    if sums.has_one_cell_each:
        return replace(
            sums, cross=sums.cross - shared, squares=squares, mass=sums.mass * (1 - absorbed)
        )
    return replace(correlated, cross=sums.cross - shared, squares=squares)


def _less_curves(sums: Sums, factors: Array) -> Sums:
    """Profile out random curves with Γᵢ = `factors[i]` times its transpose."""
    roots = transposed(factors)
    roots = np.pad(roots, [(0, 0), (0, roots.shape[2] - roots.shape[1]), (0, 0)])
    correlated = CorrelatedSums(**fields_of(sums, Sums), roots=roots)
    curves = correlated.random_curves(sums.cross)
    cross = sums.cross - correlated.shared(sums.cross)
    squares = sums.squares - row_dot(sums.cross, curves[sums.subject])
    if sums.has_one_cell_each:
        taken = roots @ sums.subject_time_grams
        time_gram = sums.subject_time_grams - transposed(taken) @ taken
        return replace(
            sums, time_gram=time_gram, cross=cross, squares=squares, mass=time_gram[:, 0, 0]
        )
    return replace(correlated, cross=cross, squares=squares)


def estimate_correlation(curves: Sums, subject: Array, points_per_curve: float) -> float:
    """Estimate it by moments, from sums of residuals in which each cell is one curve.

    It is the correlation of the curves' projections on the time features. White noise, which the
    fit averages away, would otherwise hide how alike a subject's curves are.
    """
    scale, n_subjects = whitener(curves.typical_gram), int(subject.max()) + 1
    scores = curves.cross @ scale
    if curves.is_complete:
        grams, traces = curves.mass[:, None] * np.sqrt(scale.shape[1]), curves.mass * scale.shape[1]
    else:
        grams = scale.T @ curves.subject_time_grams @ scale
        grams, traces = grams.reshape(len(grams), -1), np.trace(grams, axis1=1, axis2=2)
    # Products of each curve with itself, and then with the other curves of its subject.
    alone, expected_alone = np.sum(scores**2), np.sum(grams**2)
    paired = np.sum(sum_by(subject, scores, n_subjects) ** 2) - alone
    expected_paired = np.sum(sum_by(subject, grams, n_subjects) ** 2) - expected_alone
    if paired <= 1e-9 * alone or expected_paired <= 1e-9 * expected_alone:
        return 0.0
    one_curve = points_per_curve * traces @ (curves.mass / curves.count)
    odds_against = (alone * expected_paired / paired - expected_alone) / one_curve
    return float(min(1 / (1 + max(odds_against, 0.0)), tuning.MOST_CORRELATION))
