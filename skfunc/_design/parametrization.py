"""From terms to the solver's columns: identifiable, well scaled, with diagonal penalties.

Each spline is rotated so that its penalties are diagonal. Its unpenalized columns are then the
monomials 1, t, x and t x, so what two terms share is found by name and not by a rank decision.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import cast

import numpy as np
from scipy.linalg import solve_triangular

from skfunc._design.basis_functions import (
    BasisFunction,
    Level,
    Line,
    Monomial,
    Product,
    expand,
    leading_monomial,
    margin_functions,
)
from skfunc._design.design import Design, Variable
from skfunc._design.term_specs import LinearSpec, Spec, SplineSpec
from skfunc._input.parameters import check_size
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

INTERCEPT = "intercept"

#: For each block, the variable behind each of its input columns.
Keys = Sequence[dict[str, str]]


def variable_keys(design: Design) -> Keys:
    """Identify columns across terms. Branches of a pipeline may give one name different values."""
    seen: dict[str, Variable] = {}
    keys = []
    for block in design.blocks:
        block_keys = {}
        for name, variable in block.variables.items():
            # Primes mark those other values, so a name that ends in one is set apart.
            key = f"`{name}`" if name.endswith("'") else name
            while not seen.setdefault(key, variable).equals(variable):
                key += "'"
            block_keys[name] = key
        keys.append(block_keys)
    return keys


def bind(design: Design, keys: Keys) -> dict[str, Variable]:
    pairs = zip(design.blocks, keys, strict=True)
    return {
        key: variable
        for block, block_keys in pairs
        for key, variable in zip(block_keys.values(), block.variables.values(), strict=True)
    }


@dataclass(frozen=True, eq=False)
class Column(Stored, record="column"):
    """One column of the solver: its term (-1 for a free intercept) and its place in that term."""

    product: Product
    term: int
    position: int
    #: The column's entry in each of its term's penalties.
    roughness: tuple[float, ...] = ()

    @cached_property
    def is_penalized(self) -> bool:
        return any(self.roughness)


class Parametrization(Stored, record="parametrization"):
    """The solver's columns for a design, and the way back to the design's own coefficients.

    A monomial that several terms contain goes to a linear term if there is one, and otherwise
    to the first spline. Unpenalized columns come first, by degree, so column 0 is the intercept.
    """

    #: The variables that are positions along the curve, each variable's range in the data, and
    #: the means of functions of the covariates. `learn_means` sets these after the fit.
    time_keys: set[str]
    ranges: dict[str, tuple[float, float]]
    means: dict[Product, float]

    def __init__(self, design: Design, keys: Keys) -> None:
        check_size(design.shape[1], "The model")
        self.specs: list[Spec] = [replace(block.spec) for block in design.blocks]
        self.keys = keys
        variables = bind(design, keys)
        by = [self._multipliers(term, variables) for term in range(len(self.specs))]
        self._by_scales = [prod(f.scale for f in product if isinstance(f, Line)) for product in by]
        raw = self._identifiable_columns(by)
        monomials = {leading_monomial(c.product) for c in raw if not c.is_penalized}
        self.columns = [
            replace(column, product=_standardized(column.product, monomials, variables))
            if self.is_scalar(column)
            else column
            for column in raw
        ]
        self._change = _change_of_basis(raw, self.columns)
        self.penalties = [
            (term, margin)
            for term, spec in self.splines.items()
            if self.owner(term) == term
            for margin in range(len(spec.penalized_along))
        ]
        owners = [self.owner(c.term) if c.roughness else -1 for c in raw]
        self.roughness = np.array(
            [
                [
                    c.roughness[m] if owner == term else 0.0
                    for c, owner in zip(raw, owners, strict=True)
                ]
                for term, m in self.penalties
            ]
        ).reshape(len(self.penalties), len(raw))

    def owner(self, term: int) -> int:
        """Return the spline whose penalties a spline has: the first of a whole curve's scores."""
        spec = cast(SplineSpec, self.specs[term])
        return (
            term if spec.score is None else [each.family for each in self.specs].index(spec.family)
        )

    def to_raw(self, positions: Array) -> Array:
        """Return these rows of the map to coefficients with linear terms in the user's units."""
        rows, size = np.zeros((len(positions), len(self.columns))), len(self._change)
        rows[np.arange(len(positions)), positions] = 1.0
        rows[:, :size] = rows[:, :size] @ self._change
        return rows

    def axis_keys(self, term: int) -> list[str]:
        spec = self.specs[term]
        return [self.keys[term][a.name] for a in spec.axes] if isinstance(spec, SplineSpec) else []

    @property
    def splines(self) -> dict[int, SplineSpec]:
        return {term: spec for term, spec in enumerate(self.specs) if isinstance(spec, SplineSpec)}

    def is_scalar(self, column: Column) -> bool:
        return column.term < 0 or isinstance(self.specs[column.term], LinearSpec)

    def name_of(self, column: Column) -> str:
        return INTERCEPT if column.term < 0 else self.specs[column.term].name

    def in_term(self, term: int) -> Array:
        return np.array([column.term == term for column in self.columns])

    def design_coef(self, coef: Array) -> tuple[Array, Array]:
        """Map the solver's coefficients (..., p) to the design's, and to a free intercept."""
        raw = coef @ self.to_raw(np.arange(len(self.columns))).T
        parts = []
        for term, spec in enumerate(self.specs):
            part = raw[..., self.in_term(term)]
            if isinstance(spec, SplineSpec):
                rotation = reduce(np.kron, [margin.rotation for margin in spec.margins])
                positions = [column.position for column in self.columns if column.term == term]
                part = part @ rotation[:, positions].T / self._by_scales[term]
            parts.append(part)
        return np.concatenate(parts, axis=-1), raw[..., 0] * (self.columns[0].term < 0)

    def _multipliers(self, term: int, variables: dict[str, Variable]) -> Product:
        spec, functions = self.specs[term], list[BasisFunction]()
        for multiplier in spec.by if isinstance(spec, SplineSpec) else spec.multipliers:
            key = self.keys[term][multiplier.encoding.name]
            if multiplier.level is not None:
                functions.append(Level(key, multiplier.level))
            else:
                scale = _spread(variables[key].values, 0.0) if isinstance(spec, SplineSpec) else 1.0
                functions.append(Line(key, 0.0, scale))
        return tuple(functions)

    def _spline_columns(self, term: int, spec: SplineSpec, by: Product) -> Iterator[Column]:
        scale = spec.width / self._by_scales[term] ** 2
        margins = [
            zip(
                margin_functions(self.keys[term][axis.name], margin),
                (scale * margin.roughness).tolist(),
                strict=True,
            )
            for axis, margin in zip(spec.axes, spec.margins, strict=True)
        ]
        for position, parts in enumerate(itertools.product(*margins)):
            functions, roughness = zip(*parts, strict=True)
            across = () if spec.score is None else (spec.score.roughness,)
            yield Column(sum(functions, ()) + by, term, position, roughness + across)

    def _identifiable_columns(self, by: list[Product]) -> list[Column]:
        owners: dict[Monomial, Column] = {}
        penalized = []
        for term, spec in enumerate(self.specs):
            if isinstance(spec, LinearSpec):
                column = Column(by[term], term, 0)
                if owners.setdefault(leading_monomial(column.product), column) is not column:
                    raise ValueError(f"The linear term {spec.name!r} occurs twice. Remove one.")
        for term, spec in self.splines.items():
            for column in self._spline_columns(term, spec, by[term]):
                if column.is_penalized:
                    penalized.append(column)
                else:
                    owners.setdefault(leading_monomial(column.product), column)
        owners.setdefault((), Column((), -1, 0))
        return sorted(owners.values(), key=lambda column: len(column.product)) + penalized


def _spread(values: Array, centre: float) -> float:
    return float(np.sqrt(np.mean((values - centre) ** 2))) or 1.0


def _standardized(
    product: Product, known: set[Monomial], variables: dict[str, Variable]
) -> Product:
    """Scale each variable, and centre it wherever the model's other columns absorb the change."""
    for place, function in enumerate(product):
        if isinstance(function, Line):
            values = variables[function.variable].values
            # The midrange is exact for a constant column, which then shows up as empty.
            for centre in (float(values.min() + values.max()) / 2, 0.0):
                line = Line(function.variable, centre, _spread(values, centre))
                candidate = (*product[:place], line, *product[place + 1 :])
                if known.issuperset(expand(candidate)):
                    product = candidate
                    break
    return product


def _change_of_basis(raw: list[Column], standardized: list[Column]) -> Array:
    n_smooth = sum(not column.is_penalized for column in raw)
    row = {leading_monomial(column.product): j for j, column in enumerate(raw[:n_smooth])}
    expansions = np.zeros((2, n_smooth, n_smooth))
    for expansion, columns in zip(expansions, (raw, standardized), strict=True):
        for j, column in enumerate(columns[:n_smooth]):
            for monomial, weight in expand(column.product).items():
                expansion[row[monomial], j] = weight
    change = np.eye(n_smooth)
    for j in range(n_smooth):
        if raw[j].product != standardized[j].product:
            change[:, j] = solve_triangular(expansions[0], expansions[1][:, j])
    return change
