"""The table of a term's clusters."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from skfunc._inference.anova import reviewed
from skfunc._inference.effect_rows import Row, Stretch
from skfunc._input.frames import brief, is_labelled
from skfunc._numerics.arrays import Array
from skfunc._statistics.clusters import cluster_test
from skfunc._statistics.smoothing import gaussian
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
                f"skfunc terms, and that of {effect.name!r} does not. Use anova."
            )
        if not np.array_equal(effect.nodes.times, first.nodes.times):
            raise ValueError(
                "clusters needs channels at the same times. Choose one with channels=."
            )
        # Where few subjects share a time, F is taken over its neighbours too.
        smooth = partial(
            gaussian, bandwidth=effect.engine.finest_bandwidth, is_cyclic=departure.is_cyclic
        )
        departures.append(departure.along_time(smooth, departure.is_cyclic))
        critical.append(special.fdtri(*effect.f_df(departure), 1 - threshold))
    engine, times = first.engine, first.times_of(nodes)
    clusters = cluster_test(
        departures, np.array(critical), adjacency, engine.draws, engine.n_resamples
    )
    order, ends, members = np.argsort(-clusters.masses, kind="stable"), [], []
    for number in order:
        is_own = clusters.cluster == number
        ends.append(_ends(np.unique(clusters.time[is_own])))
        members.append(
            tuple(names[k] for k in np.unique(clusters.channel[is_own]) if names[0] is not None)
        )
    starts, stops = np.array(ends, dtype=np.intp).reshape(-1, 2).T
    table = pd.DataFrame(
        {"start": times[starts], "end": times[stops], "channels": pd.Series(members, dtype=object)}
    )
    table = table.assign(mass=clusters.masses[order], pvalue=clusters.pvalues[order])
    return table, clusters.n_replicates


def _ends(places: Array) -> tuple[int, int]:
    """Return the ends of a run of rising places, which may go round the end of a cycle."""
    gaps = np.flatnonzero(np.diff(places) > 1)
    return (places[gaps[0] + 1], places[gaps[0]]) if len(gaps) else (places[0], places[-1])


def read_adjacency(adjacency: Any, names: tuple[Any, ...], every: tuple[Any, ...]) -> Any:
    """Return a sparse matrix for the channels `names`; the model has `every`."""
    if adjacency is None:
        return sparse.csr_array((len(names), len(names)))
    if names[0] is None:
        raise ValueError(
            "adjacency says which channels touch, but the model has none. Leave it out."
        )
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
