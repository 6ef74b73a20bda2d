"""The test's replicates, made by refitting clones of both estimators."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skfunc._core.arrays import Array
from skfunc._core.draws import Draws
from skfunc._effect_test.domain import Domain
from skfunc._input.study import Study
from skfunc._resampling.plain import (
    Refitter,
    ResidualSamples,
    Sample,
    SubjectSamples,
    WildSamples,
    load,
    predict,
)
from skfunc._resampling.runner import Runner

_BATCH_SIZE = 4


class RefittedComparison:
    def __init__(self, null: Any, alternative: Any, study: Study, seed: int) -> None:
        self._data, subjects = load(study)
        self.n_subjects, self._seed = len(subjects), seed
        self._refitters = Refitter(null, seed), Refitter(alternative, seed)
        self.null, self.alternative = (refitter.fit(self._data) for refitter in self._refitters)

    def observed(self) -> tuple[pd.DataFrame, Array]:
        """Return rows of covariates that have data, and their weights."""
        return self._data.frame, self._data.point_weights().sum(axis=1)

    def run(self, domain: Domain | None, method: str, runner: Runner) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        statistic = _statistic(self.null, self.alternative, domain, self._data)
        draws = Draws(self._seed, self.n_subjects, wild=method == "wild")
        job = partial(self._statistics, self._samples(domain, method), draws, domain)
        return statistic, runner.stack(job, _BATCH_SIZE, "testing", threads=False)

    def _null_mean(self, domain: Domain | None, rows: pd.DataFrame) -> Array:
        return predict(self.alternative, rows) - _difference(
            self.null, self.alternative, domain, rows
        )

    def _samples(self, domain: Domain | None, method: str) -> Callable[[Array], Sample]:
        data = self._data
        mean = predict(self.null if method == "wild" else self.alternative, data.frame)
        errors = data._replace(Y=data.Y - mean)
        if method == "wild":
            return WildSamples(errors, mean)
        if method == "subject":
            return SubjectSamples(data._replace(Y=self._null_mean(domain, data.frame) + errors.Y))
        return ResidualSamples(errors, partial(self._null_mean, domain))

    def _statistics(
        self,
        samples: Callable[[Array], Sample],
        draws: Draws,
        domain: Domain | None,
        replicates: range,
    ) -> Array:
        values = np.full(len(replicates), np.nan)
        for_null, for_alternative = self._refitters
        for position, draw in enumerate(draws(replicates)):
            try:
                with for_null.quietly():
                    sample = samples(draw)
                    null = for_null.refit(sample, replicates[position], self.null)
                    alternative = for_alternative.refit(
                        sample, replicates[position], self.alternative
                    )
                    values[position] = _statistic(null, alternative, domain, sample)
            except ValueError:
                continue  # The value stays NaN, and the test counts and reports it.
        return values


def _difference(null: Any, alternative: Any, domain: Domain | None, rows: pd.DataFrame) -> Array:
    def difference(at: pd.DataFrame) -> Array:
        return predict(alternative, at) - predict(null, at)

    return difference(rows) if domain is None else domain.at_means(difference, rows)


def _statistic(null: Any, alternative: Any, domain: Domain | None, sample: Sample) -> float:
    rows = sample.frame if domain is None else domain.rows
    weights = sample.point_weights().ravel() if domain is None else domain.weights
    return float(
        np.average(_difference(null, alternative, domain, rows).ravel() ** 2, weights=weights)
    )
