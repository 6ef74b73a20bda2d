"""Bootstrap replicates computed from per-subject sums."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from skfunc._bands.advice import SubjectFacts, emptied_basis, warn
from skfunc._bands.questions import Question
from skfunc._core.arrays import Array, row_dot
from skfunc._core.draws import Draws
from skfunc._core.jackknife import Jackknife
from skfunc._core.limits import Margins, replicate_margins, studentized_margins
from skfunc._core.schemes import ResidualScheme, Scheme, SubjectScheme, WildScheme, count_gaps
from skfunc._core.solver import Refit
from skfunc._core.studentize import (
    ResidualStudentizer,
    Studentizer,
    SubjectStudentizer,
    WildStudentizer,
)
from skfunc._core.threads import one_blas_thread
from skfunc._input.study import Study
from skfunc._models.steps import unrolled
from skfunc._resampling.held import batch_size, fit_held
from skfunc._resampling.runner import Runner, usable
from skfunc._resampling.usage import refuse_derived_varying


class FastReplicates:
    """Coefficients of every replicate, and what it takes to studentize the same draws."""

    def __init__(self, estimator: Any, study: Study, scheme: str, seed: int) -> None:
        (self._model,), reduction = fit_held([estimator], study)
        self.estimator = self._model.estimator
        self._scheme_name, self._data = scheme, reduction.sums
        self._draws = Draws(seed, self._data.n_subjects, wild=scheme == "wild")
        self._batch_size = batch_size(self._data, self._model.solver)
        layout, fit = self._model.solver.layout, self._model.fit
        self._mean = self._data.fitted(layout, fit.coef)
        self._residuals = self._data.plus(-self._mean)
        self._jackknife = (
            Jackknife(self._residuals, layout, fit.penalty) if scheme == "wild" else None
        )
        self.facts = self._facts(reduction.subjects)

    def _facts(self, subjects: Array) -> SubjectFacts:
        residuals = self._residuals
        mass = residuals.by_subject(residuals.mass)
        projected = residuals.by_subject(residuals.cross) / mass[:, None]
        time_gram = residuals.total().moments[0, 0].reshape(projected.shape[1], -1)
        smooth = row_dot(projected @ np.linalg.pinv(time_gram, 1e-10, hermitian=True), projected)
        essential = subjects[:0] if self._jackknife is None else subjects[self._jackknife.essential]
        variances = np.column_stack([residuals.by_subject(residuals.squares) / mass, smooth])
        return SubjectFacts(subjects, variances, essential, residuals.features.shape[1])

    def _scheme(self) -> Scheme:
        if self._jackknife is not None:
            shift = self._data.fitted(self._model.solver.layout, self._jackknife.correction)
            return WildScheme(self._mean, self._residuals.plus(shift))
        if self._scheme_name == "subject":
            return SubjectScheme(self._data)
        return ResidualScheme(self._mean, self._residuals)

    def _studentizer(self) -> Studentizer:
        layout, fit = self._model.solver.layout, self._model.fit
        if self._jackknife is not None:
            return WildStudentizer(self._jackknife, fit)
        if self._scheme_name == "subject":
            return SubjectStudentizer(self._residuals, layout, fit)
        return ResidualStudentizer(ResidualScheme(self._mean, self._residuals), layout, fit)

    def resample(self, runner: Runner) -> None:
        if self._scheme_name == "residual":
            refuse_derived_varying(self._data, "ResidualBootstrap", "WildBootstrap")
        self._runner, self.n_usable = runner, runner.n_resamples
        # Cross-validating every replicate is slow, and studentized bands do not need it. It can
        # wait, except where subjects are redrawn and replicates may fail.
        if self._scheme_name == "subject" or not self._model.solver.leaves_subjects_out:
            self.n_usable = len(self.shifts)
        if self._scheme_name == "subject":
            self._report_gaps()

    @cached_property
    def shifts(self) -> Array:
        """The coefficients of each replicate, with smoothing selected again, less the estimate."""
        with one_blas_thread():
            refit = self._model.solver.refitter(self._data, self._model.fit)
            job = partial(_refit_batch, self._scheme(), refit, self._draws)
            coefs = self._runner.stack(job, self._batch_size, "resampling")
        return usable(coefs) - self._model.fit.coef

    def _report_gaps(self) -> None:
        n_resamples = self._runner.n_resamples
        n_gaps = count_gaps(self._data, self._draws, n_resamples) - (n_resamples - self.n_usable)
        warn(emptied_basis(n_gaps, n_resamples))

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the regressor's `coef_`, up to a common constant."""
        return unrolled(self.estimator)[-1]._model.design_coef(self.shifts)[0]

    def margins(
        self, question: Question, level: float, joint: bool, method: str, runner: Runner
    ) -> Margins:
        target = question.target(self.estimator)
        if method != "studentized":
            return replicate_margins(
                target, self.shifts, level, joint, method == "normal", self._draws
            )
        run = partial(
            runner.stack, batch_size=min(max(self._batch_size, 2), 25), label="studentizing"
        )
        studentizer, n_resamples = self._studentizer(), runner.n_resamples
        return studentized_margins(target, studentizer, level, joint, self._draws, n_resamples, run)


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    drawn = draws(replicates)
    return refit(scheme.totals(drawn), map(scheme.sums, drawn))
