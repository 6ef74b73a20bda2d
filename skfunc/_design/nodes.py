"""The study's own times, on which a function of time needs no basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skfunc._design.basis_functions import Rough, evaluate
from skfunc._design.factored import Factored, split_products
from skfunc._design.parametrization import Parametrization
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import GridMap
from skfunc._numerics.arrays import Array, blocks
from skfunc._numerics.sharing import shared
from skfunc._storage import Stored, fields_of

#: More distinct times than this are rounded to as many even steps.
_MOST_NODES = 2048


@dataclass(frozen=True, eq=False)
class Nodes(Stored, record="nodes"):
    """Rising `times` of the variable `key`, and the covariate features that vary freely over them.

    Their coefficients are a value for each of those `features` at each time. `columns` has one of
    the model's columns for each feature: one that is a rough function of time.
    """

    key: str
    times: Array
    #: The start and length of the cycle, if time is periodic.
    cycle: tuple[float, float] | None
    features: Array
    columns: Array
    n_covariate: int

    @classmethod
    def of(cls, terms: Parametrization, factored: Factored, most: int) -> "Nodes | None":
        """Return None unless the model has splines of one time, on one kind of axis."""
        rough = {
            position: function
            for position, column in enumerate(terms.columns)
            for function in column.product
            if isinstance(function, Rough) and function.variable in factored.times
        }
        cycles = {
            (f.margin.low, f.margin.high - f.margin.low) if f.margin.periodic else None
            for f in rough.values()
        }
        if len(factored.times) != 1 or len(cycles) != 1 or len(factored.time) < 2:
            return None
        ((key, times),) = factored.times.items()
        index = factored.indexes[0]
        positions = np.array([*rough])
        features, first = np.unique(index.covariate[positions], return_index=True)
        nodes = cls(key, times, cycles.pop(), features, positions[first], index.n_covariate)
        times, most = np.unique(nodes.phases(times)), min(most, _MOST_NODES)
        return replace(
            nodes, times=times if len(times) <= most else np.linspace(times[0], times[-1], most)
        )

    def n_basis(self, terms: Parametrization) -> int:
        """Return the number of B-splines in time of the term that has the fewest."""
        rough = (f for j in self.columns for f in terms.columns[j].product if isinstance(f, Rough))
        return min(f.margin.size for f in rough if f.variable == self.key)

    @property
    def is_cyclic(self) -> bool:
        """Whether the nodes go all the way round a cycle, so that the last is beside the first."""
        gaps = np.diff(self.times)
        return self.cycle is not None and bool(1 - gaps.sum() <= 2 * gaps.max(initial=0.0))

    def phases(self, times: Array) -> Array:
        if self.cycle is None:
            return times
        start, period = self.cycle
        # Rounding brings times that are whole cycles apart to one node.
        return np.round((times - start) / period, 9) % 1

    @shared(lambda self, terms, times=None: (self.key, self.times, self.cycle, terms, times))
    def time_features(self, terms: Parametrization, times: Array | None = None) -> Array:
        """Return the model's functions of time, by default at the nodes."""
        products = split_products([[column.product for column in terms.columns]], {self.key})[1]
        times = self.as_times if times is None else times
        return evaluate(products, {self.key: times}, len(times))

    @property
    def as_times(self) -> Array:
        """The nodes in the units of the variable, which on a cycle they are not."""
        return self.times if self.cycle is None else self.cycle[0] + self.cycle[1] * self.times

    def positions(self, times: Array) -> Array:
        """Return the place of each time among the nodes, from one step before to one after."""
        nodes = self.times
        ends = (
            2 * nodes[[0, -1]] - nodes[[1, -2]] if self.cycle is None else nodes[[-1, 0]] + [-1, 1]
        )
        return np.interp(
            self.phases(times), np.r_[ends[0], nodes, ends[1]], np.arange(-1, len(nodes) + 1)
        )

    @shared(lambda self, times: (self.times, self.cycle, times))
    def interpolation(self, times: Array) -> Any:
        """Return the matrix that takes values at the nodes to straight lines between them."""
        places, size = self.positions(times), len(self.times)
        left = np.floor(places if self.cycle else places.clip(0, size - 2)).astype(np.intp)
        shares, rows = places - left, np.tile(np.arange(len(times)), 2)
        return sparse.csr_array(
            (np.r_[1 - shares, shares], (rows, np.r_[left, left + 1] % size)), (len(times), size)
        )

    @property
    def n_functions(self) -> int:
        return len(self.times)

    @cached_property
    def index(self) -> ColumnIndex:
        size = self.n_functions
        feature, node = np.divmod(np.arange(len(self.features) * size), size)
        return ColumnIndex(self.features[feature], node, self.n_covariate, size)

    def on(self, factored: Factored) -> Factored:
        """Put the nodes in the place of a model's functions of time."""
        time = self.interpolation(factored.times[self.key])
        return replace(factored, time=time, indexes=[self.index])

    def grid_map(self, loadings: Array, times: Array) -> GridMap:
        """Map values at the nodes to each row of loadings on `features`, at each of the times."""
        covariate = np.zeros((len(loadings), self.n_covariate))
        covariate[:, self.features] = loadings
        return GridMap(covariate, self.interpolation(times), self.index)


@dataclass(frozen=True, eq=False)
class Chords(Nodes):
    """In the place of the nodes: what makes each feature's fitted curve straight between them."""

    terms: Parametrization
    #: Of shape (the model's functions of time, features).
    coef: Array

    @classmethod
    def between(cls, nodes: Nodes, terms: Parametrization, coef: Array) -> "Chords":
        return cls(**fields_of(nodes, Nodes), terms=terms, coef=coef)

    def interpolation(self, times: Array) -> Array:
        both = np.concatenate([self.as_times, times])
        pieces = blocks(len(both), len(self.coef))
        curves = np.vstack([self.time_features(self.terms, both[p]) @ self.coef for p in pieces])
        return super().interpolation(times) @ curves[: len(self.times)] - curves[len(self.times) :]

    @property
    def n_functions(self) -> int:
        return len(self.features)
