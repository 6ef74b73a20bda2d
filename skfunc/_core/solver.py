"""Penalized least squares from sums, with smoothing selected or fixed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skfunc._core.arrays import Array
from skfunc._core.criteria import Gcv, Problems, Reml
from skfunc._core.layout import Layout
from skfunc._core.leave_out import SubjectCv
from skfunc._core.linalg import penalized_inverse, times
from skfunc._core.newton import Limits, Minimum, minimize
from skfunc._core.search import WarmSearch, can_scan_axes, limits_for, point_values, search
from skfunc._core.sums import Sums, Totals

_POINT_CRITERIA: dict[str, type[Gcv] | type[Reml]] = {"gcv": Gcv, "reml": Reml}
CRITERIA = (*_POINT_CRITERIA, "subject-cv")

#: Fits a batch of replicates from their totals or, if it must, from their per-subject sums.
Refit = Callable[[Totals, Iterable[Sums]], Array]


@dataclass(frozen=True, eq=False)
class Fit:
    """`lambdas` are for weights that average 1; `penalty` is for the sums as they are."""

    coef: Array
    lambdas: Array
    penalty: Array
    column_edf: Array
    gcv: float


@dataclass(frozen=True, eq=False)
class Solver:
    """A model: its columns, the diagonal of each penalty, and a criterion's name or lambdas."""

    layout: Layout
    roughness: Array
    smoothing: str | Array

    def fit(self, sums: Sums) -> Fit:
        problem = Problems.of(sums.total(), self.layout)
        weight, count = problem.mean_weight[0], problem.count[0]
        if isinstance(self.smoothing, str):
            lambdas = np.exp(self._search(sums, problem)[0].log_lambda[0]) / weight
        else:
            lambdas = self.smoothing
        penalty = weight * lambdas @ self.roughness
        inverse = penalized_inverse(problem.gram, penalty)[0][0]
        coef = inverse @ problem.rhs[0]
        column_edf = 1 - penalty * np.diag(inverse)
        rss = max(problem.squares[0] - coef @ (problem.rhs[0] + penalty * coef), 0.0) / weight
        freedom = count - column_edf.sum()
        gcv = count * rss / freedom**2 if freedom > 0 else np.inf
        return Fit(coef, lambdas, penalty, column_edf, float(gcv))

    def refitter(self, typical: Sums) -> Refit:
        """Prepare to fit many data sets like `typical`. One that cannot be fitted gives NaN."""
        if not isinstance(self.smoothing, str):
            return partial(self._refit_fixed, self.smoothing @ self.roughness)
        problem = Problems.of(typical.total(), self.layout)
        optimum, limits = self._search(typical, problem)
        if self.smoothing == "subject-cv":
            return partial(self._refit_subjects, optimum.log_lambda, limits)
        criterion = _POINT_CRITERIA[self.smoothing](problem, self.roughness)
        return partial(self._refit_totals, WarmSearch(criterion, optimum, limits))

    def _search(self, sums: Sums, problem: Problems) -> tuple[Minimum, Limits]:
        limits = limits_for(problem.gram[0], self.roughness)
        scan_axes = can_scan_axes(self.roughness)
        if self.smoothing == "subject-cv":
            cv = SubjectCv(sums, self.layout, self.roughness)
            return search(cv, lambda points: cv(points, points).value, limits, scan_axes), limits
        criterion = _POINT_CRITERIA[str(self.smoothing)](problem, self.roughness)
        return search(criterion, partial(point_values, criterion), limits, scan_axes), limits

    def _refit_fixed(self, penalty: Array, totals: Totals, each: Iterable[Sums]) -> Array:
        problems = Problems.of(totals, self.layout)
        inverse, _ = penalized_inverse(problems.gram, problems.mean_weight[:, None] * penalty)
        return times(inverse, problems.rhs)

    def _refit_totals(self, warm: WarmSearch, totals: Totals, each: Iterable[Sums]) -> Array:
        return warm(Problems.of(totals, self.layout)).coef

    def _refit_subjects(
        self, start: Array, limits: Limits, totals: Totals, each: Iterable[Sums]
    ) -> Array:
        criteria = (SubjectCv(sums, self.layout, self.roughness) for sums in each)
        only = np.zeros(1, dtype=int)
        return np.vstack([minimize(criterion, only, start, limits).coef for criterion in criteria])
