"""Applying a formula's time column and factors to the tables of bands, tests and plots.

That code knows the time only as "t", and a factor only by its dtype. So tables are translated on
their way in, and back again on their way to an estimator, which sees what the user passed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from skfunc._input.columns import Encoding, kind_of
from skfunc._input.coordinates import REFERENCE, Coordinates
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.frames import TIME, brief
from skfunc._input.response_form import ResponseForm
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.wrapping.steps import fitted_parts
from skfunc._terms.formula_terms import FormulaTerms, formula_of, with_time_as_t


@dataclass(frozen=True, eq=False)
class TranslatedKind(TableKind, record="translated table kind"):
    """The way back from a translated frame to the table that the user passed."""

    given: TableKind = field(default_factory=TableKind)
    time: str = TIME
    #: The columns that only a formula makes factors. The other model of a test may want numbers.
    factors: tuple[str, ...] = ()

    def build(self, frame: pd.DataFrame) -> Any:
        types = {
            name: object if column.hasnans else column.cat.categories.dtype
            for name, column in frame.items()
            if name in self.factors and isinstance(column.dtype, pd.CategoricalDtype)
        }
        return self.given.build(frame.astype(types).rename(columns={TIME: self.time}))


def read_study(
    X: Any, y: Any, groups: Any, sample_weight: Any, *estimators: Any, strata: Any = None
) -> Study:
    """Read a study as these estimators will."""
    forms = {step._form_of(y) for step in _steps(estimators, LongFormatFlattener)}
    if len({replace(form, n_times=None) for form in forms}) > 1:
        raise ValueError("The models differ in channels or normalize_time. Give them the same.")
    study = Study.read(X, y, groups, sample_weight, next(iter(forms), None), strata)
    return as_declared(study, *estimators)


def has_channels(study: Study, estimators: Sequence[Any]) -> bool:
    return bool(study.channels) or any(step.channels for step in _steps(estimators, FormulaTerms))


def channel_column(fitted: Any) -> Encoding | None:
    """Return the column that holds the channels of a model of long data."""
    return next((step._channel for step in fitted_parts(fitted, FormulaTerms)), None)


def response_form(fitted: Any) -> ResponseForm:
    """Return how a fitted estimator reads a response."""
    flatteners = fitted_parts(fitted, LongFormatFlattener)
    return flatteners[0]._form if flatteners else ResponseForm()


def time_column(fitted: Any) -> str:
    """Return the user's name for the time in a model of long data."""
    return next((step.time for step in fitted_parts(fitted, FormulaTerms) if step.time), TIME)


def _steps(estimators: Sequence[Any], kind: type) -> list[Any]:
    return [
        part
        for estimator in estimators
        if hasattr(type(estimator), "get_params")
        for part in estimator.get_params().values()
        if isinstance(part, kind)
    ]


def as_declared(study: Study, *estimators: Any) -> Study:
    """Return the study with its time called "t", and its declared factors categorical."""
    steps = _steps(estimators, FormulaTerms)
    declared = {name for step in steps for name in formula_of(step).factors}
    frame = study.frame
    factors = tuple(n for n in frame.columns if n in declared and kind_of(frame[n]) != "factor")
    times = [name for name in frame.columns if any(step.time == name for step in steps)]
    if len(times) > 1:
        raise ValueError(
            f"The models take their times from different columns, {brief(times)}. Give them the "
            "same time=."
        )
    time = times[0] if times else TIME
    if time == TIME and not factors:
        return study
    table = TranslatedKind(names=study.table.names, given=study.table, time=time, factors=factors)
    return replace(study, frame=rows_as_declared(frame, table), table=table)


def rows_as_declared(frame: pd.DataFrame, table: TableKind) -> pd.DataFrame:
    """Translate new rows as the study with this `table` was. Their time may have either name."""
    if not isinstance(table, TranslatedKind):
        return frame
    frame = frame.set_axis(with_time_as_t(list(frame.columns), table.time), axis=1)
    return frame.astype({name: "category" for name in table.factors if name in frame})


def time_name(table: TableKind) -> str:
    """Return the user's name for the time."""
    return table.time if isinstance(table, TranslatedKind) else TIME


def with_user_time_name(where: Coordinates, table: TableKind) -> Coordinates:
    """Rename a result's "t" to the user's name. Do this last: other code looks for "t"."""
    time = time_name(table)
    names = {TIME: time, TIME + REFERENCE: time + REFERENCE}
    axis = time if where.axis == TIME else where.axis
    return replace(where, rows=where.rows.rename(columns=names), axis=axis)
