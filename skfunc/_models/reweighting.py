"""Fitting counts and binary curves, by iteratively reweighted least squares."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skfunc._design.curve_blocks import map_blocks
from skfunc._design.factored import Factored
from skfunc._design.reduction import Reduction, reduce_response
from skfunc._design.working_response import link_curves, working_by_time
from skfunc._fit.families import Working
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Solver
from skfunc._models.estimation import Estimation
from skfunc._numerics.arrays import Array, blocks, evenly
from skfunc._numerics.linalg import penalized_inverse
from skfunc._numerics.workers import with_progress

_MAX_ITERATIONS = 50
#: Lambda is selected again in each iteration up to this one, and then held, lest it oscillate.
_SELECTING_ITERATIONS = 12
#: The weighted root mean square change of the link at which Newton's next step is negligible,
#: and that at which the weights are near enough for a band.
_TOLERANCE, WEIGHT_TOLERANCE = 2e-4, 0.02
#: "auto" selects lambda once the link changes by less than this, and at most this many times.
_ROUGH_TOLERANCE, _MAX_SELECTIONS = 0.2, 3
_LONGEST_STEP = 3.0
#: A response of more points than this starts from a fit to one curve in so many.
_LARGE_RESPONSE, _THINNING = 2**21, 16

#: Reduces the working response and fits it once.
_Step = Callable[[Solver, Working], SumsModel]


class Reweighting(Estimation):
    """Estimation under a link other than the identity, from sums of a working response."""

    _is_reweighted, offset = True, 0.0

    def _check_values(self) -> None:
        family, ends = self.family, np.array(list(map_blocks(_ends, self._Y, [], [])), dtype=float)
        low, high = np.nanmin(ends), np.nanmax(ends)
        if low < family.lowest or high > family.highest:
            raise ValueError(
                f"Y has the value {low if low < family.lowest else high:g}, which "
                f"family={family.name!r} does not allow. Give {family.valid_values}, and NaN where "
                "a point is missing."
            )
        if high == family.lowest or low == family.highest:
            raise ValueError(
                f"Y is {low:g} everywhere, so family={family.name!r} has nothing to fit. Check the "
                "selection that produced it."
            )

    def _working(self, coef: Array) -> Working:
        return Working(self.family, coef)

    def _fit(self, position: int, solver: Solver, start: Array | None = None) -> SumsModel:
        factored, sums = self._only(position), self.reduction.sums
        # Sums by time are much cheaper than sums by subject, and serve whatever needs only totals.
        by_time = factored.instant is None and not (self.correlation or solver.leaves_subjects_out)
        working = Working(self.family, start, typical=self.reduction.mean)

        def step(solver: Solver, working: Working, every: int = 1) -> SumsModel:
            if not by_time or solver.is_automatic:
                return self._solve(
                    solver, reduce_response(factored, self._Y, self.units, working).sums
                )
            part = replace(factored, pattern=factored.pattern[::every])
            data, index = working_by_time(
                part,
                self._Y[::every],
                self.units.weight[::every],
                working,
                sums.count.sum() / every,
            )
            return self._solve(replace(solver, index=index), data)

        first = self._lightly_smoothed(solver) if solver.is_automatic else solver
        if by_time and self._Y.size > _LARGE_RESPONSE and start is None:
            working = working._replace(coef=self._warm_start(factored, first, working, step))
        if solver.is_automatic:
            solver, working = self._select(solver, first, working, step)
        solution, has_converged = self._iterate(solver, working, step)
        if not has_converged:
            warnings.warn(
                f"The {self.family.name} fit did not converge in {_MAX_ITERATIONS} iterations. Use "
                "more smoothing, or lower n_basis.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return solution

    def _lightly_smoothed(self, solver: Solver) -> Solver:
        """Fix lambdas that leave the curves free along time, and stiff across a covariate."""
        sums, variance = self.reduction.sums, self.family.variance(np.array(self.reduction.mean))
        stiffness = np.where(solver.is_across(), sums.n_subjects, 1.0)
        return replace(solver, smoothing=variance * stiffness * solver.light_lambdas(sums))

    def _select(
        self, automatic: Solver, fixed: Solver, working: Working, step: _Step
    ) -> tuple[Solver, Working]:
        """Return a solver with the lambdas of "auto" fixed, and the point to go on from.

        Selecting needs sums by subject, which cost several steps at fixed lambdas. So it is done
        only at weights that have nearly settled, and again only if it moves them much.
        """
        for _ in range(_MAX_SELECTIONS):
            settled = self._iterate(fixed, working, step, _ROUGH_TOLERANCE)[0].fit.coef
            if not np.isfinite(settled).all():
                break
            working = working._replace(coef=settled)
            solution = step(automatic, working)
            fixed = replace(automatic, smoothing=self.lambdas(solution))
            if not _link_change(solution, settled) > _ROUGH_TOLERANCE:
                return fixed, working._replace(coef=solution.fit.coef)
        return fixed, working

    def _warm_start(
        self, factored: Factored, solver: Solver, cold: Working, step: Callable[..., SumsModel]
    ) -> Array | None:
        """Fit a part of the response and take one step on all of it, unless that part misleads."""
        is_empty = np.asarray(np.isnan(self._Y[::_THINNING]).all(axis=1))
        if not self.units.weight[::_THINNING][~is_empty].any():
            return None
        rough = self._iterate(solver, cold, partial(step, every=_THINNING))[0].fit.coef
        if not np.isfinite(rough).all():
            return None
        coef = step(solver, cold._replace(coef=rough)).fit.coef
        # If the part has no events somewhere and the whole has some, the part's link there is so
        # extreme that Newton's steps overshoot and never come back.
        return coef if _largest_change(factored, cold, coef - rough) < _LONGEST_STEP else None

    def _iterate(
        self, solver: Solver, working: Working, step: _Step, tolerance: float = _TOLERANCE
    ) -> tuple[SumsModel, bool]:
        """Return the last solution, and whether more steps would leave it as it is."""
        for iteration in with_progress(iter(range(_MAX_ITERATIONS)), "reweighting"):
            solution = step(solver, working)
            coef = solution.fit.coef
            change = np.inf if working.coef is None else _link_change(solution, working.coef)
            if not np.isfinite(coef).all() or change < tolerance * self._link_unit(
                solution, working
            ):
                return solution, True
            if working.coef is not None and change > _LONGEST_STEP:
                coef = working.coef + (coef - working.coef) * _LONGEST_STEP / change
            working = working._replace(coef=coef)
            if iteration == _SELECTING_ITERATIONS:
                solver = replace(solver, smoothing=self.lambdas(solution))
        return solution, False

    def _link_unit(self, solution: SumsModel, working: Working) -> float:
        """Return the change of the link that tolerances are shares of, at these weights.

        It is less where large counts drown the change at small ones, and more where all weights
        vanish, as they do if the covariates tell events from non-events without fail.
        """
        weight = solution.data.mean_weight * solution.solver.within_scale / self._mean_weight
        least = float(self.family.variance(np.array(working.typical))) / 100
        return max(float(np.sqrt(min(max(weight, least), 1.0) / weight)), 1e-3)

    def for_resampling(
        self, solvers: list[Solver], solutions: list[SumsModel], anchor: int
    ) -> list[SumsModel]:
        """Put the solutions on sums of the working response at the anchor's undersmoothed fit.

        Those have half a pseudo-event for each coefficient. That keeps the link finite where no
        events were seen, and the pseudo-events' own variance keeps a band there from being tight.
        """
        factored, anchored, raw = self._only(anchor), solutions[anchor], self.reduction.sums
        dispersion, mean = self._dispersion(anchored), self.reduction.mean
        rarer = min(mean, self.family.highest - mean)
        rate = min(dispersion * len(anchored.fit.coef) / 2 / raw.mass.sum(), rarer / 4)
        working = Working(self.family, anchored.fit.coef, rate, is_extreme=True)
        fixed = [
            replace(solver, smoothing=self.lambdas(solution))
            for solver, solution in zip(solvers, solutions, strict=True)
        ]
        for _ in range(_MAX_ITERATIONS):
            self.reduction = reduce_response(factored, self._Y, self.units, working)
            light = self._solve(fixed[anchor], self.reduction.sums).undersmoothed()
            assert working.coef is not None
            if not _link_change(light, working.coef) > WEIGHT_TOLERANCE:
                break
            working = Working(self.family, light.fit.coef, rate)
        results = []
        for solver, given, solution in zip(fixed, solvers, solutions, strict=True):
            moved = self._solve(solver, self.reduction.sums)
            selects = isinstance(given.smoothing, str) and not self._is_within
            fit = replace(moved.fit, coef=solution.fit.coef)
            results.append(SumsModel(given if selects else moved.solver, fit, light.data))
        index = solvers[anchor].index
        gram = self.reduction.sums.total().gram(index)[0]
        inverse = penalized_inverse(gram[None], light.fit.penalty)[0][0]
        floor = dispersion * rate * inverse @ raw.total().gram(index)[0] @ inverse
        bend = self.family.squared_curvature(gram[0, 0] / raw.mass.sum())
        results[anchor] = replace(
            results[anchor], floor=floor, curvature=bend * gram / gram[0, 0], pseudo_rate=rate
        )
        return results

    def _dispersion(self, solution: SumsModel) -> float:
        freedom = 1 - solution.fit.column_edf.sum() / self.n_observed
        most = self.family.highest * self._mean_weight
        # 0 and 1 can have no other dispersion, though under separation their residuals vanish.
        if np.isfinite(most) and _is_binary(self.reduction):
            return most
        return min(solution.fit.gcv * freedom * solution.data.mean_weight, most)


def _ends(block: Array) -> tuple[Any, Any]:
    return np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)


def _is_binary(reduction: Reduction) -> bool:
    """Say whether a response between 0 and 1 is always one of them, and so varies like a coin."""
    return reduction.variance > (1 - 1e-6) * reduction.mean * (1 - reduction.mean)


def _largest_change(factored: Factored, working: Working, step: Array) -> float:
    """Return about the most that a step moves the link of any curve, however slight its weight."""
    curves = link_curves(factored, working._replace(coef=step))
    basis = factored.time[evenly(len(factored.time), 3 * factored.time.shape[1])]
    pieces = blocks(len(curves), len(basis))
    return float(np.max([np.abs(curves[rows] @ basis.T).max() for rows in pieces]))


def _link_change(solution: SumsModel, before: Array) -> float:
    gram, step = solution.gram(), solution.fit.coef - before
    return float(np.sqrt(max(step @ gram @ step, 0.0) / gram[0, 0] / solution.solver.within_scale))
