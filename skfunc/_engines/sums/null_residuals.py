"""The subjects' scores under a hypothesis, on the coefficients of the spline."""

from typing import Any

import numpy as np

from skfunc._engines.sums.clusters import ClusteredSandwich
from skfunc._engines.sums.linearization import rounding_of
from skfunc._engines.sums.sandwich import Sandwich, inverse_root_series
from skfunc._fit.linear_maps import LinearMap
from skfunc._models.reweighting import WEIGHT_TOLERANCE
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, column_norms, sum_by
from skfunc._questions.hypotheses import Hypothesis, NullFit
from skfunc._statistics.null_test import Departure, NullScores


class NullResiduals:
    """One hypothesis about one channel.

    Attributes
    ----------
    excess : (p,)
        The undersmoothed fit less the fit under the null.
    scores : (subjects, p)
        Each subject's scores on the residuals of the null.
    added : (units, constraints) or None
        What each unit adds to the constraints' values, if those are averages over the study.
    rounding : float
        The variance of a total of whitened scores that rounding alone may give.
    """

    def __init__(
        self, hypothesis: Hypothesis, sandwich: Sandwich, members: Any, model: FittedModel
    ) -> None:
        """`members` has the subjects of each unit."""
        fit = sandwich.fit
        self.hypothesis, self.sandwich, self.family = hypothesis, sandwich, model.family
        self.null, index = NullFit.of(hypothesis, fit.data, fit.solver), fit.solver.index
        self.added = hypothesis.added_influence(members, fit.fit.coef)
        self.rounding = rounding_of(model) ** 2 * fit.data.mass.sum()
        scores = index.pick(sandwich.residuals.subject_cross)
        self.excess = self.null.excess(fit.fit.coef, scores.sum(axis=0))
        self.scores = scores + fit.data.own_gram_times(index, self.excess)

    def of_numbers(self) -> Departure:
        """Return the departure of the coefficients themselves, without regard to time."""
        sandwich, null = self.sandwich, self.null
        added = np.zeros((len(sandwich.influence), len(null.tested)))
        if self.added is not None:
            added = self.added @ null.from_constraints.T
        if not isinstance(sandwich, ClusteredSandwich):
            return self.departure(self._of_subjects(added), null.linear_map)
        rows = null.linear_map.values(sandwich.influence)
        scale = sandwich.exact_scale(null.linear_map, column_norms(rows))
        rows = sandwich.uncorrelated(rows * scale + added)
        centre = null.tested @ self.scores.sum(axis=0)
        return self.departure(
            NullScores.from_influence(centre[:, None], rows[..., None]), null.linear_map
        )

    def _of_subjects(self, added: Array) -> NullScores:
        null, (group,), fit = self.null, self.sandwich.ways, self.sandwich.fit
        data, index, everyone = fit.data, fit.solver.index, np.ones((len(self.scores), 1))
        restorers = [
            inverse_root_series(data, index, null.inverse, everyone * d) for d in null.tested
        ]
        own = np.einsum("rip,ip->ir", restorers, self.scores)
        leverage = np.stack([data.own_gram_times(index, each) for each in restorers], axis=1)
        scores, own, leverage = (
            sum_by(group, each, group.max() + 1)
            for each in (self.scores @ null.root, own, leverage @ null.root)
        )
        tested, added = np.linalg.solve(null.root, null.tested.T).T, added[: len(own)]
        scores = scores + added @ np.linalg.pinv(tested).T
        return NullScores.along(tested, scores[..., None], (own + added)[..., None], leverage)

    def departure(
        self,
        scores: NullScores,
        linear_map: LinearMap,
        weights: Array | float = 1.0,
        inflation: Array | float = 1.0,
        is_cyclic: bool = False,
    ) -> Departure:
        """`linear_map` gives the fit's tested directions, and `weights` their scores' share."""
        sandwich, (n_units, n_tested, length) = self.sandwich, scores.own.shape
        # Where a family has no events, all subjects agree only because they have pseudo-events.
        unseen = sandwich.fit.floor_se(linear_map) + np.zeros(len(linear_map))
        is_clustered = isinstance(sandwich, ClusteredSandwich)
        df = np.inf
        if is_clustered:
            rows = linear_map.values(sandwich.influence)
            df = 1 / np.mean(1 / sandwich.degrees_of_freedom(linear_map, length, rows))
        return Departure(
            self._unless_blank(scores),
            np.arange(n_units) if is_clustered else sandwich.slots[:n_units],
            is_cyclic,
            self.rounding / length**2,
            inflation * sandwich.widening(linear_map, length) ** 2,
            float(np.sum((unseen.reshape(n_tested, length) * weights) ** 2) / length),
            self.null.linear_map.matrix if length == 1 else None,
            df=df,
        )

    def _unless_blank(self, scores: NullScores) -> NullScores:
        """Return zeros if the estimate and its noise are both within the error of computing them.

        That happens if conditions are copies of each other, and the test would rank those errors.
        A family's weights are only near those of the fit, and so is its step to the null.
        """
        error = self.rounding
        if not self.family.is_identity:
            error += WEIGHT_TOLERANCE**2 * self.excess @ self.null.system @ self.excess
        squares = np.sum(scores.centre**2, axis=0) + np.sum(scores.influence**2, axis=(0, 1))
        if squares.max() * len(squares) ** 2 > error:
            return scores
        return scores._replace(scores=0 * scores.scores, own=0 * scores.own)
