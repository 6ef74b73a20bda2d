"""Fitting the engine of refits."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from skfunc._design.reduction import reduce_response
from skfunc._engines.base import DomainOf, Fitting, Settings
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.refits.integrated import distance, refitted_distance, without_effect
from skfunc._engines.refits.rows import subject_moments
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.sums import Sums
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

    def essential_subjects(self) -> Array:
        return self.engine.subjects[self.engine.left_out_errors[1]]

    def integrated(self, domain_of: DomainOf) -> tuple[float, Array]:
        engine, models, data = self.engine, self.engine.models, self.engine.data
        if not all(model.family.is_identity for model in models):
            raise ValueError(
                "A test in this family needs two pipelines of skfunc terms, with no step that "
                "might learn from y: data built under the null would leave the family's range. Use "
                "those, or a bootstrap's term_tests()."
            )
        domain = domain_of(data.frame, data.row_mass())
        if engine.scheme.multiplies:
            population = engine.population(models[1])
        else:
            population = without_effect(engine.population(models[0]), models, domain)
        job = partial(refitted_distance, engine.refitters, models, domain)
        return distance(models, domain, data), np.array(engine.replicate(job, population))

    def prepare_bands(self) -> None:
        engine = self.engine
        # The default band's fits are made now, and kept.
        engine.left_out()
        # Only where subjects are redrawn do replicates often fail, which fit has to report.
        if engine.scheme.redraws_covariates and engine.model.family.is_identity:
            engine.n_usable = len(engine.refits)
