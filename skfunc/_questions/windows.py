"""A stretch of time, and the points of some curves that lie in it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.columns import Encoding, from_numbers, is_clock, is_duration, kind_of
from skfunc._input.coordinates import shown
from skfunc._numerics.arrays import Array, least_hole_in, trapezoid_weights
from skfunc._questions.base import TimeAxis

#: Where there is no grid, a window gets this many evenly spaced points.
_N_FREE_POINTS = 101


@dataclass(frozen=True, eq=False)
class Window:
    """Points in order. `numbers` keep rising, also where the window runs past a period's end."""

    times: pd.Index
    numbers: Array
    #: The times' places in the axis, unless they were chosen freely.
    positions: Array | None
    encoding: Encoding
    #: The period, if the points go all the way round it.
    cycle: float | None
    #: The places of the points after which comes a stretch of the cycle that has none.
    holes: tuple[int, ...] = ()

    @classmethod
    def of(cls, axis: TimeAxis, window: Any) -> "Window":
        column = pd.Series(axis.times, name="window")
        encoding = Encoding.learn(column, "window")
        if encoding.kind == "factor":
            raise ValueError(
                "window= and of= need times that are numbers, timedeltas or datetimes."
            )
        numbers = encoding.encode(column)
        first, last = numbers.min(), numbers.max()
        distinct, least_hole = np.unique(numbers), np.inf
        slack = _rounding(distinct, encoding)
        period = axis.period if axis.period and last - first <= axis.period + slack else None
        low, high = window_ends(window, encoding, first, last)
        if period is not None and (max(first - low, low - last, high - low) > period + slack):
            raise ValueError(
                f"window={window!r} is longer than one cycle, or over a cycle away from the times, "
                f"which run from {shown(axis.times.min())} to {shown(axis.times.max())}. Give it "
                "in those units."
            )
        if period is not None and len(distinct) > 1:
            gaps = np.diff(distinct, append=first + period)
            least_hole = least_hole_in(gaps)
            if window is None and gaps[:-1].max() > max(least_hole, gaps[-1]):
                # The times form an arc that runs past the end of the cycle.
                low, high = distinct[gaps.argmax() + 1], distinct[gaps.argmax()]
        if low > high and period is None:
            raise ValueError(
                f"window={window!r} ends before it starts. Swap its ends; only with periodic time "
                "can a window run round the end of the cycle."
            )
        if low > high and period is not None:
            high = high + period
            numbers = np.where(numbers < low - slack, numbers + period, numbers)
        elif period is not None and (low < first - slack or high > last + slack):
            high = min(high, low + period)
            is_outside = (numbers < low - slack) | (numbers > high + slack)
            numbers = numbers + is_outside * period * np.ceil((low - slack - numbers) / period)
        else:
            low, high = max(low, first), min(high, last)
        if axis.is_free and window is not None and low <= high:
            positions, numbers = None, np.unique(np.linspace(low, high, _N_FREE_POINTS))
            times = from_numbers(numbers, encoding.kind, encoding.zone)
        else:
            numbers, positions = np.unique(numbers, return_index=True)
            inside = (low - slack <= numbers) & (numbers <= high + slack)
            numbers, positions = numbers[inside], positions[inside]
            times = axis.times[positions]
        if not len(times):
            raise ValueError(
                f"window={window!r} holds none of the times, which run from "
                f"{shown(axis.times.min())} to {shown(axis.times.max())}. Give it in those units."
            )
        gaps = np.diff(numbers)
        goes_round = period and (window is None or high - low >= period - slack)
        is_whole = period and goes_round and len(gaps) > 1 and period - gaps.sum() <= least_hole
        return cls(
            times.rename(axis.times.name),
            numbers,
            positions,
            encoding,
            period if is_whole else None,
            tuple(np.flatnonzero(gaps > least_hole)),
        )

    def like(self, numbers: Array) -> pd.Index:
        """Return numbers as times of this kind."""
        return from_numbers(numbers, self.encoding.kind, self.encoding.zone).rename(self.times.name)

    @property
    def rising_times(self) -> pd.Index:
        return self.times if self.times.is_monotonic_increasing else self.like(self.numbers)

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and last time; a whole cycle ends where it starts, one period on."""
        if self.cycle is None or np.ptp(self.numbers) >= self.cycle:
            return self.times[0], self.times[-1]
        return self.times[0], self.like(self.numbers[:1] + self.cycle)[0]

    def trapezoid_weights(self) -> Array:
        return trapezoid_weights(self.numbers, self.cycle)


def _rounding(times: Array, encoding: Encoding) -> float:
    """Return how far rising times may be from those meant, had they been in single precision."""
    if encoding.kind != "number" or len(times) < 2:
        return 1e-9 * np.ptp(times)
    single = np.finfo(np.float32).eps * np.abs(times).max()
    return float(max(1e-9 * np.ptp(times), min(single, np.diff(times).min() / 10)))


def times_of_day(
    axis: TimeAxis, folded: Encoding | None, *windows: Any, always: bool = False
) -> pd.Index | None:
    """Return a grid of datetimes as the times of its cycle, if the windows are times of day."""
    if folded is None or kind_of(pd.Series(axis.times)) != "datetime":
        return None
    ends = [end for each in windows if np.shape(each) == (2,) for end in each if end is not None]
    if not (all(map(is_clock, ends)) and (ends or always)):
        return None
    phases = np.unique(folded.encode(pd.Series(axis.times)).round(6))
    return from_numbers(phases, "duration").rename(axis.times.name)


def window_ends(window: Any, encoding: Encoding, first: float, last: float) -> tuple[float, float]:
    if window is None:
        return first, last
    if isinstance(window, str) or np.shape(window) != (2,):
        raise ValueError(f"window={window!r} must be a pair (start, end); None leaves an end open.")
    dated = (_dated(end, window, encoding, first, last) for end in window)
    low, high = (_read_end(end, window, encoding) for end in dated)
    # Keep an open end on its side of the given one; swapped ends would mean "round the cycle".
    if low is None:
        low = first if high is None else min(first, high)
    return low, max(last, low) if high is None else high


def _dated(end: Any, window: Any, encoding: Encoding, first: float, last: float) -> Any:
    """Give a time of day the date on which the times have it. pandas would give it today's."""
    if encoding.kind != "datetime" or not is_clock(end) or is_duration(end):
        return end
    start, stop = from_numbers(np.array([first, last]), "datetime", encoding.zone).tz_localize(None)
    days = pd.date_range(start.normalize(), stop.normalize())
    options = [pd.Timestamp.combine(day, pd.Timestamp(str(end)).time()) for day in days]
    inside = [each for each in options if start <= each <= stop] or options
    if len(inside) > 1:
        raise ValueError(
            f"window={window!r} has the time of day {end}, but the times run over {len(days)} "
            "dates. Give its date too; for a daily profile, set periodic='1D'."
        )
    return inside[0]


def _read_end(end: Any, window: Any, encoding: Encoding) -> float | None:
    # Without a unit, pandas would read nanoseconds.
    if isinstance(end, str) and encoding.kind != "number" and not _is_bare(end, encoding):
        is_clock = encoding.kind == "duration" and re.fullmatch(r"\d+:\d\d", end)
        end += ":00" if is_clock else ""
        with suppress(ValueError):
            end = pd.Timestamp(end) if encoding.kind == "datetime" else pd.Timedelta(end)
    if end is None:
        return None
    if pd.isna(end):
        raise ValueError(f"window={window!r} has a missing end. To leave it open, give None.")
    if kind_of(pd.Series([end])) != encoding.kind:
        example = ", such as '22:00' or '90min'" * (encoding.kind == "duration")
        raise ValueError(
            f"window={window!r} does not match the times. Give each end as a {encoding.kind}"
            f"{example}."
        )
    if isinstance(end, float) and np.isinf(end):
        return None
    return float(encoding.encode(pd.Series([end]))[0])


def _is_bare(text: str, encoding: Encoding) -> bool:
    return encoding.kind == "duration" and not re.search("[A-Za-z:]", text)
