"""Diagnostics of a band that reaches beyond the data."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from skfunc import _tuning as tuning
from skfunc._design.term_specs import Spec, SplineSpec
from skfunc._diagnostics.base import Answer, Finding, Ranges, of_answer
from skfunc._diagnostics.separation import is_separated
from skfunc._fit.solver import SLIGHT_RIDGE
from skfunc._input.cells import holds_curves
from skfunc._input.columns import Encoding, from_numbers, kind_of, to_numbers
from skfunc._input.coordinates import shown
from skfunc._input.frames import TIME
from skfunc._models.view.fitted import FittedModel, remembering
from skfunc._numerics.arrays import row_dot
from skfunc._numerics.bspline import Margin
from skfunc._numerics.linalg import penalized_inverse
from skfunc._questions.base import Question
from skfunc._questions.summaries import AlongTime

_N_POINTS = 256


def _axes(spec: Spec) -> list[tuple[Encoding, Margin]]:
    return list(zip(spec.axes, spec.margins, strict=True)) if isinstance(spec, SplineSpec) else []


def data_ranges(model: FittedModel, frame: pd.DataFrame, used: list[str]) -> Ranges:
    """Return the ranges of the numeric columns, and within each level that they interact with."""
    specs = model.terms.specs if model.has_terms else []
    uses = [
        (encoding.name, any(a is encoding and m.periodic for a, m in _axes(spec)))
        for spec in specs
        for encoding in spec.encodings
    ]
    periodic = {name for name, _ in uses} - {name for name, wraps in uses if not wraps}
    columns = {name: frame[name] for name in used}
    for name in (name for name in used if holds_curves(frame[name])):
        columns[name] = pd.Series(np.concatenate(frame[name].tolist()), dtype=float)
    if model.grid is not None:
        columns.setdefault(TIME, pd.Series(model.grid))
    values = {
        name: to_numbers(column, kind_of(column))
        for name, column in columns.items()
        if kind_of(column) != "factor" and name not in periodic
    }
    ranges: Ranges = {
        name: (np.nanmin(numbers), np.nanmax(numbers)) for name, numbers in values.items()
    }
    together = {(a.name, b.name) for spec in specs for a in spec.encodings for b in spec.encodings}
    for name, factor in sorted(together):
        if (
            name in values
            and name != TIME
            and factor in columns
            and kind_of(columns[factor]) == "factor"
            and len(columns[factor]) == len(values[name])
        ):
            by_level = (
                pd.Series(values[name]).groupby(columns[factor].to_numpy()).agg(["min", "max"])
            )
            slack = tuning.LEVEL_SLACK * np.ptp(ranges[name])
            for level, low, high in by_level.itertuples():
                ranges[name, factor, level] = (low - slack, high + slack)
    return ranges


@of_answer("extrapolation")
def extrapolation(answer: Answer) -> Finding:
    if answer.question is None:
        return None
    for place in chain(
        _in_columns(answer.engine.model, answer.question, answer.ranges or {}),
        _in_terms(answer.engine.model, answer.question),
    ):
        return (
            f"The band reaches outside the fitted range of {place}. There the fit is "
            "extrapolated, and the band does not allow for the error of that.",
            "Stay inside the range.",
        )
    return None


def _in_terms(model: FittedModel, question: Question) -> Iterator[str]:
    places = question.outside(remembering(model) if model.has_terms else model)
    return (f"{name!r}, {low:g} to {high:g}" for name, low, high in places)


def _in_columns(model: FittedModel, question: Question, ranges: Ranges) -> Iterator[str]:
    frames = question.queries()
    for key, (low, high) in ranges.items():
        name, factor, level = key if isinstance(key, tuple) else (key, None, None)
        for frame in frames:
            if name not in frame or (kind := kind_of(frame[name])) == "factor":
                continue
            values = to_numbers(frame[name], kind)
            beyond = Margin(low, high, 0).is_outside(values)
            if factor in frame:
                beyond &= (frame[factor] == level).to_numpy(dtype=bool)
            if beyond.any() and not _cancels(model, frames, name):
                ends = map(
                    shown,
                    from_numbers(
                        np.array([low, high]), kind, getattr(frame[name].dtype, "tz", None)
                    ),
                )
                yield f"{name!r}" + (
                    f" where {factor!r} is {level!r}" if factor else f", {' to '.join(ends)}"
                )


def _cancels(model: FittedModel, frames: list[pd.DataFrame], name: str) -> bool:
    """Say whether a contrast holds the column fixed, and no term ties it to what changes."""
    if len(frames) < 2 or not model.has_terms or name not in frames[1]:
        return False
    first, second = (frame.reset_index(drop=True) for frame in frames)
    changed = {
        n for n in first.columns.intersection(second.columns) if not first[n].equals(second[n])
    }
    names = [{encoding.name for encoding in spec.encodings} for spec in model.terms.specs]
    is_direct = set().union(*names) <= {*first.columns, TIME}
    return is_direct and not any(
        name in term_columns and term_columns & changed for term_columns in names
    )


@of_answer("unobserved_times")
def unobserved_times(answer: Answer) -> Finding:
    """Finds times at which the penalty, and not the data, gives the answer."""
    behind, question = answer.behind, answer.question
    if isinstance(question, AlongTime) and not question.is_scalar:
        # A slope leans on the penalty wherever the basis is as fine as the grid.
        behind = answer.engine.fit_behind(question.asked.thinned())
    if behind is None or question is None or not behind.se.any():
        return None
    solver, data = behind.fit.solver, behind.fit.data
    in_time = ~solver.is_across()
    if not in_time.any() or is_separated(behind):
        return None
    # Only gaps in time matter here, so a huge penalty makes the covariates' margins linear.
    lambdas = solver.light_lambdas(data) * np.where(in_time, 1e-3, 1e6)
    time_penalty, gram = (lambdas * in_time) @ solver.roughness, behind.fit.gram()
    penalty = np.maximum(
        lambdas @ solver.roughness, 1e-3 * SLIGHT_RIDGE * gram[0, 0] * ~solver.is_free
    )
    loadings = behind.loadings(penalized_inverse(gram[None], penalty)[0][0], _N_POINTS)
    if not (loadings**2 @ time_penalty > row_dot(loadings @ gram, loadings)).any():
        return None
    return (
        "The answer covers times at which the subjects that it concerns have no data. There the "
        "fit is extrapolated or bridged by the penalty. A band does not allow for the error of "
        "that, and a test loses its power.",
        "Ask about observed times only, with window= or by fitting those alone, or lower n_basis.",
    )
