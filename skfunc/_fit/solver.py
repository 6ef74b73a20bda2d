"""Penalized least squares from sums, with smoothing selected or fixed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.coding import Coding
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.smoothing.automatic import least_risk
from skfunc._fit.smoothing.criteria import Gcv, Problems, Reml, TotalsCriterion
from skfunc._fit.smoothing.newton import Minimum
from skfunc._fit.smoothing.risk import Risk
from skfunc._fit.smoothing.scan import bounds_for
from skfunc._fit.smoothing.search import WarmSearch, descend, is_one_lattice, search
from skfunc._fit.smoothing.subject_cv import SubjectCv
from skfunc._fit.sums import Sums, Totals
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import matvec, penalized_inverse
from skfunc._numerics.sharing import shared
from skfunc._storage import Stored

SUBJECT_CRITERIA = ("subject-cv", "undersmoothed-cv")
CRITERIA = ("auto", "gcv", "reml", *SUBJECT_CRITERIA)
#: A penalty of this share of the total weight only keeps a system from being singular.
SLIGHT_RIDGE = 1e-9

#: Fits a batch of replicates from their totals or, if it must, from their per-subject sums.
Refit = Callable[[Totals, Iterable[Sums]], Array]


@dataclass(frozen=True, eq=False)
class Fit(Stored, record="fit"):
    """`lambdas` are for weights that average 1; `penalty` is for the sums as they are."""

    coef: Array
    lambdas: Array
    penalty: Array
    column_edf: Array
    gcv: float


@dataclass(frozen=True, eq=False)
class Solver(Stored, record="solver"):
    """A model: its columns, the diagonal of each penalty, and a criterion's name or lambdas."""

    index: ColumnIndex
    roughness: Array
    smoothing: str | Array
    #: How much more weight the sums give to differences within subjects than to their means, if
    #: `roughness` has been scaled to match.
    within_scale: float = 1.0
    #: If the penalties are on other columns than these: the way from those to these.
    coding: Coding | None = None

    @property
    def leaves_subjects_out(self) -> bool:
        return isinstance(self.smoothing, str) and self.smoothing in SUBJECT_CRITERIA

    @property
    def is_automatic(self) -> bool:
        return isinstance(self.smoothing, str) and self.smoothing == "auto"

    @property
    def is_free(self) -> Array:
        """Flags the columns that no penalty touches."""
        return self.roughness.sum(axis=0) == 0

    def fit(self, sums: Sums) -> Fit:
        if self.coding is not None:
            return self._fit_coded(sums, self.coding)
        problem = Problems.of(sums.total(), self.index)
        if not isinstance(self.smoothing, str):
            return self._fit_at(problem, self.smoothing)
        bounds = bounds_for(problem.gram[0, 0, 0], self.roughness)
        if self._estimates_risk(sums):
            optimum = self._least_risk(sums, problem)[1]
        elif self.leaves_subjects_out:
            cv = SubjectCv(sums, self.index, self.roughness)
            optimum = search(cv, cv.values, bounds, self.roughness)
        else:
            criterion = self._point_criterion(problem)
            optimum = search(criterion, criterion.values, bounds, self.roughness)
        return self._fit_at(problem, self._lambdas(optimum, sums, problem.mean_weight[0]))

    def _fit_coded(self, sums: Sums, coding: Coding) -> Fit:
        if isinstance(self.smoothing, str):
            fit = self.recoded().fit(coding.recoded(sums, self.index))
            fit = replace(fit, lambdas=fit.lambdas[coding.shared])
        else:
            problem = Problems.of(sums.total(), self.index).recoded(coding.matrix)
            fit = self._fit_at(problem, self.smoothing)
        return replace(fit, coef=coding.matrix @ fit.coef)

    def recoded(self) -> "Solver":
        """Return the solver for the columns of `coding`."""
        if self.coding is None or not isinstance(self.smoothing, str):
            return replace(self, coding=None)
        return replace(self, roughness=self.coding.merged(self.roughness), coding=None)

    def _estimates_risk(self, sums: Sums) -> bool:
        return self.is_automatic and sums.n_subjects > 1

    def _least_risk(self, sums: Sums, problem: Problems) -> tuple[Risk, Minimum]:
        light = tuning.PILOT_PENALTY * problem.mean_weight[0] * self.light_lambdas(sums)
        return least_risk(sums, self.index, problem, self.roughness, self.is_across(), light)

    def _lambdas(self, optimum: Minimum, sums: Sums, mean_weight: float) -> Array:
        lambdas = np.exp(optimum.log_lambda[0]) / mean_weight
        if self.smoothing == "undersmoothed-cv":
            # CV often sends lambda to infinity on a curvature that it cannot detect. Dividing does
            # not undo that, so there is a cap too.
            return np.minimum(
                lambdas / tuning.UNDERSMOOTHING, tuning.PENALTY_CAP * self.one_subject(sums)
            )
        return lambdas

    def one_subject(self, sums: Sums) -> Array:
        """Return the lambdas at which the average column's penalty is one subject's weight."""
        typical = self.roughness.sum(axis=1) / np.count_nonzero(self.roughness, axis=1)
        return sums.count.sum() / sums.n_subjects / typical

    @property
    def design(self) -> tuple[Any, ...]:
        return self.index.covariate, self.index.time, self.roughness

    @shared(lambda self, sums: (self.design, sums.design))
    def light_lambdas(self, sums: Sums) -> Array:
        """Return lambdas that shrink little: a share of one subject's weight on the average column.

        The data say much less than their weight about the curve of a rare level, or of a covariate
        that lies far from zero. Such a term's lambda is lowered by its variance inflation factor.
        """
        free = np.unique(self.index.covariate[self.is_free])
        constants = replace(self.index, covariate=free, time=np.zeros_like(free))
        moments = sums.total().gram(constants)[0]
        moments = moments / moments[0, 0]
        shares = np.ones(self.index.n_covariate)
        shares[free] = 1 / np.diag(np.linalg.inv(moments + 1e-14 * np.eye(len(free))))
        least = [shares[self.index.covariate[values > 0]].min() for values in self.roughness]
        return tuning.PENALTY_CAP * np.abs(least) * self.one_subject(sums)

    def undersmoothed(self, fit: Fit, sums: Sums) -> Fit:
        """Fit again with so little penalty that its bias is small beside its standard error."""
        light = self.light_lambdas(sums)
        # Some penalty must bridge gaps in the data, or the band there is without bound.
        least = (
            np.where(self.is_across(), tuning.LEAST_PENALTY_ACROSS, 0.0) + 1e-6 * sums.n_subjects
        )
        lambdas = np.maximum(np.minimum(fit.lambdas / tuning.UNDERSMOOTHING, light), least * light)
        return self._fit_at(Problems.of(sums.total(), self.index), lambdas)

    def is_across(self) -> Array:
        """Flag the penalties that smooth across a covariate, and not along time."""
        is_smooth_in_time = np.isin(self.index.time, self.index.time[self.is_free])
        return self.roughness[:, is_smooth_in_time].sum(axis=1) > 0

    def _fit_at(self, problem: Problems, lambdas: Array) -> Fit:
        weight, count = problem.mean_weight[0], problem.count[0]
        penalty = weight * lambdas @ self.roughness
        inverse = penalized_inverse(problem.gram, penalty)[0][0]
        coef = inverse @ problem.rhs[0]
        column_edf = 1 - penalty * np.diag(inverse)
        rss = max(problem.squares[0] - coef @ (problem.rhs[0] + penalty * coef), 0.0) / weight
        freedom = count - column_edf.sum()
        gcv = count * rss / freedom**2 if freedom > 0 else np.inf
        return Fit(coef, lambdas, penalty, column_edf, float(gcv))

    def refitter(self, typical: Sums, fit: Fit | None = None) -> Refit:
        """Prepare to fit many data sets like `typical`, whose `fit` may be known already.

        A data set that cannot be fitted gives NaN. Under "auto", each has its own lambdas, but all
        share the noise of `typical`.
        """
        if not isinstance(self.smoothing, str):
            return partial(self._refit_fixed, self.smoothing @ self.roughness)
        if self.leaves_subjects_out:
            return self._refit_subjects
        if (coding := self.coding) is None:
            return partial(self._refit_totals, self._warm_search(typical, fit))
        if fit is not None:
            fit = replace(fit, lambdas=fit.lambdas[np.unique(coding.shared, return_index=True)[1]])
        warm = self.recoded()._warm_search(coding.recoded(typical, self.index), fit)
        return partial(self._refit_totals, warm)

    def _warm_search(self, typical: Sums, fit: Fit | None) -> WarmSearch:
        problem = Problems.of(typical.total(), self.index)
        bounds = bounds_for(problem.gram[0, 0, 0], self.roughness)
        criterion = (
            self._least_risk(typical, problem)[0]
            if self._estimates_risk(typical)
            else self._point_criterion(problem)
        )
        if fit is not None:
            centre = np.log(fit.lambdas * problem.mean_weight[0])
        elif is_one_lattice(self.roughness):
            centre = (bounds.inner_lower + bounds.inner_upper) / 2
        else:
            centre = descend(criterion, criterion.values, bounds).log_lambda[0]
        return WarmSearch(criterion, centre, bounds)

    def _point_criterion(self, problem: Problems) -> TotalsCriterion:
        """Return REML if it was asked for, or else GCV, which "auto" uses for a single subject."""
        return (Reml if self.smoothing == "reml" else Gcv)(problem, self.roughness)

    def _refit_fixed(self, penalty: Array, totals: Totals, each: Iterable[Sums]) -> Array:
        def solve(problems: Problems) -> Array:
            inverse, _ = penalized_inverse(problems.gram, problems.mean_weight[:, None] * penalty)
            return matvec(inverse, problems.rhs)

        return self.solved(totals, solve)

    def _refit_totals(self, warm: WarmSearch, totals: Totals, each: Iterable[Sums]) -> Array:
        return self.solved(totals, lambda problems: warm(problems).coef)

    def solved(self, totals: Totals, solve: Callable[[Problems], Array]) -> Array:
        """Apply `solve` to the columns on which the penalties are diagonal."""
        problems = Problems.of(totals, self.index)
        if self.coding is None:
            return solve(problems)
        return solve(problems.recoded(self.coding.matrix)) @ self.coding.matrix.T

    def _refit_subjects(self, totals: Totals, each: Iterable[Sums]) -> Array:
        return np.array([self.fit(sums).coef for sums in each])
