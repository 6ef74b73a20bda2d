"""Each subject's scores, split into the part of its mean curve and the part within it."""

from dataclasses import replace

import numpy as np

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import matvec, transposed

#: Leverages are scaled by this, since at 1 a residual is only rounding and penalty.
_MOST_LEVERAGE = 0.999
#: The same where covariates vary within subjects, and residuals are inflated twice as strongly.
_MOST_LEVERAGE_WITHIN = 0.9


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
        centred = residuals.features - self.means[residuals.subject]
        varies = np.abs(centred).max(axis=0) > 1e-9
        self.within = np.flatnonzero(varies[index.covariate])
        features = np.column_stack([np.ones(len(centred)), centred[:, varies]])
        own = ColumnIndex(
            np.append(
                np.zeros(self.n_time, dtype=int), varies.cumsum()[index.covariate[self.within]]
            ),
            np.append(np.arange(self.n_time), index.time[self.within]),
            features.shape[1],
            self.n_time,
        )
        local, n, q = replace(residuals, features=features), residuals.n_subjects, self.n_time
        self.scores = own.pick(local.subject_cross)
        self.leverage, self.time_grams = np.empty(n), np.empty((n, q, q))
        # What a replicate needs of Jᵢ: Jᵢ yᵢ within, its columns for the mean curve, and Jᵢ Γᵢ.
        self._of_within, self._of_mean = np.empty((n, len(own))), np.empty((n, q, len(own)))
        self._of_shift = np.empty((n, len(own), len(own)))
        for block, grams in local.subject_grams(own, np.arange(n)):
            absorbed = self.lifted(block, transposed(self.lifted(block, shrinker)))
            self.leverage[block] = _top_eigenvalue(grams[:, :q, :q] @ absorbed[:, :q, :q])
            hat, identity = grams @ absorbed, np.eye(len(own))
            if len(self.within):
                inflation = np.linalg.inv(identity - _MOST_LEVERAGE_WITHIN * hat)
            else:
                inflation = _inverse_root(identity - _MOST_LEVERAGE * hat)
            self.scores[block] = matvec(inflation, self.scores[block])
            self.time_grams[block] = grams[:, :q, :q]
            self._of_within[block] = matvec(inflation[:, :, q:], self.scores[block, q:])
            self._of_mean[block] = transposed(inflation[:, :, :q])
            self._of_shift[block] = transposed(inflation @ grams)

    def lifted(self, subjects: slice, matrices: Array) -> Array:
        """Return Lᵢ times one matrix (p, r), or times one for each of these subjects."""
        means, index = self.means[subjects], self.index
        of_mean = np.zeros((len(means), self.n_time, len(index)))
        of_mean[:, index.time, np.arange(len(index))] = means[:, index.covariate]
        within = matrices[..., self.within, :]
        within = np.broadcast_to(within, (len(means), *within.shape[-2:]))
        return np.concatenate([of_mean @ matrices, within], axis=1)

    def total(self, of_mean: Array, multipliers: Array) -> Array:
        """Add up data sets' scores: `of_mean` for the mean curves, and multiples of the rest."""
        total = self.index.pick(np.tensordot(self.means, of_mean, (0, 0)).transpose(1, 0, 2))
        total[:, self.within] += multipliers.T @ self.scores[:, self.n_time :]
        return total

    def after_refit(self, of_mean: Array, multipliers: Array, shift: Array) -> Array:
        """Return the `scores` of those data sets, once their coefficients have moved by `shift`."""
        n, q = len(self.means), self.n_time
        moved = np.empty((n, len(shift), self.scores.shape[1]))
        moved[..., :q] = np.tensordot(self.means, self.index.spread(shift), (1, 1))
        moved[..., q:] = shift[:, self.within]
        scores = of_mean @ self._of_mean - moved @ self._of_shift
        if len(self.within):
            scores += multipliers[..., None] * self._of_within[:, None]
        return scores


def _top_eigenvalue(matrices: Array) -> Array:
    """Average the eigenvalues, which are not negative, with their seventh powers as weights."""
    square = matrices @ matrices
    fourth = transposed(square @ square)
    eighth, seventh = (
        np.sum(fourth * m, axis=(1, 2)) for m in (transposed(fourth), square @ matrices)
    )
    return np.clip(eighth / np.maximum(seventh, 1e-300), 0.0, _MOST_LEVERAGE)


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
