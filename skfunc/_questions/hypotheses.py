"""Hypotheses: linear constraints on a model's coefficients, and the fit that obeys them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skfunc._design.term_function import term_constraints
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import DenseMap
from skfunc._fit.solver import SLIGHT_RIDGE, Solver
from skfunc._fit.sums import Sums
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, ratio
from skfunc._numerics.linalg import complement, orthonormal, scaled_whitener
from skfunc._numerics.sharing import shared


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That `constraints` times the coefficients is 0."""

    constraints: Array
    #: If it says that some curves are 0: their loadings on the covariate features.
    loadings: Array | None = None
    #: If those are averages over the study: what each of some groups of subjects adds to them.
    pulls: Callable[[Any], Array] | None = None
    index: ColumnIndex | None = None

    @classmethod
    def of_curves(
        cls,
        loadings: Array,
        index: ColumnIndex,
        pulls: Callable[[Any], Array] | None = None,
        flat: bool = False,
    ) -> "Hypothesis":
        """The curves are 0 or, with `flat`, at any one level."""
        at_time = np.arange(index.n_time)[:, None] == index.time
        at_time[0] &= not flat
        constraints = (loadings[:, None, index.covariate] * at_time).reshape(-1, len(index))
        return cls(constraints, loadings, pulls, index)

    def added_influence(self, groups: Any, coef: Array) -> Array | None:
        """Return what each group adds to the constraints' values by other ways than the fit."""
        if self.pulls is None or self.index is None:
            return None
        added = self.pulls(groups) @ self.index.spread(coef)
        return added.reshape(len(added), -1)


class NullFit:
    """Least squares under a hypothesis, with hardly any penalty.

    Attributes
    ----------
    system, inverse, root : (p, p)
        The Gram matrix A, its inverse, and a matrix R with R R' = A⁻¹.
    basis, directions : (any, p)
        Orthonormal rows that span the null; and rows that span the rest, orthonormal under A.
    projector : (p, p)
        What takes scores to the null's coefficients.
    tested : (any, p)
        The `directions`, with less weight on the rougher ones. That buys power against smooth
        effects, and under the null it can bias nothing.
    """

    def __init__(self, hypothesis: Hypothesis, sums: Sums, solver: Solver) -> None:
        lambdas, self._gram = solver.light_lambdas(sums), sums.total().gram(solver.index)[0]
        weight = self._gram[0, 0] / sums.count.sum()
        light = weight * lambdas @ solver.roughness
        ridge = 1e-3 * np.maximum(light, SLIGHT_RIDGE * np.diag(self._gram))
        self.system = self._gram + np.diag(ridge)
        self.root = scaled_whitener(self.system, 0.0)
        self.inverse = self.root @ self.root.T
        sizes = np.linalg.norm(hypothesis.constraints, axis=1, keepdims=True)
        rows = orthonormal(ratio(hypothesis.constraints, sizes * (sizes > 1e-9 * sizes.max())).T)
        whitened = np.linalg.qr(self.root.T @ rows)[0]
        self.basis, self.directions = complement(rows).T, (self.root @ whitened).T
        self.projector = self.inverse - self.directions.T @ self.directions
        is_tested = np.abs(rows).max(axis=1) > 1e-9
        self.penalty_across = lambdas * solver.is_across() @ solver.roughness * is_tested
        penalty = self.root.T * (light * is_tested) @ self.root
        self.tested = smooth_first(whitened.T, penalty) @ self.root.T
        self._constraints = hypothesis.constraints

    @staticmethod
    @shared(lambda hypothesis, sums, solver: (hypothesis.constraints, sums.design, solver.design))
    def of(hypothesis: Hypothesis, sums: Sums, solver: Solver) -> "NullFit":
        return NullFit(hypothesis, sums, solver)

    @property
    def linear_map(self) -> DenseMap:
        """The tested directions of a fit, which are 0 under the null."""
        return DenseMap(self.tested @ self.system)

    @property
    def from_constraints(self) -> Array:
        """The matrix that takes the values of the constraints to those of the tested directions."""
        return self.tested @ self.system @ np.linalg.pinv(self._constraints, 1e-9)

    def excess(self, coef: Array, score: Array) -> Array:
        """Return a fit less the null's, given the total score of its residuals."""
        excess = coef - self.projector @ (score + self._gram @ coef)
        # The second pass removes what the ridge left, which a large mean would make an effect.
        return excess - self.projector @ (score + self._gram @ excess)


def smooth_first(directions: Array, penalty: Array) -> Array:
    """Turn orthonormal rows to the penalty's own axes, and weight the j-th rough one less.

    Its roughness is about j⁴ times the first's, and its square gets the weight 1 / (1 + j).
    """
    roughness, axes = np.linalg.eigh(directions @ penalty @ directions.T)
    roughness *= roughness > 1e-9 * np.abs(penalty).max()
    order = (roughness / roughness[roughness > 0].min(initial=np.inf)) ** 0.25
    return np.sqrt((1 + order[0]) / (1 + order))[:, None] * axes.T @ directions


def nested_null(gram: Array, size: int, extra: Array) -> Hypothesis:
    """Return the hypothesis that a smaller model is enough.

    `gram` is that of the larger model's `size` columns and then the smaller one's. The smaller one
    cannot fit the columns `extra`, but it may hold mixtures of them, as a line holds its shift.
    """
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-12 * gram[0, 0]))
    gram = gram / np.outer(scale, scale)
    explained = gram[extra, size:] @ scaled_whitener(gram[size:, size:], 1e-13)
    whitener = scaled_whitener(gram[np.ix_(extra, extra)], 1e-13)
    left, axes = np.linalg.eigh(
        np.eye(whitener.shape[1]) - whitener.T @ explained @ explained.T @ whitener
    )
    held = whitener @ axes[:, left < 1e-9] / scale[extra, None]
    constraints = np.zeros((len(extra) - held.shape[1], size))
    constraints[:, extra] = complement(held).T
    return Hypothesis(constraints)


def term_hypotheses(model: FittedModel) -> Iterator[tuple[str, Hypothesis]]:
    """Yield the name of every term but the mean curve, and the hypothesis that it is 0."""
    terms = model.terms
    first_of = {spec.family: term for term, spec in reversed(list(enumerate(terms.specs)))}
    # A covariate's curve includes its shift, so it speaks for a linear term of the same name.
    first_of |= {spec.family: term for term, spec in reversed(terms.splines.items())}
    for name in sorted(first_of, key=first_of.__getitem__):
        constraints, extra = term_constraints(terms, name)
        if len(extra):
            yield name, Hypothesis(constraints)
