"""The test's replicates, computed from per-subject sums."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skfunc._core.arrays import Array, row_dot
from skfunc._core.draws import Draws
from skfunc._core.layout import Layout
from skfunc._core.linalg import times
from skfunc._core.schemes import ResidualScheme, Scheme, SubjectScheme, WildScheme
from skfunc._core.solver import Refit
from skfunc._core.sums import Totals
from skfunc._effect_test.domain import Domain
from skfunc._input.study import Study
from skfunc._resampling.held import batch_size, factored_on, fit_held
from skfunc._resampling.runner import Runner
from skfunc._resampling.usage import refuse_derived_varying


@dataclass(frozen=True, eq=False)
class _Distance:
    """T as a quadratic form in the alternative's coefficients and minus the null's.

    Without a form of its own it averages over the observed points, through their Gram matrix.
    """

    layout: Layout
    form: Array | None

    def __call__(self, difference: Array, totals: Totals) -> Array:
        if self.form is not None:
            return row_dot(difference @ self.form, difference)
        gram = totals.gram(self.layout)
        return row_dot(times(gram, difference), difference) / gram[:, 0, 0]


class FastComparison:
    def __init__(self, null: Any, alternative: Any, study: Study, seed: int) -> None:
        (self._alternative, self._null), reduction = fit_held([alternative, null], study)
        self.null, self.alternative = self._null.estimator, self._alternative.estimator
        self._data, self._seed = reduction.sums, seed
        self.n_subjects = self._data.n_subjects
        self._layout = self._alternative.solver.layout + self._null.solver.layout
        self._difference = np.concatenate([self._alternative.fit.coef, -self._null.fit.coef])
        self._study, self._cell_rows = study, reduction.rows
        self._n_points = reduction.rows_per_curve

    def observed(self) -> tuple[pd.DataFrame, Array]:
        """Return rows of covariates that have data, and their weights."""
        if not self._study.is_long:
            return self._study.frame.iloc[self._cell_rows // self._n_points], self._data.mass
        mass = self._study.weight * ~np.isnan(self._study.Y)
        return self._study.frame[mass > 0], mass[mass > 0]

    def run(self, domain: Domain | None, method: str, runner: Runner) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        distance = _Distance(self._layout, None if domain is None else self._form(domain))
        scheme = self._scheme(domain, method)
        typical = scheme.typical()
        refits = [model.solver.refitter(typical) for model in (self._alternative, self._null)]
        draws = Draws(self._seed, self.n_subjects, wild=method == "wild")
        job = partial(_statistics, scheme, refits, distance, draws)
        replicates = runner.stack(job, batch_size(self._data, self._alternative.solver), "testing")
        return float(distance(self._difference[None], self._data.total())[0]), replicates

    def _form(self, domain: Domain) -> Array:
        def columns(rows: pd.DataFrame) -> Array:
            factored = factored_on([self.alternative, self.null], rows)
            return factored.dense(factored.layouts[0] + factored.layouts[1])

        weighted = domain.at_means(columns, domain.rows) * np.sqrt(domain.weights)[:, None]
        return weighted.T @ weighted

    def _effect(self, domain: Domain | None) -> Array:
        """Return each cell's curve of the difference that the statistic measures."""
        if domain is None:
            return self._data.fitted(self._layout, self._difference)
        curve, point = np.divmod(self._cell_rows, self._n_points)

        def features(rows: pd.DataFrame) -> Array:
            factored = factored_on([self.alternative, self.null], rows)
            return factored.covariate[
                factored.pattern[np.arange(len(rows)) * self._n_points + point]
            ]

        averaged = domain.at_means(features, self._study.frame.iloc[curve])
        return averaged @ self._layout.spread(self._difference)

    def _scheme(self, domain: Domain | None, method: str) -> Scheme:
        model = self._null if method == "wild" else self._alternative
        mean = self._data.fitted(model.solver.layout, model.fit.coef)
        if method == "wild":
            return WildScheme(mean, self._data.plus(-mean))
        if method == "subject":
            return SubjectScheme(self._data.plus(-self._effect(domain)))
        refuse_derived_varying(self._data, "method='residual'", "method='wild'")
        return ResidualScheme(mean - self._effect(domain), self._data.plus(-mean))


def _statistics(
    scheme: Scheme, refits: list[Refit], distance: _Distance, draws: Draws, replicates: range
) -> Array:
    drawn = draws(replicates)
    totals = scheme.totals(drawn)
    alternative, null = (refit(totals, map(scheme.sums, drawn)) for refit in refits)
    return distance(np.hstack([alternative, -null]), totals)
