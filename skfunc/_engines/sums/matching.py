"""Matched residuals, for the few subjects on whom the end of a smooth rests."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skfunc import _tuning as tuning
from skfunc._fit.solved import SumsModel
from skfunc._numerics.arrays import Array, ratio

#: If errors are alike, any subject is a match, and only the cost limits their number.
_POOLING_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Matching:
    """The nearest-neighbour variance of Abadie and Imbens (2006).

    A subject of high leverage tells the variance of its own mean curve poorly. So it shares that
    task with the subjects nearest to it in the covariates, each of whom adds a row to the sandwich.
    What varies within a subject stays its own.
    """

    #: For each added row, two subjects, and the second's share in the variance of the first.
    subjects: Array
    neighbours: Array
    shares: Array
    #: Each subject's mean features, its weight and its group.
    features: Array
    mass: Array
    group: Array

    @classmethod
    def of(
        cls, fit: SumsModel, leverage: Array, classes: Array | None, group: Array
    ) -> "Matching | None":
        """Match subjects within their classes, or without `classes` to any others.

        Subjects that have been merged into groups are not matched.
        """
        data, solver, step = fit.data, fit.solver, tuning.MATCHED_LEVERAGE
        places = data.mean_features[:, np.unique(solver.index.covariate[solver.is_free])]
        places = ratio(places - places.mean(axis=0), places.std(axis=0).round(9))
        if classes is None:
            classes, places, step = np.zeros_like(group), 0 * places, _POOLING_STEP
        is_single, found = np.bincount(group)[group] == 1, []
        # Of those who are as near, each takes the next on a ring, so that all are used alike.
        ring = np.random.default_rng(0).permutation(group.max() + 1)[group]
        for subject in np.flatnonzero(is_single & (leverage > step)):
            others = np.flatnonzero(is_single & (classes == classes[subject]))
            distances = np.sum((places[others] - places[subject]) ** 2, axis=1).round(9)
            order = np.lexsort([(ring[others] - ring[subject]) % (ring.max() + 1), distances])
            nearest = others[order[: int(np.ceil(leverage[subject] / step))]]
            shares = ratio(1 - leverage[nearest], np.sum(1 - leverage[nearest]))
            found += [(subject, *pair) for pair in zip(nearest[1:], shares[1:], strict=True)]
        if not found:
            return None
        # The order of groups is the same in all channels, which then share their draws.
        found.sort(key=lambda row: group[row[0]])
        subjects, neighbours, shares = map(np.array, zip(*found, strict=True))
        mass = data.feature_grams[:, 0, 0]
        return cls(subjects, neighbours, shares, data.mean_features, mass, group)

    def of_subjects(self, scores: Array) -> Array:
        """Return the subjects' scores (subjects, features, any), followed by the added rows."""
        return self._matched(scores, np.arange(len(scores)), np.arange(scores.shape[1]))

    def of_groups(self, scores: Array, features: Array) -> Array:
        """Return the same for the groups' scores on some features, the constant first."""
        return self._matched(scores, self.group, features)

    def _matched(self, scores: Array, row: Array, features: Array) -> Array:
        subjects, shared = np.unique(self.subjects), np.bincount(self.subjects, self.shares)
        sizes = np.sqrt(self.shares) * self.mass[self.subjects] / self.mass[self.neighbours]
        means = self.features[:, features, None]
        added = sizes[:, None, None] * means[self.subjects] * scores[row[self.neighbours], :1]
        given_up = 1 - np.sqrt(np.maximum(1 - shared[subjects, None, None], 0.0))
        rows = np.concatenate([scores, added])
        rows[row[subjects]] -= given_up * means[subjects] * scores[row[subjects], :1]
        return rows

    def passed_on(self, shares: Array) -> Array:
        """Move the subjects' shares of a variance to those whose residuals tell it."""
        size = shares.shape[-1]
        shared = sparse.csr_array((self.shares, (self.subjects, self.neighbours)), (size, size))
        moving = shared + sparse.diags_array(1 - shared.sum(axis=1))
        return (shares.reshape(-1, size) @ moving).reshape(shares.shape)
