"""Fitting under a family and a working correlation, and the sums that are then resampled."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.reduction import Reduction, reduce_response
from skfunc._design.working_response import link_curves, working_by_time
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.correlation import (
    estimate_correlation,
    exchangeable,
    own_curve_size,
    within_subjects,
)
from skfunc._fit.families import Family, Working
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._fit.sums_model import SumsModel
from skfunc._input.response import Response
from skfunc._models.checks import check_range, mean_response
from skfunc._numerics.arrays import Array, blocks, evenly
from skfunc._numerics.linalg import penalized_inverse
from skfunc._numerics.workers import with_progress

_MAX_ITERATIONS = 50
#: Lambda is selected again in each iteration up to this one, and then held, lest it oscillate.
_SELECTING_ITERATIONS = 12
#: The weighted root mean square change of the link at which Newton's next step is negligible,
#: and that at which the weights are near enough for a band.
_TOLERANCE, _WEIGHT_TOLERANCE = 2e-4, 0.02
_LONGEST_STEP = 3.0
#: A larger response starts from the fit to a part of it.
_LARGE_RESPONSE, _THINNING = 2**21, 16


class Estimation:
    """One study, ready for each of the models in `factored`.

    A lambda weighs its penalty against the data with their own weights, averaging 1. The solver
    scales it by the mean of the weights that it sees, so it is converted on the way in and out.
    """

    def __init__(
        self,
        factored: Factored,
        Y: Response,
        subject: Array,
        weight: Array,
        family: Family,
        correlation: str | float,
    ) -> None:
        self.factored, self.family = factored, family
        self._Y, self._subject, self._weight = Y, subject, weight
        self.reduction = reduce_response(factored, Y, subject, weight)
        #: Sums of the response or of a working one, with no correlation.
        self.independent = self.reduction.sums
        self._mean_weight = _mean_weight(self.independent)
        self.n_observed = self.independent.count.sum()
        self._is_within, self._is_pending = correlation == "within", correlation == "exchangeable"
        self.correlation = float(self._is_within) if isinstance(correlation, str) else correlation
        check_range(Y, self.reduction, family)

    def fit(self, position: int, solver: Solver) -> SumsModel:
        """Fit a model; the first to be fitted also gives the estimate of the correlation."""
        solution = self._fit(position, solver)
        if self._is_pending and np.isfinite(solution.fit.coef).all():
            self.correlation, self._is_pending = self._estimate(position, solution.fit.coef), False
            solution = (
                self._fit(position, solver, solution.fit.coef) if self.correlation else solution
            )
        return solution

    def lambdas(self, solution: SumsModel) -> Array:
        """Return the solution's lambdas in the user's terms."""
        if not self._is_reweighted:
            return solution.fit.lambdas
        ratio = _mean_weight(solution.data) / self._mean_weight
        return solution.fit.lambdas * (solution.solver.within_scale * ratio)

    @property
    def _is_reweighted(self) -> bool:
        return self.family.is_generalized or self.correlation > 0

    def _only(self, position: int) -> Factored:
        return replace(self.factored, indexes=[self.factored.indexes[position]])

    def _solve(self, solver: Solver, sums: Sums) -> SumsModel:
        """Apply the correlation to sums that have none, and fit them."""
        data = sums
        if self.correlation and not self._is_within:
            data = exchangeable(sums, self.correlation, self._points_per_curve)
        if not isinstance(solver.smoothing, str) and self._is_reweighted:
            solver = replace(
                solver, smoothing=solver.smoothing * self._mean_weight / _mean_weight(data)
            )
        fit = solver.fit(data)
        if self._is_within and not sums.has_one_cell_each:
            # Differences between subjects keep too little weight to select lambda on, so it comes
            # from the independent fit, and each penalty keeps its balance with its column's data.
            size = own_curve_size(sums)
            data = within_subjects(sums, size)
            is_within = sums.within_features()[1][solver.index.covariate]
            is_within |= solver.index.time >= size
            scale = _mean_weight(sums) / _mean_weight(data)
            solver = Solver(
                solver.index, solver.roughness * np.where(is_within, scale, 1), fit.lambdas, scale
            )
            fit = solver.fit(data)
        return SumsModel(solver, fit, data)

    def _fit(self, position: int, solver: Solver, start: Array | None = None) -> SumsModel:
        if not self.family.is_generalized:
            return self._solve(solver, self.reduction.sums)
        factored, sums = self._only(position), self.reduction.sums
        by_time = factored.moment is None and not (self.correlation or solver.leaves_subjects_out)
        working = Working(self.family, start, typical=mean_response(self.reduction))

        def step(solver: Solver, working: Working, every: int = 1) -> SumsModel:
            if not by_time:
                return self._solve(solver, self._reduce(factored, working).sums)
            part = replace(factored, pattern=factored.pattern[::every])
            data, index = working_by_time(
                part, self._Y[::every], self._weight[::every], working, sums.count.sum() / every
            )
            return self._solve(replace(solver, index=index), data)

        if by_time and self._Y.size > _LARGE_RESPONSE and start is None:
            working = working._replace(coef=self._warm_start(factored, solver, working, step))
        solution, has_converged = self._iterate(solver, working, step)
        if not has_converged:
            warnings.warn(
                f"The {self.family.name} fit did not converge in {_MAX_ITERATIONS} iterations. Use "
                "more smoothing, or lower n_basis.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return solution

    def _warm_start(
        self, factored: Factored, solver: Solver, cold: Working, step: Callable[..., SumsModel]
    ) -> Array | None:
        """Fit a part of the response and take one step on all of it, unless that part misleads."""
        is_empty = np.asarray(np.isnan(self._Y[::_THINNING]).all(axis=1))
        if not self._weight[::_THINNING][~is_empty].any():
            return None
        rough = self._iterate(solver, cold, partial(step, every=_THINNING))[0].fit.coef
        if not np.isfinite(rough).all():
            return None
        coef = step(solver, cold._replace(coef=rough)).fit.coef
        # Where only the part has no events, Newton's steps overshoot and never come back.
        return coef if _largest_change(factored, cold, coef - rough) < _LONGEST_STEP else None

    def _iterate(
        self, solver: Solver, working: Working, step: Callable[[Solver, Working], SumsModel]
    ) -> tuple[SumsModel, bool]:
        """Return the last solution, and whether more steps would leave it as it is."""
        for iteration in with_progress(iter(range(_MAX_ITERATIONS)), "reweighting"):
            solution = step(solver, working)
            coef = solution.fit.coef
            change = np.inf if working.coef is None else _link_change(solution, working.coef)
            if not np.isfinite(coef).all() or change < self._tolerance(solution, working):
                return solution, True
            if working.coef is not None and change > _LONGEST_STEP:
                coef = working.coef + (coef - working.coef) * _LONGEST_STEP / change
            working = working._replace(coef=coef)
            if iteration == _SELECTING_ITERATIONS:
                solver = replace(solver, smoothing=self.lambdas(solution))
        return solution, False

    def _tolerance(self, solution: SumsModel, working: Working) -> float:
        """Return the change of the link that is negligible at these weights.

        It is less where large counts drown the change at small ones, and more where all weights
        vanish, as they do if the covariates tell events from non-events without fail.
        """
        weight = _mean_weight(solution.data) * solution.solver.within_scale / self._mean_weight
        least = float(self.family.variance(np.array(working.typical))) / 100
        return _TOLERANCE * max(float(np.sqrt(min(max(weight, least), 1.0) / weight)), 1e-3)

    def _reduce(
        self, factored: Factored, working: Working | None, unit: Array | None = None
    ) -> Reduction:
        return reduce_response(
            factored, self._Y, self._subject if unit is None else unit, self._weight, working
        )

    @cached_property
    def _curve(self) -> Array:
        """Number the curves. In long data, a subject's second point at one time starts another."""
        if self._Y.ndim == 2:
            return np.arange(len(self._Y))
        keys = [self._subject, self.factored.pattern]
        repeat = (
            pd.Series(self._weight).groupby([*keys, self.factored.moment]).cumcount().to_numpy()
        )
        return distinct_rows([*keys, repeat], len(repeat))[0]

    @cached_property
    def _points_per_curve(self) -> float:
        if self._Y.ndim == 2:
            return float(self._Y.shape[1])
        return float(np.bincount(self._curve, ~np.isnan(self._Y)).max())

    def _estimate(self, position: int, coef: Array) -> float:
        factored = self._only(position)
        working = Working(self.family, coef) if self.family.is_generalized else None
        curves = self._reduce(factored, working, self._curve)
        residuals = curves.sums.plus(-curves.sums.fitted(factored.indexes[0], coef))
        subject = self._subject[curves.rows // curves.rows_per_curve]
        if not residuals.has_one_cell_each:
            # A covariate that varies along the curves has split them into cells.
            parts = (
                residuals.time_gram,
                residuals.cross,
                residuals.squares,
                residuals.mass,
                residuals.count,
            )
            first = np.unique(residuals.subject, return_index=True)[1]
            residuals, subject = (
                Sums(
                    np.arange(len(first)),
                    residuals.features[first],
                    *map(residuals.by_subject, parts),
                ),
                subject[first],
            )
        return estimate_correlation(residuals, subject, self._points_per_curve)

    def for_resampling(self, solvers: list[Solver], solutions: list[SumsModel]) -> list[SumsModel]:
        """Put the solutions on one set of per-subject sums.

        For a generalized family those are of the working response at the last model's undersmoothed
        fit, with half a pseudo-event for each coefficient. That keeps the link finite where no
        events were seen, and the pseudo-events' own variance keeps a band there from being tight.
        """
        if not self.family.is_generalized:
            return solutions
        factored, last, raw = self._only(len(solvers) - 1), solutions[-1], self.reduction.sums
        freedom = raw.count.sum() - last.fit.column_edf.sum()
        dispersion = last.fit.gcv * freedom / raw.count.sum() * _mean_weight(last.data)
        mean, most = mean_response(self.reduction), self.family.highest * self._mean_weight
        # 0 and 1 can have no other dispersion, though under separation their residuals vanish.
        is_binary = np.isfinite(most) and _is_binary(self.reduction)
        dispersion = most if is_binary else min(dispersion, most)
        rarer = min(mean, self.family.highest - mean)
        rate = min(dispersion * len(last.fit.coef) / 2 / raw.mass.sum(), rarer / 4)
        working = Working(self.family, last.fit.coef, rate, is_extreme=True)
        fixed = [
            replace(solver, smoothing=self.lambdas(own))
            for solver, own in zip(solvers, solutions, strict=True)
        ]
        for _ in range(_MAX_ITERATIONS):
            self.reduction = self._reduce(factored, working)
            self.independent = self.reduction.sums
            moved = self._solve(fixed[-1], self.independent)
            light = moved._replace(fit=moved.solver.undersmoothed(moved.fit, moved.data))
            assert working.coef is not None
            if not _link_change(light, working.coef) > _WEIGHT_TOLERANCE:
                break
            working = Working(self.family, light.fit.coef, rate)
        results = []
        for solver, given, own in zip(fixed, solvers, solutions, strict=True):
            moved = self._solve(solver, self.independent)
            if isinstance(given.smoothing, str) and not self._is_within:
                moved = moved._replace(solver=given)
            results.append(
                moved._replace(fit=replace(moved.fit, coef=own.fit.coef), data=light.data)
            )
        index = solvers[-1].index
        gram = self.independent.total().gram(index)[0]
        inverse = penalized_inverse(gram[None], light.fit.penalty)[0][0]
        floor = dispersion * rate * inverse @ raw.total().gram(index)[0] @ inverse
        bend = self.family.squared_curvature(gram[0, 0] / raw.mass.sum())
        return [
            *results[:-1],
            results[-1]._replace(floor=floor, curvature=bend * gram / gram[0, 0], pseudo_rate=rate),
        ]


def _mean_weight(sums: Sums) -> float:
    origin = np.zeros(1, dtype=np.intp)
    intercept = ColumnIndex(origin, origin, sums.features.shape[1], sums.cross.shape[1])
    return float(sums.total().gram(intercept)[0, 0, 0] / sums.count.sum())


def _is_binary(reduction: Reduction) -> bool:
    """Say whether a response between 0 and 1 is always one of them, and so its own square."""
    sums, offset, mean = reduction.sums, reduction.offset, mean_response(reduction)
    mean_square = sums.squares.sum() / sums.mass.sum() + offset * (2 * mean - offset)
    return bool(mean - mean_square < 1e-6 * mean * (1 - mean))


def _largest_change(factored: Factored, working: Working, step: Array) -> float:
    """Return about the most that a step moves the link of any curve, however slight its weight."""
    curves = link_curves(factored, working._replace(coef=step))
    basis = factored.time[evenly(len(factored.time), 3 * factored.time.shape[1])]
    pieces = blocks(len(curves), len(basis))
    return float(np.max([np.abs(curves[rows] @ basis.T).max() for rows in pieces]))


def _link_change(solution: SumsModel, before: Array) -> float:
    gram, step = solution.data.total().gram(solution.solver.index)[0], solution.fit.coef - before
    return float(np.sqrt(max(step @ gram @ step, 0.0) / gram[0, 0] / solution.solver.within_scale))
