"""From a hypothesis to what the default test needs: the units' scores under the null, by time."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.bias_correction import BiasCorrection
from skfunc._engines.sums.clusters import ClusteredSandwich
from skfunc._engines.sums.local_regression import LocalRegression, at_each_node
from skfunc._engines.sums.null_residuals import NullResiduals
from skfunc._engines.sums.relinked import relinked
from skfunc._fit.linear_maps import GridMap
from skfunc._numerics.arrays import CACHE, Array, column_norms, ratio, sum_by
from skfunc._numerics.linalg import complement, orthonormal, scaled_whitener, span
from skfunc._questions.hypotheses import smooth_first
from skfunc._statistics.null_test import Departure, NullScores, copies


def departures(under_null: NullResiduals, correction: BiasCorrection | None) -> list[Departure]:
    """Terms that vary freely in time are tested at the study's own times, and others as numbers."""
    if correction is None:
        return [under_null.of_numbers()]
    residuals, solver = correction.residuals, under_null.sandwich.fit.solver
    allowed = residuals.index.spread(under_null.null.basis)[:, correction.nodes.features]
    rough = np.delete(allowed, solver.index.time[solver.is_free], axis=2)
    free = span(rough.transpose(1, 0, 2).reshape(rough.shape[1], -1))
    if free.shape[1] == len(free):
        return [under_null.of_numbers()]
    curves = _Curves(under_null, correction, allowed, free)
    seen = curves.loadings @ residuals.index.spread(under_null.null.directions)
    is_all = orthonormal(seen.reshape(len(seen), -1).T).shape[1] == len(seen)
    return [curves.departure()] if is_all else [curves.departure(), under_null.of_numbers()]


def _without_lone(directions: Array, grams: Array) -> Array:
    """Leave out the directions that rest on fewer than two groups in effect, if any others remain.

    Such a group has no residual there, so that direction would only blunt the test of the others.
    """
    leverages = directions @ grams @ directions.T
    concentration, axes = np.linalg.eigh(np.sum(leverages @ leverages, axis=0))
    is_shared = concentration <= 0.5
    return axes[:, is_shared].T @ directions if is_shared.any() else directions


class _Curves:
    """The scores at the nodes, on features that are orthonormal with no penalty.

    `allowed` has what the null may give each pair of a feature and a function of time, and `free`
    the combinations of features that it lets vary freely.
    """

    def __init__(
        self, under_null: NullResiduals, correction: BiasCorrection, allowed: Array, free: Array
    ) -> None:
        self._under_null, self._correction, self._allowed = under_null, correction, allowed
        self._sandwich, self._residuals = correction.sandwich, correction.residuals
        sums, self._excess = self._sums()
        ridge, is_cyclic = 1e-9 * self._residuals.penalty, correction.nodes.is_cyclic
        self._regressions = [LocalRegression(each, ridge, is_cyclic, 0.0) for each in sums]
        first = self._regressions[0]
        self._free = np.linalg.qr(first.in_own_units(free))[0]
        self._directions = complement(self._free).T
        penalty = under_null.null.penalty_across[correction.nodes.columns]
        shared = _without_lone(self._directions, first.group_grams)
        self._tested = smooth_first(shared, first.whitener * penalty @ first.whitener.T)
        #: The tested directions, as combinations of the coefficients of all features.
        self.loadings = self._tested @ first.in_own_units(correction.folding)

    def _sums(self) -> tuple[list[TimeSums], Array]:
        """Return the sums at the nodes, and what their fit still has beyond the null's."""
        residuals, cells = self._residuals, self._sandwich.fit.data
        family, excess = self._under_null.family, self._under_null.excess
        # Among very many cells, the errors of a straight step average out.
        if family.is_identity or len(cells.mass) * len(residuals.time) > CACHE:
            return residuals.sums, excess
        given = zip(residuals.sums, self._sandwich.ways, strict=True)
        return [relinked(residuals, s, cells, way, family, -excess) for s, way in given], 0 * excess

    def departure(self) -> Departure:
        sandwich, tested, first = self._sandwich, self._tested, self._regressions[0]
        parts, added = list(map(self._scores, self._regressions, sandwich.ways)), self._added()
        restorers = [tested @ each.restorers(sandwich.exponent) for each in self._regressions]
        leverages = [a @ r.group_grams for a, r in zip(restorers, self._regressions, strict=True)]
        if isinstance(sandwich, ClusteredSandwich):
            total = parts[0].sum(axis=0)
            own = [a @ z - h @ total for a, z, h in zip(restorers, parts, leverages, strict=True)]
            rows = sandwich.uncorrelated(sandwich.rows(np.concatenate(own)) + added)
            found = NullScores.from_influence(tested @ total, rows)
            filtered = copies(self._residuals.time.T, first.is_cyclic)
            inflation = np.array([self._exact_share(each.T) for each in filtered])
        else:
            scores = parts[0] + np.linalg.pinv(tested) @ added[: len(parts[0])]
            found = NullScores.along(tested, scores, restorers[0] @ scores, leverages[0])
            # Only the first two copies hold a constant.
            inflation = np.where(np.arange(len(tuning.SCALES) + 1) < 2, self._shrinkage(), 1.0)
            inflation /= 1 - self._unrepeated_loss()
        linear_map = GridMap(self.loadings, self._residuals.time, self._residuals.index)
        # A family's exact residuals under the null need no allowance for pseudo-events.
        weights = first.weights * self._excess.any()
        made = self._under_null.departure(found, linear_map, weights, inflation, first.is_cyclic)
        shares = first.weights + np.zeros(len(self._residuals.time))
        return made._replace(loadings=self.loadings, weights=shares)

    def _null_regression(self, regression: LocalRegression) -> tuple[Array, Array]:
        """Return at each node the free features' inverse Gram matrix, and their annihilator."""
        free = self._free
        grams = regression.smoothed_grams(regression.grams, self._correction.finest)
        inverse = np.linalg.inv(free.T @ grams @ free)
        return inverse, np.eye(len(free)) - grams @ free @ inverse @ free.T

    def _scores(self, regression: LocalRegression, way: Array) -> Array:
        """Return the groups' scores under the null, efficient in the tested directions."""
        correction, free, directions = self._correction, self._free, self._directions
        inverse, remainder = self._null_regression(regression)
        scores = self._null_scores(regression, way, free @ inverse @ free.T)
        # What a group's scores would do to the null's fit is taken from the tested directions.
        pulls = sum_by(way, self._under_null.scores, len(scores)) @ self._under_null.null.projector
        pulled = at_each_node(regression.grams, regression.in_own_units(correction.curves(pulls)))
        others = self._without_allowed_shapes(free.T @ scores, regression)
        return directions.T @ at_each_node(directions @ remainder, scores - pulled) + free @ others

    def _null_scores(self, regression: LocalRegression, way: Array, to_free: Array) -> Array:
        """The null's free features get a kernel regression, so that its residuals have no bias."""
        correction, residuals = self._correction, self._residuals
        shift = regression.in_own_units(correction.curves(self._excess))[None]
        total = regression.scores.sum(axis=0) + at_each_node(regression.grams, shift)
        repair = at_each_node(to_free, regression.smoothed(total, correction.finest))
        total -= at_each_node(regression.grams, repair)
        features, size = correction.nodes.features, residuals.index.n_covariate
        crossed = self._sandwich.fit.data.feature_grams[:, features, :size]
        crossed = regression.whitener @ sum_by(way, crossed, len(regression.scores))
        crossed[:, :, features] = regression.group_grams @ regression.in_own_units(
            np.eye(len(features))
        )
        moved = crossed @ residuals.index.spread(self._excess) @ residuals.time.T
        moved -= regression.group_grams @ repair
        scores = regression.scores + moved * regression.exposure[:, None]
        scores += regression.deviations_times((shift - repair)[0])
        # A group's Gram matrix at a node may be known only roughly, but their total is exact.
        weights = regression.exposure * regression.group_grams[:, :1, 0]
        return scores + ratio(weights, weights.sum(axis=0))[:, None] * (total - scores.sum(axis=0))

    def _without_allowed_shapes(self, scores: Array, regression: LocalRegression) -> Array:
        """Take from scores the shapes, such as a constant, that the null allows a tested term."""
        time, loadings = self._residuals.time, self.loadings[:, self._correction.nodes.features]
        loadings = ratio(loadings, np.linalg.norm(loadings, axis=1, keepdims=True))
        shapes = time @ span((loadings @ self._allowed).reshape(-1, time.shape[1]).T)
        weighted = shapes * regression.weights[:, None]
        return scores - scores @ shapes @ np.linalg.pinv(shapes.T @ weighted) @ weighted.T

    def _added(self) -> Array:
        """Return what the units add to the tested scores through the averages in them."""
        added, given = self._under_null.added, self._under_null.hypothesis.loadings
        if added is None or given is None:
            return np.zeros((len(self._sandwich.influence), len(self.loadings), 1))
        time, features = self._residuals.time, self._correction.nodes.features
        curves = added.reshape(len(added), len(given), -1)[..., : time.shape[1]] @ time.T
        return self.loadings[:, features] @ np.linalg.pinv(given[:, features]) @ curves / len(time)

    def _shrinkage(self) -> float:
        """Return the factor by which terms that are constant in time shrink the variance."""
        fit, features = self._sandwich.fit, self._correction.nodes.features
        if len(used := np.unique(fit.solver.index.covariate)) == len(features):
            return 1.0
        grams, tested = fit.data.feature_grams, self._tested @ self._regressions[0].whitener
        crossed, total = tested @ grams[:, features], grams.sum(axis=0)
        whole = np.sum(crossed.sum(axis=0)[:, features] * tested)
        without, with_them = (
            1 - np.sum((crossed[..., c] @ scaled_whitener(total[np.ix_(c, c)])) ** 2) / whole
            for c in (features, used)
        )
        return float(max(without / max(with_them, 0.01), 1.0))

    def _unrepeated_loss(self) -> float:
        """Return the share of the variance that the null's fit takes, and replicates cannot.

        They refit with each group's usual Gram matrix. A covariate that changes along the curve,
        or times of its own, give it another at each node.
        """
        first, free, tested = self._regressions[0], self._free, self._tested
        if self._residuals.sums[0].gram_deviations is None or not free.size:
            return 0.0
        (inverse, remainder), bandwidth = self._null_regression(first), self._correction.finest
        efficient, ones = tested @ remainder, np.ones(len(self._residuals.time))
        crossed = [at_each_node(efficient, first.grams_times(np.outer(f, ones))) for f in free.T]
        rows = np.stack(crossed, axis=2).reshape(-1, len(crossed), len(ones))
        taken = np.sum(rows * at_each_node(inverse, first.smoothed(rows, bandwidth)))
        whole = np.sum(efficient @ first.grams * efficient) * len(ones) / len(efficient)
        repeated = np.sum((tested @ first.group_grams @ free) ** 2) / np.sum(tested**2)
        return float(np.clip(ratio(taken, whole) - repeated, 0.0, 0.5))

    def _exact_share(self, time: Array) -> float:
        """Return the exact variance of some curves of the fit, over what the units' rows give."""
        linear_map = GridMap(self.loadings, time, self._residuals.index)
        rows = linear_map.values(self._sandwich.influence)
        norms = column_norms(rows)
        exact = norms * self._sandwich.exact_scale(linear_map, norms)
        return float(np.sum(exact**2) / np.sum(rows**2)) if rows.any() else 1.0
