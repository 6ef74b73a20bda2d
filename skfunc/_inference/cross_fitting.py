"""The average effect of some columns around any learner, freed of the learner's bias.

The learner is fitted without each of a few folds of subjects. From each held-out curve we take what
it attributes to the other covariates, and fit skfunc's terms to the rest, with simple functions of
those covariates beside them. So the learner need not have found the effect itself, and its errors
in the others matter only as far as those functions miss them too. This is cross-fitting as in
Chernozhukov et al. (2018), with the pseudo-outcome of Kennedy et al. (2017).
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline
from sklearn import config_context
from sklearn.preprocessing import FunctionTransformer

from skfunc._engines.base import Settings
from skfunc._engines.channels import Channels
from skfunc._engines.choice import fit_engines
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.stand_in import Obstacle
from skfunc._input.cells import holds_curves, value_codes
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import TIME, brief, take_rows
from skfunc._input.study import Study
from skfunc._input.table_kind import TableKind
from skfunc._models.adjustment import Adjustment
from skfunc._models.view.fitted import FittedModel
from skfunc._models.view.times import on_the_times_of
from skfunc._numerics.arrays import Array, blocks, evenly, row_kronecker
from skfunc._numerics.quiet import no_warnings
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows

CROSS_FITTED = "cross-fitted"
#: The learner is asked about a numeric column at these quantiles, unless it has no more values.
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
#: It is asked about at most this many settings of the columns, and times of long data.
_MOST_SETTINGS, _MOST_TIMES = 200, 256


class CrossFit(NamedTuple):
    """The engine of what is left of the curves, and each learner with its held-out subjects."""

    channels: Channels
    learners: tuple[tuple[Array, FittedModel], ...]


def cross_fit(
    engine: RefitEngine,
    study: StudyRows,
    used: list[str],
    columns: list[str],
    is_test: bool = False,
) -> CrossFit:
    """Prepare answers about `columns`, on average over the other `used` ones.

    For a test, the learner's interactions with them stay in the curves, where the signs see them.
    """
    key = tuple(columns), is_test
    if key not in engine.adjusted:
        data, others = engine.data, [name for name in used if name not in (*columns, TIME)]
        if data.is_long and study.times is None:
            raise Obstacle(f"The data have no time in a column {TIME!r}")
        if not columns or any(holds_curves(data.frame[name]) for name in columns):
            raise Obstacle("The request sets no factor or numeric column")
        try:
            learners = _learners(engine) if others else ()
            template = MeanCurves(
                data.frame, average=study.average(columns, used), columns=tuple(data.frame.columns)
            )
            with engine.refitters[0].quietly():
                rest = data.Y - _offsets(data, learners, template, columns, is_test)
            engine.adjusted[key] = CrossFit(
                _fitted(engine, rest, columns, others, is_test), learners
            )
        except ValueError as error:
            raise Obstacle(
                f"The effect of {brief(columns)} cannot be cross-fitted ({error})"
            ) from error
    return engine.adjusted[key]


def _learners(engine: RefitEngine) -> tuple[tuple[Array, FittedModel], ...]:
    found = []
    for subjects, model in engine.cross_fits:
        if isinstance(model, str):
            raise ValueError(f"without a fifth of the subjects, the fit fails: {model}")
        found.append((np.isin(np.arange(len(engine.subjects)), subjects), model))
    return tuple(found)


def _offsets(
    data: Study,
    learners: tuple[tuple[Array, FittedModel], ...],
    template: MeanCurves,
    columns: list[str],
    is_test: bool,
) -> Array:
    """Return each row's held-out prediction, less that for an average subject in its place."""
    offsets, (settings, weights) = np.zeros(data.Y.shape), _settings(data.frame[columns])
    weights = np.broadcast_to(weights.mean(axis=0), weights.shape) if is_test else weights
    average, along = replace(template, rows=settings), None
    if data.is_long:
        times, along = _times(data.frame[TIME])
        average = average.at(times)
    for is_held_out, model in learners:
        rows = np.flatnonzero(is_held_out[data.units.subject])
        usual = average.values(model).reshape(len(settings), -1)
        # Each row is predicted at each setting that it has weight on.
        pairs = np.column_stack(np.nonzero(weights[rows] > 0))
        for some in blocks(len(pairs), data.Y.shape[1] * data.frame.shape[1]):
            chosen, number = rows[pairs[some, 0]], pairs[some, 1]
            setting = {name: settings[name].array[number] for name in columns}
            own = model.predict(take_rows(data.frame, chosen).assign(**setting))
            base = usual[number]
            if along is not None:
                base = (along[chosen] @ usual.T)[np.arange(len(chosen)), number, None]
            changes = weights[chosen, number, None] * (own.reshape(len(chosen), -1) - base)
            np.add.at(offsets, chosen, changes)
    return offsets


def _settings(frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Return some settings of the columns, and the weights that interpolate each row from them."""
    values, weights = zip(*(_nodes(column) for _, column in frame.items()), strict=True)
    if np.prod([len(each) for each in values], dtype=float) > _MOST_SETTINGS:
        raise ValueError(f"together they have over {_MOST_SETTINGS} settings")
    settings = reduce(lambda a, b: a.merge(b, how="cross"), (each.to_frame() for each in values))
    return settings, reduce(row_kronecker, weights)


def _nodes(column: pd.Series) -> tuple[pd.Series, Array]:
    if column.hasnans:
        raise ValueError(f"column {column.name!r} has missing values")
    codes, kind = value_codes(column), kind_of(column)
    if kind == "factor" or codes.max() < len(_QUANTILES):
        first = np.unique(codes, return_index=True)[1]
        return column.iloc[first], np.eye(len(first))[codes]
    numbers = to_numbers(column, kind)
    order = np.unique(numbers, return_index=True)[1]
    chosen = order[(len(order) * np.array(_QUANTILES)).astype(int)]
    between = make_interp_spline(numbers[chosen], np.eye(len(chosen)), k=1)
    return column.iloc[chosen], between(numbers.clip(*numbers[chosen[[0, -1]]]))


def _times(column: pd.Series) -> tuple[pd.Index, Any]:
    """Return some of the times, and the sparse matrix that interpolates each row's from them."""
    numbers = to_numbers(column, kind_of(column))
    first = np.unique(numbers, return_index=True)[1]
    chosen = first[evenly(len(first), _MOST_TIMES)]
    knots = np.r_[numbers[chosen[0]], numbers[chosen], numbers[chosen[-1]]]
    return pd.Index(column.iloc[chosen]), BSpline.design_matrix(numbers, knots, 1)


def _fitted(
    engine: RefitEngine, rest: Array, columns: list[str], others: list[str], is_test: bool
) -> Channels:
    data, learner = engine.data, engine.model
    adjustment = Adjustment.of(data.frame, data.units.subject, columns, others)
    # A test shows no smooth fit, so on a grid it is spared the choice of one.
    options = {"smoothing": 1e6, "n_basis": 10} if is_test and not data.is_long else {}
    times = data.frame[TIME] if data.is_long else None
    model = on_the_times_of(learner, adjustment.formula, times, **options)
    model.steps.insert(0, ("adjustment", FunctionTransformer(adjustment)))
    # The subjects keep their numbers, so the bootstrap's averages hold for this fit too.
    study = Study(data.frame, rest, replace(data.units, is_ordered=True), TableKind("pandas"))
    settings = Settings("wild", engine.n_resamples, engine.draws.seed)
    with no_warnings(), config_context(transform_output="default", enable_metadata_routing=False):
        channels, _ = fit_engines([model], study, settings, lambda own, _: own.prepare_bands())
    channels.engines[0].default_method = CROSS_FITTED
    return channels
