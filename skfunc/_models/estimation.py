"""Fitting under a working correlation, and the sums that are then resampled."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.reduction import reduce_response
from skfunc._fit.correlation import (
    estimate_correlation,
    exchangeable,
)
from skfunc._fit.families import Family, Working
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._fit.within import fit_within
from skfunc._input.response import Response, n_points_of
from skfunc._input.units import Units
from skfunc._models.equal_subjects import equalizing_factors
from skfunc._numerics.arrays import Array


class Estimation:
    """One study, ready for each of the models in `factored`.

    A user's lambda is relative to the sample weights, which average 1. The solver's is relative to
    the mean weight in its sums, which a family or a correlation changes. So lambdas are converted
    on the way in and out.
    """

    def __init__(
        self,
        factored: Factored,
        Y: Response,
        units: Units,
        family: Family,
        correlation: str | float,
    ) -> None:
        if (grouping := units.dependence) and correlation not in ("independent", 0):
            raise ValueError(
                f"correlation={correlation!r} reweights the curves of independent subjects, so it "
                f"cannot go with {grouping.argument}. Leave it out: bands allow for the design "
                "without it."
            )
        self.factored, self.family = factored, family
        #: Under "within", the weights are those that make subjects count equally.
        self.units, self._Y = units, Y
        #: Sums of the response or of a working one, with no correlation.
        self.reduction = reduce_response(factored, Y, units)
        self._is_within, self._is_pending = correlation == "within", correlation == "exchangeable"
        if self._is_within:
            factors = equalizing_factors(factored, self.reduction, units)
            if np.ptp(factors) > 1e-12:
                self.units = replace(units, weight=units.weight * factors)
                self.reduction = reduce_response(factored, Y, self.units)
        self._mean_weight = self.reduction.sums.mean_weight
        self.n_observed = self.reduction.sums.count.sum()
        self.correlation = float(self._is_within) if isinstance(correlation, str) else correlation
        self._check_values()

    @property
    def offset(self) -> float:
        """What was subtracted from the response, and must be added to a solution's intercept."""
        return self.reduction.offset

    def _check_values(self) -> None:
        mean, variance = self.reduction.mean, self.reduction.variance
        # Only values of 0 and 1 have the variance of a coin with their mean.
        if variance > 1e-9 and np.isclose(variance, mean * (1 - mean), rtol=1e-9, atol=0):
            warnings.warn(
                "Y holds only 0 and 1, and a Gaussian fit can predict outside that range. Use "
                "PenalizedFunctionalRegressor(family='binomial').",
                stacklevel=2,
            )

    def fit(self, position: int, solver: Solver) -> SumsModel:
        """Fit a model; the first to be fitted also gives the estimate of the correlation."""
        solution = self._fit(position, solver)
        if self._is_pending and np.isfinite(solution.fit.coef).all():
            self.correlation = self._estimate_correlation(position, solution.fit.coef)
            self._is_pending = False
            solution = (
                self._fit(position, solver, solution.fit.coef) if self.correlation else solution
            )
        return solution

    def lambdas(self, solution: SumsModel) -> Array:
        """Return the solution's lambdas in the user's terms."""
        if not self._is_reweighted:
            return solution.fit.lambdas
        ratio = solution.data.mean_weight / self._mean_weight
        return solution.fit.lambdas * (solution.solver.within_scale * ratio)

    @property
    def _is_reweighted(self) -> bool:
        return self.correlation > 0

    def for_resampling(
        self, solvers: list[Solver], solutions: list[SumsModel], anchor: int
    ) -> list[SumsModel]:
        """Put the solutions on one set of sums, weighted by the fit at `anchor` if by any."""
        return solutions

    def _fit(self, position: int, solver: Solver, start: Array | None = None) -> SumsModel:
        return self._solve(solver, self.reduction.sums)

    def _working(self, coef: Array) -> Working | None:
        return None

    def _only(self, position: int) -> Factored:
        return replace(self.factored, indexes=[self.factored.indexes[position]])

    def _solve(self, solver: Solver, sums: Sums) -> SumsModel:
        """Apply the correlation to sums that have none, and fit them."""
        data = sums
        if self.correlation and not self._is_within:
            data = exchangeable(sums, self.correlation, self._points_per_curve)
        if not isinstance(solver.smoothing, str) and self._is_reweighted:
            solver = replace(
                solver, smoothing=solver.smoothing * self._mean_weight / data.mean_weight
            )
        if self.units.crossed is not None and (solver.is_automatic or solver.leaves_subjects_out):
            # Noise that either column shows is noise, so each penalty is the heavier of the two.
            ways = self.units.crossed[:, self.reduction.subjects]
            lambdas = np.max([solver.fit(data.regrouped(way)).lambdas for way in ways], axis=0)
            solver = replace(solver, smoothing=lambdas)
        fit = solver.fit(data)
        if self._is_within and not sums.has_one_cell_each:
            return fit_within(solver, sums, fit.lambdas)
        return SumsModel(solver, fit, data)

    @cached_property
    def _curve(self) -> Array:
        """Number the curves. In long data, a subject's second point at one time starts another."""
        if n_points_of(self._Y):
            return np.arange(len(self._Y))
        keys = [self.units.subject, self.factored.pattern]
        repeat = (
            pd.Series(self.units.weight)
            .groupby([*keys, self.factored.instant])
            .cumcount()
            .to_numpy()
        )
        return distinct_rows([*keys, repeat], len(repeat))[0]

    @cached_property
    def _points_per_curve(self) -> float:
        return float(
            n_points_of(self._Y) or np.bincount(self._curve, ~np.isnan(self._Y[:, 0])).max()
        )

    def _estimate_correlation(self, position: int, coef: Array) -> float:
        factored, by_curve = self._only(position), self.units.regrouped(self._curve)
        curves = reduce_response(factored, self._Y, by_curve, self._working(coef))
        sums = curves.sums.plus(-curves.sums.fitted(factored.indexes[0], coef))
        subject = self.units.subject[curves.rows // curves.rows_per_curve]
        if not sums.has_one_cell_each:
            # A covariate that varies along the curves has split them into cells.
            parts = map(sums.by_subject, (sums.cross, sums.squares, sums.mass, sums.count))
            first = np.unique(sums.subject, return_index=True)[1]
            sums = Sums(
                np.arange(len(first)), sums.features[first], sums.subject_time_grams, *parts
            )
            subject = subject[first]
        return estimate_correlation(sums, subject, self._points_per_curve)
