"""Where the two models are compared: over time and the covariate, with the rest at their means."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.columns import kind_of, numbers_like, to_numbers
from skfunc._input.frames import TIME, take_rows
from skfunc._numerics.arrays import Array, trapezoid_weights

_N_NODES, _N_TIMES = 24, 101


def _is_discrete(column: pd.Series) -> bool:
    return kind_of(column) == "factor" or column.nunique() <= 2


def _numbers(column: pd.Series) -> Array:
    return to_numbers(column, kind_of(column))


class Domain:
    """A quadrature rule over time and the tested covariate, both scaled to [0, 1].

    A factor's mean is the mixture of its levels, so the other covariates have several settings,
    each with its share of the data. `frame` holds rows with data, and `mass` their weights.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        mass: Array,
        covariate: str,
        others: list[str],
        grid: pd.Index | None,
    ) -> None:
        self._settings = list(_settings(frame, mass, others))
        column = frame[covariate]
        if _is_discrete(column):
            nodes = column.dropna().drop_duplicates().array
            node_weights = np.full(len(nodes), 1 / len(nodes))
        else:
            roots, node_weights = np.polynomial.legendre.leggauss(_N_NODES)
            low, high = np.nanmin(_numbers(column)), np.nanmax(_numbers(column))
            nodes = numbers_like(column, low + (high - low) * (roots + 1) / 2)
            node_weights = node_weights / 2
        n_rows_per_node = 1 if grid is not None else _N_TIMES
        node, point = np.divmod(np.arange(len(nodes) * n_rows_per_node), n_rows_per_node)
        self.rows = take_rows(frame, np.zeros(len(node), dtype=int)).copy()
        self.rows[covariate] = nodes[node]
        if grid is None:
            span = np.nanmin(_numbers(frame[TIME])), np.nanmax(_numbers(frame[TIME]))
            grid = numbers_like(frame[TIME], np.linspace(*span, _N_TIMES))
            self.rows[TIME] = grid[point]
        times, place = np.unique(_numbers(pd.Series(grid)), return_inverse=True)
        shares = trapezoid_weights(times)[place] / np.ptp(times)
        self.weights = np.outer(node_weights, shares).ravel()

    def at_means(self, function: Callable[[pd.DataFrame], Array], rows: pd.DataFrame) -> Array:
        """Evaluate a function of `rows` with the other covariates at their means."""
        total: Any = 0.0
        for share, setting in self._settings:
            changed = rows.copy(deep=False)
            for name, value in setting.items():
                changed[name] = value.repeat(len(rows))
            total = total + share * function(changed)
        return total


def _settings(
    frame: pd.DataFrame, mass: Array, others: list[str]
) -> Iterator[tuple[float, dict[str, Any]]]:
    discrete = [name for name in others if _is_discrete(frame[name])]
    means = {}
    for name in (name for name in others if name not in discrete):
        values = _numbers(frame[name])
        known = ~np.isnan(values)
        means[name] = numbers_like(
            frame[name], np.average(values[known], weights=mass[known])[None]
        )
    combination = np.zeros(len(frame), dtype=np.intp)
    if discrete:
        combination = frame.groupby(discrete, observed=True, dropna=False).ngroup().to_numpy()
    shares = np.bincount(combination, mass) / mass.sum()
    for share, row in zip(shares, np.unique(combination, return_index=True)[1], strict=True):
        yield share, means | {name: frame[name].array[[row]] for name in discrete}
