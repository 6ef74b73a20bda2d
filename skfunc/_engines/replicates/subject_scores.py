"""Each subject's scores, split into the part of its mean curve and the part within it."""

from dataclasses import replace

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, blocks
from skfunc._numerics.linalg import diagonal, pair_products, transposed


class SubjectScores:
    """Scores in each subject's own coordinates, with the fit's shrinkage of them undone.

    A subject's design is Mᵢ = Dᵢ Lᵢ. Dᵢ has the time features, which carry its mean curve, and
    then the columns that vary within subjects, less the subject's means. Lᵢ holds those means.
    With Γᵢ = Dᵢ'Dᵢ and Cᵢ = Lᵢ `shrinker` Lᵢ', residuals rᵢ give the scores
    yᵢ = Jᵢ Dᵢ'rᵢ, where Jᵢ = (I - Γᵢ Cᵢ)^(-1/2) (CR2). If covariates vary within subjects,
    Jᵢ = (I - Γᵢ Cᵢ)⁻¹ (CR3), since subjects' own slopes lose more to the fit than CR2 restores.

    Attributes
    ----------
    scores : (n_subjects, d)
        yᵢ; its first `n_time` entries are those of the mean curve.
    leverage : (n_subjects,)
        The share of a subject's mean curve that the fit absorbs, where that is largest.
    time_grams : (n_subjects, n_time, n_time)
        The block of Γᵢ that belongs to the mean curve.
    """

    def __init__(self, residuals: Sums, index: ColumnIndex, shrinker: Array) -> None:
        self.index, self.n_time, self.means = index, index.n_time, residuals.mean_features
        centred, varies = residuals.within_features()
        self.within = np.flatnonzero(varies[index.covariate])
        features = np.column_stack([np.ones(len(centred)), centred[:, varies]])
        local_index = ColumnIndex(
            np.append(
                np.zeros(self.n_time, dtype=int), varies.cumsum()[index.covariate[self.within]]
            ),
            np.append(np.arange(self.n_time), index.time[self.within]),
            features.shape[1],
            self.n_time,
        )
        self._local, self._local_index = replace(residuals, features=features), local_index
        first, self._kind = _alike(self._local, self.means)
        n, q = len(first), self.n_time
        leverage, time_grams = np.empty(n), np.empty((n, q, q))
        #: Jᵢ of each kind of subject or, if covariates vary within subjects, its inverse.
        self._corrections = np.empty((n, len(local_index), len(local_index)))
        for block, grams in self._local.subject_grams(local_index, first):
            absorbed = self.lifted(first[block], transposed(self.lifted(first[block], shrinker)))
            leverage[block] = _top_eigenvalue(grams[:, :q, :q] @ absorbed[:, :q, :q])
            kept = np.matmul(grams, absorbed, out=self._corrections[block])
            kept *= -(tuning.MOST_LEVERAGE_WITHIN if len(self.within) else tuning.MOST_LEVERAGE)
            diagonal(kept)[...] += 1
            if not len(self.within):
                kept[...] = _inverse_root(kept)
            time_grams[block] = grams[:, :q, :q]
        self.leverage, self.time_grams = leverage[self._kind], time_grams[self._kind]
        self.scores = local_index.pick(self._local.subject_cross)
        for block in blocks(len(self.scores), len(local_index) ** 2):
            self.scores[block] = self._inflated(block, self.scores[block, :, None])[..., 0]

    def _inflated(self, subjects: slice, columns: Array) -> Array:
        """Return Jᵢ times each of these subjects' columns."""
        corrections = self._corrections[self._kind[subjects]]
        return np.linalg.solve(corrections, columns) if len(self.within) else corrections @ columns

    def lifted_means(self, subjects: Array | slice, matrices: Array) -> Array:
        """Return the rows of `lifted` that belong to the mean curve."""
        means, index = self.means[subjects], self.index
        if matrices.ndim == 2:
            return np.tensordot(means, index.spread_rows(matrices), 1)
        of_mean = np.zeros((len(means), self.n_time, len(index)))
        of_mean[:, index.time, np.arange(len(index))] = means[:, index.covariate]
        return of_mean @ matrices

    def lifted(self, subjects: Array | slice, matrices: Array) -> Array:
        """Return Lᵢ times one matrix (p, r), or times one for each of these subjects."""
        of_mean, within = self.lifted_means(subjects, matrices), matrices[..., self.within, :]
        within = np.broadcast_to(within, (len(of_mean), *within.shape[-2:]))
        return np.concatenate([of_mean, within], axis=1)

    def total(self, of_mean: Array, multipliers: Array) -> Array:
        """Add up data sets' scores: `of_mean` for the mean curves, and multiples of the rest."""
        total = self.index.pick(np.tensordot(self.means, of_mean, (0, 0)).transpose(1, 0, 2))
        total[:, self.within] += multipliers.T @ self.scores[:, self.n_time :]
        return total

    def refit_maps(self) -> Array:
        """Return each subject's matrix that takes `refit_inputs` to the scores after a refit."""
        (n, size), q = self.scores.shape, self.n_time
        maps = np.empty((n, q + 1 + size, size))
        for block, grams in self._local.subject_grams(self._local_index, np.arange(n)):
            columns = np.zeros((len(grams), size, maps.shape[1]))
            columns[:, :q, :q], columns[:, q:, q] = np.eye(q), self.scores[block, q:]
            columns[..., q + 1 :] = -grams
            maps[block] = transposed(self._inflated(block, columns))
        return maps

    def refit_inputs(self, of_mean: Array, multipliers: Array, shift: Array) -> Array:
        """Describe the data sets of `total`, once their coefficients have moved by `shift`."""
        means = np.tensordot(self.means, self.index.spread(shift), (1, 1))
        within = np.broadcast_to(shift[:, self.within], (*multipliers.shape, len(self.within)))
        return np.concatenate([of_mean, multipliers[..., None], means, within], axis=-1)


def _alike(local: Sums, means: Array) -> tuple[Array, Array]:
    """Return one subject of each distinct design, and each subject's place among those."""
    if not local.is_complete:
        return np.arange(local.n_subjects), np.arange(local.n_subjects)
    moments = local.by_subject(pair_products(local.features) * local.mass[:, None])
    designs = np.column_stack([means, moments / moments[:, 0].mean()]).round(12) + 0.0
    return np.unique(designs, axis=0, return_index=True, return_inverse=True)[1:]


def _top_eigenvalue(matrices: Array) -> Array:
    """Average the eigenvalues, which are not negative, with their seventh powers as weights."""
    square = matrices @ matrices
    fourth = transposed(square @ square)
    eighth, seventh = (
        np.sum(fourth * m, axis=(1, 2)) for m in (transposed(fourth), square @ matrices)
    )
    return np.clip(eighth / np.maximum(seventh, 1e-300), 0.0, tuning.MOST_LEVERAGE)


def _inverse_root(matrices: Array) -> Array:
    """Return M^(-1/2) for eigenvalues in (0, 1], by the Newton-Schulz iteration.

    M is not symmetric, and the few products that most subjects need cost less than two
    eigendecompositions.
    """
    identity = np.eye(matrices.shape[-1])
    roots = step = 1.5 * identity - matrices / 2
    product, active = matrices, np.arange(len(matrices))
    for _ in range(30):
        product = step @ step @ product
        step = 1.5 * identity - product / 2
        roots[active] = roots[active] @ step
        # The error after a step is about the square of the step.
        unfinished = np.trace(step - identity, axis1=1, axis2=2) > 1e-3
        if not unfinished.any():
            break
        product, step, active = product[unfinished], step[unfinished], active[unfinished]
    return roots


def inflation_for(leverage: Array, has_slopes: bool) -> Array:
    """Return the factor that `SubjectScores` gives to residuals of a single leverage."""
    if has_slopes:
        return 1 / (1 - tuning.MOST_LEVERAGE_WITHIN * leverage)
    return (1 - tuning.MOST_LEVERAGE * leverage) ** -0.5
