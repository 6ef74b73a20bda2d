"""The solver's columns on some data, as covariate features times time features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._design.basis_functions import Product, evaluate
from skfunc._design.design import Design, GridShape, Variable, side_by_side
from skfunc._design.parametrization import Parametrization, bind
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import GridMap, PointMap
from skfunc._input.frames import TIME
from skfunc._numerics.arrays import CACHE, Array, blocks, row_dot

_SPLITS: WeakKeyDictionary[Parametrization, dict[frozenset[str], Any]] = WeakKeyDictionary()


def distinct_rows(columns: Sequence[Array], n_rows: int) -> tuple[Array, Array]:
    """Number the distinct rows in order of appearance; also return the first row of each."""
    # Long data mostly come curve by curve, so only the rows that start a run need hashing.
    starts = np.zeros(n_rows, dtype=bool)
    starts[0] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    heads = np.flatnonzero(starts)
    codes = np.zeros(len(heads), dtype=np.intp)
    for position, column in enumerate(columns):
        column_codes, distinct = pd.factorize(column[heads])
        codes = pd.factorize(codes * len(distinct) + column_codes)[0] if position else column_codes
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes[::-1]] = heads[::-1]
    return np.repeat(codes, np.diff(heads, append=n_rows)), first


@dataclass(frozen=True, eq=False)
class Factored:
    """Features of the distinct covariate rows and of the distinct times.

    On a grid `pattern` gives each curve's row of `covariate`, and `instant` is None. Otherwise
    they give each point's rows of `covariate` and of `time`. Each model has an index.
    `values` holds the variables behind `covariate`, and `times` those behind `time`.
    """

    covariate: Array
    time: Any
    pattern: Array
    instant: Array | None
    indexes: list[ColumnIndex]
    values: dict[str, Array]
    times: dict[str, Array]

    @classmethod
    def of(cls, designs: Sequence[Design], models: Sequence[Parametrization]) -> "Factored":
        """Evaluate one or more models of the same rows on common features."""
        design = side_by_side(designs)
        variables = bind(design, [block_keys for model in models for block_keys in model.keys])
        return cls.of_variables(variables, design.n_rows, design.grid_shape, models)

    @classmethod
    def of_variables(
        cls,
        variables: dict[str, Variable],
        n_rows: int,
        grid_shape: GridShape | None,
        models: Sequence[Parametrization],
    ) -> "Factored":
        if grid_shape is not None and all(v.axis != "row" for v in variables.values()):
            values = {key: variable.values for key, variable in variables.items()}
            on_time = {key for key, variable in variables.items() if variable.axis == "time"}
            n_rows, instant, times = grid_shape[0], None, np.arange(grid_shape[1])
        else:
            values = {key: variable.by_row(grid_shape) for key, variable in variables.items()}
            on_time = _time_keys(variables, models[0])
            instant, times = distinct_rows([values[key] for key in on_time], n_rows)
        others = [key for key in values if key not in on_time]
        pattern, rows = distinct_rows([values[key] for key in others], n_rows)
        covariate_products, time_products, indexes = _split_models(models, on_time)
        by_pattern = {key: values[key][rows] for key in others}
        by_time = {key: values[key][times] for key in on_time}
        covariate = evaluate(covariate_products, by_pattern, len(rows))
        time = evaluate(time_products, by_time, len(times))
        return cls(covariate, time, pattern, instant, indexes, by_pattern, by_time)

    def predict(self, coef: Array) -> Array:
        """Return the first model's values, row by row."""
        curves = self.covariate @ self.indexes[0].spread(coef)
        if self.instant is None:
            return (curves[self.pattern] @ self.time.T).ravel()
        values = np.empty(len(self.pattern))
        for rows in blocks(len(values), self.time.shape[1]):
            values[rows] = row_dot(curves[self.pattern[rows]], self.time[self.instant[rows]])
        return values

    def dense(self, index: ColumnIndex) -> Array:
        covariate, time = self.covariate[:, index.covariate], self.time[:, index.time]
        if self.instant is None:
            return (covariate[self.pattern, None] * time).reshape(-1, len(index))
        return covariate[self.pattern] * time[self.instant]

    def _gridded(self) -> "Factored":
        """Recognise long rows that are whole curves on one grid, whose bands cost much less."""
        n_times = self.time.shape[0]
        if self.instant is None or len(self.instant) % n_times:
            return self
        instant, pattern = self.instant.reshape(-1, n_times), self.pattern.reshape(-1, n_times)
        if (instant != np.arange(n_times)).any() or (pattern != pattern[:, :1]).any():
            return self
        return replace(self, pattern=pattern[:, 0], instant=None)

    def linear_map(self) -> GridMap | PointMap:
        """Map coefficients to the first model's values."""
        index, gridded, (n_times, size) = self.indexes[0], self._gridded(), self.time.shape
        # A GridMap stores products of time features, so for a few long curves points are smaller.
        n_pairs, n_dense = size**2 // 2, len(gridded.pattern) * len(index)
        is_small = sparse.issparse(self.time) or n_pairs <= n_dense or n_pairs * n_times <= CACHE
        if gridded.instant is None and is_small:
            return GridMap(self.covariate[gridded.pattern], self.time, index)
        return gridded.point_map()

    def point_map(self) -> PointMap:
        gridded, n_times = self._gridded(), self.time.shape[0]
        if gridded.instant is not None:
            return PointMap(
                self.covariate[self.pattern], self.time, gridded.instant, self.indexes[0]
            )
        covariate, n_curves = self.covariate[gridded.pattern], len(gridded.pattern)
        instant = np.tile(np.arange(n_times), n_curves)
        return PointMap(
            covariate.repeat(n_times, axis=0), self.time, instant, self.indexes[0], n_times
        )


def _time_keys(variables: dict[str, Variable], model: Parametrization) -> set[str]:
    """Choose the variables of long data that count as time. The choice affects only speed."""
    named = {k for k, v in variables.items() if v.axis == "time" or k.rstrip("'") == TIME}
    splines = [
        term_keys[spec.axes[0].name]
        for spec, term_keys in zip(model.specs, model.keys, strict=True)
        if isinstance(spec, SplineSpec)
    ]
    return named or set(splines[:1])


def _split_models(
    models: Sequence[Parametrization], on_time: set[str]
) -> tuple[list[Product], list[Product], list[ColumnIndex]]:
    """Split the models' columns. A single model is evaluated often, so its split is kept."""
    key = frozenset(on_time)
    kept = _SPLITS.setdefault(models[0], {}) if len(models) == 1 else {}
    if key not in kept:
        kept[key] = split_products([[c.product for c in m.columns] for m in models], on_time)
    return kept[key]


def split_products(
    models: Sequence[Sequence[Product]], on_time: set[str]
) -> tuple[list[Product], list[Product], list[ColumnIndex]]:
    covariate: dict[Product, int] = {(): 0}
    time: dict[Product, int] = {(): 0}
    indices = []
    for model in models:
        pairs = []
        for product in model:
            left: Product = ()
            right: Product = ()
            for function in product:
                if function.variable in on_time:
                    right += (function,)
                else:
                    left += (function,)
            pairs.append(
                (covariate.setdefault(left, len(covariate)), time.setdefault(right, len(time)))
            )
        indices.append(np.array(pairs).T)
    indexes = [ColumnIndex(left, right, len(covariate), len(time)) for left, right in indices]
    return list(covariate), list(time), indexes
