"""Curves that users give with labels of channels or times, and that are read by position."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from skfunc._input.frames import brief


def in_order(values: Any, argument: str, grid: pd.Index | None, channels: Sequence[Any]) -> Any:
    """Turn a dict by channel into a list, and refuse labels that contradict their positions."""
    if isinstance(values, Mapping):
        if not len(channels) or set(values) != set(channels):
            raise ValueError(
                f"{argument} is a dict with the keys [{brief(list(values))}], and the channels "
                f"are [{brief(list(channels))}]. Give a curve for each channel, or an array."
            )
        return [in_order(values[name], argument, grid, ()) for name in channels]
    for labels in values.axes if isinstance(values, pd.Series | pd.DataFrame) else ():
        is_default = labels.equals(pd.RangeIndex(len(labels)))
        for what, expected in (("times", [] if grid is None else grid), ("channels", channels)):
            if not is_default and set(labels) == set(expected) and list(labels) != list(expected):
                raise ValueError(
                    f"{argument} is labelled by the {what} in another order than "
                    f"[{brief(list(expected))}], and is read by position. Reindex it to that order."
                )
    return values
