"""Clones in which nothing is left to chance."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator


def seeded_clone(estimator: Any, seed: int, replicate: int = -1) -> Any:
    """Clone, and set every `random_state` that is None. The full fit is replicate -1."""
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    generator = np.random.default_rng([seed, 2, replicate + 1])
    seeds = generator.integers(2**31, size=len(unseeded)).tolist()
    seeded = clone(estimator)
    seeded.set_params(**dict(zip(unseeded, seeds, strict=True)))
    for part in _still_unseeded(seeded):
        part.random_state = int(generator.integers(2**31))
    return seeded


def _still_unseeded(value: Any) -> Iterator[Any]:
    """Find what `set_params` cannot reach: splitters, and the candidates of a search."""
    # Cloning does not copy a frozen estimator, so seeding it would change the user's object.
    if isinstance(value, FrozenEstimator | type):
        return
    if isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _still_unseeded(member)
    elif hasattr(type(value), "get_params"):
        params = value.get_params(deep=False)
        if params.get("random_state", 0) is None:
            yield value
        yield from _still_unseeded(params)
    elif _is_shuffling_splitter(value) and getattr(value, "random_state", 0) is None:
        yield value


def _is_shuffling_splitter(value: Any) -> bool:
    return hasattr(type(value), "get_n_splits") and getattr(value, "shuffle", True)
