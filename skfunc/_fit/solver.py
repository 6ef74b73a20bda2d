"""Penalized least squares from sums, with smoothing selected or fixed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.smoothing.criteria import Gcv, Problems, Reml
from skfunc._fit.smoothing.newton import Minimum, SearchBounds
from skfunc._fit.smoothing.scan import bounds_for
from skfunc._fit.smoothing.search import WarmSearch, descend, is_one_lattice, point_values, search
from skfunc._fit.smoothing.subject_cv import SubjectCv
from skfunc._fit.sums import Sums, Totals
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import matvec, penalized_inverse

_POINT_CRITERIA: dict[str, type[Gcv] | type[Reml]] = {"gcv": Gcv, "reml": Reml}
SUBJECT_CRITERIA = ("subject-cv", "undersmoothed-cv")
CRITERIA = (*_POINT_CRITERIA, *SUBJECT_CRITERIA)
#: "undersmoothed-cv" divides the lambdas of subject CV by this...
_UNDERSMOOTHING = 20.0
#: ...and lets the average column's penalty reach only this share of one subject's weight.
_PENALTY_CAP = 0.5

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

    index: ColumnIndex
    roughness: Array
    smoothing: str | Array

    @property
    def leaves_subjects_out(self) -> bool:
        return isinstance(self.smoothing, str) and self.smoothing in SUBJECT_CRITERIA

    def fit(self, sums: Sums) -> Fit:
        problem = Problems.of(sums.total(), self.index)
        if not isinstance(self.smoothing, str):
            return self._fit_at(problem, self.smoothing)
        if self.leaves_subjects_out:
            cv = SubjectCv(sums, self.index, self.roughness)
            bounds = bounds_for(problem.gram[0, 0, 0], self.roughness)
            optimum = search(cv, cv.values, bounds, self.roughness)
        else:
            optimum = search(*self._point_criterion(problem), self.roughness)
        return self._fit_at(problem, self._lambdas(optimum, sums))

    def _lambdas(self, optimum: Minimum, sums: Sums) -> Array:
        lambdas = np.exp(optimum.log_lambda[0])
        if self.smoothing == "undersmoothed-cv":
            # Dividing is not enough: CV often goes to infinity on a curvature it cannot detect.
            typical = self.roughness.sum(axis=1) / np.count_nonzero(self.roughness, axis=1)
            cap = _PENALTY_CAP * sums.mass.sum() / sums.n_subjects / typical
            lambdas = np.minimum(lambdas / _UNDERSMOOTHING, cap)
        return lambdas * sums.count.sum() / sums.mass.sum()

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

        A data set that cannot be fitted gives NaN.
        """
        if not isinstance(self.smoothing, str):
            return partial(self._refit_fixed, self.smoothing @ self.roughness)
        if self.leaves_subjects_out:
            return self._refit_subjects
        problem = Problems.of(typical.total(), self.index)
        criterion, values_at, bounds = self._point_criterion(problem)
        if fit is not None:
            centre = np.log(fit.lambdas * problem.mean_weight[0])
        elif is_one_lattice(self.roughness):
            centre = (bounds.inner_lower + bounds.inner_upper) / 2
        else:
            centre = descend(criterion, values_at, bounds).log_lambda[0]
        return partial(self._refit_totals, WarmSearch(criterion, centre, bounds))

    def _point_criterion(
        self, problem: Problems
    ) -> tuple[Gcv | Reml, Callable[[Array], Array], SearchBounds]:
        criterion = _POINT_CRITERIA[str(self.smoothing)](problem, self.roughness)
        bounds = bounds_for(problem.gram[0, 0, 0], self.roughness)
        return criterion, partial(point_values, criterion), bounds

    def _refit_fixed(self, penalty: Array, totals: Totals, each: Iterable[Sums]) -> Array:
        problems = Problems.of(totals, self.index)
        inverse, _ = penalized_inverse(problems.gram, problems.mean_weight[:, None] * penalty)
        return matvec(inverse, problems.rhs)

    def _refit_totals(self, warm: WarmSearch, totals: Totals, each: Iterable[Sums]) -> Array:
        return warm(Problems.of(totals, self.index)).coef

    def _refit_subjects(self, totals: Totals, each: Iterable[Sums]) -> Array:
        return np.array([self.fit(sums).coef for sums in each])
