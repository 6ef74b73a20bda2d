"""The path from refits: build each replicate's data, and fit a clone of the estimator to them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone

from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.curves import CurveRegressorBase
from skfunc._models.fitted import FittedModel, table_for
from skfunc._models.metadata import fitted_clone
from skfunc._models.seeding import seeded_clone
from skfunc._models.steps import ends_frozen, unrolled
from skfunc._numerics.arrays import Array
from skfunc._resampling.quiet import no_warnings
from skfunc._resampling.rows import RowPopulation, Sample, load
from skfunc._resampling.runner import Runner, report_losses
from skfunc._resampling.subject_factor import warn_of_subject_factor

#: With more subjects than this, they are left out in groups and not one by one.
_MAX_FOLDS = 50


class Refitter:
    """Fits clones of an estimator, in any process, to the same result."""

    table = TableKind()

    def __init__(self, estimator: Any, seed: int, table: TableKind = table) -> None:
        self.estimator, self.seed, self.config = estimator, seed, get_config()
        # A clone, because a search that is already fitted may choose other steps next time.
        self.table = table_for(clone(estimator), table)

    def fit(self, sample: Sample, replicate: int = -1) -> FittedModel:
        seeded = seeded_clone(self.estimator, self.seed, replicate)
        # Copies, because a step with copy=False writes to what it is given.
        X = self.table.build(sample.frame)
        Y, subject, weight = deepcopy((sample.Y, sample.subject, sample.weight))
        try:
            fitted = fitted_clone(seeded, X, Y, subject, weight)
            return FittedModel(fitted, Y.shape[1] if Y.ndim == 2 else None, self.table)
        except ValueError as error:
            *transformers, last = unrolled(seeded)
            flattens = any(isinstance(step, LongFormatFlattener) for step in transformers)
            if flattens and not isinstance(last, CurveRegressorBase):
                error.add_note(
                    f"After the flattener, wrap {type(last).__name__} in CurveRegressor."
                )
            raise

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Run a replicate with the caller's settings; the full fit has given the warnings."""
        with config_context(**self.config), no_warnings():
            yield

    def refit(self, sample: Sample, replicate: int, like: FittedModel) -> FittedModel:
        """Fit a replicate, which must keep the levels of the full fit `like`."""
        model = self.fit(sample, replicate)
        if _levels(model) != _levels(like):
            raise ValueError("A level of a factor is absent from the resample.")
        return model


def _refuse_frozen(estimator: Any) -> None:
    if ends_frozen(estimator):
        raise ValueError(
            "The regressor is frozen, so every replicate would give the same fit and a band "
            "of width zero. Pass it without FrozenEstimator."
        )


def _levels(model: FittedModel) -> set[tuple[Any, ...]]:
    if not model.has_terms or hasattr(model.estimator, "best_estimator_"):
        return set()
    return {encoding.levels for spec in model.terms.specs for encoding in spec.encodings}


class RefitPath:
    """Clones of the estimators, fitted to the data in memory. Diagnostics look at the first."""

    batch_size = 4

    def __init__(self, estimators: Sequence[Any], study: Study, seed: int, runner: Runner) -> None:
        self.runner = runner
        (self.data, self.subjects), self.seed = load(study), seed
        self.refitters = [Refitter(estimator, seed, study.table) for estimator in estimators]
        self.models = [refitter.fit(self.data) for refitter in self.refitters]
        for model in self.models:
            _refuse_frozen(model.estimator)
        warn_of_subject_factor(self.models[0].estimator, study)

    def population(self, model: int = 0) -> RowPopulation:
        mean = self.models[model].predict(self.data.frame)
        return RowPopulation(self.data, mean, self.data.Y - mean, self.models[model].predict)

    def fits_without(self, omitted: list[Array], label: str) -> list[FittedModel | None]:
        """Fit the first estimator without each set of subjects; None stands for a failure."""
        refitter = self.refitters[0]
        job = partial(
            _attempts, refitter, partial(_fit, refitter), partial(_without, self.data, omitted)
        )
        results = self.runner.map(job, self.batch_size, label, threads=False, count=len(omitted))
        return [None if isinstance(result, str) else result for result in chain(*results)]

    @cached_property
    def folds(self) -> list[tuple[Array, FittedModel | None]]:
        """Sets of subjects, one each in a small study, and the fit without each set."""
        n_subjects = len(self.subjects)
        omitted = [np.arange(k, n_subjects, _MAX_FOLDS) for k in range(min(n_subjects, _MAX_FOLDS))]
        return list(zip(omitted, self.fits_without(omitted, "leaving out"), strict=True))

    @cached_property
    def left_out(self) -> tuple[Array, list[int]]:
        """Errors in predicting each subject from others, and the subjects for whom that fails."""
        errors, essential = self.population().errors, []
        for omitted, model in self.folds:
            rows = np.flatnonzero(np.isin(self.data.subject, omitted))
            essential += omitted.tolist()
            if model is not None:
                with self.refitters[0].quietly(), suppress(ValueError):
                    errors[rows] = self.data.Y[rows] - model.predict(self.data.take(rows).frame)
                    del essential[-len(omitted) :]
        return errors, essential

    def replicate(
        self, job: Callable[[Sample, int], Any], samples: Any, runner: Runner
    ) -> list[Any]:
        """Run `job` on each of `samples(replicate)`, leaving out and reporting those that fail."""
        attempts = partial(_attempts, self.refitters[0], job, samples)
        results = list(chain(*runner.map(attempts, self.batch_size, "resampling", threads=False)))
        causes = [result for result in results if isinstance(result, str)]
        report_losses(len(causes), len(results), causes[0] if causes else "")
        return [result for result in results if not isinstance(result, str)]

    def row_weights(self, study: Study) -> Array:
        """Return each row's weight, or 0 if it has no data."""
        return study.weight * ~np.isnan(np.asarray(study.Y)).reshape(len(study.weight), -1).all(
            axis=1
        )

    def residual_variances(self) -> Array:
        mass, _, squares = self.data.moments(self.population().errors)
        return (squares / mass)[:, None]

    def essential_subjects(self) -> Array:
        return self.subjects[self.left_out[1]]


def _without(data: Sample, omitted: list[Array], position: int) -> Sample:
    return data.take(np.flatnonzero(~np.isin(data.subject, omitted[position])))


def _fit(refitter: Refitter, sample: Sample, position: int) -> FittedModel:
    return refitter.fit(sample)


def _attempts(refitter: Refitter, job: Any, samples: Any, replicates: range) -> list[Any]:
    """Return each replicate's result, or the message of its error."""
    results = []
    for replicate in replicates:
        try:
            with refitter.quietly():
                results.append(job(samples(replicate), replicate))
        except ValueError as error:
            results.append(str(error))
    return results
