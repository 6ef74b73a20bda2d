"""Fitted terms as plain descriptions, with no data."""

from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np

from skfunc._input.columns import Encoding
from skfunc._numerics.arrays import Array, row_kronecker
from skfunc._numerics.bspline import Margin


@dataclass(frozen=True)
class Multiplier:
    """A numeric column, or the indicator of one level of a factor."""

    encoding: Encoding
    level: int | None = None

    @property
    def label(self) -> str:
        if self.level is None:
            return self.encoding.name
        return f"{self.encoding.name}[{self.encoding.levels[self.level]}]"

    def __call__(self, values: dict[str, Array]) -> Array:
        column = values[self.encoding.name]
        return column if self.level is None else (column == self.level).astype(float)


@dataclass(frozen=True)
class LinearSpec:
    """One unpenalized column: a product of multipliers."""

    multipliers: tuple[Multiplier, ...]
    width = 1

    @property
    def name(self) -> str:
        return ":".join(multiplier.label for multiplier in self.multipliers)

    @property
    def encodings(self) -> list[Encoding]:
        return [multiplier.encoding for multiplier in self.multipliers]

    @property
    def column_names(self) -> list[str]:
        return [self.name]

    def matrix(self, values: dict[str, Array]) -> Array:
        return np.prod([multiplier(values) for multiplier in self.multipliers], axis=0)[:, None]


@dataclass(frozen=True)
class SplineSpec:
    """A tensor product of one or more margins, perhaps times a multiplier.

    `family` is the name shared by the curves of all levels of a factor.
    """

    name: str
    family: str
    axes: tuple[Encoding, ...]
    margins: tuple[Margin, ...]
    by: Multiplier | None

    @property
    def width(self) -> int:
        return prod(margin.size for margin in self.margins)

    @property
    def encodings(self) -> list[Encoding]:
        return [*self.axes, self.by.encoding] if self.by else list(self.axes)

    @property
    def column_names(self) -> list[str]:
        return [f"{self.name}.{position}" for position in range(self.width)]

    def matrix(self, values: dict[str, Array]) -> Array:
        bases = (m.basis(values[a.name]) for a, m in zip(self.axes, self.margins, strict=True))
        matrix = reduce(row_kronecker, bases)
        return matrix * self.by(values)[:, None] if self.by else matrix


Spec = LinearSpec | SplineSpec
