"""Mean curves and their contrasts, at given covariates or averaged over a study's subjects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import Combined, GridMap, LinearMap, PointMap
from skfunc._input.cells import fingerprints, holds_curves, value_codes
from skfunc._input.coordinates import REFERENCE, Coordinates
from skfunc._input.frames import TIME
from skfunc._input.long_table import at_each_time
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.points import Points
from skfunc._numerics.arrays import Array, blocks, evenly
from skfunc._numerics.quiet import no_warnings
from skfunc._numerics.sharing import shared
from skfunc._questions.average import Average
from skfunc._questions.base import CurveQuestion, Question, TimeAxis

_MOST_POINTS, _MOST_CURVES = 2048, 16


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
    #: Learners whose effects have been taken from the data, with flags for their held-out subjects.
    learners: tuple[tuple[Array, FittedModel], ...] = ()

    def _row_sets(self) -> list[pd.DataFrame]:
        return [self.rows] if self.reference is None else [self.rows, self.reference]

    def queries(self) -> list[pd.DataFrame]:
        sides = self._row_sets()
        if self.average is not None:
            sides = [_crossed(side, self.average.tails()) for side in sides]
        if self.times is None:
            return sides
        ends = self.times[[self.times.argmin(), self.times.argmax()]]
        return [at_each_time(side, ends, TIME) for side in sides]

    def _frames(self, side: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, slice]]:
        """Yield the rows repeated for each of a block of settings of the averaged covariates."""
        if self.average is None:
            yield self._with_times(side), slice(0, 1)
            return
        others, n_times = self.average.rows, 128 if self.times is None else len(self.times)
        for block in blocks(len(others), len(side) * n_times):
            is_whole = block.stop - block.start == len(others) < _MOST_POINTS / len(side)
            frame = self._beside_all(side) if is_whole else self._beside(side, others.iloc[block])
            yield frame, block

    def _beside(self, side: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        return self._with_times(_crossed(side, others))

    @shared(lambda self, side: (self, side is self.rows))
    def _beside_all(self, side: pd.DataFrame) -> pd.DataFrame:
        assert self.average is not None
        return self._beside(side, self.average.rows)

    @property
    def _shares(self) -> Array:
        return np.ones(1) if self.average is None else self.average.shares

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

    def _total(self, model: FittedModel, reduce: Callable[[Array, slice], Array]) -> Array:
        """Add up what `reduce` makes of the values at each block of settings, side less side."""
        totals: list[Any] = [0.0, 0.0]
        for number, side in enumerate(self._row_sets()):
            for frame, block in self._frames(side):
                values = self._predict(model, frame)
                shape = block.stop - block.start, -1, *values.shape[1:]
                totals[number] += reduce(values.reshape(shape), block)
        # A BLAS may round equal rows apart, and they have no standard error to hide that in.
        difference, rounding = totals[0] - totals[1], 4e-15 * np.max(np.abs(totals[1]), initial=0)
        return np.where(np.abs(difference) < rounding, 0.0, difference)

    def values(self, model: FittedModel) -> Array:
        values = self._total(model, lambda part, block: np.tensordot(self._shares[block], part, 1))
        return values if self.times is None else values.reshape(len(self.rows), -1)

    def added_influence(self, model: FittedModel, groups: Any) -> Array | None:
        if self.average is None or len(self.average.rows) == 1:
            return None
        deviations = self.average.deviations
        added = self._total(model, partial(deviations, groups=groups))
        for is_held_out, learner in self.learners:
            own = groups @ sparse.diags_array(1.0 * is_held_out)
            with no_warnings():
                added = added + self._total(learner, partial(deviations, groups=own))
        return added

    def is_linear(self, model: FittedModel) -> bool:
        return self.on_link or model.family.is_identity

    def linear_map(self, model: FittedModel, terms: Parametrization) -> LinearMap:
        return self._map(model, lambda frame: self._factored(model, terms, frame))

    def node_map(self, model: FittedModel, nodes: Nodes) -> LinearMap:
        return self._map(model, lambda frame: nodes.on(self._factored(model, model.terms, frame)))

    def _map(self, model: FittedModel, factor: Callable[[pd.DataFrame], Factored]) -> LinearMap:
        totals: list[GridMap | PointMap] = []
        for side, sign in zip(self._row_sets(), (1.0, -1.0), strict=False):
            for frame, block in self._frames(side):
                factored = factor(frame)
                part = factored.linear_map() if self.is_linear(model) else factored.point_map()
                if not self.is_linear(model):
                    slopes = model.family.variance(self._predict(model, frame)).reshape(-1, 1)
                    part = replace(part, covariate=slopes * part.covariate)
                part = _mixed(part, sign * self._shares[block])
                if totals and _have_like_times(totals[-1], part):
                    part = replace(part, covariate=totals.pop().covariate + part.covariate)
                totals.append(part)
        if len(totals) == 1:
            return totals[0]
        adder = sparse.hstack([sparse.eye_array(len(totals[0]))] * len(totals), format="csr")
        return Combined(totals, adder, len(totals[0].index), totals[0].curve_length)

    def first_curve(self, model: FittedModel, terms: Parametrization) -> Factored:
        rows = self.rows if TIME in self.rows else self.rows.iloc[:1]
        rows = rows if self.average is None else _crossed(rows, self.average.rows.iloc[:1])
        whole = self._factored(model, terms, self._with_times(rows))
        if whole.instant is None:
            return whole
        times = {key: values[whole.instant] for key, values in whole.times.items()}
        return replace(whole, time=whole.time[whole.instant], times=times)

    def take(self, chosen: Any) -> "MeanCurves":
        reference = None if self.reference is None else self.reference.iloc[chosen]
        return replace(self, rows=self.rows.iloc[chosen], reference=reference)

    def thinned(self) -> "MeanCurves":
        most = _MOST_POINTS if TIME in self.rows else _MOST_CURVES
        return self if len(self.rows) <= most else self.take(evenly(len(self.rows), most))

    def size(self, model: FittedModel) -> int:
        times = None if TIME in self.rows else model.grid if self.times is None else self.times
        return len(self.rows) * (1 if times is None else len(times))

    def split(self, n_parts: int) -> list[Question]:
        if min(n_parts, len(self.rows)) < 2:
            return [self]
        curves = self.as_curves() if TIME in self.rows else None
        n_units = len(self.rows if curves is None or len(curves.rows) < n_parts else curves.rows)
        pieces = np.array_split(
            np.arange(len(self.rows)).reshape(n_units, -1), min(n_parts, n_units)
        )
        return [self.take(piece.ravel()) for piece in pieces]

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

    def curve_times(self, model: FittedModel) -> Array | None:
        if TIME in self.rows:
            curves = self.as_curves()
            return None if curves is None else curves.curve_times(model)
        return None if self.times is None and model.grid is None else super().curve_times(model)

    def at(self, times: pd.Index) -> "MeanCurves":
        return replace(self, times=times)

    def parts(self) -> list[CurveQuestion]:
        return [replace(self, rows=side, reference=None) for side in self._row_sets()]

    def curve_order(self) -> Array:
        """Return the order of points that puts like covariates together, by rising time."""
        sides = self._row_sets()
        codes = [
            value_codes(c)
            for side in sides
            for n, c in side.items()
            if n in self.used and n != TIME
        ]
        time = pd.factorize(self.rows[TIME], sort=True)[0]
        return np.lexsort([time, distinct_rows(codes, len(time))[0]])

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
        rows = _with_labels(rows.reset_index(drop=True), 0)
        if self.reference is not None:
            for name in rows.columns.intersection(self.reference.columns):
                other = _with_labels(self.reference[[name]].reset_index(drop=True), len(rows))[name]
                other = (
                    rows[name] if _are_same_curves(self.rows[name], self.reference[name]) else other
                )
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


def _with_labels(rows: pd.DataFrame, first: int) -> pd.DataFrame:
    """Return a copy in which covariates that are curves are numbered, from `first` on."""
    curves = [name for name, column in rows.items() if holds_curves(column)]
    return rows.assign(
        **{name: [f"curve {first + k}" for k in value_codes(rows[name])] for name in curves}
    )


def _are_same_curves(first: pd.Series, second: pd.Series) -> bool:
    return holds_curves(first) and list(fingerprints(first)) == list(fingerprints(second))


def _crossed(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return all the rows beside the first of the others, then beside the second, and so on."""
    setting, row = np.divmod(np.arange(len(others) * len(rows)), len(rows))
    parts = rows.iloc[row], others.iloc[setting]
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _mixed(part: GridMap | PointMap, shares: Array) -> GridMap | PointMap:
    """Add up equal runs of a map's values, which have the same times."""
    covariate = np.tensordot(
        shares, part.covariate.reshape(len(shares), -1, part.covariate.shape[1]), 1
    )
    if isinstance(part, GridMap):
        return replace(part, covariate=covariate)
    return replace(part, covariate=covariate, instant=part.instant[: len(covariate)])


def _have_like_times(first: Any, second: Any) -> bool:
    return (
        type(first) is type(second)
        and first.time.shape == second.time.shape
        and not (first.time != second.time).sum()
        and np.array_equal(getattr(first, "instant", 0), getattr(second, "instant", 0))
    )
