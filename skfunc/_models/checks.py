"""Checks of a model as a whole, made before it is solved."""

import warnings
from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np

from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.solver import CRITERIA, Solver
from skfunc._fit.sums import Sums
from skfunc._input.parameters import check_choice
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import first_dependency


def read_smoothing(smoothing: Any, model: Parametrization) -> str | Array:
    """Return a criterion's name, or one lambda for each penalty."""
    n_penalties = len(model.penalties)
    if isinstance(smoothing, str):
        check_choice("smoothing", smoothing, CRITERIA)
        return smoothing if n_penalties else np.zeros(0)
    lambdas = np.asarray(smoothing)
    if lambdas.dtype.kind not in "fiu" or not (np.isfinite(lambdas) & (lambdas >= 0)).all():
        raise ValueError(
            f"smoothing={smoothing!r} must be one of {list(CRITERIA)}, or finite numbers that "
            "are not negative."
        )
    if lambdas.ndim and lambdas.shape != (n_penalties,):
        terms = [model.specs[term].name for term, _ in model.penalties]
        raise ValueError(
            f"smoothing has {lambdas.size} values but the model has {n_penalties} penalties, one "
            f"per margin: {terms}. Give that many, or a single number."
        )
    return np.full(n_penalties, lambdas, dtype=float)


def check_terms(model: Parametrization) -> None:
    splines = [
        (spec, tuple(keys[axis.name] for axis in spec.axes))
        for spec, keys in zip(model.specs, model.keys, strict=True)
        if isinstance(spec, SplineSpec)
    ]
    for position, (spec, axes) in enumerate(splines):
        for other, other_axes in splines[:position]:
            if (set(axes), set(spec.margins), set(spec.by)) == (
                set(other_axes),
                set(other.margins),
                set(other.by),
            ):
                raise ValueError(
                    f"The terms {other.name!r} and {spec.name!r} are collinear: they are the "
                    "same spline. Remove one."
                )
            if spec.name == other.name:
                raise ValueError(f"Two terms are called {spec.name!r}. Give each its own name=.")
    baselines = {axis for spec, axes in splines if not spec.by for axis in axes}
    for spec, axes in splines:
        factors = [by.encoding.name for by in spec.by if by.level is not None]
        if factors and not baselines.issuperset(axes):
            warnings.warn(
                f"The term {spec.family!r} holds each level's difference from the reference "
                f"level of {factors[0]!r}, but no term gives the reference its own "
                "curve. Add the same spline without by=.",
                stacklevel=2,
            )
            return


def warn_of_many_days(model: Parametrization, factored: Factored) -> None:
    """Warn of a spline that runs through days of timestamps, and cannot follow a single one."""
    axes = [
        pair
        for spec in model.splines.values()
        for pair in zip(spec.axes, spec.margins, strict=True)
    ]
    if any(margin.periodic for _, margin in axes):
        return
    for axis, margin in axes:
        if axis.kind == "datetime" and axis.name in factored.times:
            n_days, times = (margin.high - margin.low) / 86400, factored.times[axis.name]
            if n_days > max(3, margin.size / 8) and _is_often_each_day(times):
                warnings.warn(
                    f"The times are datetimes over {n_days:.0f} days, and are fitted as one long "
                    "curve, too smooth to show a day. For the daily profile, set periodic='1D'. If "
                    "the long curve is meant, give the time since the start, as timedeltas.",
                    stacklevel=2,
                )
                return


def _is_often_each_day(seconds: Array) -> bool:
    return bool(np.median(np.diff(np.unique(seconds))) <= 4 * 3600)


def check_estimable(model: Parametrization, solver: Solver, sums: Sums, factored: Factored) -> None:
    """Refuse a model whose unpenalized part the data do not determine."""
    lambdas = (
        np.ones(len(solver.roughness)) if isinstance(solver.smoothing, str) else solver.smoothing
    )
    free = np.flatnonzero(lambdas @ solver.roughness == 0)
    n_observed = int(sums.count.sum())
    if n_observed <= len(free):
        raise ValueError(
            f"Y has {n_observed} sample(s) observed, too few for {len(free)} unpenalized "
            "coefficients. Use fewer terms."
        )
    dependent = first_dependency(sums.total().gram(solver.index)[0][np.ix_(free, free)])
    if dependent is None:
        return
    seen = {features.tobytes() for features in sums.features}
    has_data = np.array([features.tobytes() in seen for features in factored.covariate])
    _refuse_empty_cell(model, factored, has_data)
    _refuse_constant_in_a_level(model, factored, has_data)
    columns = [model.columns[position] for position in free[dependent]]
    names = list(dict.fromkeys(model.name_of(column) for column in columns))
    if columns[-1].is_penalized:
        raise ValueError(
            f"With smoothing 0, the data do not determine the terms {names}. Use a positive "
            "smoothing, or lower n_basis."
        )
    if len(names) == 1:
        raise ValueError(
            f"The term {names[0]!r} is constant or empty where Y is observed, so it is collinear "
            "with the rest of the model. Remove it, or merge the level that has too few data."
        )
    raise ValueError(
        f"The terms {names} are collinear: the data cannot tell their effects apart. Remove "
        "one of them, or centre a by= column that lies far from zero."
    )


def _refuse_constant_in_a_level(
    model: Parametrization, factored: Factored, has_data: Array
) -> None:
    for spec, keys in zip(model.specs, model.keys, strict=True):
        known = {
            e: factored.values[keys[e.name]]
            for e in spec.encodings
            if keys[e.name] in factored.values
        }
        for factor, number in permutations(known, 2):
            for code, level in enumerate(() if number.levels else factor.levels):
                if len(np.unique(known[number][has_data & (known[factor] == code)])) == 1:
                    raise ValueError(
                        f"The term {spec.family!r} gives each level its own effect of "
                        f"{number.name!r}, but that never varies where {factor.name} = {level!r}, "
                        f"so its columns are collinear. Use {number.name!r} without the "
                        "interaction, or leave that level out."
                    )


def _refuse_empty_cell(model: Parametrization, factored: Factored, has_data: Array) -> None:
    for spec, keys in zip(model.specs, model.keys, strict=True):
        factors = [e for e in spec.encodings if e.levels and keys[e.name] in factored.values]
        counts = np.zeros([len(factor.levels) for factor in factors])
        if len(factors) > 1:
            counts[tuple(factored.values[keys[e.name]][has_data].astype(int) for e in factors)] = 1
            for cell in np.argwhere(counts == 0):
                levels = [f"{e.name} = {e.levels[k]!r}" for e, k in zip(factors, cell, strict=True)]
                raise ValueError(
                    f"The term {spec.family!r} needs data in every cell, but the cell "
                    f"{', '.join(levels)} is empty, so its columns are collinear. Leave out the "
                    "interaction or one of those levels, or join the factors into one."
                )


def read_correlation(correlation: Any) -> str | float:
    if isinstance(correlation, str):
        check_choice("correlation", correlation, ["independent", "exchangeable", "within"])
        return correlation
    if (
        isinstance(correlation, bool)
        or not isinstance(correlation, Real)
        or not 0 <= float(correlation) < 1
    ):
        raise ValueError(
            f"correlation={correlation!r} must be 'independent', 'exchangeable', 'within', or a "
            "number from 0 to below 1."
        )
    return float(correlation)
