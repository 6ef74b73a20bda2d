"""The moderated sandwich: subjects of high leverage borrow their variance from the others."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.replicates.pool import Pool
from skfunc._engines.replicates.studentizer import split_by_leverage
from skfunc._engines.replicates.subject_scores import SubjectScores
from skfunc._fit.solver import Fit, Solver
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import penalized_inverse


class Moderation:
    """A sandwich that pools what single subjects cannot tell.

    Subject i's score is bᵢ + wᵢ: that of its mean residual curve zᵢ, and that of the differences
    between its curves (see `SubjectScores`). With leverage hᵢ it keeps the share
    gᵢ = 1 / (1 + (hᵢ / 0.15)²) of its own curve. Its variance relative to the others is vᵢ, and
    S is the mean of z z' / v. The sandwich's filling is

        Σ (√gᵢ bᵢ + wᵢ)(√gᵢ bᵢ + wᵢ)' + (1 - gᵢ) vᵢ Var(bᵢ | S).

    wᵢ is never pooled, so differences between subjects' own slopes stay in full.
    """

    def __init__(self, residuals: Sums, solver: Solver, fit: Fit) -> None:
        index, gram = solver.index, residuals.total().gram(solver.index)
        self.inverse = inverse = penalized_inverse(gram, fit.penalty)[0][0]
        # Under a penalty, residuals shrink by 2H - H², not by H.
        shrinker = inverse + inverse * fit.penalty @ inverse
        shares = residuals.edf_shares(index, inverse)
        n_tracked = max(int(np.sum(shares > tuning.SLIGHT_EDF)), tuning.FEWEST_DONORS)
        #: The subjects whose leverage is worked out. The rest are corrected to first order.
        self.tracked, rest = split_by_leverage(shares, len(index), n_tracked)
        #: The scores of all subjects, with 0 for the tracked ones; or None if all are tracked.
        self.rest_scores = None
        if len(rest):
            self.rest_scores = scores = index.pick(residuals.subject_cross)
            scores += residuals.own_gram_times(index, scores @ shrinker) / 2
            scores[self.tracked] = 0.0
        tracked = residuals.select(self.tracked)
        self.subjects = subjects = SubjectScores(tracked, index, shrinker)
        # Where all have the same leverage, the sandwich is already a pool.
        uneven = np.clip(residuals.n_subjects * subjects.leverage - 1, 0.0, 1.0)
        pooled = 1 - 1 / (1 + (uneven * subjects.leverage / tuning.HALF_POOLED_LEVERAGE) ** 2)
        #: 1 - gᵢ.
        self.pooled = np.where(pooled > tuning.LEAST_POOLED, pooled, 0.0)
        self.pool = Pool(tracked, subjects, solver, self.pooled) if self.pooled.any() else None

    def influence(self, scores: Array, loadings: Array, pooled: Array) -> Array:
        """Return what the part of scores (subjects, any number, d) that is not `pooled` moves."""
        subjects, q = self.subjects, self.subjects.n_time
        kept = scores[..., :q] * np.sqrt(1 - pooled)[:, None, None]
        if scores.shape[1] < q and loadings.ndim == 2:
            index = subjects.index
            influence = subjects.means[:, None, index.covariate] * kept[..., index.time] @ loadings
        else:
            influence = kept @ subjects.lifted_means(slice(None), loadings)
        if len(subjects.within):
            influence += np.tensordot(scores[..., q:], loadings[subjects.within], 1)
        return influence
