"""Replicates computed from per-subject sums."""

from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np

from skfunc import _tuning as tuning
from skfunc._engines.base import DomainOf, Engine, Evidence, Pivots, Settings, Shifts
from skfunc._engines.joined import Joined
from skfunc._engines.replicates.integrated import SumsComparison
from skfunc._engines.replicates.pivots import RefinedPivots, Studentized, SumsPivots
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.replicates.subject import count_failures
from skfunc._engines.runner import report_losses, run_batches
from skfunc._engines.sums.clusters import ClusterDetail, ClusterInfluence, Clusters
from skfunc._engines.sums.detail import Detail, merged_subjects
from skfunc._engines.sums.influence import Influence
from skfunc._engines.sums.residual_variance import residual_variance
from skfunc._engines.sums.resolution import Asked, Choice, resolutions_of
from skfunc._engines.sums.t_field import TField
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import standard_errors
from skfunc._fit.neutral import neutral_coef
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Refit, Solver
from skfunc._fit.sums import Sums
from skfunc._input.parameters import check_crossed
from skfunc._input.study import Study
from skfunc._models.basis.check import BasisCheck
from skfunc._models.fitting import Channel
from skfunc._models.view.fitted import FittedModel, remembering
from skfunc._numerics.arrays import BLOCK, Array, row_dot, summing
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import orthonormal
from skfunc._questions.base import Question
from skfunc._questions.excess import Layout, Times
from skfunc._questions.standardized import ResidualVariance

#: An answer is worked out in parts, so that the groups' influence on each is this many numbers.
_MOST_HELD = 4 * BLOCK


class SumsEngine(Engine, record="sums engine"):
    """`fits` has each model's fit to the common sums, and `estimation` is there while fitting."""

    is_transparent = True
    _transient = ("light", "_membership", "estimation", "_design")

    def __init__(self, models: list[FittedModel], channel: Channel, settings: Settings) -> None:
        super().__init__(settings)
        self.models, self._design = models, channel.designs[0]
        ties = channel.units.ties
        if ties is not None and ties.crossed is not None:
            check_crossed(len(channel.units), len(channel.factored.indexes[0]))
        self.fits, self.estimation = channel.fit_together(settings.anchor)
        self.subjects = self.estimation.reduction.subjects
        self.default_method = self.scheme.default_method
        self.draws = channel.units.ranked(self.subjects).draws(
            settings.seed, self.scheme.multiplies
        )
        self.times = Times.of(self.estimation.factored)
        self.basis_check: BasisCheck | None = None
        self.detail: Detail | None = None
        #: The mean squared residual, which is read with the detail.
        self.noise = np.nan
        #: The group of each subject. In a large study, default limits draw on groups of them.
        self.group = merged_subjects(self.sums)
        #: The multiplier of each group, among those that all channels share.
        self.slots = np.arange(self.group.max() + 1)
        self.clusters = None if ties is None else Clusters.of(ties, self.subjects)

    def share_draws(self, slot_of: Array) -> None:
        """Draw as one channel of a study whose subjects have these multipliers."""
        self.slots, self.group = np.unique(slot_of[self.subjects], return_inverse=True)
        if len(self.subjects) < len(slot_of):
            self.draws = replace(self.draws, among=(tuple(self.subjects.tolist()), len(slot_of)))

    @cached_property
    def _membership(self) -> Any:
        """A sparse matrix of the groups that the whole study's subjects belong to."""
        numbers, n_all = self.draws.among or (np.arange(len(self.group)), len(self.group))
        own = summing(self.group) if self.clusters is None else self.clusters.membership
        return own @ summing(np.array(numbers), n_all).T

    @property
    def sums(self) -> SumsModel:
        return self.fits[0]

    @property
    def pseudo_rate(self) -> float:
        return self.sums.pseudo_rate

    def row_mass(self, study: Study) -> Array:
        return study.row_mass(is_complete=self.estimation.n_observed == study.Y.size)

    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        return self.estimation.factored.indexes, self.estimation.reduction.sums

    def residual_variances(self) -> Array:
        """Return each subject's mean squared residual, and that of its smooth part alone."""
        residuals = self.sums.population().errors
        mass = residuals.by_subject(residuals.mass)
        projected = residuals.by_subject(residuals.cross) / mass[:, None]
        time_gram = residuals.total().moments[0, 0].reshape(projected.shape[1], -1)
        smooth = row_dot(projected @ np.linalg.pinv(time_gram, 1e-10, hermitian=True), projected)
        return np.column_stack([residuals.by_subject(residuals.squares) / mass, smooth])

    def essential_subjects(self) -> Array:
        """Return those who alone determine some unpenalized function of the covariates."""
        whitened, subject = orthonormal(self.sums.free_features()), self.sums.data.subject
        suspects = np.flatnonzero(self.sums.data.by_subject(row_dot(whitened, whitened)) > 1 - 1e-9)
        leverages = np.array([np.linalg.norm(whitened[subject == i], 2) for i in suspects])
        return self.subjects[suspects[leverages > 1 - 1e-9]]

    def integrated(self, study: Study, domain_of: DomainOf) -> tuple[float, Array]:
        cells, mass = self.estimation.reduction, self.row_mass(study)
        if study.is_long:
            domain = domain_of(study.frame[mass > 0], mass[mass > 0])
        else:
            # On a grid, a family's working weights count too.
            domain = domain_of(
                study.frame.iloc[cells.rows // cells.rows_per_curve], cells.sums.mass
            )
        comparison = SumsComparison(self.models, self.fits, cells, study.frame)
        return comparison.run(domain, self.scheme, self.draws, self.n_resamples)

    def prepare_detail(self, study: Study) -> None:
        """Read what default limits need to be finer than the basis."""
        light, plain = self.sums.undersmoothed(), self.estimation.reduction.sums
        if self.estimation.correlation:
            solver = Solver(light.solver.index, self.model.terms.roughness, light.fit.lambdas)
            light = replace(light, solver=solver, fit=solver.fit(plain), data=plain)
        self.noise = light.mean_squared_residual()
        units, offset = self.estimation.units.ranked(self.subjects), self.estimation.offset
        ways = [self.group] if self.clusters is None else self.clusters.ways
        parts = [
            each
            for way in ways
            if (each := Detail.of(light, offset, self.model, self._design, study.Y, units, way))
        ]
        if parts:
            self.detail = (
                parts[0]
                if self.clusters is None
                else ClusterDetail.joining(parts, self.clusters.operator)
            )

    def prepare_bands(self, study: Study) -> None:
        model, sums, units = self.model, self.sums, self.estimation.units.ranked(self.subjects)
        coef = model.coef if model.family.is_identity else sums.undersmoothed().fit.coef
        self.prepare_detail(study)
        resolved = [self.detail.nodes.key] if self.detail and self.detail.reaches_nodes else []
        units = min(units.each_way(), key=len)
        self.basis_check = BasisCheck(
            self._design, model.terms, coef, study.Y, units, model.family, resolved
        )
        del self.estimation, self._design
        if self.scheme.redraws_covariates:
            free = sums.solver.index.take(sums.fit.penalty == 0)
            self.n_usable -= count_failures(sums.data, free, self.draws, self.n_resamples)
            report_losses(self.n_resamples - self.n_usable, self.n_resamples)

    def resolve(self, method: str) -> str:
        if self.clusters is not None and method not in ("auto", "moderated"):
            raise ValueError(
                f"method={method!r} takes subjects to be independent, so it cannot allow for "
                f"{self.clusters.grouping.argument}. Use method='auto'."
            )
        if method == "moderated" != self.scheme.default_method:
            raise ValueError("method='moderated' needs WildBootstrap. Use that, or method='auto'.")
        if method == "jackknife":
            raise ValueError(
                "method='jackknife' is for estimators that are refitted in full. Use method='auto'."
            )
        return self.default_method if method == "auto" else method

    @cached_property
    def light(self) -> Influence | ClusterInfluence | Studentized:
        """The undersmoothed fit that default limits belong to, and what gives its covariance."""
        sums = self.sums.undersmoothed()
        if self.clusters is not None:
            return self.clusters.influence(sums, self.draws)
        if self.test_method == "moderated":
            return Influence(sums, self.model.family, self.group, self.slots, self.draws)
        return self._studentized(sums)

    def _studentized(self, sums: SumsModel) -> Studentized:
        studentizer = self.scheme(sums.population()).studentizer(sums.solver.index, sums.fit)
        return Studentized(sums, studentizer, self.draws, self.n_resamples)

    def pivots(self, question: Question, method: str) -> Pivots:
        if method == "studentized":
            linear_map = question.linear_map(self.model, self.model.terms)
            return SumsPivots(self._studentized(self.sums), linear_map)
        is_default = method == self.test_method
        fit = self.light if is_default else self._studentized(self.sums.undersmoothed())
        n_parts = -(-question.size(self.model) * (self.group.max() + 1) // _MOST_HELD)
        is_redrawn = isinstance(fit, Studentized)
        affordable = tuning.AFFORDABLE_IF_REDRAWN if is_redrawn else tuning.AFFORDABLE_WIDTH
        choice = Choice(question.thinned(), affordable)
        makers = [partial(self._refined, fit, choice, part) for part in question.split(n_parts)]
        if len(makers) == 1:
            return makers[0]()
        # The sample settles the choice.
        self._refined(fit, choice, choice.sample)
        return Joined(makers)

    def _refined(
        self, fit: Influence | ClusterInfluence | Studentized, choice: Choice, question: Question
    ) -> Pivots:
        model, change = remembering(self.model), fit.sums.fit.coef - self.sums.fit.coef
        mixture = question.added_influence(model, self._membership)
        linear_map, centre = question.linearized(model, change)
        model = model if question.is_linear(model) else model.moved_by(change)
        asked = Asked(question, model, fit.sums, linear_map, centre, mixture, choice)
        if not isinstance(fit, Studentized):
            return TField(fit, self.detail, asked, self.n_resamples)
        return RefinedPivots(fit, self.detail, asked)

    @cached_property
    def coef_shifts(self) -> Array:
        """The coefficients of each replicate, with smoothing selected again, less the estimate.

        Default bands do not need them, so they wait until they are asked for.
        """
        sums = self.sums
        scheme = self.scheme(sums.population()).for_bands(sums.solver.index, sums.fit)
        job = partial(_refit_batch, scheme, sums.solver.refitter(sums.data, sums.fit), self.draws)
        coefs = np.vstack(run_batches(job, self.n_resamples, sums.refit_batch_size, "resampling"))
        lost = np.isnan(coefs).any(axis=1)
        if lost.sum() > self.n_resamples - self.n_usable:
            report_losses(int(lost.sum()), self.n_resamples)
        return coefs[~lost] - sums.fit.coef

    def shifts(self, question: Question) -> Shifts:
        return Shifts(question.linear_map(self.model, self.model.terms), self.coef_shifts)

    def coef_replicates(self) -> Array | None:
        if self.clusters is not None:
            return None
        return self.model.terms.design_coef(self.coef_shifts)[0]

    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        """The smoothing is held, and a family's fits are one Newton step from the whole one."""
        sums, own = self.sums, np.arange(len(self.group))
        numbers, n_all = self.draws.among or (own, len(own))
        fold, fits = np.arange(n_all) % tuning.MOST_FOLDS, []
        for number in np.unique(fold):
            coef = sums.refitted(1.0 * (fold[np.array(numbers)] != number))
            model = self.model.moved_by(coef - sums.fit.coef) if np.isfinite(coef).all() else None
            fits.append((np.flatnonzero(fold == number), model))
        return fits

    def layout(self) -> Layout:
        sums = self.sums
        return Layout(sums.data, sums.solver, self.times, attrgetter("coef"), self.noise)

    def residual_variance(self) -> ResidualVariance | None:
        return None if self.detail is None else residual_variance(self.detail)

    def neutral(self) -> "SumsEngine":
        twin = object.__new__(SumsEngine)
        sums = self.sums
        coef = neutral_coef(self.sums, self.model.terms.roughness)
        vars(twin).update(vars(self), light=self.light)
        twin.fits = [replace(sums, fit=replace(sums.fit, coef=coef))]
        twin.models = [self.model.moved_by(coef - sums.fit.coef)]
        return twin

    def evidence(self, question: Question) -> Evidence:
        light, model = self.light, self.model
        if not question.is_linear(model):
            model = model.moved_by(light.sums.fit.coef - self.sums.fit.coef)
        model, sample = remembering(model), question.thinned()
        map_for = partial(sample.linear_map, model)
        linear_map = map_for(model.terms)
        se = standard_errors(linear_map, light.covariance)
        return Evidence(
            light.sums,
            linear_map,
            se,
            self.sums.fit,
            self.basis_check,
            map_for,
            partial(self._size_needed, model, sample),
            light if isinstance(light, ClusterInfluence) else None,
        )

    def _size_needed(self, model: FittedModel, question: Question) -> dict[str, int]:
        detail = self.detail
        found = detail and resolutions_of(
            detail, model, self.light.sums, question, detail.influence
        )
        size = found and found.needed(least_bias=tuning.BIAS_OF_BASIS[1])
        return {detail.nodes.key: size} if detail and size else {}


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    return scheme.refit([refit], draws(replicates))[0][0]
