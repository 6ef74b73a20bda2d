"""The paper's statistic and its replicates, computed from per-subject sums."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skfunc._design.reduction import Reduction
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.runner import run_batches, usable
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solved import Population, SumsModel
from skfunc._fit.solver import Refit
from skfunc._fit.sums import Totals
from skfunc._models.view.fitted import FittedModel, factored_on
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import matvec
from skfunc._questions.domain import Domain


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
    def __init__(
        self,
        models: list[FittedModel],
        fits: list[SumsModel],
        cells: Reduction,
        frame: pd.DataFrame,
    ) -> None:
        if not models[0].family.is_identity:
            # The replicates are fitted to a working response, so the statistic must be too.
            fits = [replace(each, fit=each.solver.fit(each.data)) for each in fits]
        self._models, self._fits, self._cells, self._frame = models, fits, cells, frame
        alternative, null = fits
        self._data, self._index = alternative.data, alternative.solver.index + null.solver.index
        self._difference = np.concatenate([alternative.fit.coef, -null.fit.coef])

    def run(
        self, domain: Domain | None, kind: type[Scheme], draws: Draws, n_resamples: int
    ) -> tuple[float, Array]:
        """Return the statistic and its replicates."""
        distance = _Distance(self._index, None if domain is None else self._form(domain))
        if kind.multiplies:
            scheme = kind(self._fits[1].population())
        else:
            (data, mean, errors), effect = self._fits[0].population(), self._effect(domain)
            scheme = kind(Population(data.plus(-effect), mean - effect, errors))
        typical = scheme.typical()
        refits = [each.solver.refitter(typical) for each in self._fits]
        job = partial(_statistics, scheme, refits, distance, draws)
        batches = run_batches(job, n_resamples, self._fits[0].refit_batch_size, "testing")
        replicates = usable(np.concatenate(batches))
        return float(distance(self._difference[None], self._data.total())[0]), replicates

    def _form(self, domain: Domain) -> Array:
        def columns(rows: pd.DataFrame) -> Array:
            factored = factored_on(self._models, rows)
            return factored.dense(factored.indexes[0] + factored.indexes[1])

        weighted = domain.at_means(columns, domain.rows) * np.sqrt(domain.weights)[:, None]
        return weighted.T @ weighted

    def _effect(self, domain: Domain | None) -> Array:
        """Return each cell's curve of the difference that the statistic measures."""
        if domain is None:
            return self._data.fitted(self._index, self._difference)
        n_points = self._cells.rows_per_curve
        curve, point = np.divmod(self._cells.rows, n_points)

        def features(rows: pd.DataFrame) -> Array:
            factored = factored_on(self._models, rows)
            return factored.covariate[factored.pattern[np.arange(len(rows)) * n_points + point]]

        averaged = domain.at_means(features, self._frame.iloc[curve])
        return averaged @ self._index.spread(self._difference)


def _statistics(
    scheme: Scheme, refits: list[Refit], distance: _Distance, draws: Draws, replicates: range
) -> Array:
    (alternative, null), totals = scheme.refit(refits, draws(replicates))
    return distance(np.hstack([alternative, -null]), totals)
