"""Resampling on sums: each scheme turns draws into the sums of replicate data sets."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from skfunc._core.arrays import Array, row_dot
from skfunc._core.draws import Draws
from skfunc._core.sums import Sums, Totals

#: A resample misses all of this many subjects with a chance of 2e-9.
_SAFE_SET = 20


class Scheme(Protocol):
    def sums(self, draw: Array) -> Sums:
        """Return one replicate, subject by subject."""

    def totals(self, draws: Array) -> Totals:
        """Return the totals of a batch of replicates."""

    def typical(self) -> Sums:
        """Return a data set that the replicates resemble."""


def copies(draws: Array) -> Array:
    """Count how often each subject was drawn."""
    return np.array([np.bincount(draw, minlength=len(draw)) for draw in draws], dtype=float)


def count_gaps(data: Sums, draws: Draws, n_resamples: int) -> int:
    """Count the draws of subjects that leave some function of the covariates without data."""
    directions, sizes, _ = np.linalg.svd(data.features, full_matrices=False)
    whitened = directions[:, sizes > 1e-8 * sizes[0]]
    # A gap needs every subject of some set to be missed, and one of these has high leverage.
    if data.by_subject(row_dot(whitened, whitened)).max() < 1 / _SAFE_SET:
        return 0
    n_gaps = 0
    for replicate in range(n_resamples):
        present = whitened[np.isin(data.subject, draws(range(replicate, replicate + 1)))]
        n_gaps += np.linalg.eigvalsh(present.T @ present)[0] < 1e-10
    return int(n_gaps)


class SubjectScheme:
    """Drawn subjects bring their covariates and their curves."""

    def __init__(self, data: Sums) -> None:
        self.data = data

    def sums(self, draw: Array) -> Sums:
        return self.data.repeated(copies(draw[None])[0])

    def totals(self, draws: Array) -> Totals:
        return self.data.weighted_totals(copies(draws))

    def typical(self) -> Sums:
        return self.data


class ResidualScheme:
    """Each subject, a single cell, keeps its mean and takes a drawn subject's errors."""

    def __init__(self, mean: Array, errors: Sums) -> None:
        self.mean, self.errors = mean, errors

    def swapped_errors(self, draw: Array) -> Sums:
        return self.errors.take(draw, self.errors.subject, self.errors.features)

    def sums(self, draw: Array) -> Sums:
        # Copies of a drawn subject's errors count as one subject, as in the other schemes.
        donor = np.unique(draw, return_inverse=True)[1]
        order = np.argsort(donor, kind="stable")
        replicate = self.swapped_errors(draw).plus(self.mean)
        return replicate.take(order, donor[order], replicate.features[order])

    def totals(self, draws: Array) -> Totals:
        return Totals.stack([self.swapped_errors(d).plus(self.mean).total() for d in draws])

    def typical(self) -> Sums:
        return self.errors.plus(self.mean)


class WildScheme:
    """Each subject keeps its mean and its own errors, times one multiplier."""

    def __init__(self, mean: Array, errors: Sums) -> None:
        self.mean, self.errors = mean, errors
        self._mean_total = self.sums(np.zeros(errors.n_subjects)).total()
        self._overlap = errors.by_subject(row_dot(mean, errors.cross))
        self._squares = errors.by_subject(errors.squares)

    def sums(self, draw: Array) -> Sums:
        factor = draw[self.errors.subject]
        cross, squares = self.errors.cross * factor[:, None], self.errors.squares * factor**2
        return replace(self.errors, cross=cross, squares=squares).plus(self.mean)

    def totals(self, draws: Array) -> Totals:
        base = self._mean_total
        cross = base.cross + np.tensordot(draws, self.errors.subject_cross, 1)
        squares = base.squares + 2 * draws @ self._overlap + draws**2 @ self._squares
        return Totals(base.moments, cross, squares, np.repeat(base.count, len(draws)))

    def typical(self) -> Sums:
        # Any fixed signs will do; the data themselves need not satisfy a null hypothesis.
        return self.sums(np.random.default_rng(0).choice([-1.0, 1.0], self.errors.n_subjects))
