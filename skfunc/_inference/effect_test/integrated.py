"""The paper's statistic and its replicates, computed from per-subject sums."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solver import Refit
from skfunc._fit.sums import Totals
from skfunc._fit.sums_model import Population
from skfunc._inference.effect_test.domain import Domain
from skfunc._input.study import Study
from skfunc._models.fitted import factored_on
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import matvec
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner, usable
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.sums_path import SumsPath


@dataclass(frozen=True, eq=False)
class _Distance:
    """T as a quadratic form in the alternative's coefficients and minus the null's.

    Without a form of its own it averages over the observed points, through their Gram matrix.
    """

    index: ColumnIndex
    form: Array | None

    def __call__(self, difference: Array, totals: Totals) -> Array:
        if self.form is not None:
            return row_dot(difference @ self.form, difference)
        gram = totals.gram(self.index)
        return row_dot(matvec(gram, difference), difference) / gram[:, 0, 0]


class SumsComparison:
    def __init__(self, path: SumsPath, study: Study) -> None:
        self._path, self._study, self._data = path, study, path.data
        if path.models[0].family.is_generalized:
            # The replicates are fitted to a working response, so the statistic must be too.
            path.fits = [own._replace(fit=own.solver.fit(own.data)) for own in path.fits]
        alternative, null = path.fits
        self._index = alternative.solver.index + null.solver.index
        self._difference = np.concatenate([alternative.fit.coef, -null.fit.coef])
        reduction = path.reduction
        self._cell_rows, self._n_points = reduction.rows, reduction.rows_per_curve

    def run(self, domain: Domain | None, kind: type[Scheme], runner: Runner) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        path = self._path
        distance = _Distance(self._index, None if domain is None else self._form(domain))
        if kind.multiplies:
            scheme = kind(path.fits[1].population())
        else:
            (data, mean, errors), effect = path.fits[0].population(), self._effect(domain)
            scheme = kind(Population(data.plus(-effect), mean - effect, errors))
        typical = scheme.typical()
        refits = [own.solver.refitter(typical) for own in path.fits]
        draws = kind.draws(path.seed, len(path.subjects))
        job = partial(_statistics, scheme, refits, distance, draws)
        replicates = usable(runner.stack(job, path.fits[0].refit_batch_size, "testing"))
        return float(distance(self._difference[None], self._data.total())[0]), replicates

    def _form(self, domain: Domain) -> Array:
        def columns(rows: pd.DataFrame) -> Array:
            factored = factored_on(self._path.models, rows)
            return factored.dense(factored.indexes[0] + factored.indexes[1])

        weighted = domain.at_means(columns, domain.rows) * np.sqrt(domain.weights)[:, None]
        return weighted.T @ weighted

    def _effect(self, domain: Domain | None) -> Array:
        """Return each cell's curve of the difference that the statistic measures."""
        if domain is None:
            return self._data.fitted(self._index, self._difference)
        curve, point = np.divmod(self._cell_rows, self._n_points)

        def features(rows: pd.DataFrame) -> Array:
            factored = factored_on(self._path.models, rows)
            return factored.covariate[
                factored.pattern[np.arange(len(rows)) * self._n_points + point]
            ]

        averaged = domain.at_means(features, self._study.frame.iloc[curve])
        return averaged @ self._index.spread(self._difference)


def _statistics(
    scheme: Scheme, refits: list[Refit], distance: _Distance, draws: Draws, replicates: range
) -> Array:
    (alternative, null), totals = scheme.refit(refits, draws(replicates))
    return distance(np.hstack([alternative, -null]), totals)
