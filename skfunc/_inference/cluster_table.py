"""The table of a term's clusters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from skfunc._inference.anova import reviewed
from skfunc._inference.effect_rows import Row, Stretch
from skfunc._input.frames import brief, is_labelled
from skfunc._numerics.arrays import Array
from skfunc._statistics.clusters import cluster_test
from skfunc._warnings import in_channel


def cluster_table(
    row: Row, names: tuple[Any, ...], adjacency: Any, threshold: float, stretch: Stretch
) -> tuple[pd.DataFrame, int]:
    """Also return the number of replicates."""
    departures, critical, first = [], [], row[0]
    for name, effect in zip(names, row, strict=True):
        with in_channel(name):
            found, nodes = reviewed(effect, stretch)
        departure = found.departures[0]
        if departure.weights is None:
            raise ValueError(
                f"clusters needs an effect that varies freely in time, in a plain pipeline of "
                f"skfunc terms, and that of {effect.name!r} does not. Use anova or, if an earlier "
                "skfunc stored this bootstrap, fit it again."
            )
        if not np.array_equal(effect.nodes.times, first.nodes.times):
            raise ValueError(
                "clusters needs channels at the same times. Choose one with channels=."
            )
        departures.append(effect.over_neighbours(departure))
        critical.append(special.fdtri(*effect.f_df(departure), 1 - threshold))
    engine, times, has_next = first.engine, first.times_of(nodes), first.has_next(nodes)
    clusters = cluster_test(
        departures, np.array(critical), adjacency, has_next, engine.draws, engine.n_resamples
    )
    order, ends, members = np.argsort(-clusters.masses, kind="stable"), [], []
    for number in order:
        is_own = clusters.cluster == number
        ends.append(_ends(np.unique(clusters.time[is_own]), has_next))
        members.append(
            tuple(names[k] for k in np.unique(clusters.channel[is_own]) if names[0] is not None)
        )
    starts, stops = np.array(ends, dtype=np.intp).reshape(-1, 2).T
    table = pd.DataFrame(
        {"start": times[starts], "end": times[stops], "channels": pd.Series(members, dtype=object)}
    )
    table = table.assign(mass=clusters.masses[order], pvalue=clusters.pvalues[order])
    return table, clusters.n_replicates


def _ends(places: Array, has_next: Array) -> tuple[int, int]:
    """Return the ends of a run of rising places, which may go round the end of a cycle."""
    goes_on = has_next[places] & np.isin((places + 1) % len(has_next), places)
    last = -1 if goes_on.all() else int(goes_on.argmin())
    return places[(last + 1) % len(places)], places[last]


def read_adjacency(adjacency: Any, names: tuple[Any, ...], every: tuple[Any, ...]) -> Any:
    """Return a sparse matrix for the channels `names`; the model has `every`."""
    if adjacency is None:
        return sparse.csr_array((len(names), len(names)))
    if names[0] is None:
        raise ValueError(
            "adjacency says which channels touch, but the model has none. Leave it out."
        )
    if isinstance(adjacency, tuple) and len(adjacency) == 2 and np.ndim(adjacency[0]) == 2:
        matrix, labels = adjacency
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        adjacency = pd.DataFrame(matrix, list(labels), list(labels))
    if isinstance(adjacency, pd.DataFrame) and is_labelled(adjacency):
        if absent := [n for n in names if n not in adjacency.index or n not in adjacency.columns]:
            raise ValueError(
                f"adjacency lacks a row or a column for the channels {brief(absent)}. Add them."
            )
        adjacency = adjacency.loc[list(names), list(names)]
    shape = np.shape(adjacency) if not sparse.issparse(adjacency) else adjacency.shape
    is_whole = shape == (len(every),) * 2 and set(names) <= set(every)
    if not is_whole and shape != (len(names),) * 2:
        raise ValueError(
            f"adjacency has shape {shape}, but there are {len(names)} channels. Give a square "
            "matrix of channels by channels, without times, in the model's order."
        )
    matrix = np.asarray(adjacency.toarray() if sparse.issparse(adjacency) else adjacency)
    if not np.isin(matrix, (0, 1)).all():
        raise ValueError(
            "adjacency must hold only 0 and 1, or False and True. From distances, pass "
            "distances < radius."
        )
    chosen = [every.index(name) for name in names] if is_whole else range(len(names))
    return sparse.csr_array(matrix.astype(float)[np.ix_(chosen, chosen)])
