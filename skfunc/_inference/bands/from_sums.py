"""Bootstrap replicates computed from per-subject sums."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from skfunc._fit.solver import Refit
from skfunc._inference.bands.critical import (
    Offsets,
    replicate_offsets,
    standard_errors,
    studentized_offsets,
)
from skfunc._inference.bands.estimands import Estimand
from skfunc._inference.diagnostics.base import Evidence
from skfunc._input.study import Study
from skfunc._models.basis_check import BasisCheck
from skfunc._numerics.arrays import Array
from skfunc._numerics.threads import one_blas_thread
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner, report_losses
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.studentizer import Studentizer
from skfunc._resampling.subject import count_failures
from skfunc._resampling.sums_model import SumsModel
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
        return self.default_method if method == "auto" else method

    @cached_property
    def shifts(self) -> Array:
        """The coefficients of each replicate, with smoothing selected again, less the estimate.

        Default bands do not need them, so they wait until they are asked for.
        """
        solver, fit, data = self.sums
        with one_blas_thread():
            scheme = self.scheme(self.sums.population()).for_bands(solver.index, fit)
            job = partial(_refit_batch, scheme, solver.refitter(data, fit), self.draws)
            coefs = self.runner.stack(job, self.sums.refit_batch_size, "resampling")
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

    def offsets(
        self, estimand: Estimand, level: float, joint: bool, method: str, runner: Runner
    ) -> Offsets:
        linear_map, draws = estimand.linear_map(self.model, self.model.terms), self.draws
        if method in ("normal", "percentile"):
            return replicate_offsets(
                linear_map, self.shifts, level, joint, method == "normal", draws
            )
        sums = self.sums if method == "studentized" else self._light[0]
        if method == self.scheme.default_method:
            studentizer = self._light[1]
        else:
            studentizer = self.scheme(sums.population()).studentizer(sums.solver.index, sums.fit)
        size = min(max(sums.batch_size, 2), 25)
        run = partial(runner.stack, batch_size=size, label="studentizing")
        below, above, se = studentized_offsets(
            linear_map, studentizer, level, joint, draws, runner.n_resamples, run
        )
        # The limits belong to the undersmoothed fit, and are stretched to contain the estimate.
        centre = linear_map.values((sums.fit.coef - self.sums.fit.coef)[None])[0]
        return Offsets(np.minimum(centre + below, 0.0), np.maximum(centre + above, 0.0), se)

    def evidence(self, estimand: Estimand) -> Evidence:
        light, studentizer = self._light
        map_for = partial(estimand.thinned().linear_map, self.model)
        linear_map = map_for(self.model.terms)
        se = standard_errors(linear_map, studentizer.covariance)
        return Evidence(light, linear_map, se, self.sums.fit, self.basis_check, map_for)


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    return scheme.refit([refit], draws(replicates))[0][0]
