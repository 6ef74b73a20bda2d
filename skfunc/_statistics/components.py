"""Variance between and within subjects at each time, by moments (Henderson's method III)."""

from typing import NamedTuple

import numpy as np

from skfunc._numerics.arrays import Array, ratio, sum_by


class Components(NamedTuple):
    """Each subject's sums of squares, and their shares of the df, as (subjects, columns).

    The sum between subjects expects `df_between` times the variance within them, plus `size` times
    that between them.
    """

    between: Array
    df_between: Array
    size: Array
    within: Array
    df_within: Array

    @classmethod
    def of(
        cls,
        values: Array,
        features: Array,
        subject: Array,
        counts: Array,
        extra: Array | float = 0.0,
    ) -> "Components":
        """Fit `values` (rows, columns), which may have NaN, on `features` at each column.

        Each row is the mean of `counts` curves, whose squares about it add up to `extra`.
        """
        n_subjects, is_seen = int(subject.max()) + 1, ~np.isnan(values)
        found, extra = np.zeros((5, n_subjects, values.shape[1])), np.nan_to_num(extra + 0 * values)
        patterns, pattern = np.unique(np.packbits(is_seen, axis=0), axis=1, return_inverse=True)
        for number in range(patterns.shape[1]):
            columns = np.flatnonzero(pattern.ravel() == number)
            if (rows := is_seen[:, columns[0]]).any():
                given = features[rows], subject[rows], counts[rows], n_subjects
                found[..., columns] = _of_complete(values[rows][:, columns], *given)
        found[3] += sum_by(subject, extra, n_subjects)
        return cls(*found)

    def less_noise(self, variances: Array) -> "Components":
        """Take out an error of measurement, which has these variances for each subject."""
        return self._replace(
            between=self.between - variances * self.df_between,
            within=self.within - variances * self.df_within,
        )

    def total(self) -> "Components":
        return Components(*(each.sum(axis=0) for each in self))

    def left_out(self) -> "Components":
        """Return the totals without each subject."""
        return Components(*(each.sum(axis=0) - each for each in self))

    @property
    def mean_squares(self) -> tuple[Array, Array]:
        return ratio(self.between, self.df_between), ratio(self.within, self.df_within)

    @property
    def curves_each(self) -> Array:
        """The effective number of curves of a subject."""
        return ratio(self.size, self.df_between)


def _of_complete(
    values: Array, features: Array, subject: Array, counts: Array, n_subjects: int
) -> list[Array]:
    def total(rows: Array) -> Array:
        return sum_by(subject, rows, n_subjects)

    roots, sizes = np.sqrt(counts)[:, None], total(counts)[:, None]
    centred = [x - ratio(total(x * roots**2), sizes)[subject] for x in (values, features)]
    scale = ratio(1.0, np.linalg.norm(features * roots, axis=0))
    whole, within = (_span(x * roots * scale) for x in (features, centred[1]))
    all_squares, squares = (
        total((y * roots - span @ (span.T @ (y * roots))) ** 2)
        for y, span in ((values, whole), (centred[0], within))
    )
    is_present, repeats = 1.0 * (sizes > 0), np.maximum(sizes - 1, 0)
    df_within = repeats * (1 - ratio(within.shape[1], repeats.sum()))
    df_between = is_present * (1 - (whole.shape[1] - within.shape[1]) / is_present.sum())
    size = sizes - np.sum(total(whole * roots) ** 2, axis=1, keepdims=True)
    return list(np.broadcast_arrays(all_squares - squares, df_between, size, squares, df_within))


def _span(matrix: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, sizes > 1e-7]
