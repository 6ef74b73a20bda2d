"""Reading times off a band: where it lies on one side of a value, and when it first gets there."""

from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.coordinates import Coordinates, beside, runs
from skfunc._numerics.arrays import Array


def stretches(where: Coordinates, sides: Array) -> pd.DataFrame:
    """List the runs of 1 and of -1 in `sides`, which has a number for each of the band's points."""
    if where.is_numbers:
        side = pd.DataFrame({"side": np.where(sides > 0, "above", "below")})
        return beside(where.to_frame(), side)[sides != 0].reset_index(drop=True)
    records = []
    for covariates, times, positions in where.curves():
        for first, last in runs(sides[positions]):
            word = "above" if sides[positions[first]] > 0 else "below"
            records.append([*covariates.values(), times[first], times[last], word])
    return _table(where, records, ["start", "end", "side"])


def crossings(where: Coordinates, curves: Array, side: str | None) -> pd.DataFrame:
    """`curves` has the estimate, the two limits and the value to reach, at all the points."""
    records = []
    for covariates, times, positions in where.curves():
        value = curves[3, positions]
        gaps = curves[:3, positions] - value
        word = side or _side_sought(gaps, value[0])
        estimate, late, early = gaps if word == "above" else -gaps[[0, 2, 1]]
        found = _crossing(times, estimate, early, late)
        records.append(
            [*covariates.values(), *found, word, _note(found[1], found[2], late[0] >= 0)]
        )
    return _table(where, records, ["estimate", "lower", "upper", "side", "note"])


def _table(where: Coordinates, records: list[list[Any]], names: list[str]) -> pd.DataFrame:
    columns = beside(where.covariates().iloc[:0], pd.DataFrame(columns=names)).columns
    return pd.DataFrame(records, columns=columns)


def _side_sought(gaps: Array, value: float) -> str:
    estimate, lower, upper = gaps
    sides = 1 * (lower > 0) - (upper < 0)
    if sides[0]:
        return "below" if sides[0] > 0 else "above"
    # The curve may start on either side, so take the one that is away from 0, or that it goes to.
    goal = value or (sides[np.flatnonzero(sides)[0]] if sides.any() else estimate.sum())
    return "above" if goal >= 0 else "below"


def _crossing(times: pd.Index, estimate: Array, early: Array, late: Array) -> list[Any]:
    """Return when each of three curves first reaches 0."""
    never = np.nan if times.dtype.kind in "fiu" else pd.NaT
    # A coarser unit would round the share of a step.
    times = times.as_unit("us") if getattr(times, "unit", None) in ("s", "ms") else times
    first, earliest, latest = (
        int(np.argmax(curve >= 0)) if curve.max() >= 0 else None
        for curve in (estimate, early, late)
    )
    time = never if first is None else times[first]
    if first:
        share = estimate[first] / (estimate[first] - estimate[first - 1])
        time = time - share * (time - times[first - 1])
    # The curve may get there anywhere within the step before a point.
    lower = never if earliest is None else times[max(earliest - 1, 0)]
    return [time, lower, never if latest is None else times[latest]]


def _note(lower: Any, upper: Any, is_there_at_start: bool) -> str:
    if pd.isna(lower):
        return "never reached"
    if pd.isna(upper):
        return "may never be reached"
    return "reached at the start" if is_there_at_start else ""
