"""The test of the mass of clusters over time and channels (Maris and Oostenveld 2007)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skfunc._numerics.arrays import BLOCK, Array, blocks
from skfunc._numerics.draws import Draws
from skfunc._statistics.null_test import (
    Departure,
    are_signs_lenient,
    flipped_fields,
    null_signs,
    simulated_fields,
)
from skfunc._statistics.t_field import MOST_SIMULATED_DF


class Clusters(NamedTuple):
    #: The channel, time and cluster of each point that is in one.
    channel: Array
    time: Array
    cluster: Array
    masses: Array
    pvalues: Array
    n_replicates: int


def cluster_test(
    departures: Sequence[Departure],
    critical: Array,
    adjacency: Any,
    has_next: Array,
    draws: Draws,
    n_resamples: int,
) -> Clusters:
    """Find the clusters in which each channel's F is above its `critical` value.

    `has_next` flags the times that touch the next, which after the last is the first.

    With one direction, a cluster has one sign, and its mass is the sum of |t|. Otherwise it is the
    sum of F. Each mass is compared with the largest of each of the default test's replicates.
    """
    signs, count, _ = null_signs(departures, draws, n_resamples)
    size = len(departures) * len(has_next)
    neighbours = sparse.csr_array(sparse.triu(adjacency + adjacency.T, 1))
    heights = np.where(departures[0].null.own.shape[1] == 1, np.sqrt(critical), critical)[:, None]

    def largest(fields: Sequence[Iterator[tuple[Array, Array]]]) -> Array:
        values = [
            np.vstack([_field(*b, d) for b in own])
            for own, d in zip(fields, departures, strict=True)
        ]
        (replicate, *_), cluster, masses = _labelled(
            np.stack(values, 1), heights, neighbours, has_next
        )
        found = np.zeros(len(values[0]))
        np.maximum.at(found, replicate, masses[cluster])
        return found

    batches, signs = list(blocks(count, size, 2 * BLOCK)), signs[-count:]
    flipped = [
        largest([flipped_fields(d.null, signs[b][:, d.slots]) for d in departures]) for b in batches
    ]
    replicates = [np.concatenate(flipped)]
    if are_signs_lenient(departures):
        normals = draws.normals(np.arange(signs.shape[1]), count + MOST_SIMULATED_DF)
        parts = (normals[b.start : b.stop + MOST_SIMULATED_DF] for b in batches)
        simulated = (
            largest([simulated_fields(d, d.null.influence, part[:, d.slots]) for d in departures])
            for part in parts
        )
        replicates.append(np.concatenate(list(simulated)))
    observed = np.stack([_field(d.null.centre[None], d.ratios[1], d) for d in departures], axis=1)
    (_, channel, time), cluster, masses = _labelled(observed, heights, neighbours, has_next)
    n_beyond = [np.sum(each >= masses[:, None] * (1 - 1e-6), axis=1) for each in replicates]
    return Clusters(channel, time, cluster, masses, (1 + np.max(n_beyond, 0)) / (1 + count), count)


def _field(estimates: Array, variances: Array, departure: Departure) -> Array:
    variances = variances + max(departure.rounding, 1e-300)
    if estimates.shape[1] == 1:
        return estimates[:, 0] / np.sqrt(variances)
    return np.sum(estimates**2, axis=1) / variances


def _labelled(
    fields: Array, heights: Array, neighbours: Any, has_next: Array
) -> tuple[tuple[Array, ...], Array, Array]:
    """From (replicates, channels, times), return the points in clusters, theirs, and masses."""
    sides = (fields > heights).view(np.int8) - (fields < -heights).view(np.int8)
    points = replicate, channel, time = np.nonzero(sides)
    number, own = np.full(fields.shape, -1, dtype=np.int32), np.arange(len(time))
    number[points] = own
    going_on = own[has_next[time]]
    beside = sparse.coo_array(neighbours[channel])
    first = np.r_[going_on, beside.row]
    other = (
        np.r_[channel[going_on], beside.col],
        np.r_[(time[going_on] + 1) % fields.shape[2], time[beside.row]],
    )
    is_joined = sides[replicate[first], *other] == sides[points][first]
    edges = first[is_joined], number[replicate[first], *other][is_joined]
    graph = sparse.coo_array((np.ones(len(edges[0]), dtype=bool), edges), (len(own),) * 2)
    cluster = connected_components(graph, directed=False)[1] if len(own) else own
    return points, cluster, np.bincount(cluster, np.abs(fields[points]))
