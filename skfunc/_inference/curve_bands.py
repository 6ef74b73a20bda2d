"""From curves, a window and a summary to a `Band`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from skfunc._inference.extremes import Extremes
from skfunc._inference.procedure import Procedure, Span
from skfunc._input.columns import Kind, from_numbers
from skfunc._input.coordinates import Coordinates
from skfunc._input.frames import TIME
from skfunc._input.parameters import check_choice
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._questions.base import CurveQuestion
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.summaries import derivative, integral
from skfunc._questions.windows import Window
from skfunc._results.band import Band

#: Each extreme's sign, and whether its time is wanted.
_EXTREMES = {
    "peak": (1.0, False),
    "peak_time": (1.0, True),
    "trough": (-1.0, False),
    "trough_time": (-1.0, True),
}
SUMMARIES = ("curve", "derivative", "mean", "area", *_EXTREMES)


def curve_band(curves: CurveQuestion, window: Any, of: str, procedure: Procedure) -> Band:
    check_choice("of", of, SUMMARIES)
    model, is_points = procedure.model, isinstance(curves, MeanCurves) and TIME in curves.rows
    if isinstance(curves, MeanCurves) and is_points and (of != "curve" or window is not None):
        curves = _points_in(curves, window, model) if of == "curve" else _as_curves(curves, of)
        window = None if of == "curve" else window
    where, span = curves.coordinates(model), None
    if isinstance(curves, MeanCurves) and not curves.is_linear(model):
        span = Span(model.family, curves.reference is not None)
    if of == "curve" and window is None:
        if isinstance(curves, MeanCurves) and TIME in curves.rows:
            # Points in any order get the limits of the curves that they make up.
            order = curves.curve_order()
            limits = procedure.answer(curves.take(order), span)
            return _band([part[np.argsort(order)] for part in limits], procedure, where)
        return _band(procedure.answer(curves, span), procedure, where)

    axis = curves.axis(model)
    inside = Window.of(axis, window)
    if of == "curve":
        limits = procedure.answer(curves.at(inside.times), span)
        return _band(limits, procedure, replace(where, grid=inside.rising_times))
    if of == "derivative":
        if window is None:
            inside = replace(inside, times=axis.times)
        slopes = derivative(curves, axis, inside, procedure.engine.is_transparent)
        limits = procedure.answer(slopes)
        times = axis.times if window is None else inside.rising_times
        where = replace(where, grid=times, label=f"derivative of {where.label}", is_effect=True)
        if is_points:
            return _band(
                [part.ravel() for part in limits],
                procedure,
                replace(where, rows=where.to_frame(), grid=None),
            )
        return _band(limits, procedure, where)

    name = of.replace("_", " ")
    what = where.label.removeprefix("difference in ")
    label = where.label.removesuffix(what) + (
        f"{name} of {what}" if of != "mean" or not what.startswith("mean") else what
    )
    where = replace(where, grid=inside.times, window=inside.ends, label=label)
    if of in ("mean", "area"):
        if span is not None and of == "area":
            span = span._replace(unit=float(inside.trapezoid_weights().sum()))
        limits = procedure.answer(integral(curves, inside, of == "mean"), span)
        return _band(limits, procedure, where)
    sign, is_time = _EXTREMES[of]
    extremes = Extremes(curves, inside, sign, procedure)
    for part in curves.at(inside.times).parts():
        procedure.review(part)
    if not is_time:
        return _band(procedure.limits(*extremes.heights(), span), procedure, where)
    is_lag = len(curves.parts()) > 1
    numbers = procedure.limits(*extremes.times())
    kinds = ["number" if inside.encoding.kind == "number" else "duration"] * 4
    kinds[:3] = kinds[:3] if is_lag else [inside.encoding.kind] * 3
    limits_in_units = [
        np.asarray(from_numbers(values, cast(Kind, kind), inside.encoding.zone))
        for values, kind in zip(numbers, kinds, strict=True)
    ]
    period = None if inside.cycle is None and inside.times.is_monotonic_increasing else axis.period
    return _band(limits_in_units, procedure, replace(where, is_effect=is_lag, period=period))


def _band(limits: Sequence[Array], procedure: Procedure, where: Coordinates) -> Band:
    estimate, lower, upper, se = limits
    return Band(
        estimate, lower, upper, se, procedure.level, procedure.kind, procedure.method, where
    )


def _points_in(points: MeanCurves, window: Any, model: FittedModel) -> MeanCurves:
    times = pd.Index(points.rows[TIME])
    axis = points.at(times).axis(model)
    inside = Window.of(axis, window)
    is_kept = times.isin(inside.times)
    if axis.period is not None and not inside.times.is_monotonic_increasing:
        # A window that runs round a cycle lists its two ends as one time.
        phases = inside.encoding.encode(points.rows[TIME]) % axis.period
        is_kept |= np.isin(phases, phases[is_kept])
    return points.take(np.flatnonzero(is_kept))


def _as_curves(points: MeanCurves, of: str) -> MeanCurves:
    curves = points.as_curves()
    if curves is None:
        raise ValueError(
            f"of={of!r} needs whole curves, but the rows are points that do not form curves at "
            f"common times. Leave out the column {TIME!r}, and choose the times with window=."
        )
    return curves
