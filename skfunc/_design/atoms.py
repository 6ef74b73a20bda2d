"""Functions of one variable. Every column the solver sees is a product of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skfunc._core.arrays import Array
from skfunc._core.bspline import Margin


@dataclass(frozen=True)
class Line:
    """(variable - centre) / scale."""

    variable: str
    centre: float
    scale: float


@dataclass(frozen=True)
class Level:
    """The indicator of one level."""

    variable: str
    code: int


@dataclass(frozen=True)
class Wiggle:
    """One of a margin's penalized functions."""

    variable: str
    margin: Margin
    position: int


Atom = Line | Level | Wiggle
Product = tuple[Atom, ...]
#: A product of raw variables (code -1) and indicators, in sorted order.
Monomial = tuple[tuple[str, int], ...]


def margin_atoms(variable: str, margin: Margin) -> list[Product]:
    """Return the functions of `margin.rotation`."""
    smooth: list[Product] = [()] if margin.periodic else [(), (Line(variable, *margin.line),)]
    return smooth + [(Wiggle(variable, margin, j),) for j in range(len(smooth), margin.size)]


def leading_monomial(product: Product) -> Monomial:
    return tuple(sorted((a.variable, a.code if isinstance(a, Level) else -1) for a in product))


def expand(product: Product) -> dict[Monomial, float]:
    """Multiply out a product of lines and indicators."""
    polynomial: dict[Monomial, float] = {(): 1.0}
    for atom in product:
        scale, centre = (atom.scale, atom.centre) if isinstance(atom, Line) else (1.0, 0.0)
        extended: dict[Monomial, float] = defaultdict(float)
        for monomial, weight in polynomial.items():
            extended[tuple(sorted(monomial + leading_monomial((atom,))))] += weight / scale
            if centre:
                extended[monomial] -= weight * centre / scale
        polynomial = extended
    return polynomial


def evaluate(products: Sequence[Product], values: dict[str, Array], n_rows: int) -> Array:
    """Return one column per product."""
    columns = np.ones((len(products), n_rows))
    wiggles: dict[tuple[str, Margin], Array] = {}
    for column, product in zip(columns, products, strict=True):
        for atom in product:
            variable = values[atom.variable]
            if isinstance(atom, Line):
                column *= (variable - atom.centre) / atom.scale
            elif isinstance(atom, Level):
                column *= variable == atom.code
            else:
                key = (atom.variable, atom.margin)
                if key not in wiggles:
                    wiggles[key] = atom.margin.rotation.T @ atom.margin.basis(variable).T
                column *= wiggles[key][atom.position]
    return np.ascontiguousarray(columns.T)
