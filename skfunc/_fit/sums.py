"""Per-subject sums: all that a fit or a replicate needs to know about the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skfunc._fit.cell_grams import combined, scaled, times
from skfunc._fit.column_index import ColumnIndex
from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot, row_kronecker, sum_by, summing
from skfunc._numerics.linalg import pair_products, pairs
from skfunc._numerics.workers import with_progress
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over all subjects, for a batch of data sets.

    `moments` has one entry in place of one per data set where they all share a design.
    """

    moments: Array
    cross: Array
    squares: Array
    count: Array
    #: What a working correlation takes from the Gram matrix of all pairs of features.
    absorbed: Array | None = None

    @classmethod
    def stack(cls, batches: list[Self]) -> Self:
        parts = [(batch.moments, batch.cross, batch.squares, batch.count) for batch in batches]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def gram(self, index: ColumnIndex) -> Array:
        gram = index.gram(self.moments)
        if self.absorbed is not None:
            gram -= self.absorbed[:, index.flat][..., index.flat]
        return np.broadcast_to(gram, (len(self.count), *[len(index)] * 2))


@dataclass(frozen=True, eq=False)
class Sums(Stored, record="sums"):
    """Sums by cell, a cell being the points of one subject that share their covariates.

    With time features B, weights w and response y over a cell's points, `cross` is B'wy,
    `squares` is y'wy, `mass` is the sum of w and `count` the number of points. B'wB is
    `time_gram[cell]`, or `mass[cell] * time_gram` where every curve is complete. Cells are
    sorted by `subject`, which runs from 0 without gaps.
    """

    subject: Array
    features: Array
    #: An array, or `ImplicitGrams`.
    time_gram: Any
    cross: Array
    squares: Array
    mass: Array
    count: Array

    @property
    def n_subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def has_one_cell_each(self) -> bool:
        return len(self.subject) == self.n_subjects

    @property
    def is_complete(self) -> bool:
        return self.time_gram.ndim == 2

    @cached_property
    def has_like_times(self) -> bool:
        """Whether all cells spread their weight alike over time, as complete curves do."""
        if self.is_complete:
            return True
        flat = np.broadcast_to(np.eye(1, self.cross.shape[1]), self.cross.shape)
        moments = times(self.time_gram, flat) / self.mass[:, None]
        return bool(np.ptp(moments, axis=0).max() < 1e-9)

    @property
    def design(self) -> tuple[Any, ...]:
        """All that does not depend on the response, or that one object alone has."""
        own = self.subject, self.features, self.time_gram, self.mass, self.count
        return own if type(self) is Sums else (self,)

    @property
    def mean_weight(self) -> float:
        """The mean weight of a point, in the fit of a constant."""
        origin = np.zeros(1, dtype=np.intp)
        intercept = ColumnIndex(origin, origin, self.features.shape[1], self.cross.shape[1])
        return float(self.total().gram(intercept)[0, 0, 0] / self.count.sum())

    @property
    def moment_shape(self) -> tuple[int, int]:
        return len(pairs(self.features.shape[1])[0]), self.cross.shape[1] ** 2

    def feature_scales(self) -> Array:
        """Return about 1 for each feature, but less for one that varies little beside its mean.

        A calendar year is such a feature. Whatever is relative to its mean square shrinks by this.
        """
        shares = self.mass / self.mass.sum()
        mean = shares @ self.features
        variance = shares @ (self.features - mean) ** 2
        relative = 100 * variance / np.maximum(variance + mean**2, np.finfo(float).tiny)
        return np.where(relative > 1e-18, np.minimum(relative, 1.0), 1.0)

    def by_subject(self, values: Array) -> Array:
        if self.has_one_cell_each:
            return values
        return sum_by(self.subject, values, self.n_subjects)

    def take(self, cells: Array, subject: Array, features: Array) -> "Sums":
        """Give the observations of `cells` to these subjects with these covariate features."""
        time_gram = self.time_gram if self.is_complete else self.time_gram.take(cells, axis=0)
        parts = (self.cross, self.squares, self.mass, self.count)
        return Sums(subject, features, time_gram, *(part.take(cells, axis=0) for part in parts))

    def select(self, subjects: Array) -> "Sums":
        """Keep these distinct subjects, numbered in the order given."""
        renumbered = np.full(self.n_subjects, -1)
        renumbered[subjects] = np.arange(len(subjects))
        subject = renumbered[self.subject]
        cells = np.argsort(subject, kind="stable")[np.count_nonzero(subject < 0) :]
        return self.take(cells, subject[cells], self.features[cells])

    def regrouped(self, group: Array) -> "Sums":
        """Merge the subjects that share a label. There must be no working correlation."""
        owner = np.unique(group, return_inverse=True)[1][self.subject]
        cells = np.argsort(owner, kind="stable")
        return self.take(cells, owner[cells], self.features[cells])

    def repeated(self, copies: Array) -> "Sums":
        """Count each subject `copies` times; copies stay one subject."""
        kept = self.select(np.flatnonzero(copies))
        factor = copies[copies > 0][kept.subject]
        time_gram = kept.time_gram if kept.is_complete else scaled(kept.time_gram, factor)
        parts = (part * factor for part in (kept.squares, kept.mass, kept.count))
        return Sums(kept.subject, kept.features, time_gram, kept.cross * factor[:, None], *parts)

    def project(self, curves: Array) -> Array:
        """Return B'wB times each cell's curve, given as coefficients of the time features."""
        if self.is_complete:
            projected = curves @ self.time_gram
            projected *= self.mass[:, None]
            return projected
        return times(self.time_gram, curves)

    def cell_grams(self, cells: slice) -> Array:
        """Return B'wB for each of these cells."""
        if self.is_complete:
            return self.mass[cells, None, None] * self.time_gram
        return self.time_gram[cells]

    def plus(self, curves: Array) -> "Sums":
        """Add a curve to the response of each cell."""
        cross = self.project(curves)
        cross += self.cross
        squares = self.squares + row_dot(curves, self.cross) + row_dot(curves, cross)
        moved = replace(self, cross=cross, squares=squares)
        # Only the response has changed, so the design's cached total is handed on. Computing it
        # again can cost as much as a pass over the response.
        vars(moved).update({k: v for k, v in vars(self).items() if k == "_total_moments"})
        return moved

    def fitted(self, index: ColumnIndex, coef: Array) -> Array:
        """Return each cell's mean curve under one coefficient vector, or one per subject."""
        if coef.ndim == 1:
            return self.features @ index.spread(coef)
        curves = np.empty(self.cross.shape)
        for cells in blocks(len(curves), index.n_covariate * index.n_time):
            matrices = index.spread(coef[self.subject[cells]])
            curves[cells] = (self.features[cells, None] @ matrices)[:, 0]
        return curves

    def own_gram_times(self, index: ColumnIndex, vectors: Array) -> Array:
        """Multiply each subject's vector by that subject's M'wM."""
        projected = replace(self, cross=self.project(self.fitted(index, vectors)))
        return index.pick(projected.subject_cross)

    def edf_shares(self, index: ColumnIndex, inverse: Array) -> Array:
        """Return each subject's part of the hat matrix's trace, tr(inverse M'wM)."""
        first, second, table = pairs(index.n_time)
        folded = index.fold(inverse[None])[0]
        if self.is_complete:
            folded = folded @ self.time_gram[first, second]
        else:
            folded = (folded / np.where(first == second, 1.0, 2.0))[:, table.ravel()]
        shares = np.empty(len(self.subject))
        for cells in blocks(len(shares), max(self.moment_shape)):
            products = pair_products(self.features[cells])
            if self.is_complete:
                shares[cells] = products @ folded * self.mass[cells]
            else:
                grams = self.time_gram[cells].reshape(len(products), -1)
                shares[cells] = row_dot(products, grams @ folded.T)
        return self.by_subject(shares)

    @cached_property
    def mean_features(self) -> Array:
        """Each subject's covariate features, averaged over its points."""
        if self.has_one_cell_each:
            return self.features
        totals = self.by_subject(self.features * self.mass[:, None])
        return totals / totals[:, :1]

    def within_features(self) -> tuple[Array, Array]:
        """Return each cell's features less its subject's means, and flag those that vary."""
        centred = self.features - self.mean_features[self.subject]
        return centred, np.abs(centred).max(axis=0) > 1e-9

    @cached_property
    def feature_grams(self) -> Array:
        """Each subject's Gram matrix of the covariate features, for curves that are flat."""
        flat = np.broadcast_to(np.eye(1, self.cross.shape[1]), self.cross.shape)
        absorbed = self.by_subject(self.mass - self.project(flat)[:, 0])
        products = -absorbed[:, None] * pair_products(self.mean_features)
        for cells in blocks(len(self.subject), products.shape[1]):
            first, last = self.subject[cells][[0, -1]]
            weighted = pair_products(self.features[cells]) * self.mass[cells, None]
            products[first : last + 1] += sum_by(
                self.subject[cells] - first, weighted, last - first + 1
            )
        return products[:, pairs(self.features.shape[1])[2]]

    def random_curves(self, scores: Array) -> Array:
        """Return each subject's own curve under a working correlation, given the cells' B'wr.

        It is 0 where it could not move a comparison within the subject.
        """
        return np.zeros((self.n_subjects, scores.shape[1]))

    @property
    def typical_gram(self) -> Array:
        """B'wB for a unit of weight."""
        if self.is_complete:
            return self.time_gram
        return combined(np.ones((1, len(self.mass))), self.time_gram)[0] / self.mass.sum()

    @property
    def subject_time_grams(self) -> Array:
        """Each subject's B'wB, if curves are not complete."""
        if self.has_one_cell_each:
            return self.time_gram[:]
        return combined(summing(self.subject), self.time_gram)

    @cached_property
    def subject_cross(self) -> Array:
        """Each subject's M'wy, as a matrix of covariate features by time features."""
        shape = (self.features.shape[1], self.cross.shape[1])
        total = np.zeros((self.n_subjects, shape[0] * shape[1]))
        for cells in blocks(len(self.subject), total.shape[1]):
            first, last = self.subject[cells][[0, -1]]
            products = row_kronecker(self.features[cells], self.cross[cells])
            span = last - first + 1
            total[first : last + 1] += sum_by(self.subject[cells] - first, products, span)
        return total.reshape(-1, *shape)

    def subject_moments(self, subjects: Array) -> Array:
        starts = np.searchsorted(self.subject, subjects)
        stops = np.searchsorted(self.subject, subjects, side="right")
        moments = np.empty((len(subjects), *self.moment_shape))
        for out, start, stop in zip(moments, starts, stops, strict=True):
            out[...] = self._moments(slice(start, stop))
        return moments

    def subject_grams(self, index: ColumnIndex, subjects: Array) -> Iterator[tuple[slice, Array]]:
        """Yield these subjects' M'M a few at a time, with their positions in `subjects`."""
        width = max(len(index) ** 2, int(np.prod(self.moment_shape)))
        for block in with_progress(list(blocks(len(subjects), 4 * width)), "leverages"):
            yield block, index.gram(self.subject_moments(subjects[block]))

    def total(self) -> Totals:
        cross = self.features.T @ self.cross
        parts = (self._total_moments, cross, self.squares.sum(), self.count.sum())
        return Totals(*(part[None] for part in parts))

    def weighted_totals(self, weights: Array) -> Totals:
        """Total the subjects once for each row of `weights`."""
        cross = np.tensordot(weights, self.subject_cross, 1)
        squares, count = (weights @ self.by_subject(part) for part in (self.squares, self.count))
        return Totals(self._weighted_moments(weights), cross, squares, count)

    def _moments(self, cells: slice) -> Array:
        features = self.features[cells]
        if self.is_complete:
            first, second, _ = pairs(features.shape[1])
            products = (features.T * self.mass[cells]) @ features
            return np.outer(products[first, second], self.time_gram)
        is_written, start = isinstance(self.time_gram, np.ndarray), cells.start or 0
        moments = np.zeros(self.moment_shape)
        for block in blocks(len(features), len(moments)):
            own = slice(start + block.start, start + block.stop)
            grams = self.time_gram[own] if is_written else self.time_gram.take(own)
            moments += combined(pair_products(features[block]).T, grams).reshape(moments.shape)
        return moments

    @cached_property
    def _total_moments(self) -> Array:
        return self._moments(slice(None))

    @cached_property
    def _kept_moments(self) -> Array | None:
        if self.n_subjects * np.prod(self.moment_shape) > CACHE:
            return None
        return self.subject_moments(np.arange(self.n_subjects))

    def _weighted_moments(self, weights: Array) -> Array:
        n_pairs, n_entries = self.moment_shape
        if self.is_complete:
            products = np.zeros((len(weights), n_pairs))
            for cells in blocks(len(self.subject), n_pairs + len(weights)):
                mass = weights[:, self.subject[cells]] * self.mass[cells]
                products += mass @ pair_products(self.features[cells])
            return products[:, :, None] * self.time_gram.ravel()
        if self._kept_moments is not None:
            return np.tensordot(weights, self._kept_moments, 1)
        moments = np.zeros((len(weights) * n_pairs, n_entries))
        for cells in blocks(len(self.subject), len(moments)):
            products = weights[:, None, self.subject[cells]] * pair_products(self.features[cells]).T
            time_gram = self.time_gram[cells].reshape(-1, n_entries)
            moments += products.reshape(len(moments), -1) @ time_gram
        return moments.reshape(len(weights), n_pairs, n_entries)
