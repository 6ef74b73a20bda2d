"""Fitting the engine of refits."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.reduction import reduce_response
from skfunc._engines.base import DomainOf, Fitting, Settings
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.refits.integrated import distance, refitted_distance, without_effect
from skfunc._engines.refits.rows import subject_moments
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
from skfunc._input.cells import value_codes
from skfunc._input.columns import kind_of
from skfunc._input.study import Study
from skfunc._models.view.fitted import factored_on
from skfunc._numerics.arrays import Array


class RefitFitting(Fitting):
    engine: RefitEngine

    def __init__(self, estimators: Sequence[Any], study: Study, settings: Settings) -> None:
        self.engine, self.study = RefitEngine(estimators, study, settings), study

    def row_mass(self) -> Array:
        return self.study.row_mass()

    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        data = self.engine.data
        factored = factored_on(self.engine.models, data.frame)
        return factored.indexes, reduce_response(factored, data.Y, data.units).sums

    def residual_variances(self) -> Array:
        engine = self.engine
        mass, _, squares = subject_moments(engine.data, engine.population(engine.model).errors)
        return (squares / mass)[:, None]

    def essential_subjects(self, used: list[str]) -> Array:
        """Return those who alone have some level of a factor."""
        data, alone = self.engine.data, [np.zeros(0, dtype=np.intp)]
        for name in (name for name in used if kind_of(data.frame[name]) == "factor"):
            by_level = pd.Series(data.units.subject).groupby(value_codes(data.frame[name]))
            alone.append(by_level.first()[by_level.nunique() == 1].to_numpy())
        return self.engine.subjects[np.unique(np.concatenate(alone))]

    def integrated(self, domain_of: DomainOf) -> tuple[float, Array]:
        engine, models, data = self.engine, self.engine.models, self.engine.data
        if not all(model.family.is_identity for model in models):
            raise ValueError(
                f"{engine.obstacle or 'The estimators are wrapped'}, so the paper's statistic must "
                "refit them to data built under the null, which would leave the range of this "
                "family. Use the default test, or two plain pipelines of skfunc terms."
            )
        domain = domain_of(data.frame, data.row_mass())
        if engine.scheme.multiplies:
            population = engine.population(models[1])
        else:
            population = without_effect(engine.population(models[0]), models, domain)
        job = partial(refitted_distance, engine.refitters, models, domain)
        return distance(models, domain, data), np.array(engine.replicate(job, population))

    def prepare_bands(self) -> None:
        """The engine keeps its data, and refits only when an answer needs that."""
