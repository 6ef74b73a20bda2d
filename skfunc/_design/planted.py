"""An effect that a user wants to be able to find, as what it adds to each of a design's curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.design import Block, Design
from skfunc._design.term_specs import LinearSpec, Multiplier
from skfunc._input.frames import brief
from skfunc._input.labelled import in_order
from skfunc._input.masks import unmasked_array
from skfunc._numerics.arrays import Array


def planted(
    design: Design, term: str, effect: Any, grid: pd.Index, channels: Sequence[Any]
) -> Array:
    """Return (curves, channels, times). `effect` is the term's coefficient, as in `term_band`."""
    assert design.grid_shape is not None
    columns: dict[tuple[Any, ...], Array] = {}
    for block in (block for block in design.blocks if block.spec.family == term):
        factors = _factors(block)
        levels = tuple(f.encoding.levels[f.level] for f in factors if f.level is not None)
        values = {name: variable.values for name, variable in block.variables.items()}
        columns[levels] = np.prod([factor(values) for factor in factors], axis=0)
    curves = _by_level(design, term, list(columns), effect, grid, channels)
    signal = np.tensordot(np.array(list(columns.values())), np.array(curves), (0, 0))
    # A covariate far from 0 would otherwise put a large mean into the simulated curves.
    return signal - signal.mean(axis=0)


def _factors(block: Block) -> list[Multiplier]:
    """A surface is planted as a slope."""
    spec = block.spec
    if isinstance(spec, LinearSpec):
        return list(spec.multipliers)
    across = [axis for axis in spec.axes if block.variables[axis.name].axis == "curve"]
    return [*map(Multiplier, across), *spec.by]


def _by_level(
    design: Design,
    term: str,
    levels: list[tuple[Any, ...]],
    effect: Any,
    grid: pd.Index,
    channels: Sequence[Any],
) -> list[Array]:
    if isinstance(effect, pd.Series) and len(effect) != len(grid):
        effect = effect.to_dict()
    if not isinstance(effect, Mapping):
        return [_by_channel(effect, grid, channels)] * len(levels)
    given = {key if isinstance(key, tuple) else (key,): value for key, value in effect.items()}
    block = next(block for block in design.blocks if block.spec.family == term)
    known, reference = levels, None
    if len(levels[0]) == 1:
        factor = next(f for f in _factors(block) if f.level is not None)
        known = [(level,) for level in factor.encoding.levels]
        reference = next((level for level in known if level not in levels), None)
    are_levels = bool(given) and given.keys() <= set(known)
    if given and set(effect) <= set(channels):
        if not are_levels:
            return [_by_channel(effect, grid, channels)] * len(levels)
        if not all(isinstance(each, Mapping) for each in effect.values()):
            raise ValueError(
                f"effect has the keys [{brief(list(effect))}], which are both levels of {term!r} "
                "and channels. Give each level a dict by channel."
            )
    if not are_levels:
        names = [each[0] if len(each) == 1 else each for each in known if each]
        raise ValueError(
            f"effect has the keys [{brief(list(effect))}], but those of {term!r} are "
            f"[{brief(names + [name for name in channels if name is not None], 20)}]. Use levels "
            "or channels, or give one effect for all."
        )
    curves = {level: _by_channel(given.get(level, 0.0), grid, channels) for level in known}
    return [curves[level] - (0.0 if reference is None else curves[reference]) for level in levels]


def _by_channel(effect: Any, grid: pd.Index, channels: Sequence[Any]) -> Array:
    if not isinstance(effect, Mapping):
        return _curves(effect, grid, channels)
    if not set(effect) <= set(channels):
        raise ValueError(f"effect names {brief(list(effect))}, which are not all channels.")
    return np.vstack([_curves(effect.get(name, 0.0), grid, [name]) for name in channels])


def _curves(effect: Any, grid: pd.Index, channels: Sequence[Any]) -> Array:
    shape = len(channels), len(grid)
    values = (
        [*map(effect, grid)] if callable(effect) else in_order(effect, "effect", grid, channels)
    )
    try:
        curves = np.asarray(unmasked_array(values), dtype=np.float64)
        curves = np.broadcast_to(curves.T if callable(effect) else curves, shape)
    except (TypeError, ValueError):
        curves = np.array(np.nan)
    if not np.isfinite(curves).all():
        raise ValueError(
            f"effect must be a finite number, a curve with one at each of the grid's {len(grid)} "
            "times, a function of time, or a dict of those by level or by channel."
        )
    return curves
