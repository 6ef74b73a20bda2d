"""An answer whose parts are worked out one at a time, from the same draws."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from skfunc._engines.base import Pivots
from skfunc._numerics.arrays import Array
from skfunc._numerics.student import as_rare


class Joined(Pivots):
    """The parts' values end to end. A part is made again whenever it is needed, to save memory."""

    def __init__(self, makers: Sequence[Callable[[], Pivots]]) -> None:
        self._makers, columns, dfs = makers, [], []
        for part in self._parts():
            fields = part.centre, part.se, part.below, part.above, *part.slack
            columns.append(np.broadcast_arrays(*fields))
            dfs += [] if part.df is None else [part.df]
            self.common_df, self.has_floor = min(self.common_df, part.common_df), part.has_floor
            self.widening = max(self.widening, part.widening)
        self.centre, self.se, self.below, self.above, *slack = np.hstack(columns)
        self.slack, self.df = (slack[0], slack[1]), np.concatenate(dfs) if dfs else None
        self.cuts = np.cumsum([len(part[0]) for part in columns])[:-1]

    def _parts(self) -> Iterator[Pivots]:
        return (make() for make in self._makers)

    def largest(self) -> Array:
        sizes = (as_rare(np.sqrt(p.largest()), p.common_df, self.common_df) for p in self._parts())
        return np.max(list(sizes), axis=0) ** 2

    def mean(self, weights: Array) -> Array:
        shares = np.split(weights, self.cuts)
        return np.sum([p.mean(w) for p, w in zip(self._parts(), shares, strict=True)], axis=0)

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        return np.hstack([part.by_value(summary) for part in self._parts()])

    def root(self) -> Array:
        return np.hstack([part.root() for part in self._parts()])
