"""A bootstrap's methods that need the study's single curves."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skfunc._design.factored import Factored
from skfunc._design.planted import planted
from skfunc._diagnostics.base import Answer, review_answer
from skfunc._engines.runner import seed_from
from skfunc._inference.curve_bands import Request
from skfunc._inference.pilot import Pilot
from skfunc._inference.power import Plan, Size
from skfunc._inference.prediction import prediction_limits
from skfunc._inference.queries import Queries
from skfunc._inference.seen import Personal, tasks
from skfunc._inference.variance import check_repeats
from skfunc._input.frames import TIME, check_indexes, take_rows
from skfunc._input.groupings import MIN_SUBJECTS
from skfunc._input.kept_curves import KeptCurves
from skfunc._input.labelled import in_order
from skfunc._input.masks import unmasked_array
from skfunc._input.parameters import check_choice, check_count, check_level
from skfunc._input.response import refuse_infinite
from skfunc._input.response_form import regions_of
from skfunc._models.view.declared import response_form, with_user_time_name
from skfunc._numerics.arrays import Array
from skfunc._numerics.workers import working
from skfunc._questions.effects import effects_of, named_effect
from skfunc._results.band import PREDICTION, Band
from skfunc._results.table import Table

#: The numbers in one simulated study (800 MB), and the studies of each size.
_MOST_SIMULATED, _MOST_SIMULATIONS = 10**8, 10**5


class CurveMethods(Queries):
    def prediction_band(
        self,
        X: Any,
        *,
        level: float = 0.9,
        kind: str = "joint",
        channels: Any = None,
        seen: Any = None,
        bounds: Any = None,
    ) -> Band:
        """Return a band that holds one whole curve of a new subject with the covariates `X`.

        It is the jackknife+ over subjects, and assumes no distribution. It follows the spread at
        each time, on each side of the mean, and along the covariates.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. Each row's band holds for itself, not jointly with the others.
        level : float, default=0.9
            The share of new curves to hold. It needs ``level / (1 - level)`` subjects.
        kind : {"joint", "pointwise"}, default="joint"
            Whether to hold the whole curve in all channels, or each point alone.
        channels : list or dict, optional
            Use only these of the response's channels, or the means of these regions.
        seen : (X_seen, Y_seen), optional
            Curves of this one subject, as in :meth:`predict`. The band is then for its next curve,
            or for the rest of the last one.
        bounds : (low, high), optional
            The range that curves cannot leave, such as ``(0, None)``. The band is cut to it.

        Returns
        -------
        band : Band
            Shaped like ``predict(X)``. Its `se` is the unit of spread that the limits are a
            multiple of. A curve that is compared with it may have missing points.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> band = boot.fit(data.X, data.Y, groups=data.groups).prediction_band({"x": 0.5})
        >>> band.contains(band.estimate + 1), band.contains(band.estimate + 30)
        (True, False)
        """
        picked, rows = self._picked(channels), self._new_rows(X, "X")
        kept = self._kept_curves("prediction_band", channels).with_data()
        check_choice("kind", kind, ["joint", "pointwise"])
        if TIME in rows:
            raise ValueError(f"prediction_band is for whole curves. Leave out the column {TIME!r}.")
        curves, model = self._curves(rows), self._engine.model
        with self._answering() as found:
            estimate = np.stack(picked.map(lambda engine: curves.values(engine.model)), axis=1)
            review_answer(
                Answer(self._engine, PREDICTION, None, curves, self._ranges), ["extrapolation"]
            )
            given = None if seen is None else self._seen(seen, channels)
            asked: list[Any] = [(np.ones(len(rows), dtype=bool), None)]
            if given is not None:
                asked = list(tasks(*given, rows, kept, self._used))
                estimate += self._own_shifts(given, rows, channels)
            limits = np.empty((3, *estimate.shape))
            for flags, task in asked:
                options = check_level(level), kind == "joint", task
                limits[:, flags] = prediction_limits(
                    picked, kept, rows[flags], self._used, *options
                )
            low, high = _read_bounds(bounds, kept.Y)
            estimate, limits[:2] = estimate.clip(low, high), limits[:2].clip(low, high)
        label = f"{'a new' if seen is None else 'this'} subject's {self._response}"
        if any(task and task.is_continued for _, task in asked):
            label += " (the last curve seen, completed)"
        where = replace(curves.coordinates(model), label=label)
        where = where.with_channels(picked.names) if picked.are_named else where
        estimate, lower, upper, se = (
            each if picked.are_named else each[:, 0] for each in (estimate, *limits)
        )
        where = with_user_time_name(where, model.table)
        return Band(estimate, lower, upper, se, float(level), kind, PREDICTION, where, tuple(found))

    def _seen(self, seen: Any, channels: Any) -> tuple[pd.DataFrame, Array]:
        single = self._single_curves("seen=", Request(None, "curve"), channels, is_continuous=True)
        check_repeats(single)
        if not isinstance(seen, tuple | list) or len(seen) != 2:
            raise ValueError("seen must be a pair (X_seen, Y_seen), with a row for each curve.")
        form, names = (
            response_form(self.estimator_),
            [n for n in self._channels.names if n is not None],
        )
        in_order(given := seen[1], "Y_seen", single.axis.times, names)
        is_one = not isinstance(given, Mapping) and np.ndim(given) == 1 + bool(form.channels)
        responses = form.read(unmasked_array(given)[None] if is_one else given)
        Y = np.stack([np.asarray(each, dtype=np.float64) for each in responses.values()], axis=1)
        frame = self._new_rows(seen[0], "X_seen")
        if Y.shape[2] != single.kept.Y.shape[2] or len(frame) not in (1, len(Y)) or TIME in frame:
            raise ValueError(
                f"seen has {len(frame)} rows of covariates, and {len(Y)} curves of {Y.shape[2]} "
                f"points. Give one row, or one for each curve, and all {single.kept.Y.shape[2]} "
                "points, with NaN for those not seen."
            )
        refuse_infinite(Y.reshape(len(Y), -1))
        if np.isnan(Y).all():
            raise ValueError("seen has NaN at every point. Leave it out.")
        check_indexes(
            X_seen=seen[0] if len(frame) == len(Y) and not is_one else None,
            Y_seen=None if is_one else given,
        )
        regions = regions_of(self._channels.names, channels).values()
        Y = np.stack([Y[:, own].mean(axis=1) for own in regions], axis=1)
        return take_rows(frame, np.arange(len(Y)) % len(frame)), Y

    def _own_shifts(
        self,
        seen: tuple[pd.DataFrame, Array],
        rows: pd.DataFrame,
        channels: Any,
        models: Any = None,
    ) -> Array:
        """Return what the subject's curves add to the mean at each row, in each channel."""
        single = self._single_curves("seen=", Request(None, "curve"), channels)
        single = replace(single, models=models or single.models)
        (frame, Y), kept = seen, single.kept
        residuals = Y - np.stack([self._curves(frame).values(model) for model in single.models], 1)
        shifts, personal = np.empty((len(rows), *Y.shape[1:])), None
        for flags, task in tasks(frame, Y, rows, kept, self._used):
            given = kept.Y - single.fitted, kept.subject, task.kept_condition
            personal = personal or Personal(*given)
            shifts[flags] = personal.shift(residuals, task)
        return shifts

    def power(
        self,
        term: str,
        *,
        effect: Any,
        n_subjects: Any,
        n_curves: Any = None,
        alpha: float = 0.05,
        n_simulations: int = 100,
        channels: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = True,
    ) -> pd.DataFrame:
        """Plan a study with this one as its pilot: how often would `anova` find an effect?

        Each simulated study draws the pilot's subjects with their noise and covariates, in the
        pilot's proportions of any groups, and replaces the pilot's own effects by `effect`.

        Parameters
        ----------
        term : str
            A row of :meth:`anova`.
        effect : float, array-like, callable or dict
            The smallest effect that matters, as :meth:`term_band` would show it: a level's
            difference from the reference, or the slope for one unit of a covariate. Give a number,
            a curve on the grid, a function of time, or a dict of those by level or by channel, in
            which others have none. Do not use the pilot's estimate, which overstates it.
        n_subjects : int or list of int
            The total numbers of subjects, in all groups together.
        n_curves : int or list of int, optional
            The numbers of curves that each subject has, in all conditions together. By default
            they are as in the pilot.
        alpha : float, default=0.05
            The level of the test.
        n_simulations : int, default=100
            The number of studies of each size. With 100, a power's standard error is up to 0.05.
        channels : list, optional
            Use only these of the response's channels.
        random_state, n_jobs : optional
            As for the bootstrap, whose own are the defaults.
        verbose : bool, default=True
            Show a progress bar.

        Returns
        -------
        table : DataFrame
            A row for each size, with the ``power``; ``lower`` and ``upper`` 95% limits that allow
            for the small pilot and for the draws; and the median ``width`` of the term's band.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(20, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.power("x", effect=1.0, n_subjects=[10, 40], n_simulations=10)
        >>> table.index.tolist(), table.columns.tolist()
        ([10, 40], ['power', 'lower', 'upper', 'width'])
        """
        picked, model = self._picked(channels), self._engine.model
        kept = self._kept_curves("power", channels)
        if not (self._engine.is_transparent and model.family.is_identity):
            raise ValueError(
                "power needs a pipeline of skfunc terms and a continuous response, since refits "
                "would take hours, and an effect cannot be added to binary or count curves. For "
                "those, fit the pilot to each subject's rates, with family='gaussian'."
            )
        effects = effects_of(model, self._study_rows("power"), "power")
        name, design = named_effect(effects, term)[0], model.design(kept.frame)
        factored = Factored.of([design], [model.terms])
        if factored.instant is not None or any(each.is_stacked for each in effects.values()):
            raise ValueError(
                "power does not take covariates that are curves. Fit the pilot with a summary of "
                "each, such as its mean."
            )
        if not 0.001 <= alpha <= 0.5:
            raise ValueError(f"alpha={alpha!r} must lie from 0.001 to 0.5; for 5%, pass 0.05.")
        if check_count("n_simulations", n_simulations, 10) > _MOST_SIMULATIONS:
            raise ValueError(f"n_simulations is over the limit of {_MOST_SIMULATIONS:,}. Lower it.")
        assert model.grid is not None
        signal = planted(design, name, effect, model.grid, picked.names)
        if picked.are_named:
            design = replace(design, form=replace(design.form, channels=picked.names))
        pilot = Pilot.of(kept, design, factored)
        sizes = _sizes(n_subjects, n_curves, kept, pilot)
        seed = self._engine.draws.seed if random_state is None else seed_from(random_state)
        with working(self.n_jobs if n_jobs is None else n_jobs, verbose):
            plan = Plan(pilot, model, picked.names, name, signal, alpha, seed)
            table = plan.table(sizes, n_simulations)
        index = pd.MultiIndex.from_tuples(sizes, names=["n_subjects", "n_curves"])
        result = Table(table.set_axis(index if n_curves is not None else index.droplevel(1)))
        result.warnings = self.warnings
        return result


def _sizes(n_subjects: Any, n_curves: Any, kept: KeptCurves, pilot: Pilot) -> list[Size]:
    n_cells = int(np.bincount(pilot.subject[np.unique(pilot.cell, return_index=True)[1]]).max())
    is_thinned = kept.cell_means is not None
    if kept.share_shown < 0.95 or (is_thinned and n_curves is not None and not pilot.has_repeats):
        raise ValueError(
            "This pilot is so large that the bootstrap kept too few of each subject's curves for "
            "power. Fit a pilot of fewer subjects or times, or round covariates and weights that "
            "differ for every curve."
        )
    if n_curves is not None and not pilot.has_repeats:
        raise ValueError(
            "power needs repeated curves of a subject with the same covariates, to tell what more "
            "curves would average away. The pilot has too few. Leave out n_curves."
        )
    counts: list[Any] = [None]
    if n_curves is not None:
        counts = _counts("n_curves", n_curves, n_cells, ", one for each condition")
    subjects = _counts("n_subjects", n_subjects, MIN_SUBJECTS)
    largest = max(subjects) * max(count or len(kept.Y) / len(pilot.stratum) for count in counts)
    if largest * pilot.errors[0].size > _MOST_SIMULATED:
        raise ValueError(
            f"The largest study would have {largest:,.0f} curves of {pilot.errors[0].size:,} "
            f"points, and the limit is {_MOST_SIMULATED:,} points. Lower n_subjects or n_curves."
        )
    return list(product(subjects, counts))


def _counts(argument: str, values: Any, least: int, reason: str = "") -> list[int]:
    listed = np.ravel(values).tolist() or [values]
    return list(dict.fromkeys(check_count(argument, value, least, reason) for value in listed))


def _read_bounds(bounds: Any, curves: Array) -> tuple[float, float]:
    ends: Any = (None, None) if bounds is None else bounds
    is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
    if not is_pair or not all(isinstance(end, Real | None) for end in ends):
        raise ValueError(
            f"bounds={bounds!r} must be a pair (low, high) of numbers, for all channels; None "
            "leaves an end open."
        )
    low, high = -np.inf if ends[0] is None else ends[0], np.inf if ends[1] is None else ends[1]
    if not low <= np.nanmin(curves) <= np.nanmax(curves) <= high:
        raise ValueError(
            f"bounds={bounds!r} must hold all curves, but the study's run from "
            f"{np.nanmin(curves):.3g} to {np.nanmax(curves):.3g}. Widen them."
        )
    return low, high
