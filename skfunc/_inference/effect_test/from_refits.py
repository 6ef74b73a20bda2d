"""The test's replicates, made by refitting clones of both estimators."""

from functools import partial

import numpy as np
import pandas as pd

from skfunc._inference.effect_test.domain import Domain
from skfunc._input.study import Study
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._resampling.refit_path import RefitPath, Refitter
from skfunc._resampling.rows import RowPopulation, Sample
from skfunc._resampling.runner import Runner
from skfunc._resampling.scheme import Scheme


class RefitComparison:
    def __init__(self, path: RefitPath, study: Study) -> None:
        if any(model.family.is_generalized for model in path.models):
            raise ValueError(
                "A test in this family needs two pipelines of skfunc terms, with no step that "
                "might learn from y: data built under the null would leave the family's range. Use "
                "those, or a bootstrap's term_tests()."
            )
        self._path = path

    def run(self, domain: Domain | None, kind: type[Scheme], runner: Runner) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        path = self._path
        population = path.population(1 if kind.multiplies else 0)
        if not kind.multiplies:
            mean_at, errors = partial(_null_mean, path.models, domain), population.errors
            mean = mean_at(path.data.frame)
            population = RowPopulation(path.data._replace(Y=mean + errors), mean, errors, mean_at)
        job = partial(_replicate, path.refitters, path.models, domain)
        replicates = path.replicate(job, partial(kind.sample, population, path.seed), runner)
        return _statistic(path.models, domain, path.data), np.array(replicates)


def _difference(models: list[FittedModel], domain: Domain | None, rows: pd.DataFrame) -> Array:
    def difference(at: pd.DataFrame) -> Array:
        return models[0].predict(at) - models[1].predict(at)

    return difference(rows) if domain is None else domain.at_means(difference, rows)


def _null_mean(models: list[FittedModel], domain: Domain | None, rows: pd.DataFrame) -> Array:
    return models[0].predict(rows) - _difference(models, domain, rows)


def _statistic(models: list[FittedModel], domain: Domain | None, sample: Sample) -> float:
    rows = sample.frame if domain is None else domain.rows
    weights = sample.point_weights().ravel() if domain is None else domain.weights
    return float(np.average(_difference(models, domain, rows).ravel() ** 2, weights=weights))


def _replicate(
    refitters: list[Refitter],
    like: list[FittedModel],
    domain: Domain | None,
    sample: Sample,
    number: int,
) -> float:
    models = [own.refit(sample, number, model) for own, model in zip(refitters, like, strict=True)]
    return _statistic(models, domain, sample)
