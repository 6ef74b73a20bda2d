"""The design that terms return: their descriptions and input columns, never the matrix."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from skfunc._design.term_specs import LinearSpec, Multiplier, Spec
from skfunc._input.columns import Encoding, finite_numbers, kind_of
from skfunc._input.frames import as_frame, has_names
from skfunc._input.response_form import ResponseForm
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

Axis = Literal["curve", "time", "row"]
GridShape = tuple[int, int]

PENALTY_REMEDY = (
    "A penalty is lost when a term's output is converted: by pandas or polars output, by a step "
    "such as a scaler after the term, or by a sparse neighbour in a union. Call "
    "set_output(transform='default') on the terms and their union, and move other steps before "
    "the terms. On a spline, transformer_weights lose it too."
)


@dataclass(frozen=True, eq=False)
class Variable(Stored, record="variable"):
    """An encoded column, with one value per curve, per time or per row."""

    values: Array
    axis: Axis

    def by_row(self, grid_shape: GridShape | None) -> Array:
        if grid_shape is None or self.axis == "row":
            return self.values
        if self.axis == "curve":
            return np.repeat(self.values, grid_shape[1])
        return np.tile(self.values, grid_shape[0])

    def equals(self, other: "Variable") -> bool:
        return self is other or (
            self.axis == other.axis and np.array_equal(self.values, other.values)
        )


@dataclass(frozen=True, eq=False)
class Block(Stored, record="block"):
    spec: Spec
    variables: dict[str, Variable]
    #: A nameless column from outside skfunc, which is named by its position in the design.
    is_nameless: bool = False
    #: A column that was part of a spline until it was multiplied by a weight.
    is_stripped: bool = False


@dataclass(frozen=True, eq=False)
class Design(Stored, record="design"):
    """Columns side by side. It survives `np.hstack`, and so passes through a `FeatureUnion`."""

    blocks: tuple[Block, ...]
    n_rows: int
    grid_shape: GridShape | None = None
    index: pd.Index | None = None
    form: ResponseForm = ResponseForm()  # noqa: RUF009
    #: In long data with channels, that of each row, if the table has their column.
    channel: Array | None = None
    ndim = 2
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, sum(block.spec.width for block in self.blocks)

    @property
    def size(self) -> int:
        return self.n_rows * self.shape[1]

    def __len__(self) -> int:
        return self.n_rows

    def __repr__(self) -> str:
        return f"Design(shape={self.shape}, terms={[block.spec.name for block in self.blocks]})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        matrices = [
            block.spec.matrix(
                {name: v.by_row(self.grid_shape) for name, v in block.variables.items()}
            )
            for block in self.blocks
        ]
        return np.hstack(matrices).astype(dtype or np.float64, copy=False)

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __mul__(self, factor: Any) -> Any:
        """Scale the columns, as `transformer_weights` do. A penalty survives only a factor of 1."""
        if np.ndim(factor) or all(isinstance(block.spec, LinearSpec) for block in self.blocks):
            return np.asarray(self) * factor
        return self if factor == 1 else (np.asarray(self) * factor).view(_Stripped)

    def __getitem__(self, key: Any) -> Any:
        """Select rows, keeping the penalty; any other selection gives an array."""
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]
        if isinstance(key, tuple | int | np.integer):
            return np.asarray(self)[key]
        rows = np.arange(self.n_rows)[key]

        def select(block: Block) -> Block:
            variables = block.variables.items()
            chosen = {n: Variable(v.by_row(self.grid_shape)[rows], "row") for n, v in variables}
            return replace(block, variables=chosen)

        part = Design(tuple(map(select, self.blocks)), len(rows))
        return (
            part
            if self.channel is None
            else replace(part, form=self.form, channel=self.channel[rows])
        )

    def of_curves(self, curves: Array) -> "Design":
        """Select whole curves of a design on a grid, and hold its bases at their present sizes."""
        assert self.grid_shape is not None

        def select(block: Block) -> Block:
            spec, variables = block.spec, block.variables.items()
            return replace(
                block,
                spec=spec if isinstance(spec, LinearSpec) else replace(spec, automatic=()),
                variables={
                    name: Variable(v.values[curves], v.axis) if v.axis == "curve" else v
                    for name, v in variables
                },
            )

        shape = len(curves), self.grid_shape[1]
        return Design(tuple(map(select, self.blocks)), shape[0] * shape[1], shape, form=self.form)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        axis = args[1] if len(args) > 1 else kwargs.get("axis", 0)
        joins = function is np.concatenate and axis in (1, -1)
        if joins or function in (np.hstack, np.column_stack):
            return side_by_side(args[0])
        return function(*_as_arrays(args), **{k: _as_arrays(v) for k, v in kwargs.items()})


class _Stripped(np.ndarray):
    """A spline basis that lost its penalty to a weight. Our regressor refuses it; others do not."""


def refuse_stripped(design: Design) -> None:
    if any(block.is_stripped for block in design.blocks):
        raise ValueError(
            "A spline term was multiplied by a weight, as transformer_weights do, and so lost its "
            "penalty. Leave it out of transformer_weights; to smooth one term more than another, "
            "give smoothing a value for each."
        )


def _as_arrays(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_arrays, value))
    return np.asarray(value) if isinstance(value, Design) else value


def side_by_side(parts: Sequence[Any]) -> Design:
    """Join designs and foreign columns; the foreign ones are unpenalized."""
    designs = [part for part in parts if isinstance(part, Design)]
    first = next((design for design in designs if design.grid_shape), designs[0])
    blocks: list[Block] = []
    for part in parts:
        if len(part) != first.n_rows:
            raise ValueError(
                f"Cannot join terms with {first.n_rows} and {len(part)} rows. Put "
                "LongFormatFlattener before the union, not inside it."
            )
        if isinstance(part, _Stripped):
            columns = from_foreign(np.asarray(part), first.grid_shape).blocks
            part = replace(first, blocks=tuple(replace(c, is_stripped=True) for c in columns))
        elif not isinstance(part, Design):
            part = from_foreign(part, first.grid_shape)
            _warn_if_basis_like(part)
        blocks.extend(part.blocks)
    position = 0
    for number, block in enumerate(blocks):
        if block.is_nameless:
            (variable,) = block.variables.values()
            renamed = _foreign_block(f"x{position}", variable, nameless=True)
            blocks[number] = replace(renamed, is_stripped=block.is_stripped)
        position += block.spec.width
    return replace(first, blocks=tuple(blocks))


def from_foreign(columns: Any, grid_shape: GridShape | None = None) -> Design:
    """Describe numeric columns from any other transformer as linear terms."""
    frame = as_frame(columns.to_frame() if hasattr(columns, "covariates") else columns)
    blocks, nameless = [], not has_names(frame)
    for name, column in frame.items():
        if kind_of(column) != "number" and column.dtype != bool:
            raise ValueError(
                f"Column {name!r} reached the regressor as text or dates. Name it in LinearTerms, "
                "which encodes it, or drop it."
            )
        values = finite_numbers(column, "number", f"Column {name!r}")
        blocks.append(_foreign_block(name, _compressed(values, grid_shape), nameless=nameless))
    return Design(tuple(blocks), len(frame), grid_shape)


def _foreign_block(name: str, variable: Variable, *, nameless: bool) -> Block:
    return Block(LinearSpec((Multiplier(Encoding(name, "number")),)), {name: variable}, nameless)


def _compressed(values: Array, grid_shape: GridShape | None) -> Variable:
    if grid_shape is not None:
        table = values.reshape(grid_shape)
        if (table == table[:, :1]).all():
            return Variable(table[:, 0].copy(), "curve")
        if (table == table[0]).all():
            return Variable(table[0].copy(), "time")
    return Variable(values, "row")


def _warn_if_basis_like(foreign: Design) -> None:
    """Warn of foreign columns that look like a spline basis which has lost its penalty."""
    columns = [v.values for block in foreign.blocks for v in block.variables.values()]
    varied = sum(bool(((c > c.min()) & (c < c.max())).any()) for c in columns)
    if varied >= 4:
        warnings.warn(
            f"{len(columns)} columns joined the terms without a penalty and will be fitted "
            f"unpenalized. If that is intended, name them in LinearTerms. {PENALTY_REMEDY}",
            stacklevel=2,
        )
