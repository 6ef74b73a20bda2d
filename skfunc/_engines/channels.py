"""The engines of a study's channels, which share their draws. Most studies have a single one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from skfunc._engines.base import Fitting, Settings
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.regions import RegionEngine
from skfunc._engines.subject_factor import warn_of_subject_factor
from skfunc._engines.sums.engine import SumsEngine
from skfunc._engines.sums.fitting import SumsFitting
from skfunc._engines.sums.fixed_steps import fit_transformers
from skfunc._input.frames import brief, take_rows
from skfunc._input.response import n_points_of
from skfunc._input.response_form import regions_of
from skfunc._input.study import Study
from skfunc._models.fitting import channels_of, designs_of
from skfunc._models.view.fitted import FittedModel, table_for
from skfunc._models.wrapping.seeding import seeded_clone
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored
from skfunc._warnings import in_channel

Result = TypeVar("Result")
#: Does what an engine needs its study for, given that study's rows in the whole one.
Prepare = Callable[[Fitting, "Array | slice"], None]


@dataclass(frozen=True, eq=False)
class Channels(Stored, record="channels"):
    """An engine for each name. A response without channels has one, with the name None."""

    names: tuple[Any, ...]
    engines: Sequence[Any]
    #: Whether those stand in for a wrapped estimator, and any engine that refits that by name.
    stand_in: bool = False
    refits: RefitEngine | None = None

    @property
    def are_named(self) -> bool:
        return self.names[0] is not None

    def pick(self, wanted: Any) -> "Channels":
        """Return some of the channels or, for a dict, the mean of each region of them."""
        regions = regions_of(self.names, wanted)
        engines = [
            self.engines[own[0]] if len(own) == 1 else RegionEngine([self.engines[k] for k in own])
            for own in regions.values()
        ]
        return replace(self, names=tuple(regions), engines=engines)

    def refitted(self) -> "Channels":
        """Return those of the user's whole estimator, if it is kept for refitting."""
        return self if self.refits is None else Channels(self.names, [self.refits])

    def stacked(self, values: Sequence[Array], axis: int) -> Array:
        """Put one array for each engine side by side on a new axis, if there are channels."""
        return np.stack(values, axis=axis) if self.are_named else values[0]

    def map(self, work: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """Call `work` on each engine, with its item of each of the `arguments`."""
        results = []
        for name, *items in zip(self.names, self.engines, *arguments, strict=True):
            with in_channel(name):
                results.append(work(*items))
        return results


def with_transformers(
    estimators: Sequence[Any], study: Study, seed: int
) -> tuple[list[FittedModel], list[Any]]:
    """Clone the estimators and fit all but their last steps; also return what those give."""
    clones = [seeded_clone(each, seed) for each in estimators]
    models = [
        FittedModel(each, n_points_of(study.Y), table_for(each, study.table)) for each in clones
    ]
    tables = [fit_transformers(model, study) for model in models]
    warn_of_subject_factor(clones[0], study)
    return models, tables


def sums_fittings(
    models: list[FittedModel], tables: list[Any], study: Study, settings: Settings
) -> Iterator[tuple[Any, SumsFitting, "Array | slice"]]:
    """Fit one channel after another, and yield its name, its fitting and its rows."""
    regressors, slot_of = [model.regressor for model in models], None
    designs = designs_of(regressors, tables, study.Y)
    for channel in channels_of(regressors, designs, study.channels or {None: study.Y}, study.units):
        if channel.name is None:
            yield None, SumsFitting(models, channel, study, settings), channel.rows
            continue
        own = [
            model.with_regressor(each)
            for model, each in zip(models, channel.regressors, strict=True)
        ]
        frame = (
            study.frame if isinstance(channel.rows, slice) else take_rows(study.frame, channel.rows)
        )
        part = replace(study, frame=frame, Y=channel.Y, units=channel.units, channels=None)
        with in_channel(channel.name):
            fitting = SumsFitting(own, channel, part, settings)
            _refuse_absences(engine := fitting.engine, channel.units.labels)
        if slot_of is None:
            slot_of = engine.slots[-1] + np.arange(len(channel.units)) - engine.subjects[-1]
            slot_of[engine.subjects] = engine.group
        fitting.share_draws(slot_of)
        yield channel.name, fitting, channel.rows


def _refuse_absences(engine: SumsEngine, labels: Array) -> None:
    if len(engine.subjects) < len(labels) and not engine.scheme.multiplies:
        raise ValueError(
            f"The subject(s) {brief(np.delete(labels, engine.subjects))} have no data, so they "
            "cannot be drawn for all channels at once. Use WildBootstrap, or leave them out."
        )
