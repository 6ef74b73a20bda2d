"""The one view of a user's fitted estimator that bands, tests and plots use."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skfunc._design.design import Design
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_specs import Spec, SplineSpec
from skfunc._fit.families import GAUSSIAN, Family
from skfunc._input.columns import Encoding
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import TIME
from skfunc._input.table_kind import TableKind
from skfunc._models.adapter import CurveRegressor
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.wrapping.steps import fitted_parts, is_plain_pipeline, unrolled
from skfunc._numerics.arrays import Array
from skfunc._numerics.sharing import shared
from skfunc._storage import Stored
from skfunc._terms.base import Term

_ANY_TABLE = TableKind()


@dataclass(frozen=True, eq=False)
class FittedModel(Stored, record="fitted model"):
    """Any fitted estimator. Those that end in our regressor also show their terms."""

    estimator: Any
    #: The number of columns of the response, unless it is long.
    n_points: int | None = None
    #: The kind of table that the estimator takes.
    table: TableKind = _ANY_TABLE
    #: Coefficients that stand in for the fitted ones.
    moved: Array | None = None

    def moved_by(self, change: Array) -> "FittedModel":
        return replace(self, moved=self.coef + change)

    def with_regressor(self, regressor: Any) -> "FittedModel":
        """Return the model of one channel, which has this last step."""
        steps = [*self.steps[:-1], regressor]
        return replace(
            self, estimator=Pipeline([(f"step{k}", step) for k, step in enumerate(steps)])
        )

    def of_channels(self) -> list["FittedModel"]:
        return [self.with_regressor(each) for each in self.regressor._by_channel.values()]

    def predict(self, frame: pd.DataFrame) -> Array:
        if self.moved is not None:
            return self.family.mean(self.link(frame))
        return np.asarray(self.estimator.predict(self.table.build(frame)), dtype=np.float64)

    def link(self, frame: pd.DataFrame) -> Array:
        """Return the predictions of a model with terms, on the scale of its link."""
        values = factored_on([self], frame).predict(self.coef)
        return values if self.n_points is None else values.reshape(len(frame), -1)

    @cached_property
    def steps(self) -> list[Any]:
        return unrolled(self.estimator)

    @property
    def grid(self) -> pd.Index | None:
        """The flattener's times, wherever it is, or else the positions of the columns."""
        flatteners = [step for step in self.steps if isinstance(step, LongFormatFlattener)]
        flatteners = flatteners[:1] or fitted_parts(self.estimator, LongFormatFlattener)
        grids = [flattener.grid_ for flattener in flatteners]
        if not grids:
            return None if self.n_points is None else pd.RangeIndex(self.n_points)
        if not all(grid.equals(grids[0]) for grid in grids):
            raise ValueError(
                f"{type(self.estimator).__name__} holds flatteners with different grids, so the "
                "times of its predictions are not known. Give them all the same grid."
            )
        return grids[0]

    @property
    def _specs(self) -> list[Spec]:
        if self.has_terms:
            return self.terms.specs
        return [spec for term in fitted_parts(self.estimator, Term) for spec in term._specs]

    @property
    def period(self) -> float | None:
        """The period that all splines of time share, if any; in seconds for dates and durations."""
        periods = {
            margin.high - margin.low if margin.periodic else None
            for spec in self._specs
            if isinstance(spec, SplineSpec)
            for axis, margin in zip(spec.axes, spec.margins, strict=True)
            if axis.name == TIME
        }
        return periods.pop() if len(periods) == 1 else None

    @property
    def folded_time(self) -> Encoding | None:
        """How time is read, if all terms fold its datetimes onto one cycle."""
        encodings = {each for spec in self._specs for each in spec.encodings if each.name == TIME}
        return next((each for each in encodings if each.cycle and len(encodings) == 1), None)

    @property
    def regressor(self) -> Any:
        """The last step, or the regressor that it adapts to curves."""
        last = self.steps[-1]
        return last.estimator_ if isinstance(last, CurveRegressor) else last

    @property
    def family(self) -> Family:
        """The family of PenalizedFunctionalRegressor; any other estimator counts as Gaussian."""
        return self.regressor._family if self.has_terms else GAUSSIAN

    @property
    def has_terms(self) -> bool:
        """Whether the last step is our regressor, which `terms`, `coef` and `design` need."""
        return isinstance(self.steps[-1], PenalizedFunctionalRegressor)

    @property
    def terms(self) -> Parametrization:
        return self.regressor._model

    @property
    def coef(self) -> Array:
        """The coefficients of `terms.columns`."""
        return self.regressor._coef if self.moved is None else self.moved

    def transform(self, frame: pd.DataFrame) -> Any:
        """Return what the last step gets."""
        table = self.table.build(frame)
        for transformer in self.steps[:-1]:
            table = transformer.transform(table)
        return table

    def design(self, frame: pd.DataFrame) -> Design:
        return self.regressor._design(self.transform(frame))


@dataclass(frozen=True, eq=False)
class _Remembering(FittedModel):
    seen: list[tuple[pd.DataFrame, Design]] = field(default_factory=list)

    def design(self, frame: pd.DataFrame) -> Design:
        for earlier, design in reversed(self.seen):
            if earlier is frame or earlier.equals(frame):
                return design
        self.seen[:] = [*self.seen[-3:], (frame, super().design(frame))]
        return self.seen[-1][1]

    def __deepcopy__(self, memo: dict[int, Any]) -> FittedModel:
        return deepcopy(FittedModel(self.estimator, self.n_points, self.table, self.moved), memo)


def remembering(model: FittedModel) -> FittedModel:
    """Return a model of terms that keeps its last four designs, for a series of like requests."""
    # With coefficients of its own, it predicts from those designs and not through the pipeline.
    return _Remembering(model.estimator, model.n_points, model.table, model.coef, _designs(model))


@shared(lambda model: (model.terms, model.table))
def _designs(model: FittedModel) -> list[tuple[pd.DataFrame, Design]]:
    """All channels have the same terms, and so the same designs."""
    return []


def table_for(estimator: Any, given: TableKind) -> TableKind:
    """Return the kind of table to pass. A flattener gets pandas, which it would convert to."""
    is_ours = type(unrolled(estimator, is_plain_pipeline)[0]) is LongFormatFlattener
    return TableKind("pandas") if is_ours and given.library in ("polars", "arrow") else given


def factored_on(models: Sequence[FittedModel], frame: pd.DataFrame) -> Factored:
    """Evaluate the terms of one or more models on new covariates."""
    return Factored.of([model.design(frame) for model in models], [m.terms for m in models])
