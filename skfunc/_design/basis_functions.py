"""Functions of one variable. Every column the solver sees is a product of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skfunc._numerics.arrays import Array
from skfunc._numerics.bspline import Margin
from skfunc._storage import Stored


@dataclass(frozen=True)
class Line(Stored, record="line"):
    """(variable - centre) / scale."""

    variable: str
    centre: float
    scale: float


@dataclass(frozen=True)
class Level(Stored, record="level"):
    """The indicator of one level."""

    variable: str
    code: int


@dataclass(frozen=True)
class Rough(Stored, record="rough"):
    """One of a margin's penalized functions."""

    variable: str
    margin: Margin
    position: int

    def __hash__(self) -> int:
        # Hashing the whole margin would be most of the cost of setting up a small model.
        return hash((self.variable, self.position, self.margin.size))


BasisFunction = Line | Level | Rough
Product = tuple[BasisFunction, ...]
#: A product of raw variables (code -1) and indicators, in sorted order.
Monomial = tuple[tuple[str, int], ...]


def margin_functions(variable: str, margin: Margin) -> list[Product]:
    """Return the margin's functions, in the order of the columns of `margin.rotation`."""
    smooth: list[Product] = [()] if margin.periodic else [(), (Line(variable, *margin.line),)]
    return smooth + [(Rough(variable, margin, j),) for j in range(len(smooth), margin.size)]


def leading_monomial(product: Product) -> Monomial:
    return tuple(sorted((a.variable, a.code if isinstance(a, Level) else -1) for a in product))


def expand(product: Product) -> dict[Monomial, float]:
    """Multiply out a product of lines and indicators."""
    polynomial: dict[Monomial, float] = {(): 1.0}
    for function in product:
        scale, centre = (
            (function.scale, function.centre) if isinstance(function, Line) else (1.0, 0.0)
        )
        extended: dict[Monomial, float] = defaultdict(float)
        for monomial, weight in polynomial.items():
            extended[tuple(sorted(monomial + leading_monomial((function,))))] += weight / scale
            if centre:
                extended[monomial] -= weight * centre / scale
        polynomial = extended
    return polynomial


def evaluate(products: Sequence[Product], values: dict[str, Array], n_rows: int) -> Array:
    """Return one column per product."""
    columns = np.ones((len(products), n_rows))
    rough: dict[tuple[str, Margin], Array] = {}
    for column, product in zip(columns, products, strict=True):
        for function in product:
            variable = values[function.variable]
            if isinstance(function, Line):
                column *= (variable - function.centre) / function.scale
            elif isinstance(function, Level):
                column *= variable == function.code
            else:
                key = (function.variable, function.margin)
                if key not in rough:
                    rough[key] = function.margin.rotation.T @ function.margin.basis(variable).T
                column *= rough[key][function.position]
    return np.ascontiguousarray(columns.T)
