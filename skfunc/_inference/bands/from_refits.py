"""Bootstrap replicates made by refitting a clone of the whole estimator."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np
from sklearn.base import clone

from skfunc._fit.linear_maps import Selection
from skfunc._inference.bands.critical import (
    Offsets,
    critical_value,
    replicate_offsets,
    streamed_offsets,
)
from skfunc._inference.bands.estimands import Estimand
from skfunc._input.study import MIN_SUBJECTS, Study
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import CACHE, Array
from skfunc._numerics.linalg import covariance_root
from skfunc._resampling.pseudo_values import PseudoValues, halves
from skfunc._resampling.refit_path import RefitPath
from skfunc._resampling.runner import Runner, report_losses, usable
from skfunc._resampling.scheme import Scheme

#: The most values of replicates that are held at once (256 MB).
_MOST_HELD = 2 * CACHE


class RefitReplicates:
    """Fitted estimators: without some subjects for the default band, and for every replicate."""

    def __init__(self, path: RefitPath, scheme: type[Scheme], runner: Runner, study: Study) -> None:
        self.model, self._refitter, self.scheme = path.models[0], path.refitters[0], scheme
        self._path: RefitPath | None = path
        # Replicates wait until they are used, and by then the user may have changed the original.
        self._refitter.estimator = clone(self._refitter.estimator)
        self.draws, self.n_usable = scheme.draws(path.seed, len(path.subjects)), runner.n_resamples
        self.default_method, self._halves = "jackknife", halves(path)
        # Only where subjects are redrawn do replicates often fail, which fit has to report.
        if scheme.redraws_covariates and not self.model.family.is_generalized:
            self.n_usable = len(self._models)
        self._left_out = {k: model for k, (_, model) in enumerate(path.folds) if model is not None}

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
    def _models(self) -> list[FittedModel]:
        """The fit to each replicate. Default bands do not need them, so they wait until used."""
        path, scheme = self._path, self.scheme
        assert path is not None
        if self.model.family.is_generalized and not scheme.redraws_covariates:
            raise ValueError(
                "Residuals cannot be redrawn for an estimator of this family that is refitted in "
                "full, since the data would leave its range. Use method='auto' or SubjectBootstrap."
            )
        population = path.population()
        if scheme.multiplies:
            population = replace(population, errors=path.left_out[0])
        job = partial(self._refitter.refit, like=self.model)
        return path.replicate(
            job, partial(scheme.sample, population, path.seed), path.runner.for_this_request()
        )

    def evidence(self, estimand: Estimand) -> None:
        return None

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the last step's `coef_`, if they are alike."""
        if np.ndim(getattr(self.model.regressor, "coef_", 0.0)) != 1:
            return None
        coefs = [getattr(model.regressor, "coef_", 0.0) for model in (self.model, *self._models)]
        return np.array(coefs[1:]) if len({np.shape(coef) for coef in coefs}) == 1 else None

    def _shifts(self, estimand: Estimand, models: Sequence[FittedModel]) -> Array:
        """Return each model's answer less the estimate, with NaN where it has none."""
        estimate = estimand.values(self.model).ravel()
        shifts = np.full((len(models), len(estimate)), np.nan)
        for shift, model in zip(shifts, models, strict=True):
            with self._refitter.quietly(), suppress(ValueError):
                shift[...] = estimand.values(model).ravel() - estimate
        return shifts

    def _pseudo_values(self, estimand: Estimand) -> PseudoValues:
        left_out = self._shifts(estimand, list(self._left_out.values()))
        has_answer = ~np.isnan(left_out).any(axis=1)
        left_out, folds = left_out[has_answer], np.array(list(self._left_out))[has_answer]
        if len(left_out) < MIN_SUBJECTS - 1:
            raise ValueError(
                "The estimator cannot be fitted or evaluated once subjects are left out, so it has "
                "no standard error. Merge rare levels, or use fewer folds in a search."
            )
        between = self._shifts(estimand, [split.first for split in self._halves])
        between -= self._shifts(estimand, [split.second for split in self._halves])
        signs = np.reshape([split.signs[folds] for split in self._halves], (-1, len(folds)))
        kept = ~np.isnan(between).any(axis=1)
        shape = estimand.values(self.model).shape
        n_curves = shape[0] if len(shape) > 1 else min(1 + shape[0] // 128, 8)
        return PseudoValues(left_out, between[kept], signs[kept], n_curves)

    def offsets(
        self, estimand: Estimand, level: float, joint: bool, method: str, runner: Runner
    ) -> Offsets:
        if method == "jackknife":
            pseudo = self._pseudo_values(estimand)
            pieces = pseudo.squared_t(self.draws, runner.n_resamples)
            if joint:
                squared = critical_value(reduce(np.maximum, (p.max(axis=1) for p in pieces)), level)
            else:
                squared = np.concatenate([critical_value(piece, level) for piece in pieces])
            return Offsets(-np.sqrt(squared) * pseudo.se, np.sqrt(squared) * pseudo.se, pseudo.se)
        models, is_normal = self._models, method == "normal"
        parts = estimand.split(-(-estimand.values(self.model).size * len(models) // _MOST_HELD))
        if len(parts) > 1:
            answers = ~np.isnan(self._shifts(estimand.thinned(), models)).any(axis=1)
            report_losses(int(np.sum(~answers)), len(models))
            pieces = (
                np.nan_to_num(self._shifts(part, models)[answers], copy=False) for part in parts
            )
            return streamed_offsets(pieces, level, joint, is_normal, self.draws)
        shifts = usable(self._shifts(estimand, models))
        own = Selection(range(shifts.shape[1]))
        return replicate_offsets(own, shifts, level, joint, is_normal, self.draws)

    def spread(self, estimand: Estimand, method: str) -> tuple[Array, Array]:
        """Return the fit that the limits belong to, and R such that R'R is its covariance."""
        estimate = estimand.values(self.model).ravel()
        if method == "jackknife":
            return estimate, self._pseudo_values(estimand).deviations
        return estimate, covariance_root(usable(self._shifts(estimand, self._models)))

    def mean_squared_t(self, estimand: Estimand, runner: Runner) -> tuple[float, Array]:
        """Return the mean of t² for the hypothesis that the answer is 0, and its replicates."""
        pseudo, estimate = self._pseudo_values(estimand), estimand.values(self.model).ravel()
        ratios = np.divide(estimate, pseudo.se, out=np.zeros_like(estimate), where=pseudo.se > 0)
        total = sum(piece.sum(axis=1) for piece in pseudo.squared_t(self.draws, runner.n_resamples))
        return float(np.mean(ratios**2)), np.asarray(total) / len(estimate)
