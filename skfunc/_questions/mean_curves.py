"""Mean curves and their contrasts, at given covariates or averaged over a study's subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import DenseMap, GridMap, LinearMap, dense
from skfunc._input.coordinates import REFERENCE, Coordinates
from skfunc._input.frames import TIME
from skfunc._input.long_table import at_each_time
from skfunc._models.view.covariates import value_codes
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.points import Points
from skfunc._numerics.arrays import Array, blocks, evenly
from skfunc._questions.base import CurveQuestion, Question, TimeAxis

_MOST_POINTS, _MOST_CURVES = 512, 16


class Average(NamedTuple):
    """Distinct values of the covariates that a query leaves out, and their shares."""

    rows: pd.DataFrame
    shares: Array


@dataclass(frozen=True, eq=False)
class MeanCurves(CurveQuestion):
    """The mean at `rows`, less that at `reference` if there is one."""

    rows: pd.DataFrame
    reference: pd.DataFrame | None = None
    #: Whether a column "t" stands for the time in a model of curves on a grid.
    is_gridded: bool = False
    #: Times for every row, in place of the model's grid.
    times: pd.Index | None = None
    #: Whether `times` is a default, which a window may replace with other times.
    is_free: bool = False
    average: Average | None = None
    on_link: bool = False
    #: The columns seen in fit, those of them that the model uses, and the name of the response.
    columns: tuple[str, ...] = ()
    used: tuple[str, ...] = ()
    response: str = "response"
    #: For long data, evenly spaced times over those of the study.
    study_times: pd.Index | None = None

    def _row_sets(self) -> list[pd.DataFrame]:
        return [self.rows] if self.reference is None else [self.rows, self.reference]

    def queries(self) -> list[pd.DataFrame]:
        if self.times is None:
            return self._row_sets()
        ends = self.times[[self.times.argmin(), self.times.argmax()]]
        return [at_each_time(side, ends, TIME) for side in self._row_sets()]

    def _frames(self, side: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Array]]:
        """Yield the rows repeated for each setting of the averaged covariates, and its share."""
        if self.average is None:
            yield self._with_times(side), np.ones(1)
            return
        others, shares = self.average
        for block in blocks(
            len(others), len(side) * (128 if self.times is None else len(self.times))
        ):
            setting, row = np.divmod(np.arange((block.stop - block.start) * len(side)), len(side))
            parts = side.iloc[row], others.iloc[block].iloc[setting]
            frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
            yield self._with_times(frame), shares[block]

    def _with_times(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame if self.times is None else at_each_time(frame, self.times, TIME)
        # An estimator may insist on the order of columns that it saw in fit.
        if self.columns and set(self.columns) <= set(frame.columns):
            frame = frame[list(dict.fromkeys([*self.columns, *frame.columns]))]
        return frame

    def _factored(
        self, model: FittedModel, terms: Parametrization, frame: pd.DataFrame
    ) -> Factored:
        if self.is_gridded and TIME in frame:
            return Points(model, frame).factored(terms)
        return Factored.of([model.design(frame)], [terms])

    def _predict(self, model: FittedModel, frame: pd.DataFrame) -> Array:
        on_link = self.on_link and model.has_terms
        if self.is_gridded and TIME in frame:
            return Points(model, frame).link() if on_link else Points(model, frame).predict()
        return model.link(frame) if on_link else model.predict(frame)

    def values(self, model: FittedModel) -> Array:
        totals: list[Any] = []
        for side in self._row_sets():
            totals.append(0.0)
            for frame, shares in self._frames(side):
                values = self._predict(model, frame)
                totals[-1] += np.tensordot(
                    shares, values.reshape(len(shares), -1, *values.shape[1:]), 1
                )
        difference = totals[0] - sum(totals[1:])
        return difference if self.times is None else difference.reshape(len(self.rows), -1)

    def is_linear(self, model: FittedModel) -> bool:
        return self.on_link or model.family.is_identity

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        total: GridMap | DenseMap | None = None
        for side, sign in zip(self._row_sets(), (1.0, -1.0), strict=False):
            for frame, shares in self._frames(side):
                frame_map = self._factored(model, terms, frame).linear_map()
                if not self.is_linear(model):
                    slopes = model.family.variance(self._predict(model, frame)).reshape(-1, 1)
                    frame_map = DenseMap(slopes * dense(frame_map, len(terms.columns)))
                total = _added(
                    total,
                    _weighted(frame_map, sign * shares, len(terms.columns)),
                    len(terms.columns),
                )
        assert total is not None
        return total

    def take(self, chosen: Any) -> "MeanCurves":
        reference = None if self.reference is None else self.reference.iloc[chosen]
        return replace(self, rows=self.rows.iloc[chosen], reference=reference)

    def thinned(self) -> "MeanCurves":
        return self.take(
            evenly(len(self.rows), _MOST_POINTS if TIME in self.rows else _MOST_CURVES)
        )

    def split(self, n_parts: int) -> list[Question]:
        pieces = np.array_split(np.arange(len(self.rows)), min(n_parts, len(self.rows)))
        return [self.take(piece) for piece in pieces]

    def outside(self, model: FittedModel) -> Iterator[tuple[str, float, float]]:
        # Checking the design also catches derived columns, and grid ends that had no data.
        for side in self._row_sets() if model.has_terms else ():
            frame = next(self._frames(side))[0]
            points = Points(model, frame) if self.is_gridded and TIME in frame else None
            design = model.design(frame) if points is None else points.design()
            for term, spec in model.terms.splines.items():
                for axis, margin in zip(spec.axes, spec.margins, strict=True):
                    variable = design.blocks[term].variables[axis.name]
                    values = variable.values if points is None else points.values_of(variable)
                    if margin.is_outside(values).any():
                        yield axis.name, margin.low, margin.high

    def axis(self, model: FittedModel) -> TimeAxis:
        times = model.grid if self.times is None else self.times
        if times is None:
            raise ValueError(
                f"window= and of= need curves, but the model has no time: no flattener, and no "
                f"column {TIME!r}. Rename the time column to {TIME!r}."
            )
        study_times = model.grid if self.study_times is None else self.study_times
        return TimeAxis(times, self.is_free, model.period, study_times)

    def at(self, times: pd.Index) -> "MeanCurves":
        return replace(self, times=times)

    def parts(self) -> list[CurveQuestion]:
        return [replace(self, rows=side, reference=None) for side in self._row_sets()]

    def as_curves(self) -> "MeanCurves | None":
        """Read points as curves, if each run of like covariates has the same times."""
        sides = [side.reset_index(drop=True) for side in self._row_sets()]
        time, times = pd.factorize(sides[0][TIME])
        if len(time) % len(times) or not sides[0][TIME].equals(sides[-1][TIME]):
            return None
        if (time.reshape(-1, len(times)) != np.arange(len(times))).any():
            return None
        columns = (
            column
            for side in sides
            for name, column in side.items()
            if name in self.used and name != TIME
        )
        if any(
            np.ptp(value_codes(column).reshape(-1, len(times)), axis=1).any() for column in columns
        ):
            return None
        rows, *reference = (side.iloc[:: len(times)].drop(columns=TIME) for side in sides)
        return replace(
            self, rows=rows, reference=next(iter(reference), None), times=pd.Index(times)
        )

    def coordinates(self, model: FittedModel) -> Coordinates:
        shown = (*self.used, TIME) if self.is_gridded else self.used
        rows = self.rows[[name for name in self.rows.columns if name in shown]]
        rows = rows.reset_index(drop=True).copy()
        if self.reference is not None:
            for name in rows.columns.intersection(self.reference.columns):
                other = self.reference[name].reset_index(drop=True)
                if (other.astype(object) != rows[name].astype(object)).any():
                    rows[name + REFERENCE] = other
        grid, axis = self.times, TIME
        if grid is None and not (self.is_gridded and TIME in rows):
            grid = model.grid
        if grid is None and TIME not in rows:
            rows = rows if rows.shape[1] else rows.assign(row=np.arange(len(rows)))
            named = [name for name in rows if model.has_terms and name in model.terms.time_keys]
            varying = [name for name in named if rows[name].nunique() > 1]
            axis = varying[0] if varying else rows.nunique().idxmax()
        is_contrast = self.reference is not None
        name = model.family.link_prefix if self.on_link else ""
        label = f"{'difference in ' if is_contrast else ''}{name}mean {self.response}"
        return Coordinates(rows, grid, axis, label, is_contrast)


def _weighted(linear_map: GridMap | DenseMap, shares: Array, size: int) -> GridMap | DenseMap:
    """Cut a map's values into one equal run for each share, and return their weighted sum."""
    if len(shares) == 1 and shares[0] == 1:
        return linear_map
    if isinstance(linear_map, GridMap) and not len(linear_map.covariate) % len(shares):
        runs = linear_map.covariate.reshape(len(shares), -1, linear_map.covariate.shape[1])
        return replace(linear_map, covariate=np.tensordot(shares, runs, 1))
    return DenseMap(np.tensordot(shares, dense(linear_map, size).reshape(len(shares), -1, size), 1))


def _added(
    first: GridMap | DenseMap | None, second: GridMap | DenseMap, size: int
) -> GridMap | DenseMap:
    if first is None:
        return second
    if (
        isinstance(first, GridMap)
        and isinstance(second, GridMap)
        and np.array_equal(first.time, second.time)
    ):
        return replace(first, covariate=first.covariate + second.covariate)
    return DenseMap(dense(first, size) + dense(second, size))
