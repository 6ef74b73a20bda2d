"""From curves, a window and a summary to a `Band`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._engines.base import Engine
from skfunc._inference.extremes import extremes
from skfunc._inference.procedure import Limits, Procedure, Span
from skfunc._input.cells import OffGridError
from skfunc._input.columns import Kind, from_numbers
from skfunc._input.coordinates import Coordinates, readable
from skfunc._input.frames import TIME
from skfunc._input.parameters import check_choice
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, ratio
from skfunc._questions.base import CurveQuestion, Question
from skfunc._questions.baseline import Baselined, baseline_of
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.standardized import ResidualVariance, Standardized
from skfunc._questions.summaries import against_baseline, derivative, integral
from skfunc._questions.weighted import Weighted, sums_to
from skfunc._questions.windows import Window, times_of_day
from skfunc._results.band import Band

#: Each extreme's sign, and whether its time is wanted.
_EXTREMES = {
    "peak": (1.0, False),
    "peak_time": (1.0, True),
    "trough": (-1.0, False),
    "trough_time": (-1.0, True),
}
SUMMARIES = ("curve", "derivative", "mean", "area", *_EXTREMES)


class Request(NamedTuple):
    """What is asked of some curves."""

    window: Any
    of: str
    reference_window: Any = None
    #: If the curves are to be standardized, what by: for each channel's regressor.
    variances: dict[Any, ResidualVariance] | None = None
    #: A window whose mean each curve is to be taken from.
    own_baseline: Any = None

    def check(self, is_points: bool) -> None:
        check_choice("of", self.of, SUMMARIES)
        has_baseline = self.reference_window is not None or self.own_baseline is not None
        if self.variances is not None and (
            has_baseline or self.of not in ("curve", "mean", "area")
        ):
            raise ValueError(
                f"scale='standardized' does not go with "
                f"{'reference_window' if has_baseline else f'of={self.of!r}'}: it is for a "
                "contrast's curve, and the mean or area of that. Use scale='response'."
            )
        if has_baseline and (is_points or self.of == "derivative"):
            what = f"a column {TIME!r}" if is_points else "of='derivative'"
            raise ValueError(
                f"reference_window does not go with {what}. "
                "Ask for whole curves, or for one number of each, and choose times with window=."
            )

    def scaled(self, curves: CurveQuestion) -> CurveQuestion:
        return curves if self.variances is None else Standardized(curves, self.variances)


def curve_band(curves: CurveQuestion, request: Request, procedure: Procedure) -> Band:
    band, model = _curve_band(curves, request, procedure), procedure.model
    is_bounded = request.of in ("curve", "mean", "peak", "trough")
    if not (is_bounded and isinstance(curves, Weighted)) or curves.is_linear(model):
        return band
    low, high = curves.range_of(model).reshape(2, -1, *[1] * (band.lower.ndim - 1))
    return replace(
        band,
        **{n: getattr(band, n).clip(low, high) for n in ("estimate", "lower", "upper", "centre")},
    )


def _curve_band(curves: CurveQuestion, request: Request, procedure: Procedure) -> Band:
    model, is_points = procedure.model, isinstance(curves, MeanCurves) and TIME in curves.rows
    request.check(is_points)
    window, of, span = request.window, request.of, None
    if model.folded_time is not None and not is_points:
        windows = window, request.reference_window, request.own_baseline
        cycle = times_of_day(
            curves.axis(model), model.folded_time, *windows, always=of.endswith("_time")
        )
        curves = curves if cycle is None else curves.at(cycle)
    if request.own_baseline is not None:
        curves = Baselined.of(curves, baseline_of(curves.axis(model), request.own_baseline), model)
    if isinstance(curves, MeanCurves) and is_points and (of != "curve" or window is not None):
        curves = _points_in(curves, window, model) if of == "curve" else _as_curves(curves, of)
    if isinstance(curves, MeanCurves) and not curves.is_linear(model):
        span = Span(model.family, curves.reference is not None)
    where = request.scaled(curves).coordinates(model)
    if isinstance(curves, MeanCurves) and TIME in curves.rows:
        # Points in any order get the limits of the curves that they make up.
        order = curves.curve_order()
        limits = _limits(request.scaled(curves.take(order)), procedure, span)
        return _band(limits, procedure, where, lambda part: part[np.argsort(order)])
    curves = request.scaled(curves)
    if of == "curve" and window is None and request.reference_window is None:
        return _band(_limits(curves, procedure, span), procedure, where)

    axis = curves.axis(model)
    inside = baseline = Window.of(axis, window)
    if of == "derivative":
        inside = inside if window is not None else replace(inside, times=axis.times)
        slopes = derivative(curves, axis, inside, procedure.engine.is_transparent)
        try:
            limits = procedure.answer(slopes)
        except OffGridError as error:
            raise ValueError(
                f"of='derivative' needs {error.column!r} between the grid's times, where its curve "
                "is not known. Give it as one number, or use term_band."
            ) from None
        times = axis.times if window is None else inside.rising_times
        where = replace(where, grid=times, label=f"derivative of {where.label}", is_effect=True)
        if is_points:
            where = replace(where, rows=where.to_frame(), grid=None)
        return _band(limits, procedure, where, np.ravel if is_points else np.asarray)
    where = (
        replace(where, grid=inside.rising_times) if of == "curve" else summed_up(where, of, inside)
    )
    if request.reference_window is not None:
        baseline = baseline_of(axis, request.reference_window)
        start, end = map(readable, baseline.ends)
        where = replace(where, label=f"{where.label} (reference from {start} to {end})")
        procedure.advice = _about_baselines(curves, of, inside, baseline)
    if of in _EXTREMES:
        return _extreme_band(curves, [inside, baseline], of, procedure, where, span)
    if span is not None and of == "area":
        span = span._replace(
            unit=float(max(w.trapezoid_weights().sum() for w in (inside, baseline)))
        )

    def ask(curves: CurveQuestion) -> Question:
        if baseline is not inside:
            return against_baseline(curves, inside, baseline, of, model)
        return curves.at(inside.times) if of == "curve" else integral(curves, inside, of == "mean")

    return _band(_limits(curves, procedure, span, ask), procedure, where)


def _limits(
    curves: CurveQuestion,
    procedure: Procedure,
    span: Span | None,
    ask: Callable[[CurveQuestion], Question] = lambda curves: curves,
) -> list[Limits]:
    limits = procedure.answer(ask(curves), span)
    if not isinstance(curves, Standardized):
        return limits
    plain, smoothed = ask(curves), ask(curves.with_smoothed_variance())

    def widened(engine: Engine, found: Limits) -> Limits:
        # A study that lacks the few subjects who stand out at some time overstates d there, and
        # nothing in its own residuals says so.
        estimate, lower, upper, *_ = found
        change = smoothed.values(engine.model) - plain.values(engine.model)
        below, above = (
            change * ratio(end * estimate, estimate**2).clip(0, 1) for end in (lower, upper)
        )
        return found._replace(lower=lower + below.clip(max=0), upper=upper + above.clip(min=0))

    return procedure.channels.map(widened, limits)


def _about_baselines(curves: CurveQuestion, of: str, inside: Window, baseline: Window) -> str:
    """Spell out what reference_window means here, where a reader may expect something else."""
    remedy = "For changes from each curve's own baseline, use pairwise_band or effect_band."
    lengths = [each.trapezoid_weights().sum() for each in (inside, baseline)]
    if of == "area" and not np.isclose(*lengths):
        return f"These areas are over windows of different lengths. {remedy}"
    if isinstance(curves, MeanCurves) and curves.reference is not curves.rows:
        return f"X in its window is compared with X_reference in reference_window. {remedy}"
    return ""


def summed_up(where: Coordinates, of: str, inside: Window) -> Coordinates:
    name, what = of.replace("_", " "), where.label.rpartition("difference in ")[2]
    summary = what if of == "mean" and what.startswith("mean") else f"{name} of {what}"
    label = where.label.removesuffix(what) + summary
    return replace(where, grid=inside.times, window=inside.ends, label=label)


def _extreme_band(
    curves: CurveQuestion,
    windows: list[Window],
    of: str,
    procedure: Procedure,
    where: Coordinates,
    span: Span | None,
) -> Band:
    (sign, is_time), inside, mixing = _EXTREMES[of], windows[0], curves.mixing(procedure.model)
    is_lag = sums_to(mixing, 0)
    if is_time and not (is_lag or sums_to(mixing, 1)):
        raise ValueError(
            f"With of={of!r}, weights must sum to 0 in every combination, for a lag, or to 1, for "
            "an average time."
        )
    parts = [part.at(window.times) for part, window in zip(curves.parts(), windows, strict=False)]
    found = extremes(parts, windows, mixing, sign, is_time, procedure)
    for part in parts:
        procedure.review(part)
    limits = procedure.channels.map(
        partial(procedure.limits, span=None if is_time else span, is_number=True),
        *zip(*found, strict=True),
    )
    if not is_time:
        return _band(limits, procedure, where)
    is_straight = inside.cycle is None and inside.times.is_monotonic_increasing
    period = None if is_straight else curves.axis(procedure.model).period
    band = _band(limits, procedure, replace(where, is_effect=is_lag, period=period))
    lapse: Kind = "number" if inside.encoding.kind == "number" else "duration"
    kinds = dict.fromkeys(
        ["estimate", "lower", "upper", "centre"], lapse if is_lag else inside.encoding.kind
    )
    times: dict[str, Any] = {
        name: np.asarray(
            from_numbers(getattr(band, name).ravel(), kind, inside.encoding.zone)
        ).reshape(band.se.shape)
        for name, kind in (kinds | {"se": lapse}).items()
    }
    return replace(band, **times, pvalue=band.pvalue if is_lag else np.nan * band.df)


def _band(
    limits: Sequence[Limits],
    procedure: Procedure,
    where: Coordinates,
    arrange: Callable[[Array], Array] = np.asarray,
) -> Band:
    """Join the channels' limits, with their axis just before time."""
    channels, axis = procedure.channels, -1 if where.is_numbers or where.grid is None else -2
    estimate, lower, upper, se, centre, df, pvalue = (
        channels.stacked(list(map(arrange, parts)), axis) for parts in zip(*limits, strict=True)
    )
    where = where.with_channels(channels.names) if channels.are_named else where
    return Band(
        estimate,
        lower,
        upper,
        se,
        procedure.level,
        procedure.kind,
        procedure.method,
        where,
        centre=centre,
        df=df,
        pvalue=pvalue,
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
