"""A model of some columns' effect, with simple functions of the other covariates beside it."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc._input.cells import holds_curves
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import TIME
from skfunc._numerics.arrays import Array, ratio
from skfunc._numerics.linalg import orthonormal
from skfunc._terms.formula import quoted

#: The model gets one function of the covariates for this many subjects, up to a limit of cost.
_SUBJECTS_PER_FUNCTION, _MOST_FUNCTIONS = 3, 24
#: A level that fewer subjects have gets no function.
_FEWEST_IN_A_LEVEL = 3
#: The degree of the polynomial by which one column is seen to determine another.
_DEGREE = 5


class _Function(NamedTuple):
    """A power of a standardized column; with the power 0, the indicator of `level`, or of NaN."""

    column: str
    power: int
    level: object = None
    mean: float = 0.0
    scale: float = 1.0

    def __call__(self, frame: pd.DataFrame) -> Array:
        column = frame[self.column]
        if not self.power:
            return np.array(
                column.isna() if self.level is None else column.isin([self.level]), float
            )
        numbers = to_numbers(column, kind_of(column))
        return np.nan_to_num((numbers - self.mean) / self.scale) ** self.power


@dataclass(frozen=True)
class Adjustment:
    """Called on covariates, it gives the columns that `formula` reads."""

    columns: tuple[str, ...]
    functions: dict[str, _Function]
    formula: str

    @classmethod
    def of(
        cls, frame: pd.DataFrame, subject: Array, columns: list[str], others: list[str]
    ) -> "Adjustment":
        """Take the others as lines, squares, in products with `columns`, and as cubes, in turn."""
        own = np.column_stack([f(frame) for n in columns for f in _lines(frame[n], subject, 1)])
        own = orthonormal(own - own.mean(axis=0))
        lines = [f for name in others for f in _lines(frame[name], subject, _FEWEST_IN_A_LEVEL)]
        _refuse_functions_of(frame, columns, lines)
        # If there is no room for all, those that go with the columns are the ones that confound.
        lines.sort(key=lambda f: -round(_share_within(own, f(frame)), 9))
        room = min((subject.max() + 1) // _SUBJECTS_PER_FUNCTION, _MOST_FUNCTIONS)
        span, functions = np.full((len(frame), 1), len(frame) ** -0.5), {}
        slopes, terms = _terms(frame, columns)
        steps = [(1, False), (2, False), (1, True), (3, False)]
        for (power, is_product), (number, line) in product(steps, enumerate(lines)):
            name, function = f"{line.column} [{number}]", line._replace(power=line.power * power)
            if (power > 1 or is_product) and name not in functions:
                continue
            values = function(frame)[:, None] * (own if is_product else 1.0)
            wider = _widened(span, values)
            if wider is None or wider.shape[1] + own.shape[1] > room + 1:
                continue
            if _widened(wider, own) is not None:
                span, name = wider, name if power == 1 else f"{name} ^ {power}"
                functions[name], term = function, f"numeric({quoted(name)})"
                terms.append(f"({slopes}):{term}" if is_product else term)
            elif power == 1 and not is_product:
                raise ValueError(f"it cannot be told from that of {line.column!r}")
        return cls(tuple(columns), functions, " + ".join(terms))

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        kept = frame[[name for name in (*self.columns, TIME) if name in frame]]
        return kept.assign(**{name: each(frame) for name, each in self.functions.items()})


def _lines(column: pd.Series, subject: Array, fewest: int) -> list[_Function]:
    """Return a column itself, or the indicators of those levels that `fewest` subjects have."""
    name, kind = str(column.name), "curves" if holds_curves(column) else kind_of(column)
    found = [_Function(name, 0)] * (kind != "curves" and column.hasnans)
    if kind == "factor":
        counts = pd.Series(subject).groupby(column.to_numpy(dtype=object), sort=False).nunique()
        return found + [_Function(name, 0, level) for level in counts.index[counts >= fewest]]
    if kind == "curves" or column.nunique() < 2:
        return found
    numbers = to_numbers(column, kind_of(column))
    return [_Function(name, 1, None, float(np.nanmean(numbers)), float(np.nanstd(numbers))), *found]


def _refuse_functions_of(frame: pd.DataFrame, columns: list[str], lines: list[_Function]) -> None:
    """Refuse another covariate that is a smooth function of a column, as its square is."""
    for name in (n for n in columns if kind_of(frame[n]) != "factor"):
        if frame[name].nunique() > 3 * _DEGREE:
            numbers = to_numbers(frame[name], kind_of(frame[name]))
            places = 2 * (numbers - numbers.min()) / np.ptp(numbers) - 1
            span = orthonormal(np.polynomial.legendre.legvander(places, _DEGREE))
            for line in (each for each in lines if _share_within(span, each(frame)) > 0.999):
                raise ValueError(f"it cannot be told from that of {line.column!r}")


def _terms(frame: pd.DataFrame, columns: list[str]) -> tuple[str, list[str]]:
    """Write the sum of the columns' plain effects, and the terms that hold any effect of them."""
    factors = [f"factor({quoted(n)})" for n in columns if kind_of(frame[n]) == "factor"]
    numbers = {n: f"numeric({quoted(n)})" for n in columns if kind_of(frame[n]) != "factor"}
    smooths = [f"s({quoted(n)})" if frame[n].nunique() > 2 else numbers[n] for n in numbers]
    smooths += [f"{first}:{second}" for first, second in combinations(numbers.values(), 2)]
    whole = " * ".join(factors + [f"({' + '.join(smooths)})"] * bool(smooths))
    return " + ".join([*factors, *numbers.values()]), [whole]


def _share_within(span: Array, values: Array) -> float:
    values = values - values.mean()
    return float(ratio(np.sum((values @ span) ** 2), values @ values))


def _widened(span: Array, values: Array) -> Array | None:
    """Add columns to an orthonormal basis, unless some mixture of them all but lies in it."""
    values = ratio(values, np.linalg.norm(values, axis=0))
    added, sizes, _ = np.linalg.svd(values - span @ (span.T @ values), full_matrices=False)
    return np.hstack([span, added]) if sizes.min() > 1e-3 else None
