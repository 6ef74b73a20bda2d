"""Bootstrap replicates computed from per-subject sums."""

from functools import cached_property, partial

from skfunc._fit.solver import Refit
from skfunc._inference.bands.critical import Offsets, replicate_offsets, studentized_offsets
from skfunc._inference.bands.estimands import Estimand
from skfunc._numerics.arrays import Array
from skfunc._numerics.threads import one_blas_thread
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner, usable
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.sums_path import SumsPath


class SumsReplicates:
    """Coefficients of every replicate, and what it takes to studentize the same draws."""

    def __init__(self, path: SumsPath, scheme: type[Scheme], runner: Runner) -> None:
        self.path, self.scheme, self.runner = path, scheme, runner
        self.model, self.draws = path.models[0], scheme.draws(path.seed, len(path.subjects))
        self.n_usable = runner.n_resamples
        # Cross-validating every replicate is slow, and studentized bands do not need it. It can
        # wait, except where subjects are redrawn and replicates may fail.
        if scheme.redraws_covariates or not path.solutions[0].solver.leaves_subjects_out:
            self.n_usable = len(self.shifts)

    @cached_property
    def shifts(self) -> Array:
        """The coefficients of each replicate, with smoothing selected again, less the estimate."""
        solver, fit = self.path.solutions[0]
        with one_blas_thread():
            scheme = self.scheme(self.path.population()).for_bands(solver.index, fit)
            job = partial(_refit_batch, scheme, solver.refitter(self.path.data, fit), self.draws)
            coefs = self.runner.stack(job, self.path.batch_size, "resampling")
        return usable(coefs) - fit.coef

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the regressor's `coef_`, up to a common constant."""
        return self.model.terms.design_coef(self.shifts)[0]

    def offsets(
        self, estimand: Estimand, level: float, joint: bool, method: str, runner: Runner
    ) -> Offsets:
        linear_map, draws = estimand.linear_map(self.model), self.draws
        if method != "studentized":
            return replicate_offsets(
                linear_map, self.shifts, level, joint, method == "normal", draws
            )
        solver, fit = self.path.solutions[0]
        studentizer = self.scheme(self.path.population()).studentizer(solver.index, fit)
        size = min(max(self.path.batch_size, 2), 25)
        run = partial(runner.stack, batch_size=size, label="studentizing")
        return studentized_offsets(
            linear_map, studentizer, level, joint, draws, runner.n_resamples, run
        )


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    return scheme.refit([refit], draws(replicates))[0][0]
