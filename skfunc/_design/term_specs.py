"""Fitted terms as plain descriptions, with no data."""

from dataclasses import dataclass, replace
from functools import reduce
from math import prod

import numpy as np

from skfunc._input.columns import Encoding
from skfunc._numerics.arrays import Array, row_kronecker
from skfunc._numerics.bspline import Margin
from skfunc._storage import Stored


@dataclass(frozen=True)
class Multiplier(Stored, record="multiplier"):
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
class Score(Encoding, record="score"):
    """The integral over its own `times` of a covariate's centred curve times one `shape`."""

    source: str = ""
    times: tuple[float, ...] = ()
    shape: tuple[float, ...] = ()
    #: The score is `loadings` times the curve, less `mean`.
    loadings: tuple[float, ...] = ()
    mean: float = 0.0
    #: The shape's penalty, and the number of B-splines that the shapes were drawn from.
    roughness: float = 0.0
    n_basis: int = 0
    #: The number of shapes in which the curves vary, if that is too few to identify a surface.
    n_shapes: int | None = None

    @property
    def column(self) -> str:
        return self.source

    def of(self, curves: Array) -> Array:
        if curves.shape[1] != len(self.loadings):
            raise ValueError(
                f"Column {self.source!r} held curves of {len(self.loadings)} values in fit, and "
                f"now of {curves.shape[1]}. Put them on the same grid."
            )
        return curves @ self.loadings - self.mean


@dataclass(frozen=True)
class LinearSpec(Stored, record="linear term"):
    """One unpenalized column: a product of multipliers.

    `family` is the name shared by the columns of all levels of a factor.
    """

    multipliers: tuple[Multiplier, ...]
    given_name: str | None = None
    width = 1

    @property
    def name(self) -> str:
        return ":".join(multiplier.label for multiplier in self.multipliers)

    @property
    def family(self) -> str:
        return self.given_name or ":".join(encoding.name for encoding in self.encodings)

    @property
    def encodings(self) -> list[Encoding]:
        return [multiplier.encoding for multiplier in self.multipliers]

    @property
    def column_names(self) -> list[str]:
        return [self.name]

    def matrix(self, values: dict[str, Array]) -> Array:
        return np.prod([multiplier(values) for multiplier in self.multipliers], axis=0)[:, None]


@dataclass
class SplineSpec(Stored, record="spline term"):
    """A tensor product of one or more margins, times the multipliers in `by`.

    `family` is the name shared by the curves of all levels of a factor. The sizes of the margins
    listed in `automatic` are provisional until the regressor calls `settle`.
    """

    name: str
    family: str
    axes: tuple[Encoding, ...]
    margins: tuple[Margin, ...]
    by: tuple[Multiplier, ...] = ()
    automatic: tuple[int, ...] = ()
    is_settled: bool = True

    def resized(self, sizes: dict[int, int]) -> "SplineSpec":
        margins = (replace(m, size=sizes.get(j, m.size)) for j, m in enumerate(self.margins))
        return replace(self, margins=tuple(margins))

    def settle(self, sizes: dict[int, int]) -> None:
        """Set sizes in place, so that the term which made this description follows."""
        self.margins, self.is_settled = self.resized(sizes).margins, True

    @property
    def score(self) -> Score | None:
        """What multiplies this curve in time, if it is one of a covariate's whole curve."""
        return next((by.encoding for by in self.by if isinstance(by.encoding, Score)), None)

    @property
    def penalized_along(self) -> list[str]:
        """The name of the direction of each of the term's penalties."""
        return [axis.name for axis in self.axes] + ([self.score.source] if self.score else [])

    @property
    def width(self) -> int:
        return prod(margin.size for margin in self.margins)

    @property
    def encodings(self) -> list[Encoding]:
        return [*self.axes, *(multiplier.encoding for multiplier in self.by)]

    @property
    def column_names(self) -> list[str]:
        return [f"{self.name}.{position}" for position in range(self.width)]

    def matrix(self, values: dict[str, Array]) -> Array:
        if not self.is_settled:
            raise ValueError(
                f"The term {self.family!r} has n_basis='auto', which PenalizedFunctionalRegressor "
                "chooses when it is fitted. For any other use, give n_basis as a number. If "
                "set_output asked for a table, call set_output(transform='default') instead."
            )
        bases = (m.basis(values[a.name]) for a, m in zip(self.axes, self.margins, strict=True))
        return reduce(row_kronecker, [*bases, *(by(values)[:, None] for by in self.by)])


Spec = LinearSpec | SplineSpec
