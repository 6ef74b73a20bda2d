"""Setting up the fits of a regressor, or of a test's two, one channel after another."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skfunc._design.design import Design, side_by_side
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Keys, variable_keys
from skfunc._design.reduction import reduce_response
from skfunc._design.term_function import learn_means
from skfunc._fit.families import FAMILIES
from skfunc._fit.solved import SumsModel
from skfunc._input.masks import is_dask
from skfunc._input.parameters import check_channels, check_choice
from skfunc._input.response import Response, refuse_empty
from skfunc._input.units import Units, check_subject_count
from skfunc._models.basis.choice import Sample, choose_bases, has_automatic_basis
from skfunc._models.checks import read_correlation, warn_of_many_days
from skfunc._models.estimation import Estimation
from skfunc._models.left_out import FEWEST_GROUPS, merged, stand_ins
from skfunc._models.reweighting import Reweighting
from skfunc._numerics.arrays import CACHE, Array
from skfunc._warnings import in_channel

#: An automatic basis is the finest that any of this many channels calls for: the most detailed.
_N_JUDGED, _MOST_JUDGED_ROWS = 4, 2000


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel's regressors and data. A response without channels is one with the name None."""

    name: Any
    #: PenalizedFunctionalRegressors, each with its design.
    regressors: Sequence[Any]
    designs: list[Design]
    factored: Factored
    Y: Response
    units: Units
    #: Its rows in the whole study.
    rows: Array | slice

    def estimation(self) -> Estimation:
        first, units = self.regressors[0], self.units
        if first._smooths_automatically and first._model.penalties and len(units) < FEWEST_GROUPS:
            units = stand_ins(self.factored, first._model, self.Y, units)
            units = merged(self.factored, self.Y, units)
        family = FAMILIES[first.family]
        kind = Estimation if family.is_identity else Reweighting
        return kind(self.factored, self.Y, units, family, read_correlation(first.correlation))

    def fit_together(self, anchor: int) -> tuple[list[SumsModel], Estimation]:
        """Fit each regressor, and put all the fits on common per-subject sums."""
        estimation = self.estimation()
        check_subject_count(estimation.reduction.sums.n_subjects)
        solutions = [each._solve(estimation, k) for k, each in enumerate(self.regressors)]
        solvers = [
            each._solver(i) for each, i in zip(self.regressors, self.factored.indexes, strict=True)
        ]
        return estimation.for_resampling(solvers, solutions, anchor), estimation


def designs_of(regressors: Sequence[Any], tables: Sequence[Any], Y: Response) -> list[Design]:
    """Check each regressor's input, and return it as a design."""
    return [each._accept(table, Y) for each, table in zip(regressors, tables, strict=True)]


def channels_of(
    regressors: Sequence[Any], designs: list[Design], responses: dict[Any, Response], units: Units
) -> Iterator[Channel]:
    """Choose the bases, and yield each channel to be fitted. The regressors gather the fits."""
    _check_alike(regressors[0], regressors[-1])
    shared = iter(variable_keys(side_by_side(designs)))
    keys: list[Keys] = [[next(shared) for _ in design.blocks] for design in designs]
    whole = designs[0]
    names, is_long = whole.form.channels or (None,), whole.grid_shape is None
    check_channels(len(names))

    def data_of(number: int) -> tuple[Array | slice, Sample]:
        if is_long and names[number] is not None:
            rows = np.flatnonzero(whole.channel == number)
            return rows, Sample(
                [each[rows] for each in designs], responses[None][rows], units.take(rows)
            )
        return slice(None), Sample(designs, _in_order(responses[names[number]], len(names)), units)

    for number, name in enumerate(names) if len(names) > 1 else ():
        with in_channel(name):
            Y = data_of(number)[1].Y
            refuse_empty(is_dask(Y) or np.isfinite(Y[:1]).any() or np.isfinite(Y).any())
    judged = np.arange(len(names))
    if len(names) > _N_JUDGED and has_automatic_basis(whole):
        judged = np.argsort(
            [-_detail(data_of(number)[1].Y) for number in judged.tolist()], kind="stable"
        )
    choose_bases(designs, keys, [data_of(number)[1] for number in judged[:_N_JUDGED]])
    models = [r._parametrize(d, k) for r, d, k in zip(regressors, designs, keys, strict=True)]
    factored = Factored.of(designs, models)
    warn_of_many_days(models[0], factored)
    if not whole.form.channels:
        yield Channel(None, regressors, designs, factored, responses[None], units, slice(None))
        return
    weights = units.weight.repeat(len(factored.pattern) // len(units.weight))
    for model in models:
        learn_means(model, factored, np.bincount(factored.pattern, weights))
    parts: dict[Any, list[Any]] = {}
    for number, name in enumerate(names):
        rows, data = data_of(number)
        own = Factored.of(data.designs, models) if is_long else factored
        if not number:
            # All channels draw their subjects in the first one's order.
            first = reduce_response(own, data.Y, data.units).subjects
            order = np.append(first, np.setdiff1d(np.arange(len(units)), first))
            units = replace(units.ranked(order), is_ordered=True)
        parts[name] = list(map(copy, regressors))
        yield Channel(name, parts[name], data.designs, own, data.Y, units.take(rows), rows)
    for position, regressor in enumerate(regressors):
        regressor._gather({name: fitted[position] for name, fitted in parts.items()})


def _detail(Y: Response) -> float:
    """Return the share of some curves' roughness that they have in common, as their mean's."""
    curves = np.ma.masked_invalid(np.asarray(Y[:_MOST_JUDGED_ROWS], dtype=np.float64))
    if curves.shape[1] < 3:
        # Long data have no neighbours, so any order that the channels' own values give will do.
        return float(np.ma.filled(curves.var(), 0.0))
    bends = np.ma.diff(curves, 2)
    return float(
        np.ma.filled(np.sum(bends.mean(axis=0) ** 2) / np.sum((bends**2).mean(axis=0)), 0.0)
    )


def _in_order(Y: Response, n_channels: int) -> Response:
    """Copy a small channel out of its array, where other channels' values lie between its own."""
    is_scattered = n_channels > 1 and isinstance(Y, np.ndarray) and Y.size <= CACHE
    return np.ascontiguousarray(Y) if is_scattered else Y


def _check_alike(first: Any, last: Any) -> None:
    check_choice("family", first.family, list(FAMILIES))
    correlation = read_correlation(first.correlation)
    if (first.family, correlation) != (last.family, last.correlation):
        raise ValueError(
            f"alternative has family={first.family!r} and correlation={first.correlation!r}, but "
            f"null has {last.family!r} and {last.correlation!r}. Give both the same."
        )
