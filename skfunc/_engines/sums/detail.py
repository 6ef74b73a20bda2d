"""What a fit misses in time: fits of its residuals on finer bases, up to the nodes themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded

from skfunc import _tuning as tuning
from skfunc._design.basis_functions import Rough
from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._design.time_sums import TimeSums, time_sums
from skfunc._engines.replicates.subject_scores import inflation_for
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solved import SumsModel
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._models.estimation import mean_weight
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import CACHE, Array, ratio, sum_by
from skfunc._numerics.bspline import DEGREE
from skfunc._numerics.linalg import square_root
from skfunc._storage import Stored

#: Subjects are merged into about this many groups, which is enough to gauge the noise.
MOST_GROUPS = 200


class Refinement(NamedTuple):
    """The change of a fit on a finer basis, and of each group's influence on it, at the nodes."""

    change: Array
    influence: Array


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


@dataclass(frozen=True, eq=False)
class Detail(Stored, record="detail"):
    """The residuals of an undersmoothed fit under independence, by group of subjects and by node.

    A finer fit gives each of the nodes' features a function of time, with the penalty across
    covariates and none along time. Its influence is told apart from that of the first fit.
    """

    nodes: Nodes
    sums: TimeSums
    #: The model's functions of time at the nodes, and its columns.
    time: Array
    index: ColumnIndex
    #: The first fit, and each group's influence on it.
    coef: Array
    influence: Array
    #: The penalty across covariates on each of the nodes' features.
    penalty: Array
    #: The number of B-splines in the model's own basis.
    first_size: int
    has_slopes: bool
    #: For counts and binary curves, the information that one event gives; otherwise 0.
    one_event: float

    @classmethod
    def of(
        cls,
        light: SumsModel,
        offset: float,
        model: FittedModel,
        design: Design,
        Y: Response,
        units: Units,
        group: Array,
    ) -> "Detail | None":
        """`light` has no correlation, and `group` gives the group of each subject."""
        solver, index, n_groups = light.solver, light.solver.index, int(group.max()) + 1
        fitted = Factored.of([design], [model.terms])
        nodes = Nodes.of(model.terms, fitted, max(CACHE // (n_groups * index.n_covariate), 256))
        if nodes is None:
            return None
        coef = light.fit.coef + offset * (np.arange(len(index)) == 0)
        sums = time_sums(
            fitted,
            coef,
            nodes,
            Y,
            units.regrouped(group[units.subject]),
            model.family,
            light.pseudo_rate,
        )
        scores = index.pick(light.population().errors.subject_cross)
        across = (
            (light.fit.lambdas * solver.is_across()) @ solver.roughness * mean_weight(light.data)
        )
        return cls(
            nodes,
            sums,
            nodes.time_features(model.terms),
            fitted.indexes[0],
            coef,
            sum_by(group, scores, n_groups) @ light.inverse(),
            across[nodes.columns],
            _size_in_time(model.terms, nodes),
            not light.data.has_one_cell_each,
            light.one_event,
        )

    @property
    def rounding(self) -> float:
        """The size of a change that may be nothing but rounding."""
        return float(1e-8 * np.abs(self.coef[1:]).max() + 1e-14 * abs(self.coef[0]))

    @cached_property
    def _refinements(self) -> dict[int, tuple[Any, Array]]:
        return {}

    def refinement(self, size: int) -> Refinement:
        if size not in self._refinements:
            self._refinements[size] = self._fit(size)
        basis, coefs = self._refinements[size]
        curves = coefs if basis is None else coefs.reshape(-1, size) @ basis.T
        curves = curves.reshape(len(coefs), -1)
        return Refinement(curves[:1], curves[1:])

    @cached_property
    def _penalized_grams(self) -> Array:
        shares = self.sums.exposure.sum(axis=0) / self.sums.exposure.sum()
        return self.sums.node_grams + shares[:, None, None] * np.diag(self.penalty)

    @cached_property
    def _unexplained(self) -> Array:
        """Scores at the nodes that the first fit leaves: in all, and in each group's influence."""
        features, sums = self.nodes.features, self.sums
        # The residuals are those of the first fit, so only its penalty is still to be paid.
        curves = self.index.spread(np.vstack([self.coef, self.influence])) @ self.time.T
        paid = (self._penalized_grams - sums.node_grams).diagonal(axis1=1, axis2=2).T
        total = sums.scores.sum(axis=0) - paid * curves[0, features]
        taken = self._penalized_grams @ curves[1:, features].transpose(2, 1, 0)
        return np.concatenate([total[None], sums.scores - taken.transpose(2, 1, 0)])

    @cached_property
    def _shared(self) -> Array:
        """For each feature and node, the part of its scores that a free mean there would take.

        Where many subjects share a node, they are compared within it. Otherwise whatever the basis
        misses of the mean would pass for a difference between those with other times.
        """
        exposure, means = self.sums.exposure, self.sums.node_grams[:, 0]
        if self.nodes.features[0] != 0 or self._is_even:
            return np.zeros(means.T.shape)
        shares = 1 - ratio(tuning.FEW_AT_A_NODE, _effective_count(exposure)).clip(0.03, 1) ** 2
        return shares * ratio(means.T, means[:, 0])

    def _fit(self, size: int) -> tuple[Any, Array]:
        """Return a basis, and its coefficients for the change and for each group's influence."""
        sums, basis = self.sums, self.basis(size)
        shared = self._shared * (size < basis.shape[0])
        leverage, trust = self._leverages(basis)
        trust = np.minimum(trust, self._trust_in_events(basis))
        grams = self._penalized_grams - shared.T[:, :, None] * sums.node_grams[:, :1]
        solver = _solver(basis, grams, (1 - trust) / (trust + 1e-6))

        def solve(scores: Array) -> Array:
            return solver(scores - shared * scores[:, :1] if shared.any() else scores)

        start: Array = np.zeros((2, 1, 1))
        scores = self._unexplained
        if size == basis.shape[0] and len(self.sizes) > 1 and not self._is_even:
            # What a node's own data leave open is taken from the finest basis.
            start = np.vstack(self.refinement(self.sizes[-2])).reshape(scores.shape)
            scores = scores - (grams @ start.T).T
        change = start[:1] + solve(scores[:1])
        # A group's own Gram matrix is taken to follow its exposure over time.
        fitted = sums.group_grams @ (change[0] @ basis.T) * self._exposure[:, None]
        influence = start[1:] + solve(scores[1:] - fitted)
        influence *= inflation_for(leverage, self.has_slopes)[:, None]
        return basis if size < basis.shape[0] else None, np.concatenate([change, influence])

    def basis(self, size: int) -> sparse.csr_array:
        times = self.nodes.times
        if size == len(times):
            return sparse.eye_array(size, format="csr")
        position, knots = (times - times[0]) / np.ptp(times), np.arange(-DEGREE, size + 1.0)
        return sparse.csr_array(
            BSpline.design_matrix(position * (size - DEGREE), knots, DEGREE, True)
        )

    @cached_property
    def _exposure(self) -> Array:
        return self.sums.exposure / np.maximum(
            self.sums.exposure.sum(axis=1, keepdims=True), 1e-300
        )

    @cached_property
    def _is_even(self) -> bool:
        """Whether all groups are exposed alike over time."""
        return bool(np.ptp(self._exposure, axis=0).max() < 1e-9 / len(self.nodes.times))

    @cached_property
    def _shares_present(self) -> dict[int, float]:
        return {}

    def share_present(self, size: int) -> float:
        """Return the share of the groups that, in effect, have data under a typical function."""
        if self._is_even:
            return 1.0
        if size not in self._shares_present:
            exposure = self.sums.exposure
            local = exposure @ self.basis(max(size, DEGREE + 1))
            typical = np.median(_effective_count(local[:, local.any(axis=0)]))
            self._shares_present[size] = min(typical / _effective_count(exposure.sum(axis=1)), 1.0)
        return self._shares_present[size]

    @cached_property
    def _usual_leverages(self) -> Array:
        """The eigenvalues of each group's hat matrix, were all times sampled alike."""
        root = square_root(np.linalg.inv(_ridged(self._penalized_grams.sum(axis=0)[None]))[0])
        return np.linalg.eigvalsh(root @ self.sums.group_grams @ root)

    @property
    def shrinkage(self) -> Array:
        """About the share of each group's error that the fit leaves in its residuals."""
        return 1 - self._usual_leverages[:, -1].clip(0, 0.9)

    def _local_inverses(self, basis: Any) -> Array:
        """Return the inverse of the features' Gram matrix under each basis function, as a row."""
        grams = self._penalized_grams
        local = (basis.T @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])
        return np.linalg.inv(_ridged(local)).reshape(len(local), -1)

    def _trust_in_events(self, basis: Any) -> Array | float:
        """A finer fit is one Newton step, which overshoots where the model expects few events."""
        if not self.one_event:
            return 1.0
        typical = self.sums.node_grams.sum(axis=0) / self.sums.exposure.sum()
        events = 1 / (self._local_inverses(basis) @ typical.ravel()) / self.one_event
        return np.interp(events, tuning.EVENTS_FOR_DETAIL, [0.0, 1.0])

    def _leverages(self, basis: Any) -> tuple[Array, Array]:
        """Return each group's leverage on each basis function, and how far to trust the function.

        Where few subjects have data, the detail would be their own noise, and show no error.
        """
        grams, hats = self.sums.group_grams, self._usual_leverages
        traces = grams.reshape(len(grams), -1) @ self._local_inverses(basis).T
        usual = hats[:, -1:].clip(0, 1)
        leverage = (
            usual * (self._exposure @ basis) * traces / (hats.sum(axis=1, keepdims=True) + 1e-300)
        )
        excess = ((leverage - usual) / (1.02 - usual)).max(axis=0)
        trust = np.interp(excess, tuning.EXCESS_LEVERAGE, [1.0, 0.0])
        return np.clip(usual + trust * (leverage - usual), 0, 1), trust

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The sizes of the finer bases that the data can bear, up to the number of nodes."""
        first, n_nodes = self.first_size, len(self.nodes.times)
        sizes = [
            n for n in (first * 3 // 2, *(first << k for k in range(1, 10))) if n < n_nodes / 1.3
        ]
        if self._is_even:
            return (*sizes, n_nodes)
        return tuple(
            takewhile(
                lambda n: self._leverages(self.basis(n))[1].mean() > tuning.LEAST_TRUST,
                (*sizes, n_nodes),
            )
        )

    @property
    def reaches_nodes(self) -> bool:
        """Whether the data bear a free value at every node, which leaves no bias of a basis."""
        return len(self.nodes.times) in self.sizes


def _effective_count(exposure: Array) -> Array:
    return ratio(exposure.sum(axis=0) ** 2, np.sum(exposure**2, axis=0))


def _size_in_time(terms: Parametrization, nodes: Nodes) -> int:
    rough = (f for j in nodes.columns for f in terms.columns[j].product if isinstance(f, Rough))
    return min(f.margin.size for f in rough if f.variable == nodes.key)


def _ridged(grams: Array) -> Array:
    """Keep Gram matrices from being singular where there are no data, or features are collinear.

    The ridge spares the first feature, so a level with no data gets the same detail as the others.
    """
    typical = grams.mean(axis=0)
    differences = typical - 0.999 * np.outer(typical[0], typical[0]) / typical[0, 0]
    return grams + 1e-9 * differences + 1e-14 * np.trace(typical) * np.eye(len(typical))


def _solver(basis: Any, grams: Array, ridge: Array) -> Callable[[Array], Array]:
    """Return the least-squares fit on a basis, from scores (any number, features, nodes)."""
    (n_nodes, size), k = basis.shape, grams.shape[1]
    n_bands = DEGREE + 1 if size < n_nodes else 1
    banded, basis = np.zeros((n_bands * k, size, k)), basis.tocsc()
    for lag in range(n_bands):
        overlap = basis[:, : size - lag].multiply(basis[:, lag:])
        block = (overlap.T @ grams.reshape(n_nodes, -1)).reshape(-1, k, k)
        block = block if lag else _ridged(block) + ridge[:, None, None] * block.mean(axis=0)
        row, column = np.nonzero(np.tri(k, k=lag * k))
        banded[lag * k + row - column, : size - lag, column] = block[:, row, column].T
    factor = cholesky_banded(banded.reshape(len(banded), -1), lower=True, check_finite=False)

    def solve(scores: Array) -> Array:
        projected = (basis.T @ scores.reshape(-1, n_nodes).T).reshape(size, len(scores), k)
        sides = projected.transpose(1, 0, 2).reshape(len(scores), -1).T
        solution = cho_solve_banded((factor, True), sides, check_finite=False)
        return solution.T.reshape(len(scores), size, k).transpose(0, 2, 1)

    return solve
