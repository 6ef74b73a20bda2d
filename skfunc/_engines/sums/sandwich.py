"""Each unit's influence on the undersmoothed fit, and how the units add up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import count, islice
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from skfunc._engines.sums.matching import Matching
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import LinearMap, standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, evenly, ratio, row_dot, sum_by, summing
from skfunc._numerics.linalg import penalized_inverse, scaled_whitener
from skfunc._statistics.estimate import satterthwaite

#: More subjects than this are merged into as many groups, which give the shape of the noise.
MOST_GROUPS = 200
#: With no subject's share of the edf above this, many subjects are behind any answer.
_SLIGHT_EDF = 0.02
#: Degrees of freedom are worked out at about this many of an answer's values, and interpolated.
_N_JUDGED = 128
#: The series for CR2 stops here, which enlarges a residual by a factor of 10 at most.
_MOST_TERMS = 78


class Sandwich(ABC):
    """The covariance of a fit, as the cross-product of `influence`, which has a row for each unit.

    Scores are added up by group of subjects, in one or two `ways`. `rows` turns those, stacked,
    into the units.
    """

    #: A group's residuals are multiplied by (I - its block of the hat matrix) to minus this power.
    exponent: ClassVar[float]
    influence: Array
    #: That of the coefficients, from single subjects and not from groups.
    covariance: Array
    #: The place of each row among the random numbers that all channels share.
    slots: Array

    def __init__(self, fit: SumsModel, ways: list[Array]) -> None:
        self.fit, self.ways, self.inverse = fit, ways, fit.inverse()
        self.residuals = fit.population().errors

    @property
    def influence_of_curves(self) -> Array:
        """The same, were the leverage of terms that are constant in time left uncorrected."""
        return self.influence

    @abstractmethod
    def rows(self, values: Array) -> Array:
        """Return the units' values, from the groups' (groups, ...)."""

    def score_rows(self, scores: Array, features: Array) -> Array:
        """Return the units' scores, from the groups' (groups, `features`, times)."""
        return self.rows(scores)

    @abstractmethod
    def exact_scale(self, linear_map: LinearMap, norms: Array) -> Array | float:
        """Return the factor that makes exact these `norms` of the map of `influence`."""

    def widening(self, linear_map: LinearMap, curve_length: int) -> float:
        return 1.0

    def degrees_of_freedom(self, linear_map: LinearMap, curve_length: int, rows: Array) -> Array:
        """Return those of each value of a map, on which the units have the influence `rows`."""
        n_curves = len(linear_map) // curve_length
        curves, times, loadings = self._judged(linear_map, curve_length)
        shares = variance_shares(self.fit, loadings.reshape(-1, len(self.inverse)))
        shares = shares.reshape(len(curves), len(times), -1)
        if self.fit.data.has_like_times:
            shares, times = shares.mean(axis=1, keepdims=True), times[:1]

        def observed() -> Array:
            squares = rows.reshape(len(rows), n_curves, -1)[:, curves] ** 2
            return np.einsum("ict,ct->ci", squares, ratio(1 / curve_length, squares.sum(axis=0)))

        inverse_df = 1 / self._df(shares, observed, linear_map, curves).clip(1e-3, 1e9)
        along = _interpolation(times, curve_length)
        return 1 / (_interpolation(curves, n_curves) @ (along @ inverse_df.T).T).ravel()

    @abstractmethod
    def _df(
        self, shares: Array, observed: Callable[[], Array], linear_map: LinearMap, curves: Array
    ) -> Array:
        """Return the degrees of freedom of some `curves` of a map, at some times.

        `shares` (curves, times, subjects) are those of the variance under like errors, and
        `observed` gives those (curves, units) that the residuals show.
        """

    def _judged(self, linear_map: LinearMap, curve_length: int) -> tuple[Array, Array, Array]:
        """Choose some of a map's curves and times, and return L A⁻¹ there."""
        n_curves, is_alike = len(linear_map) // curve_length, self.fit.data.has_like_times
        count = 3 if is_alike else int(np.clip(_N_JUDGED // n_curves, 4, 16))
        times = evenly(curve_length, count)
        curves = evenly(n_curves, max(_N_JUDGED // len(times), 1))
        if curve_length > len(times):
            linear_map = linear_map.along(sparse.eye_array(curve_length, format="csr")[times])
        loadings = linear_map.values(self.inverse).T.reshape(n_curves, len(times), -1)
        return curves, times, loadings[curves]


class IndependentSandwich(Sandwich):
    """The bias-reduced sandwich CR2 of independent subjects (Bell and McCaffrey 2002)."""

    exponent = 0.5

    def __init__(self, fit: SumsModel, group: Array, slots: Array, pools_errors: bool) -> None:
        super().__init__(fit, [group])
        self._group, self._n_groups, data = group, len(slots), fit.data
        self._is_slight = data.edf_shares(fit.solver.index, self.inverse).max() < _SLIGHT_EDF
        self._matching = None
        if not self._is_slight and (pools_errors or fit.solver.is_across().any()):
            classes = None if pools_errors else self.classes
            self._matching = Matching.of(fit, self.leverage, classes, group)
        by_subject = self._influence(np.ones(len(self.inverse), dtype=bool))
        self.influence = self._by_group(by_subject)
        self._random_covariance = by_subject.T @ by_subject
        self.covariance = fit.floored(self._random_covariance)
        # Matched rows take random numbers that no channel's subjects have.
        self.slots = np.append(slots, 2 * MOST_GROUPS + np.arange(len(self.influence) - len(slots)))

    @property
    def is_merged(self) -> bool:
        return self._n_groups < len(self._group)

    @cached_property
    def influence_of_curves(self) -> Array:
        solver = self.fit.solver
        is_rough = ~np.isin(solver.index.time, solver.index.time[solver.is_free])
        has_curve = np.isin(solver.index.covariate, solver.index.covariate[is_rough])
        return self.influence if has_curve.all() else self._by_group(self._influence(has_curve))

    def _influence(self, columns: Array) -> Array:
        """Return the subjects' influence, and the matched rows, with CR2 for these columns."""
        fit, index, inverse = self.fit, self.fit.solver.index, self.inverse
        if not columns.all():
            inverse, own = np.zeros_like(inverse), np.ix_(columns, columns)
            inverse[own] = penalized_inverse(fit.gram()[own][None], fit.fit.penalty[columns])[0][0]
        # Under a penalty, residuals shrink by 2H - H², not by H.
        shrinker = inverse + inverse * fit.fit.penalty @ inverse
        first = index.pick(self.residuals.subject_cross) @ shrinker
        restored = inverse_root_series(self.residuals, index, shrinker, first, start=1)
        scores = self.residuals.plus(self.residuals.fitted(index, restored)).subject_cross
        if self._matching is not None:
            scores = self._matching.of_subjects(scores)
        return index.pick(scores) @ self.inverse

    def _by_group(self, rows: Array) -> Array:
        own, matched = np.split(rows, [len(self._group)])
        return np.vstack([sum_by(self._group, own, self._n_groups), matched])

    def rows(self, values: Array) -> Array:
        n_matched = len(self.influence) - self._n_groups
        return np.concatenate([values, np.zeros((n_matched, *values.shape[1:]))])

    def score_rows(self, scores: Array, features: Array) -> Array:
        if self._matching is None or features[0] != 0:
            return self.rows(scores)
        return self._matching.of_groups(scores, features)

    def exact_scale(self, linear_map: LinearMap, norms: Array) -> Array | float:
        if not self.is_merged:
            return 1.0
        return ratio(standard_errors(linear_map, self._random_covariance), norms)

    @cached_property
    def leverage(self) -> Array:
        """The share of each subject's errors that the fit absorbs, where that is largest."""
        data, index = self.fit.data, self.fit.solver.index
        if self._is_slight:
            return np.full(data.n_subjects, 1 / data.n_subjects)
        used, is_constant = np.unique(index.covariate), index.time == 0
        grams = data.feature_grams[np.ix_(np.arange(data.n_subjects), used, used)]
        penalty = np.zeros(index.n_covariate)
        penalty[index.covariate[is_constant]] = self.fit.fit.penalty[is_constant]
        scale = scaled_whitener(grams.sum(axis=0) + np.diag(penalty[used]))
        return np.linalg.eigvalsh(scale.T @ grams @ scale)[:, -1].clip(0, 1)

    @cached_property
    def classes(self) -> Array:
        """Number the subjects that share their levels of the factors between subjects."""
        varies = self.fit.data.within_features()[1]
        between = np.round(self.fit.data.mean_features[:, ~varies], 9)
        levels = [column for column in between.T if len(np.unique(column)) <= 2]
        return np.unique(levels, axis=1, return_inverse=True)[1].ravel()

    def degrees_of_freedom(self, linear_map: LinearMap, curve_length: int, rows: Array) -> Array:
        if self._is_slight:
            return np.full(len(linear_map), len(self._group) - 1.0)
        return super().degrees_of_freedom(linear_map, curve_length, rows)

    def _df(
        self, shares: Array, observed: Callable[[], Array], linear_map: LinearMap, curves: Array
    ) -> Array:
        classes, matching = self.classes, self._matching
        if matching is not None:
            shares = matching.passed_on(shares)
        if not self.is_merged and np.bincount(classes).min() > 1 and classes.any():
            # As in Welch's test, each class of subjects counts by the variance that it shows.
            whose = np.argsort(self._group)
            whose = whose if matching is None else np.append(whose, matching.neighbours)
            shown = observed()
            seen = shown @ summing(classes[whose[: shown.shape[1]]]).T
            weights = ratio(seen, shares.mean(axis=1) @ summing(classes).T)
            shares = (
                shares * np.where(seen.any(axis=1, keepdims=True), weights, 1)[:, None, classes]
            )
        return satterthwaite(shares, self.leverage)


def inverse_root_series(
    sums: Sums, index: ColumnIndex, inverse: Array, vectors: Array, start: int = 0
) -> Array:
    """Return (I - `inverse` Gᵢ)^(-1/2) times each subject's vector, Gᵢ being its Gram matrix.

    The binomial series needs no matrix for each subject. With `start` = 1, its first term is left
    out, and the vectors are those of the second.
    """
    sizes = np.cumprod([1.0, *(1 - 0.5 / m for m in islice(count(1), _MOST_TERMS))])[start:]
    total, least = sizes[0] * vectors, 1e-8 * np.abs(vectors).max(axis=0)
    for size in sizes[1:]:
        vectors = sums.own_gram_times(index, vectors) @ inverse
        total += size * vectors
        if (np.abs(vectors).max(axis=0) <= np.maximum(least, 1e-6 * least.max())).all():
            break
    return total


def merged_subjects(sums: SumsModel) -> Array:
    """Number groups of subjects, among which any with a large share of the fit stands alone."""
    if sums.data.n_subjects <= MOST_GROUPS:
        return np.arange(sums.data.n_subjects)
    shares = sums.data.edf_shares(sums.solver.index, sums.undersmoothed().inverse())
    is_alone = shares > 2 * shares.sum() / MOST_GROUPS
    # Subjects come sorted by their response, so they are dealt out in a scrambled order.
    group, n_alone = np.empty(len(shares), dtype=np.intp), np.count_nonzero(is_alone)
    group[is_alone] = np.arange(n_alone)
    dealt = np.random.default_rng(0).permutation(len(shares) - n_alone)
    group[~is_alone] = n_alone + dealt % (MOST_GROUPS - n_alone)
    return group


def variance_shares(sums: SumsModel, loadings: Array) -> Array:
    """Return each subject's share of the variance of each row of L A⁻¹, under like errors."""
    data, index = sums.data, sums.solver.index
    if len(data.subject) > len(index) * data.n_subjects and len(loadings) > index.n_covariate:
        # With very many cells, a subject's whole Gram matrix is the shorter way.
        every = data.subject_grams(index, np.arange(data.n_subjects))
        parts = list(np.vstack([row_dot(loadings @ grams, loadings) for _, grams in every]).T)
    else:
        fits = (data.fitted(index, loading) for loading in loadings)
        parts = [data.by_subject(row_dot(curves, data.project(curves))) for curves in fits]
    shares = np.maximum(parts, 0.0)
    return ratio(shares, shares.sum(axis=1, keepdims=True))


def _interpolation(known: Array, length: int) -> Any:
    """Return the matrix that joins values at some positions by straight lines."""
    if len(known) == 1:
        return np.ones((length, 1))
    places = np.interp(np.arange(length), known, np.arange(len(known)))
    left, rows = np.minimum(places.astype(int), len(known) - 2), np.tile(np.arange(length), 2)
    weights = np.r_[left + 1 - places, places - left]
    return sparse.csr_array((weights, (rows, np.r_[left, left + 1])), (length, len(known)))
