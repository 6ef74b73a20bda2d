"""The paper's statistic, from the predictions of any two estimators."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skfunc._engines.refits.refitter import Refitter
from skfunc._engines.refits.rows import RowPopulation, point_weights
from skfunc._input.study import Study
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.domain import Domain


def without_effect(
    population: RowPopulation, models: list[FittedModel], domain: Domain | None
) -> RowPopulation:
    """Take the difference that the statistic measures out of the alternative's population."""
    data, errors, mean_at = population.data, population.errors, partial(_null_mean, models, domain)
    mean = mean_at(data.frame).reshape(errors.shape)
    return RowPopulation(replace(data, Y=mean + errors), mean, errors, mean_at)


def _difference(models: list[FittedModel], domain: Domain | None, rows: pd.DataFrame) -> Array:
    def difference(at: pd.DataFrame) -> Array:
        return models[0].predict(at) - models[1].predict(at)

    return difference(rows) if domain is None else domain.at_means(difference, rows)


def _null_mean(models: list[FittedModel], domain: Domain | None, rows: pd.DataFrame) -> Array:
    return models[0].predict(rows) - _difference(models, domain, rows)


def distance(models: list[FittedModel], domain: Domain | None, sample: Study) -> float:
    rows = sample.frame if domain is None else domain.rows
    weights = point_weights(sample).ravel() if domain is None else domain.weights
    return float(np.average(_difference(models, domain, rows).ravel() ** 2, weights=weights))


def refitted_distance(
    refitters: list[Refitter],
    like: list[FittedModel],
    domain: Domain | None,
    sample: Study,
    number: int,
) -> float:
    models = [
        each.refit(sample, number, model) for each, model in zip(refitters, like, strict=True)
    ]
    return distance(models, domain, sample)
