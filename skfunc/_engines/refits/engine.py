"""Replicates made by refitting a clone of the whole estimator."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from skfunc import _tuning as tuning
from skfunc._design.reduction import reduce_response
from skfunc._engines.base import Engine, Settings, Shifts
from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.refits.rows import RowPopulation, load
from skfunc._engines.runner import report_losses, usable
from skfunc._engines.subject_factor import warn_of_subject_factor
from skfunc._fit.linear_maps import Selection
from skfunc._fit.solver import Solver
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._input.study import Study
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.view.fitted import FittedModel, factored_on
from skfunc._models.wrapping.steps import ends_frozen, fitted_parts
from skfunc._numerics.arrays import CACHE, Array, summing
from skfunc._questions.base import Question
from skfunc._questions.hypotheses import Hypothesis, NullFit
from skfunc._questions.layout import Layout, Times
from skfunc._statistics.band import Part
from skfunc._statistics.estimate import Estimate, observed_df
from skfunc._statistics.null_test import Departure, NullScores

#: The most values of replicates that are held at once (256 MB).
_MOST_HELD = 2 * CACHE
_N_CROSS_FITS = 5


class RefitEngine(Engine, record="refit engine"):
    """Fitted estimators: without some subjects for the default band, and for every replicate."""

    is_transparent, default_method = False, "jackknife"
    _transient = ("left_out_errors", "adjusted")
    #: What keeps the estimator from the answers of skfunc's terms, if anything; see `stand_in`.
    obstacle = ""
    #: This engine's number for each subject, in the order in which questions list them.
    _numbers: Array | None = None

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

    def number_like(self, subjects: Array) -> None:
        """Take questions that list the study's subjects in this order."""
        self._numbers = pd.Index(self.subjects).get_indexer(subjects)

    def population(self, model: FittedModel) -> RowPopulation:
        mean = model.predict(self.data.frame).reshape(self.data.Y.shape)
        return RowPopulation(self.data, mean, self.data.Y - mean, model.predict)

    @cached_property
    def folds(self) -> list[tuple[Array, FittedModel | None]]:
        """Sets of subjects, one each in a small study, and the fit without each set."""
        omitted = self.data.units.folds(tuning.MOST_FOLDS)
        fits = self.refitters[0].fit_without(self.data, omitted, "leaving out")
        return [(o, None if isinstance(f, str) else f) for o, f in zip(omitted, fits, strict=True)]

    @cached_property
    def cross_fits(self) -> list[tuple[Array, FittedModel | str]]:
        """A few folds of subjects, and the fit without each or the message of its error."""
        # Subjects come sorted by their response, so they are dealt out in a scrambled order.
        dealt = np.random.default_rng(0).permutation(len(self.subjects))
        omitted = [dealt[first::_N_CROSS_FITS] for first in range(_N_CROSS_FITS)]
        fits = self.refitters[0].fit_without(self.data, omitted, "cross-fitting")
        return list(zip(omitted, fits, strict=True))

    @cached_property
    def adjusted(self) -> dict[Any, Any]:
        """What has been built on `cross_fits`, by the columns that it is about."""
        return {}

    @cached_property
    def left_out_errors(self) -> Array:
        """Errors in predicting each subject from the others, or its residuals where that fails."""
        errors = self.population(self.model).errors
        for omitted, model in self.folds:
            rows = np.flatnonzero(np.isin(self.data.units.subject, omitted))
            if model is not None:
                with self.refitters[0].quietly(), suppress(ValueError):
                    fold = self.data.take(rows)
                    errors[rows] = fold.Y - model.predict(fold.frame).reshape(fold.Y.shape)
        return errors

    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        return self.folds

    def replicate(self, job: Callable[[Study, int], Any], population: RowPopulation) -> list[Any]:
        sample = partial(self.scheme.sample, population, self.draws)
        return self.refitters[0].replicate(job, sample, self.n_resamples)

    def resolve(self, method: str) -> str:
        method = self.default_method if method == "auto" else method
        if method not in (self.default_method, "normal", "percentile"):
            raise ValueError(
                f"{self.obstacle or 'The estimator is refitted in full'}, but method={method!r} "
                "needs a pipeline of skfunc terms that ends in PenalizedFunctionalRegressor. Use "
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
        self.refuse_copies(f"The {self.scheme_name} bootstrap", "WildBootstrap")
        population = self.population(self.model)
        if self.scheme.multiplies:
            population = replace(population, errors=self.left_out_errors)
        return self.replicate(partial(self.refitters[0].refit, like=self.model), population)

    def refuse_copies(self, scheme: str, instead: str) -> None:
        fitted = (fitted_parts(m.estimator, PenalizedFunctionalRegressor) for m in self.models)
        if not self.scheme.multiplies and any(each.correlation_ for each in chain(*fitted)):
            raise ValueError(
                f"{scheme} draws some subjects twice, and a regressor with a correlation that is "
                f"refitted in full would take the copies for one subject. Use {instead} instead."
            )

    def coef_replicates(self) -> Array | None:
        if np.ndim(getattr(self.model.regressor, "coef_", 0.0)) != 1:
            return None
        coefs = [getattr(model.regressor, "coef_", 0.0) for model in (self.model, *self.refits)]
        return np.array(coefs[1:]) if len({np.shape(coef) for coef in coefs}) == 1 else None

    def _moves(
        self, answer: Callable[[FittedModel], Array], models: Sequence[FittedModel]
    ) -> Array:
        """Return each model's answer less the estimate, with NaN where it has none."""
        estimate = answer(self.model).ravel()
        moves = np.full((len(models), len(estimate)), np.nan)
        for move, model in zip(moves, models, strict=True):
            with self.refitters[0].quietly(), suppress(ValueError):
                move[...] = answer(model).ravel() - estimate
        return moves

    def _influence(self, answer: Callable[[FittedModel], Array]) -> tuple[Array, Array]:
        """Return the folds without which there is an answer, and their jackknife influence."""
        fits = {k: model for k, (_, model) in enumerate(self.folds) if model is not None}
        left_out = self._moves(answer, list(fits.values()))
        has_answer = ~np.isnan(left_out).any(axis=1)
        left_out, folds = left_out[has_answer], np.array(list(fits))[has_answer]
        if len(left_out) < MIN_SUBJECTS - 1:
            raise ValueError(
                "The estimator cannot be fitted or evaluated once subjects are left out, so it has "
                "no standard error. Merge rare levels, or use fewer folds in a search."
            )
        return folds, (left_out.mean(axis=0) - left_out) * np.sqrt(1 - 1 / len(folds))

    @property
    def _members(self) -> Any:
        numbers = np.arange(len(self.subjects)) if self._numbers is None else self._numbers
        return summing(numbers % len(self.folds))

    def estimates(self, question: Question) -> list[Part]:
        folds, influence = self._influence(question.values)
        if (added := question.added_influence(self.model, self._members)) is not None:
            influence += added[folds]
        times, centre = question.curve_times(self.model), question.values(self.model).ravel()
        length = 1 if times is None else len(times)
        df = observed_df(influence.reshape(len(folds), -1, length)).repeat(length)
        made = Estimate(centre, influence, df, length), partial(self.draws.normals, folds)
        return [lambda: made]

    def departures(self, hypothesis: Hypothesis) -> list[Departure]:
        layout = self.layout()
        null, coef = (
            NullFit(hypothesis, layout.sums, layout.solver),
            layout.coefficients(self.model),
        )

        def tested(model: FittedModel) -> Array:
            return null.linear_map.values(layout.coefficients(model)[None])[0]

        folds, influence = self._influence(tested)
        if (added := hypothesis.added_influence(self._members, coef)) is not None:
            influence += added[folds] @ null.from_constraints.T
        # The folds' influence adds up to 0, so one of them is no further information.
        rows = helmert(len(folds)) @ np.random.default_rng(0).permutation(influence)
        centre = tested(self.model)[:, None]
        scores = NullScores.from_influence(centre, rows[..., None], are_alike=True)
        return [Departure(scores, folds)]

    def shifts(self, question: Question) -> Shifts | Iterator[Array]:
        models = self.refits
        parts = question.split(-(-question.values(self.model).size * len(models) // _MOST_HELD))
        if len(parts) == 1:
            moves = usable(self._moves(question.values, models))
            return Shifts(Selection(range(moves.shape[1])), moves)
        answers = ~np.isnan(self._moves(question.thinned().values, models)).any(axis=1)
        report_losses(int(np.sum(~answers)), len(models))
        return (
            np.nan_to_num(self._moves(part.values, models)[answers], copy=False) for part in parts
        )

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
