"""Answers from per-subject sums."""

from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.nodes import Nodes
from skfunc._engines.base import Engine, FitBehindAnswer, Settings, Shifts
from skfunc._engines.replicates.coefficients import coefficient_shifts
from skfunc._engines.replicates.pivots import Studentized, SumsPivots
from skfunc._engines.sums.bias_correction import BiasCorrection
from skfunc._engines.sums.clusters import ClusteredSandwich, Clusters
from skfunc._engines.sums.departures import departures
from skfunc._engines.sums.linearization import Linearization
from skfunc._engines.sums.node_residuals import NodeResiduals
from skfunc._engines.sums.null_residuals import NullResiduals
from skfunc._engines.sums.residual_variance import mean_squared_residual, residual_variance
from skfunc._engines.sums.sandwich import IndependentSandwich, Sandwich, merged_subjects
from skfunc._fit.linear_maps import Composed, LinearMap, standard_errors
from skfunc._fit.neutral import neutral_coef
from skfunc._fit.solved import SumsModel
from skfunc._fit.within import fit_within
from skfunc._models.basis.check import BasisCheck
from skfunc._models.view.fitted import FittedModel, remembering
from skfunc._numerics.arrays import BLOCK, Array, summing
from skfunc._numerics.draws import Draws
from skfunc._questions.base import Question
from skfunc._questions.hypotheses import Hypothesis, NullFit
from skfunc._questions.layout import Layout, Times
from skfunc._questions.standardized import ResidualVariance
from skfunc._statistics.band import Normals, Part
from skfunc._statistics.estimate import Estimate
from skfunc._statistics.null_test import Departure

#: An answer is worked out in parts, so that the units' influence on each is this many numbers.
_MOST_HELD = 2 * BLOCK


class SumsEngine(Engine, record="sums engine"):
    """`fits` has each model's fit to the common sums. `SumsFitting` reads the study for it."""

    is_transparent = True
    _transient = ("sandwich", "correction", "neutral_model", "members", "_covariance_within")

    def __init__(
        self,
        models: list[FittedModel],
        fits: list[SumsModel],
        subjects: Array,
        draws: Draws,
        times: Times,
        clusters: Clusters | None,
        settings: Settings,
    ) -> None:
        super().__init__(settings)
        self.models, self.fits, self.subjects, self.draws = models, fits, subjects, draws
        self.times, self.clusters, self.default_method = times, clusters, self.scheme.default_method
        self.basis_check: BasisCheck | None = None
        self.node_residuals: NodeResiduals | None = None
        #: The mean squared residual of single points.
        self.noise = np.nan
        #: The group of each subject. In a large study, default answers draw on groups of them.
        self.group = merged_subjects(self.sums)
        #: The place of each group among those of all channels, which share their random numbers.
        self.slots = np.arange(self.group.max() + 1)

    @property
    def sums(self) -> SumsModel:
        return self.fits[0]

    @property
    def pseudo_rate(self) -> float:
        return self.sums.pseudo_rate

    @property
    def nodes(self) -> Nodes | None:
        return None if self.node_residuals is None else self.node_residuals.nodes

    @property
    def finest_bandwidth(self) -> float:
        return 0.0 if self.correction is None else self.correction.finest

    @cached_property
    def sandwich(self) -> Sandwich:
        """The undersmoothed fit behind default answers, and each unit's influence on it."""
        fit = self.sums.undersmoothed()
        if self.clusters is not None:
            return self.clusters.sandwich(fit)
        return IndependentSandwich(fit, self.group, self.slots, self.scheme.swaps_errors)

    @cached_property
    def correction(self) -> BiasCorrection | None:
        residuals = self.node_residuals
        return None if residuals is None else BiasCorrection(residuals, self.sandwich)

    @cached_property
    def members(self) -> Any:
        """A sparse matrix of the whole study's subjects in each of the sandwich's units."""
        numbers, n_all = self.draws.among or (np.arange(len(self.group)), len(self.group))
        own = (
            summing(self.group, len(self.sandwich.influence))
            if self.clusters is None
            else self.clusters.membership
        )
        return own @ summing(np.array(numbers), n_all).T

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

    def linearized(self, question: Question, like: Linearization | None = None) -> Linearization:
        change = self.sandwich.fit.fit.coef - self.sums.fit.coef
        return Linearization(question, self.model, change, self.sandwich, self.correction, like)

    def estimates(self, question: Question) -> list[Part]:
        sample = self.linearized(thinned := question.thinned())
        bandwidth, normals = sample.bandwidth(), partial(self.draws.normals, self.sandwich.slots)

        parts, dfs = self.split(question), dict[int, Array]()

        def estimate(number: int) -> tuple[Estimate, Normals]:
            part = parts[number]
            linearized = sample if part is thinned else self.linearized(part, sample)
            made = linearized.estimate(bandwidth, self.members, dfs.get(number))
            dfs[number] = made.df
            return made, normals

        return [partial(estimate, number) for number in range(len(parts))]

    def split(self, question: Question) -> list[Question]:
        n_parts = -(-question.size(self.model) * len(self.sandwich.influence) // _MOST_HELD)
        return question.split(n_parts) if n_parts > 1 else [question]

    def departures(self, hypothesis: Hypothesis) -> list[Departure]:
        under_null = NullResiduals(hypothesis, self.sandwich, self.members, self.model)
        return departures(under_null, self.correction)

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

    def noise_without_misfit(self, noise: float) -> float:
        if self.correction is None or not self.model.family.is_identity:
            return noise
        return mean_squared_residual(self.correction)

    def residual_variance(self) -> ResidualVariance | None:
        return None if self.correction is None else residual_variance(self.correction)

    @cached_property
    def neutral_model(self) -> FittedModel:
        coef = neutral_coef(self.sums, self.model.terms.roughness)
        return self.model.moved_by(coef - self.sums.fit.coef)

    def fit_behind(self, asked: Question | Hypothesis) -> FitBehindAnswer:
        sandwich, model, fit = self.sandwich, self.model, self.sandwich.fit
        options: dict[str, Any] = {"covariance_within": lambda: self._covariance_within}
        if isinstance(sandwich, ClusteredSandwich):
            options = {"clusters": sandwich}
        if isinstance(asked, Hypothesis):
            linear_map: LinearMap = NullFit.of(asked, fit.data, fit.solver).linear_map
        else:
            if not asked.is_linear(model):
                model = model.moved_by(fit.fit.coef - self.sums.fit.coef)
            map_for = partial(asked.thinned().linear_map, remembering(model))
            linear_map, needed = (
                map_for(model.terms),
                partial(self._n_basis_needed, asked.thinned()),
            )
            options |= {
                "basis_check": self.basis_check,
                "map_for": map_for,
                "needed_in_time": needed,
            }
        se = standard_errors(linear_map, sandwich.covariance)
        return FitBehindAnswer(fit, linear_map, se, self.sums.fit, **options)

    @cached_property
    def _covariance_within(self) -> Array | None:
        fit, data = self.sandwich.fit, self.sums.data
        if data.has_one_cell_each or self.model.regressor.correlation_:
            return None
        means = data.mean_features[:, data.within_features()[1]]
        if data.has_like_times and np.ptp(means, axis=0).max(initial=0.0) < 1e-9:
            return None
        within = replace(fit_within(fit.solver, data, fit.fit.lambdas), floor=fit.floor)
        is_fitted = np.isfinite(within.fit.coef).all()
        return (
            IndependentSandwich(within, self.group, self.slots, False).covariance
            if is_fitted
            else None
        )

    def _n_basis_needed(self, question: Question) -> dict[str, int]:
        bandwidth = self.linearized(question).needed(least_bias=tuning.BIAS_OF_BASIS[1])
        if self.correction is None or bandwidth is None:
            return {}
        return {self.correction.nodes.key: self.correction.n_basis_like(bandwidth)}

    def pivots(self, question: Question) -> SumsPivots:
        (sums, back), linear_map = (
            self.sums.recoded(),
            question.linear_map(self.model, self.model.terms),
        )
        studentizer = self.scheme(sums.population()).studentizer(sums.solver.index, sums.fit)
        fit = Studentized(sums, studentizer, self.draws, self.n_resamples)
        return SumsPivots(fit, linear_map if back is None else Composed(linear_map, back))

    @cached_property
    def coef_shifts(self) -> Array:
        """The paper's replicates. Default bands do not need them, so they wait until asked for."""
        return coefficient_shifts(
            self.sums, self.scheme, self.draws, self.n_resamples, self.n_usable
        )

    def shifts(self, question: Question) -> Shifts:
        return Shifts(question.linear_map(self.model, self.model.terms), self.coef_shifts)

    def coef_replicates(self) -> Array | None:
        if self.clusters is not None:
            return None
        return self.model.terms.design_coef(self.coef_shifts)[0]
