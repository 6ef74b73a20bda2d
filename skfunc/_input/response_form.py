"""Responses that are not one array of rows: several channels, and trials of unequal length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.frames import brief, check_indexes, is_labelled, to_pandas
from skfunc._input.masks import is_dask, unmasked, unmasked_array
from skfunc._input.response import Response, as_response, numeric_column
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

#: The name of the column that tells an answer's channels apart.
CHANNEL = "channel"
#: The default grid of trials that are put on 0 to 100%.
PERCENT = pd.Index(np.arange(101.0), name="% of the trial")


@dataclass(frozen=True)
class ResponseForm(Stored, record="response form"):
    """How a model reads Y. Without `channels`, the one response that it gives has the name None."""

    channels: tuple[Any, ...] = ()
    #: The number of times, if that is known.
    n_times: int | None = None
    is_normalized: bool = False

    @classmethod
    def of(cls, y: Any, channels: Any, n_times: int | None, normalize_time: Any) -> "ResponseForm":
        if not isinstance(normalize_time, bool | np.bool_):
            raise ValueError(f"normalize_time={normalize_time!r} must be True or False.")
        if channels is None:
            return cls(tuple(y) if isinstance(y, Mapping) else (), n_times, bool(normalize_time))
        names = pd.Index(channels if np.ndim(channels) == 1 else [], tupleize_cols=False)
        if not len(names) or names.has_duplicates or names.hasnans:
            raise ValueError(
                f"channels={channels!r} must list a different name for each channel of Y, such as "
                "['x', 'y', 'z'] or range(32). Only long data, with time=, can name a column."
            )
        return cls(tuple(names.tolist()), n_times, bool(normalize_time))

    def read(self, y: Any) -> dict[Any, Response]:
        if not self.channels:
            return {None: self._curves(y)}
        parts = self._from_mapping(y) if isinstance(y, Mapping) else self._from_array(y)
        responses = {
            name: self._curves(part) for name, part in zip(self.channels, parts, strict=True)
        }
        shapes = {name: Y.shape for name, Y in responses.items()}
        if len(set(shapes.values())) > 1:
            raise ValueError(
                f"The channels of Y differ in shape: {brief(list(shapes.items()))}. Give each the "
                "same curves and times, with NaN where it has no data."
            )
        return responses

    def _curves(self, y: Any) -> Response:
        return as_response(normalized(y, self.n_times or len(PERCENT)) if self.is_normalized else y)

    def _from_mapping(self, y: Mapping[Any, Any]) -> list[Any]:
        if set(y) != set(self.channels):
            raise ValueError(
                f"Y has the channels {brief(list(y))}, but the model has {brief(self.channels)}. "
                "Give the same names."
            )
        check_indexes(**{f"Y[{name!r}]": part for name, part in y.items()})
        return [y[name] for name in self.channels]

    def _trial(self, trial: Any) -> Array:
        """A table with named columns has one for each channel, in any order."""
        trial = to_pandas(trial)
        if not isinstance(trial, pd.DataFrame) or not is_labelled(trial):
            return unmasked_array(trial)
        if not set(self.channels) <= set(trial.columns):
            raise ValueError(
                f"A trial of Y has the columns {brief(trial.columns)}, but the channels are "
                f"{brief(self.channels)}. Give the same names, or pass arrays."
            )
        return np.array([numeric_column(trial[k], f"Column {k!r} of Y") for k in self.channels])

    def _from_array(self, y: Any) -> list[Any]:
        count = len(self.channels)
        is_listed = getattr(y, "ndim", 1) == 1 and not is_dask(y) and len(y) > 0
        if is_listed and not self.is_normalized and is_labelled(next(iter(y))):
            y = [self._trial(trial) for trial in y]
        if is_listed and not self.is_normalized:
            y = list(y)
        elif is_listed:
            trials = [self._trial(trial) for trial in y]
            is_first = all(trial.shape[:1] == (count,) for trial in trials)
            trials = trials if is_first else [trial.T for trial in trials]
            if any(trial.ndim != 2 or len(trial) != count for trial in trials):
                raise ValueError(
                    f"With {count} channels, each trial of Y must have the shape ({count}, times), "
                    f"or each (times, {count}); the first has {trials[0].T.shape}."
                )
            return [[trial[k] for trial in trials] for k in range(count)]
        y = y if is_dask(y) or isinstance(y, np.ndarray) else unmasked_array(to_pandas(y))
        n_times = None if self.is_normalized else self.n_times
        for axis in (1, 2) if y.ndim == 3 else ():
            if y.shape[axis] == count and n_times in (None, y.shape[3 - axis]):
                return [y[:, k] if axis == 1 else y[:, :, k] for k in range(count)]
        times = n_times or "times"
        raise ValueError(
            f"Y has shape {y.shape}, but {count} channels need (curves, {count}, {times}) or "
            f"(curves, {times}, {count}), or a dict of arrays. Check channels and grid."
        )


def normalized(trials: Any, n_times: int) -> Array:
    """Interpolate each trial at this many even steps from its first sample to its last."""
    trials = to_pandas(trials)
    trials = trials.to_numpy() if isinstance(trials, pd.DataFrame) else unmasked(trials)
    curves = np.empty((len(trials), n_times))
    for number, trial in enumerate(trials):
        values = np.asarray(unmasked_array(trial), dtype=np.float64)
        if values.ndim != 1 or len(values) < 2 or np.isnan(values[-1]):
            raise ValueError(
                f"With normalize_time, each trial of Y must be a 1-D array of two or more samples "
                f"that ends in a value, but trial {number} has shape {values.shape}"
                + (" and ends in NaN" if values.ndim == 1 and len(values) > 1 else "")
                + ". Give a list of the trials, without padding."
            )
        curves[number] = np.interp(
            np.linspace(0, 1, n_times), np.linspace(0, 1, len(values)), values
        )
    return curves


def regions_of(names: Sequence[Any], wanted: Any) -> dict[Any, list[int]]:
    """Return the positions of the channels in each region; a list makes each channel its own."""
    if not isinstance(wanted, Mapping):
        return {names[k]: [k] for k in picked(names, wanted)}
    if not wanted or None in wanted:
        raise ValueError(
            f"channels={wanted} must name each region, as in {{'front': ['F3', 'F4']}}."
        )
    regions = {}
    for name, members in wanted.items():
        try:
            regions[name] = picked(names, [] if members is None else members)
        except ValueError as error:
            raise ValueError(f"In the region {name!r}: {error}") from None
    return regions


def picked(names: Sequence[Any], wanted: Any) -> list[int]:
    """Return the positions of the channels that a request names."""
    if wanted is None:
        return list(range(len(names)))
    wanted = list(wanted) if np.ndim(wanted) or isinstance(wanted, set) else [wanted]
    if names[0] is None:
        raise ValueError(
            f"channels={wanted} was given, but the model has no channels. Leave it out."
        )
    if not wanted or not set(wanted) <= set(names) or len(set(wanted)) < len(wanted):
        raise ValueError(f"channels={wanted} must name some of {brief(names, 20)}, each once.")
    return [list(names).index(name) for name in wanted]
