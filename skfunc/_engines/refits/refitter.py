"""Fitting clones of a user's estimator to resampled data."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone

from skfunc._engines.runner import report_losses, run_batches
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.response import as_given, n_points_of
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.curves import CurveRegressorBase
from skfunc._models.view.fitted import FittedModel, table_for
from skfunc._models.wrapping.metadata import fitted_clone
from skfunc._models.wrapping.seeding import seeded_clone
from skfunc._models.wrapping.steps import unrolled
from skfunc._numerics.arrays import Array
from skfunc._numerics.quiet import no_warnings
from skfunc._storage import Stored

_BATCH_SIZE = 4


class Refitter(Stored, record="refitter"):
    """Fits clones of an estimator, in any process, to the same result."""

    def __init__(self, estimator: Any, seed: int, table: TableKind) -> None:
        # A clone, because the user may change the original before the replicates are made.
        self.estimator, self.seed, self.config = clone(estimator), seed, get_config()
        self.table = table_for(self.estimator, table)

    def fit(self, sample: Study, replicate: int = -1) -> FittedModel:
        seeded = seeded_clone(self.estimator, self.seed, replicate)
        # Copies, because a step with copy=False writes to what it is given.
        X = self.table.build(sample.frame)
        units = sample.units
        Y, subject, weight = deepcopy((as_given(sample.Y), units.subject, units.given_weight))
        if sample.channels:
            # A search can split an array by rows, but not a dict.
            Y = np.stack(list(sample.channels.values()), axis=1)
            for step in seeded.get_params().values():
                if isinstance(step, LongFormatFlattener) and step.channels is None:
                    step.set_params(channels=list(sample.channels))
        try:
            fitted = fitted_clone(seeded, X, Y, subject, weight)
            return FittedModel(fitted, n_points_of(sample.Y), self.table)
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

    def refit(self, sample: Study, replicate: int, like: FittedModel) -> FittedModel:
        """Fit a replicate, which must keep the levels of the full fit `like`."""
        model = self.fit(sample, replicate)
        if _levels(model) != _levels(like):
            raise ValueError("A level of a factor is absent from the resample.")
        return model

    def attempt(
        self,
        job: Callable[[Study, int], Any],
        sample: Callable[[int], Study],
        count: int,
        label: str,
    ) -> list[Any]:
        """Run `job` on each numbered sample; where it fails, give the message of its error."""
        attempts = partial(_attempts, self, job, sample)
        return list(chain(*run_batches(attempts, count, _BATCH_SIZE, label, threads=False)))

    def replicate(
        self, job: Callable[[Study, int], Any], sample: Callable[[int], Study], count: int
    ) -> list[Any]:
        """Run `job` on each replicate, leaving out and reporting those that fail."""
        results = self.attempt(job, sample, count, "resampling")
        causes = [result for result in results if isinstance(result, str)]
        report_losses(len(causes), count, causes[0] if causes else "")
        return [result for result in results if not isinstance(result, str)]

    def fit_without(self, data: Study, omitted: list[Array], label: str) -> list[FittedModel | str]:
        """Fit without each set of subjects; where that fails, give the message of its error."""
        samples = partial(_without, data, omitted)
        return self.attempt(self._fit_as_whole, samples, len(omitted), label)

    def _fit_as_whole(self, sample: Study, number: int) -> FittedModel:
        return self.fit(sample)


def _without(data: Study, omitted: list[Array], number: int) -> Study:
    return data.take(np.flatnonzero(~np.isin(data.units.subject, omitted[number])))


def _levels(model: FittedModel) -> set[tuple[Any, ...]]:
    if not model.has_terms or hasattr(model.estimator, "best_estimator_"):
        return set()
    return {encoding.levels for spec in model.terms.specs for encoding in spec.encodings}


def _attempts(refitter: Refitter, job: Any, samples: Any, replicates: range) -> list[Any]:
    results = []
    for replicate in replicates:
        try:
            with refitter.quietly():
                results.append(job(samples(replicate), replicate))
        except ValueError as error:
            results.append(str(error))
    return results
