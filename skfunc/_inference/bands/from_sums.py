"""Bootstrap replicates computed from per-subject sums."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solver import Refit
from skfunc._fit.sums_model import SumsModel
from skfunc._inference.bands.bootstrap_t import standard_errors, studentized_offsets
from skfunc._inference.bands.critical import Offsets, replicate_offsets
from skfunc._inference.bands.estimands import Estimand
from skfunc._inference.diagnostics.base import Evidence
from skfunc._inference.mean_squared_t import mean_squared_t
from skfunc._input.study import Study
from skfunc._models.basis_check import BasisCheck
from skfunc._models.fitted import remembering
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import square_root
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner, report_losses
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.studentizer import Studentizer
from skfunc._resampling.subject import count_failures
from skfunc._resampling.sums_path import SumsPath


class SumsReplicates:
    """Coefficients of every replicate, and what it takes to studentize the same draws."""

    def __init__(self, path: SumsPath, scheme: type[Scheme], runner: Runner, study: Study) -> None:
        self.model, self.sums, self.scheme, self.runner = (
            path.models[0],
            path.fits[0],
            scheme,
            runner,
        )
        self.draws, self.n_usable = scheme.draws(path.seed, len(path.subjects)), runner.n_resamples
        self.default_method = scheme.default_method
        self.basis_check: BasisCheck | None = path.basis_check(study)
        if scheme.redraws_covariates:
            free = self.sums.solver.index.take(self.sums.fit.penalty == 0)
            n_failures = count_failures(path.data, free, self.draws, runner.n_resamples)
            report_losses(n_failures, runner.n_resamples)
            self.n_usable -= n_failures

    def resolve(self, method: str) -> str:
        if method == "moderated" != self.scheme.default_method:
            raise ValueError("method='moderated' needs WildBootstrap. Use that, or method='auto'.")
        if method == "jackknife":
            raise ValueError(
                "method='jackknife' is for estimators that are refitted in full. Use method='auto'."
            )
        return self.default_method if method == "auto" else method

    @cached_property
    def shifts(self) -> Array:
        """The coefficients of each replicate, with smoothing selected again, less the estimate.

        Default bands do not need them, so they wait until they are asked for.
        """
        solver, fit, data, *_ = self.sums
        scheme = self.scheme(self.sums.population()).for_bands(solver.index, fit)
        job = partial(_refit_batch, scheme, solver.refitter(data, fit), self.draws)
        coefs = self.runner.for_this_request().stack(job, self.sums.refit_batch_size, "resampling")
        lost = np.isnan(coefs).any(axis=1)
        if lost.sum() > len(coefs) - self.n_usable:
            report_losses(int(lost.sum()), len(coefs))
        return coefs[~lost] - fit.coef

    @cached_property
    def _light(self) -> tuple[SumsModel, Studentizer]:
        light = self.sums.undersmoothed()
        return light, self.scheme(light.population()).default_studentizer(light.solver, light.fit)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_light"}

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the regressor's `coef_`, up to a common constant."""
        return self.model.terms.design_coef(self.shifts)[0]

    def _basis_of(self, method: str) -> tuple[SumsModel, Studentizer]:
        """Return the fit that a bootstrap-t's limits belong to, and its studentizer."""
        if method == self.scheme.default_method:
            return self._light
        sums = self.sums if method == "studentized" else self._light[0]
        return sums, self.scheme(sums.population()).studentizer(sums.solver.index, sums.fit)

    def _linearized(self, estimand: Estimand, sums: SumsModel) -> tuple[LinearMap, Array]:
        """Return the answer's map at this fit, and how far that fit moves the answer."""
        model, change = self.model, sums.fit.coef - self.sums.fit.coef
        if not model.family.is_generalized:
            linear_map = estimand.linear_map(model, model.terms)
            return linear_map, linear_map.values(change[None])[0]
        moved = model if sums is self.sums else model.with_coef(sums.fit.coef)
        difference = estimand.values(moved) - estimand.values(model)
        return estimand.linear_map(moved, model.terms), difference.ravel()

    def offsets(
        self, estimand: Estimand, level: float, joint: bool, method: str, runner: Runner
    ) -> Offsets:
        if method in ("normal", "percentile"):
            linear_map = estimand.linear_map(self.model, self.model.terms)
            return replicate_offsets(
                linear_map, self.shifts, level, joint, method == "normal", self.draws
            )
        sums, studentizer = self._basis_of(method)
        linear_map, centre = self._linearized(estimand, sums)
        _, half_width, se, _ = studentized_offsets(
            linear_map,
            studentizer,
            level,
            joint,
            self.draws,
            runner,
            sums.studentizing_batch_size,
            may_thin=method == "moderated",
        )
        if sums.floor is not None:
            wider = np.hypot(se, standard_errors(linear_map, sums.floor))
            critical = np.divide(half_width, se, out=np.zeros_like(se), where=se > 0)
            critical *= sums.widening(studentizer.covariance)
            half_width, se = np.maximum(critical, special.ndtri((1 + level) / 2)) * wider, wider
        return Offsets(centre - half_width, centre + half_width, se, centre)

    def spread(self, estimand: Estimand, method: str) -> tuple[Array, Array]:
        """Return the fit that the limits belong to, and R such that R'R is its covariance."""
        if method in ("normal", "percentile"):
            sums, covariance = self.sums, np.atleast_2d(np.cov(self.shifts, rowvar=False))
        else:
            sums, studentizer = self._basis_of(method)
            covariance = sums.floored(studentizer.covariance)
        linear_map, centre = self._linearized(estimand, sums)
        return estimand.values(self.model).ravel() + centre, linear_map.values(
            square_root(covariance)
        )

    def mean_squared_t(self, estimand: Estimand, runner: Runner) -> tuple[float, Array]:
        """Return the mean of t² for the hypothesis that the answer is 0, and its replicates."""
        light, studentizer = self._light
        linear_map, centre = self._linearized(estimand, light)
        values, weights = estimand.values(self.model).ravel() + centre, np.ones(len(linear_map))
        # The widening is made for a band's largest t. In full, it makes this test too cautious.
        return mean_squared_t(
            values,
            linear_map,
            weights,
            light,
            studentizer,
            self.draws,
            runner,
            share_of_widening=0.5,
        )

    def evidence(self, estimand: Estimand) -> Evidence:
        light, studentizer = self._light
        model = (
            self.model.with_coef(light.fit.coef) if self.model.family.is_generalized else self.model
        )
        map_for = partial(estimand.thinned().linear_map, remembering(model))
        linear_map = map_for(model.terms)
        se = standard_errors(linear_map, light.floored(studentizer.covariance))
        return Evidence(light, linear_map, se, self.sums.fit, self.basis_check, map_for)


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    return scheme.refit([refit], draws(replicates))[0][0]
