"""Replicates made by refitting a clone of the whole estimator."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.reduction import reduce_response
from skfunc._engines.base import DomainOf, Engine, Pivots, Settings, Shifts
from skfunc._engines.refits.integrated import distance, refitted_distance, without_effect
from skfunc._engines.refits.pseudo_values import PseudoValues, halves
from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.refits.rows import RowPopulation, load, subject_moments
from skfunc._engines.runner import report_losses, usable
from skfunc._engines.subject_factor import warn_of_subject_factor
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import Selection
from skfunc._fit.solver import Solver
from skfunc._fit.sums import Sums
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._input.study import Study
from skfunc._models.view.fitted import FittedModel, factored_on
from skfunc._models.wrapping.steps import ends_frozen
from skfunc._numerics.arrays import CACHE, Array, summing
from skfunc._questions.base import Question
from skfunc._questions.excess import Layout, Times

#: The most values of replicates that are held at once (256 MB).
_MOST_HELD = 2 * CACHE


class RefitEngine(Engine, record="refit engine"):
    """Fitted estimators: without some subjects for the default band, and for every replicate."""

    is_transparent, default_method = False, "jackknife"
    _transient = ("_left_out_errors",)

    def __init__(self, estimators: Sequence[Any], study: Study, settings: Settings) -> None:
        super().__init__(settings)
        self.data, self.subjects = load(study)
        self.draws = self.data.units.draws(settings.seed, self.scheme.multiplies)
        self.refitters = [Refitter(each, settings.seed, study.table) for each in estimators]
        self.models = [refitter.fit(self.data) for refitter in self.refitters]
        if any(ends_frozen(model.estimator) for model in self.models):
            raise ValueError(
                "The regressor is frozen, so every replicate would give the same fit and a band "
                "of width zero. Pass it without FrozenEstimator."
            )
        warn_of_subject_factor(self.model.estimator, study)

    def _population(self, model: FittedModel) -> RowPopulation:
        mean = model.predict(self.data.frame).reshape(self.data.Y.shape)
        return RowPopulation(self.data, mean, self.data.Y - mean, model.predict)

    @cached_property
    def folds(self) -> list[tuple[Array, FittedModel | None]]:
        """Sets of subjects, one each in a small study, and the fit without each set."""
        omitted = self.data.units.folds(tuning.MOST_FOLDS)
        fits = self.refitters[0].fit_without(self.data, omitted, "leaving out")
        return list(zip(omitted, fits, strict=True))

    @cached_property
    def _left_out_errors(self) -> tuple[Array, list[int]]:
        """Errors in predicting each subject from others, and the subjects for whom that fails."""
        errors, essential = self._population(self.model).errors, []
        for omitted, model in self.folds:
            rows = np.flatnonzero(np.isin(self.data.units.subject, omitted))
            essential += omitted.tolist()
            if model is not None:
                with self.refitters[0].quietly(), suppress(ValueError):
                    fold = self.data.take(rows)
                    errors[rows] = fold.Y - model.predict(fold.frame).reshape(fold.Y.shape)
                    del essential[-len(omitted) :]
        return errors, essential

    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        return self.folds

    def row_mass(self, study: Study) -> Array:
        return study.row_mass()

    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        factored = factored_on(self.models, self.data.frame)
        return factored.indexes, reduce_response(factored, self.data.Y, self.data.units).sums

    def residual_variances(self) -> Array:
        mass, _, squares = subject_moments(self.data, self._population(self.model).errors)
        return (squares / mass)[:, None]

    def essential_subjects(self) -> Array:
        return self.subjects[self._left_out_errors[1]]

    def integrated(self, study: Study, domain_of: DomainOf) -> tuple[float, Array]:
        if not all(model.family.is_identity for model in self.models):
            raise ValueError(
                "A test in this family needs two pipelines of skfunc terms, with no step that "
                "might learn from y: data built under the null would leave the family's range. Use "
                "those, or a bootstrap's term_tests()."
            )
        domain = domain_of(self.data.frame, self.data.row_mass())
        if self.scheme.multiplies:
            population = self._population(self.models[1])
        else:
            population = without_effect(self._population(self.model), self.models, domain)
        job = partial(refitted_distance, self.refitters, self.models, domain)
        return distance(self.models, domain, self.data), np.array(self._replicate(job, population))

    def _replicate(self, job: Callable[[Study, int], Any], population: RowPopulation) -> list[Any]:
        sample = partial(self.scheme.sample, population, self.draws)
        return self.refitters[0].replicate(job, sample, self.n_resamples)

    def prepare_bands(self, study: Study) -> None:
        self.halves = halves(self.refitters[0], self.data, [omitted for omitted, _ in self.folds])
        # Only where subjects are redrawn do replicates often fail, which fit has to report.
        if self.scheme.redraws_covariates and self.model.family.is_identity:
            self.n_usable = len(self.refits)

    def resolve(self, method: str) -> str:
        method = self.default_method if method == "auto" else method
        if method not in (self.default_method, "normal", "percentile"):
            raise ValueError(
                f"method={method!r} needs a pipeline of skfunc terms that ends in "
                "PenalizedFunctionalRegressor, with no step that might learn from y. Use "
                "method='auto'."
            )
        return method

    @cached_property
    def refits(self) -> list[FittedModel]:
        """The fit to each replicate. Default bands do not need them, so they wait until used."""
        if not (self.model.family.is_identity or self.scheme.redraws_covariates):
            raise ValueError(
                "Residuals cannot be redrawn for an estimator of this family that is refitted in "
                "full, since the data would leave its range. Use method='auto' or SubjectBootstrap."
            )
        population = self._population(self.model)
        if self.scheme.multiplies:
            population = replace(population, errors=self._left_out_errors[0])
        return self._replicate(partial(self.refitters[0].refit, like=self.model), population)

    def coef_replicates(self) -> Array | None:
        if np.ndim(getattr(self.model.regressor, "coef_", 0.0)) != 1:
            return None
        coefs = [getattr(model.regressor, "coef_", 0.0) for model in (self.model, *self.refits)]
        return np.array(coefs[1:]) if len({np.shape(coef) for coef in coefs}) == 1 else None

    def _moves(self, question: Question, models: Sequence[FittedModel]) -> Array:
        """Return each model's answer less the estimate, with NaN where it has none."""
        estimate = question.values(self.model).ravel()
        moves = np.full((len(models), len(estimate)), np.nan)
        for move, model in zip(moves, models, strict=True):
            with self.refitters[0].quietly(), suppress(ValueError):
                move[...] = question.values(model).ravel() - estimate
        return moves

    def pivots(self, question: Question, method: str) -> Pivots:
        fits = {k: model for k, (_, model) in enumerate(self.folds) if model is not None}
        left_out = self._moves(question, list(fits.values()))
        fold = np.arange(len(self.subjects)) % len(self.folds)
        mixture = question.added_influence(self.model, summing(fold))
        has_answer = ~np.isnan(left_out).any(axis=1)
        left_out, folds = left_out[has_answer], np.array(list(fits))[has_answer]
        if len(left_out) < MIN_SUBJECTS - 1:
            raise ValueError(
                "The estimator cannot be fitted or evaluated once subjects are left out, so it has "
                "no standard error. Merge rare levels, or use fewer folds in a search."
            )
        between = self._moves(question, [split.first for split in self.halves])
        between -= self._moves(question, [split.second for split in self.halves])
        signs = np.reshape([split.signs[folds] for split in self.halves], (-1, len(folds)))
        kept = ~np.isnan(between).any(axis=1)
        shape = question.values(self.model).shape
        n_curves = shape[0] if len(shape) > 1 else min(1 + shape[0] // 128, 8)
        counts = self.draws.counts(len(folds), self.n_resamples)
        added = 0.0 if mixture is None else -mixture[folds]
        return PseudoValues(left_out, between[kept], signs[kept], n_curves, counts, added)

    def shifts(self, question: Question) -> Shifts | Iterator[Array]:
        models = self.refits
        parts = question.split(-(-question.values(self.model).size * len(models) // _MOST_HELD))
        if len(parts) == 1:
            moves = usable(self._moves(question, models))
            return Shifts(Selection(range(moves.shape[1])), moves)
        answers = ~np.isnan(self._moves(question.thinned(), models)).any(axis=1)
        report_losses(int(np.sum(~answers)), len(models))
        return (np.nan_to_num(self._moves(part, models)[answers], copy=False) for part in parts)

    def layout(self) -> Layout:
        if not hasattr(self, "data"):
            raise ValueError("The skfunc that stored this bootstrap kept no data. Fit it again.")
        factored, data = factored_on([self.model], self.data.frame), self.data
        sums, index = reduce_response(factored, data.Y, data.units).sums, factored.indexes[0]
        inverse = np.linalg.pinv(sums.total().gram(index)[0], 1e-12, hermitian=True)

        @cache
        def coefficients(model: FittedModel) -> Array:
            # A refit has knots of its own, so its curves are put on those of the full fit.
            curves = model.link(data.frame).reshape(data.Y.shape) + 0 * data.Y
            reduced = reduce_response(factored, curves, data.units)
            coef = inverse @ index.pick(reduced.sums.total().cross[0])
            coef[0] += reduced.offset
            return coef

        solver = Solver(index, self.model.terms.roughness, "gcv")
        mean = self.model.predict(data.frame).reshape(data.Y.shape)
        variance = self.model.family.variance(mean) * data.units.weight[:, None] + 0 * data.Y
        squares = (data.Y - mean) ** 2 * data.units.weight[:, None] ** 2 / variance
        noise = float(np.nansum(squares) / np.nansum(variance))
        return Layout(sums, solver, Times.of(factored), coefficients, noise)
