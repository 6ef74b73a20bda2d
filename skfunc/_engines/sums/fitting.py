"""Fitting the engine of sums, and reading all that it needs from the study."""

from dataclasses import replace

import numpy as np

from skfunc._engines.base import DomainOf, Fitting, Settings
from skfunc._engines.replicates.integrated import SumsComparison
from skfunc._engines.replicates.subject import count_failures
from skfunc._engines.runner import report_losses
from skfunc._engines.sums.clusters import Clusters
from skfunc._engines.sums.engine import SumsEngine
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._input.parameters import check_crossed
from skfunc._input.study import Study
from skfunc._models.basis.check import BasisCheck
from skfunc._models.fitting import Channel
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import orthonormal
from skfunc._questions.layout import Times


class SumsFitting(Fitting):
    engine: SumsEngine

    def __init__(
        self, models: list[FittedModel], channel: Channel, study: Study, settings: Settings
    ) -> None:
        self.study, self._design, grouping = study, channel.designs[0], channel.units.dependence
        if grouping is not None and grouping.crossed is not None:
            check_crossed(len(channel.units), len(channel.factored.indexes[0]))
        fits, self.estimation = channel.fit_together(settings.anchor)
        subjects, times = self.estimation.reduction.subjects, Times.of(self.estimation.factored)
        draws = channel.units.ranked(subjects).draws(settings.seed, settings.scheme == "wild")
        clusters = None if grouping is None else Clusters.of(grouping, subjects)
        self.engine = SumsEngine(models, fits, subjects, draws, times, clusters, settings)

    def share_draws(self, slot_of: Array) -> None:
        """Draw as one channel of a study whose subjects have these slots."""
        engine = self.engine
        engine.slots, engine.group = np.unique(slot_of[engine.subjects], return_inverse=True)
        if len(engine.subjects) < len(slot_of):
            among = tuple(engine.subjects.tolist()), len(slot_of)
            engine.draws = replace(engine.draws, among=among)

    def row_mass(self) -> Array:
        return self.study.row_mass(is_complete=self.estimation.n_observed == self.study.Y.size)

    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        return self.estimation.factored.indexes, self.estimation.reduction.sums

    def residual_variances(self) -> Array:
        """Return each subject's mean squared residual, and that of its smooth part alone."""
        residuals = self.engine.sums.population().errors
        mass = residuals.by_subject(residuals.mass)
        projected = residuals.by_subject(residuals.cross) / mass[:, None]
        time_gram = residuals.total().moments[0, 0].reshape(projected.shape[1], -1)
        smooth = row_dot(projected @ np.linalg.pinv(time_gram, 1e-10, hermitian=True), projected)
        return np.column_stack([residuals.by_subject(residuals.squares) / mass, smooth])

    def essential_subjects(self, used: list[str]) -> Array:
        """Return those who alone determine some unpenalized function of the covariates."""
        sums = self.engine.sums
        whitened, subject = orthonormal(sums.free_features()), sums.data.subject
        suspects = np.flatnonzero(sums.data.by_subject(row_dot(whitened, whitened)) > 1 - 1e-9)
        leverages = np.array([np.linalg.norm(whitened[subject == i], 2) for i in suspects])
        return self.engine.subjects[suspects[leverages > 1 - 1e-9]]

    def integrated(self, domain_of: DomainOf) -> tuple[float, Array]:
        engine, frame, cells = self.engine, self.study.frame, self.estimation.reduction
        if self.study.is_long:
            mass = self.row_mass()
            domain = domain_of(frame[mass > 0], mass[mass > 0])
        else:
            # On a grid, a family's working weights count too.
            domain = domain_of(frame.iloc[cells.rows // cells.rows_per_curve], cells.sums.mass)
        comparison = SumsComparison(engine.models, engine.fits, cells, frame)
        return comparison.run(domain, engine.scheme, engine.draws, engine.n_resamples)

    def read_residuals(self) -> None:
        """Read what default answers need to be finer in time than the basis."""
        engine, estimation, plain = self.engine, self.estimation, self.estimation.reduction.sums
        fit, units = engine.sums.undersmoothed(), estimation.units.ranked(engine.subjects)
        engine.noise = replace(fit, data=plain).mean_squared_residual()
        ways = [engine.group] if engine.clusters is None else engine.clusters.ways
        engine.node_residuals = NodeResiduals.of(
            fit, plain, estimation.offset, engine.model, self._design, self.study.Y, units, ways
        )

    def prepare_bands(self) -> None:
        self.read_residuals()
        engine, model, sums = self.engine, self.engine.model, self.engine.sums
        coef = model.coef if model.family.is_identity else sums.undersmoothed().fit.coef
        correction = engine.correction
        resolved = [correction.nodes.key] if correction and 0 in correction.bandwidths else []
        units = min(self.estimation.units.ranked(engine.subjects).each_way(), key=len)
        engine.basis_check = BasisCheck(
            self._design, model.terms, coef, self.study.Y, units, model.family, resolved
        )
        if engine.scheme.redraws_covariates:
            free = sums.solver.index.take(sums.fit.penalty == 0)
            engine.n_usable -= count_failures(sums.data, free, engine.draws, engine.n_resamples)
            report_losses(engine.n_resamples - engine.n_usable, engine.n_resamples)
