"""How a fitted bootstrap reads a request."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._diagnostics.base import Ranges
from skfunc._engines.base import Engine
from skfunc._engines.channels import Channels
from skfunc._engines.refits.engine import RefitEngine
from skfunc._inference.curve_bands import Request
from skfunc._inference.effect_rows import Row, learner_rows, rows_of
from skfunc._inference.procedure import REFITTING
from skfunc._inference.resampler import Resampler
from skfunc._inference.single_curves import SingleCurves
from skfunc._input.cells import detached, refuse_bare_curves
from skfunc._input.frames import (
    TIME,
    as_frame,
    column_name,
    has_names,
    is_labelled,
    names_as_fitted,
    positional_names,
)
from skfunc._input.kept_curves import KeptCurves
from skfunc._input.parameters import check_choice
from skfunc._input.response_form import regions_of
from skfunc._models.view.declared import channel_column, rows_as_declared
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.workers import working
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows
from skfunc._questions.windows import times_of_day
from skfunc._warnings import Diagnostic, collecting


class Queries(Resampler):
    #: The engine of the first channel, and all of them.
    _engine: Engine
    _channels: Channels
    estimator_: Any
    #: The columns that the model uses, and their ranges in the data.
    _used: list[str]
    _ranges: Ranges
    _population: StudyRows | None
    _response: str
    _is_weighted = False
    #: Those of the columns that only the losing candidates of a search use.
    _optional: tuple[str, ...] = ()
    #: Either some of the study's curves, or why there are none to use.
    _curves_kept: KeptCurves | str = "the skfunc that stored this bootstrap kept none. Fit it again"
    n_jobs: int | None
    verbose: bool

    @contextmanager
    def _answering(self) -> Iterator[list[Diagnostic]]:
        """Serve one request, and collect its diagnostics after those of the fit."""
        with working(self.n_jobs, self.verbose), collecting(self.warnings) as found:
            yield found

    def _picked(self, channels: Any, method: str = "auto") -> Channels:
        check_is_fitted(self)
        picked = self._channels.pick(channels)
        return picked.refitted() if method in REFITTING else picked

    def _knowing(
        self, look_up: Callable[[FittedModel], Any], picked: Channels
    ) -> tuple[Channels, str]:
        """Fall back on refits, and say why, for a term that a larger candidate has swallowed."""
        try:
            look_up(picked.engines[0].model)
        except ValueError:
            if picked.refits is None:
                raise
            return (
                picked.refitted(),
                "Another candidate of the search has a term that contains this one",
            )
        return picked, ""

    def _kept_curves(self, need: str, channels: Any) -> KeptCurves:
        check_is_fitted(self)
        if isinstance(self._curves_kept, str):
            raise ValueError(
                f"{need} needs whole curves of independent subjects, but {self._curves_kept}."
            )
        return self._curves_kept.in_channels(regions_of(self._channels.names, channels).values())

    def _single_curves(
        self, need: str, request: Request, channels: Any, is_continuous: bool = False
    ) -> SingleCurves:
        kept, picked = self._kept_curves(need, channels), self._picked(channels)
        if is_continuous and not (family := self._engine.model.family).is_identity:
            raise ValueError(
                f"{need} needs a continuous response, and not family={family.name!r}, whose "
                "variance follows its mean. Fit rates or proportions with family='gaussian'."
            )
        return SingleCurves(
            kept, [each.model for each in picked.engines], picked.names, request, need
        )

    def _effects(
        self, need: str, picked: Channels, with_mean: bool = False, windows: Sequence[Any] = ()
    ) -> list[Row]:
        """Return the rows of the table of effects, each in every channel."""
        study, engine = self._study_rows(need), picked.engines[0]
        template = self._with_times(self._curves(study.rows.iloc[:1]))
        if (folded := engine.model.folded_time) is not None:
            cycle = times_of_day(template.axis(engine.model), folded, *windows, always=True)
            template = template if cycle is None else template.at(cycle)
        if isinstance(engine, RefitEngine) and not engine.model.has_terms:
            return learner_rows(engine, study, self._used, template, need, with_mean)
        return rows_of(picked, study, template, need, with_mean)

    def _study_rows(self, need: str) -> StudyRows:
        check_is_fitted(self)
        if self._population is None:
            raise ValueError(
                f"{need} needs the study's covariates, which the skfunc that stored this bootstrap "
                "did not keep. Fit it again."
            )
        if self._engine.model.table.reads_row_labels:
            raise ValueError(
                f"{need} makes up rows of covariates, but a step finds values by X's row labels, "
                "which those rows lack. Add the values to X as a column before the fit."
            )
        return self._population

    @property
    def _is_gridded(self) -> bool:
        """Whether the model was fitted on a grid, so that a query's column "t" picks times."""
        return (
            TIME not in getattr(self, "feature_names_in_", ())
            and self._engine.model.grid is not None
        )

    def _curves(
        self,
        rows: pd.DataFrame,
        reference: pd.DataFrame | None = None,
        others: str | None = None,
        scale: str = "response",
    ) -> MeanCurves:
        check_choice("scale", scale, ["response", "link"])
        average, absent = None, {*self._used} - {*rows.columns, TIME}
        if others is None and absent and absent <= {*self._optional}:
            average = self._study_rows("A search").average(list(rows.columns), self._used)
        if others is not None:
            check_choice("others", others, ["average"])
            study = self._study_rows("others='average'")
            for name in rows.columns.drop(TIME, errors="ignore"):
                column_name(name, list(study.rows.columns), "The study's X")
            if reference is not None and set(reference.columns) != set(rows.columns):
                raise ValueError("With others='average', give X and X_reference the same columns.")
            average = study.average(list(rows.columns), self._used)
        columns = tuple(getattr(self, "feature_names_in_", positional_names(self.n_features_in_)))
        return MeanCurves(
            rows,
            reference,
            self._is_gridded,
            average=average,
            on_link=scale == "link",
            columns=columns,
            used=tuple(self._used),
            response=self._response,
            study_times=None if self._population is None else self._population.times,
        )

    def _with_times(self, curves: MeanCurves) -> MeanCurves:
        """Make rows without a time into whole curves, in a model of long data."""
        if curves.study_times is None or TIME in curves.rows or TIME not in self._used:
            return curves
        return replace(curves, times=curves.study_times, is_free=True)

    def _new_rows(self, X: Any, argument: str, may_have_channels: bool = False) -> pd.DataFrame:
        check_is_fitted(self)
        frame = detached(as_frame(X, argument))
        column = channel_column(self.estimator_) if self._channels.are_named else None
        if column is not None and column.name in frame and not may_have_channels:
            raise ValueError(
                f"{argument} has the column {column.name!r}, but a band is for all channels at "
                "once. Leave it out, and choose some with channels=."
            )
        is_named, times = has_names(frame) or is_labelled(X), {}
        if self._is_gridded and TIME in frame:
            frame, times = frame.drop(columns=TIME), {TIME: frame[TIME].array}
        if frame.shape[1]:
            names = names_as_fitted(self, list(frame.columns), is_named)
            frame = frame.set_axis(names, axis=1)
            fitted = list(getattr(self, "feature_names_in_", names))
            frame = frame[fitted] if set(fitted) <= set(names) else frame
        if self._population is not None and not times:
            refuse_bare_curves(frame, self._population.rows, argument)
        return rows_as_declared(frame, self._engine.model.table).assign(**times)
