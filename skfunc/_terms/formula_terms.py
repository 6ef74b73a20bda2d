"""The pipeline step that builds the terms of a formula."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.design import Design
from skfunc._design.term_specs import Spec
from skfunc._input.columns import Encoding, kind_of, to_numbers
from skfunc._input.frames import TIME, brief, column_name
from skfunc._input.response_form import ResponseForm
from skfunc._terms.base import Source, Term
from skfunc._terms.curve_basis import CurveBasis
from skfunc._terms.formula import Formula, FormulaTerm, parse_formula, quoted
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis

#: A numeric column looks like the codes of a factor if its values start at 0 or 1, are few, and
#: skip few numbers. Ages, years and doses seldom do all that.
_MOST_CODES, _LEAST_SHARE_USED = 12, 0.75


class FormulaTerms(Term, record="formula terms"):
    """All the terms of a formula. The parameters are those of :func:`skfunc.make_curve_model`.

    It is one step and not a union, so that one `n_basis` reaches every term in a search.
    """

    # The defaults for objects that were pickled before these existed.
    channels: str | None = None
    _channel: Encoding | None = None

    def __init__(
        self,
        formula: str,
        *,
        time: str | None = None,
        n_basis: int | str = "auto",
        periodic: Any = False,
        reference: Mapping[str, Any] | None = None,
        channels: str | None = None,
    ) -> None:
        self.formula = formula
        self.time = time
        self.n_basis = n_basis
        self.periodic = periodic
        self.reference = reference
        self.channels = channels

    def _fit(self, X: Any, y: Any) -> Design:
        shape: Any = getattr(y, "shape", ())
        if self.time is not None and len(shape) == 2 and shape[1] > 1:
            raise ValueError(
                f"time={self.time!r} is for long data, with one value of y per row, but Y has "
                f"shape {shape}. For one curve per row, give grid= in place of time=."
            )
        return super()._fit(X, y)

    def _learn(self, source: Source) -> list[Spec]:
        formula = formula_of(self)
        # Unlike transform, fit does not accept "t" for the time: that would hide a misspelt name.
        self._time, self._numbers = source.name(self.time or TIME), formula.numbers
        source = _Declared(source, self._time, formula.numbers, formula.factors)
        if self.channels is not None:
            labels = source.column(self.channels, observed_only=True).astype("category")
            self._channel = Encoding.learn(labels, self.channels)
        plain = [term for term in formula.terms if term.kind != "integral"]
        columns = {
            name: source.column(name, observed_only=True) for term in plain for name in term.columns
        }
        factors = [name for name, column in columns.items() if kind_of(column) == "factor"]
        for name in (self.reference or {}).keys() - set(factors):
            raise ValueError(
                f"reference names {name!r}, which is not a factor. Write factor({quoted(name)}) "
                "in the formula, or drop it from reference."
            )
        smoothed = [term.across for term in plain if term.across is not None]
        for name in smoothed:
            if name in factors or columns[name].nunique() == 2:
                raise ValueError(
                    f"s({quoted(name)}) needs numbers with at least three values, but column "
                    f"{name!r} {'is a factor' if name in factors else 'has two'}. Write "
                    f"{quoted(name)} without s()."
                )
        formula.check_main_effects(factors)
        specs = [spec for term in formula.terms for spec in self._step(term)._learn(source)]
        for name, column in columns.items():
            if name not in (*formula.numbers, *smoothed):
                _warn_of_codes(column, name)
        return specs

    def _design(self, source: Source) -> Design:
        # A factor's encoding finds its levels in a column of any type.
        design = super()._design(_Declared(source, self._time, self._numbers))
        if self._channel is None:
            return design
        codes = source.variable(self._channel).values if self.channels in source.names else None
        return replace(design, form=ResponseForm(self._channel.levels), channel=codes)

    def _step(self, term: FormulaTerm) -> Term:
        reference: Any = {k: v for k, v in (self.reference or {}).items() if k in term.by}
        if term.kind == "integral" and term.across is not None:
            return CurveBasis(
                term.across, n_basis=(self.n_basis, term.n_basis), periodic=self.periodic
            )
        if term.kind == "shift":
            return LinearTerms([term.by], reference=reference, name=term.name)
        shared: dict[str, Any] = {"by": term.by, "reference": reference, "name": term.name}
        if term.across is None:
            return SplineBasis(TIME, n_basis=self.n_basis, periodic=self.periodic, **shared)
        return TensorSplineBasis(
            [TIME, term.across],
            n_basis=(self.n_basis, term.n_basis),
            periodic=(self.periodic, False),
            **shared,
        )


def formula_of(terms: FormulaTerms) -> Formula:
    """Return the step's formula, after the checks that need no data."""
    if terms.time is not None and not (isinstance(terms.time, str) and terms.time):
        raise TypeError(
            f"time must be the name of a column of long data, but is a "
            f"{type(terms.time).__name__} that names none. Pass the times of Y's columns as grid=."
        )
    formula = parse_formula(terms.formula, terms.time or TIME)
    if terms.channels is not None and (
        not isinstance(terms.channels, str) or terms.channels in formula.columns
    ):
        raise ValueError(
            f"For long data, channels={terms.channels!r} must name the column that holds each "
            "row's channel. Leave it out of the formula: every channel has its own coefficients."
        )
    if not isinstance(terms.reference, Mapping | None):
        raise ValueError(f"reference must map columns to levels: {{column: {terms.reference!r}}}.")
    for name in (terms.reference or {}).keys() - set(formula.columns):
        raise ValueError(f"reference names {name!r}, which is not in the formula. Add or drop it.")
    return formula


def with_time_as_t(names: Sequence[str], time: str) -> list[str]:
    """Return the names of a table's columns, with the user's name for time changed to ours."""
    if time != TIME and time in names and TIME in names:
        raise ValueError(
            f"X has both {time!r}, which time= names, and {TIME!r}, which is skfunc's own name "
            f"for the time. Rename or drop the column {TIME!r}."
        )
    return [TIME if name == time else name for name in names]


class _Declared(Source):
    """A view of a source in which the time is "t", and columns are of the declared kinds."""

    def __init__(
        self, source: Source, time: str, numbers: Collection[str], factors: Collection[str] = ()
    ) -> None:
        vars(self).update(vars(source))
        if TIME not in source.names:
            column_name(time, source.names)
        self.names = with_time_as_t(source.names, time)
        self._numbers, self._factors = numbers, factors

    def column(self, name: str, observed_only: bool = False) -> pd.Series:
        column = super().column(name, observed_only)
        if name in self._factors:
            return column.astype("category")
        if name in self._numbers and kind_of(column) == "factor":
            return _as_numbers(column, name)
        return column


def _as_numbers(column: pd.Series, name: str) -> pd.Series:
    values = column.astype(object)
    labels = [level for level in values.dropna().unique() if not isinstance(level, Real | np.bool_)]
    if labels:
        raise ValueError(
            f"The formula has numeric({quoted(name)}), but column {name!r} holds labels, such as "
            f"{brief(labels, 3)}. Convert it with pd.to_numeric, or leave numeric() out."
        )
    return pd.Series(to_numbers(values, "number"), index=column.index, name=column.name)


def _warn_of_codes(column: pd.Series, name: str) -> None:
    if kind_of(column) != "number":
        return
    values = np.unique(to_numbers(column, "number"))
    # With two values, a slope and a factor are the same model.
    if not 2 < len(values) <= _MOST_CODES or values[0] not in (0, 1):
        return
    if (values == values.round()).all() and len(values) >= _LEAST_SHARE_USED * (np.ptp(values) + 1):
        warnings.warn(
            f"Column {name!r} holds the whole numbers {values[0]:g} to {values[-1]:g}, which look "
            "like the codes of a factor, but it is fitted as a slope. In the formula, write "
            f"factor({quoted(name)}) for an effect of each level, or numeric({quoted(name)}) to "
            "keep the slope.",
            stacklevel=2,
        )
