"""A pilot study as a population, from which studies of other sizes are drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._input.kept_curves import KeptCurves
from skfunc._numerics.arrays import Array, mean_by, ratio, rows_by, sum_by
from skfunc._numerics.linalg import orthonormal, pair_products, pairs


@dataclass(frozen=True, eq=False)
class Pilot:
    """The pilot's curves, sorted by subject, less all that the covariates explain at any time."""

    design: Design
    #: (curves, channels, times), with 0 where `is_missing`.
    errors: Array
    is_missing: Array
    weight: Array
    #: Each curve is like the mean of this many, which is 1 unless the pilot is very large.
    stands_for: Array
    subject: Array
    #: Numbers the curves of one subject that share their covariates.
    cell: Array
    #: Numbers the subjects that share their levels of the factors between subjects.
    stratum: Array
    #: The number of subjects, less what the model takes.
    df: float

    @classmethod
    def of(cls, kept: KeptCurves, design: Design, factored: Factored) -> "Pilot":
        is_missing, subject = np.isnan(kept.Y), np.unique(kept.subject, return_inverse=True)[1]
        if is_missing.mean() > 0.5:
            raise ValueError(
                f"power takes the noise from the pilot's curves time by time, and "
                f"{is_missing.mean():.0%} of their points are missing. Use a coarser grid."
            )
        features = orthonormal(factored.covariate[factored.pattern])
        errors, df, is_seen = _residuals(kept.as_averages(), features), 0.0, ~is_missing
        # In an unbalanced pilot, plain least squares leaks subjects' levels into their contrasts.
        # Taking this share of each subject's mean off makes it generalized least squares.
        means = mean_by(subject, errors, is_seen)
        share = _share_of_means((errors - means) * is_seen, means, subject)
        features = orthonormal(features - share[:, 0] * mean_by(subject, features))
        errors = _residuals(np.where(is_seen, errors - share * means, np.nan), features)
        for rows in rows_by(subject):
            # The fit has absorbed part of each subject's errors, which this restores (CR2).
            directions, sizes, _ = np.linalg.svd(features[rows], full_matrices=False)
            gain = (1 - np.minimum(sizes**2, 0.9)) ** -0.5 - 1
            errors[rows] += np.tensordot(directions * gain @ directions.T, errors[rows], 1)
            df += 1 - sizes[0] ** 2
        errors += share / (1 - share) * mean_by(subject, errors, is_seen)
        cell = np.unique(np.c_[subject, factored.pattern], axis=0, return_inverse=True)[1].ravel()
        strata, errors = _strata(design, subject), errors * is_seen
        return cls(
            design, errors, is_missing, kept.weight, kept.stands_for, subject, cell, strata, df
        )

    def subjects(self, count: int, stream: np.random.Generator) -> Array:
        """Draw with replacement, but give each group its share of the pilot."""
        in_order = np.sort(self.stratum)
        strata = in_order[
            ((np.arange(count) + stream.random()) / count * len(in_order)).astype(int)
        ]
        places = np.searchsorted(in_order, strata) + stream.integers(np.bincount(in_order)[strata])
        return np.argsort(self.stratum, kind="stable")[places]

    def draw(
        self, n_subjects: int, n_curves: int | None, stream: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Return a study: the pilot's row behind each curve, its subject, errors and weight.

        A random sign for each subject makes every effect exactly 0 in the population.
        """
        own = [np.flatnonzero(self.subject == each) for each in self.subjects(n_subjects, stream)]
        if n_curves is not None:
            own = [self._spread_over_cells(rows, n_curves, stream) for rows in own]
        rows, subject = np.concatenate(own), np.arange(n_subjects).repeat(list(map(len, own)))
        errors, weight = self.errors[rows], (self.weight * self.stands_for)[rows]
        if n_curves is not None:
            (lasting, passing), weight = self._parts, self.weight[rows]
            errors = lasting[rows] + passing[rows] * stream.choice([-1, 1], (len(rows), 1, 1))
        errors *= stream.choice([-1, 1], n_subjects)[subject, None, None]
        errors[self.is_missing[rows]] = np.nan
        return rows, subject, errors, weight / weight.mean()

    def _spread_over_cells(self, rows: Array, count: int, stream: np.random.Generator) -> Array:
        rows = rows[np.lexsort([stream.random(len(rows)), self.cell[rows]])]
        ends = np.cumsum(self.stands_for[rows])
        return rows[np.searchsorted(ends, (np.arange(count) + stream.random()) / count * ends[-1])]

    @property
    def has_repeats(self) -> bool:
        """Whether most curves have another of the same subject and covariates."""
        return bool(np.mean(np.bincount(self.cell)[self.cell] > 1) >= 0.8)

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        """Split each curve into what more curves would not average away, and the rest."""
        counts = sum_by(self.cell, 1.0 * ~self.is_missing, self.cell.max() + 1)
        means = ratio(sum_by(self.cell, self.errors, len(counts)), counts)
        passing = (self.errors - means[self.cell]) * np.sqrt(ratio(counts, counts - 1))[self.cell]
        passing[self.is_missing] = 0.0
        owner = self.subject[np.unique(self.cell, return_index=True)[1]]
        n_cells, sizes = np.bincount(owner)[owner], np.bincount(self.cell)
        of_subject = mean_by(owner, means)
        # A cell with one curve has no repeat to show its noise, and borrows another cell's.
        repeats = np.flatnonzero(sizes[self.cell] > 1)
        noise = np.mean(fft.dct(passing[repeats]) ** 2, axis=0)
        passing[sizes[self.cell] == 1] = passing[np.resize(repeats, np.sum(sizes == 1))]
        lasting = _less_noise(of_subject, noise * np.mean(1 / sizes / n_cells))
        lasting += _less_noise(means - of_subject, noise * np.mean((1 - 1 / n_cells) / sizes))
        return lasting[self.cell], passing * np.sqrt(self.stands_for)[:, None, None]

    @property
    def discount(self) -> float:
        """Hedges' factor: on average, an effect looks larger beside a small pilot's noise."""
        return 1 - 3 / (4 * max(self.df, 2.0) - 1)

    def df_along(self, signal: Array) -> float:
        """Return how well the pilot knows its noise where the signal is: less under heavy tails."""
        squares = np.bincount(self.subject, np.sum(signal * self.errors, axis=(1, 2))) ** 2
        unevenness = squares.var() / (2 * squares.mean() ** 2) if squares.any() else 1.0
        return max(self.df / max(unevenness, 1.0), 1.0)


def _share_of_means(deviations: Array, means: Array, subject: Array) -> Array:
    """Return the quasi-demeaning factor of a random intercept, at the median point's variances."""
    counts = np.bincount(subject)
    within = np.sum(deviations**2, axis=0) / max(len(subject) - len(counts), 1)
    ratios = np.mean(means**2, axis=0)[within > 0] / within[within > 0]
    lasting = np.clip(np.median(ratios) - np.mean(1 / counts), 0, 1e6) if ratios.size else 0.0
    return 1 - (1 + lasting * counts[subject, None, None]) ** -0.5


def _residuals(Y: Array, features: Array) -> Array:
    """Regress each point's values on the features. Missing ones get a residual of 0."""
    values = Y.reshape(len(Y), -1)
    is_seen = ~np.isnan(values)
    values = np.where(is_seen, values, 0.0)
    grams = (is_seen.T @ pair_products(features))[:, pairs(features.shape[1])[2]]
    coef = np.linalg.pinv(grams, 1e-10, hermitian=True) @ (values.T @ features)[..., None]
    return ((values - features @ coef[..., 0].T) * is_seen).reshape(Y.shape)


def _less_noise(curves: Array, noise: Array) -> Array:
    """Shrink each frequency until it has lost this much variance."""
    spectra = fft.dct(curves)
    variances = np.mean(spectra**2, axis=0)
    kept = np.maximum(variances - noise, 0.0)
    # What one frequency has too little of by chance, the others have too much of.
    total = np.maximum(np.sum(variances - noise, axis=-1, keepdims=True), 0.0)
    kept *= ratio(total, kept.sum(axis=-1, keepdims=True))
    return fft.idct(spectra * np.sqrt(ratio(kept, variances)))


def _strata(design: Design, subject: Array) -> Array:
    first, columns = np.unique(subject, return_index=True)[1], [np.zeros(subject[-1] + 1)]
    for block in design.blocks:
        for encoding in block.spec.encodings:
            variable = block.variables[encoding.name]
            is_between = variable.axis == "curve" and np.array_equal(
                variable.values, variable.values[first][subject]
            )
            if is_between and (encoding.levels or len(np.unique(variable.values)) == 2):
                columns.append(variable.values[first])
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
