"""A bootstrap's methods that return bands."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from skfunc._diagnostics.curve_covariates import review_averages
from skfunc._engines.channels import Channels
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.stand_in import Obstacle
from skfunc._inference.cross_fitting import cross_fit
from skfunc._inference.curve_bands import Request, curve_band
from skfunc._inference.own_baselines import from_own_baselines
from skfunc._inference.paired import paired_band
from skfunc._inference.procedure import BIAS_CORRECTED, Procedure
from skfunc._inference.queries import Queries
from skfunc._input.contrast_weights import read_weights
from skfunc._input.frames import (
    TIME,
    column_name,
)
from skfunc._input.parameters import check_band_size, check_choice, check_level
from skfunc._models.view.declared import with_user_time_name
from skfunc._numerics.workers import working
from skfunc._questions.base import CurveQuestion
from skfunc._questions.baseline import WHOLE
from skfunc._questions.curve_effect import term_curves
from skfunc._questions.effects import EffectCurves, effects_of, named_effect
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.standardized import ResidualVariance
from skfunc._questions.study_rows import matched
from skfunc._questions.weighted import Weighted
from skfunc._results.band import Band


class BandMethods(Queries):
    def confidence_band(
        self,
        X: Any,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        of: str = "curve",
        others: str | None = None,
        scale: str = "response",
        channels: Any = None,
    ) -> Band:
        """Return a band for the mean curves at the covariates `X`, or for a summary of them.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. With a column ``"t"``, one row per point.
        level : float, default=0.95
            The confidence level.
        kind : {"joint", "pointwise"}, default="joint"
            A joint band holds over all rows and points at once.
        method : str, default="auto"
            ``"auto"`` is ``"moderated"`` for :class:`WildBootstrap`, ``"undersmoothed"`` for the
            other two. Both name one band, which allows for the bias of smoothing. Around any other
            learner, it is cross-fitted if ``others="average"``, and otherwise ``"jackknife"``,
            which describes the learner's own fit. ``"studentized"`` does not allow for bias, and
            nor do the paper's bands, ``"normal"`` and ``"percentile"``, which are also too narrow
            in small studies.
        window : (start, end), optional
            Use only the grid's points in this stretch, ends included. With periodic time it may
            run round the end of the cycle, as in ``(22, 6)``.
        of : str, default="curve"
            ``"curve"`` or ``"derivative"``, shaped like ``predict(X)``; or one number for each
            curve: ``"mean"``, ``"area"``, ``"peak"``, ``"peak_time"``, ``"trough"`` or
            ``"trough_time"``. Timedeltas and datetimes count in seconds for slopes and areas.
        others : {None, "average"}, default=None
            With ``"average"``, covariates that `X` leaves out are averaged over the study's
            subjects.
        scale : {"response", "link"}, default="response"
            The scale of the curves, for the binomial and Poisson families.
        channels : list or dict, optional
            Use only these of the response's channels. A dict, as in ``{"front": ["F3", "F4"]}``,
            gives the mean of each region. A band's arrays have an axis for channels just before
            time, and a joint band holds over all of them.

        Returns
        -------
        band : Band
            The estimate, its limits and its standard error.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.confidence_band({"x": [0.25, 0.75]}).lower.shape
        (2, 24)
        >>> boot.confidence_band({"x": [0.25, 0.75]}, of="mean", window=(0, 0.5)).lower.shape
        (2,)
        """
        curves = self._curves(self._new_rows(X, "X"), None, others, scale)
        curves, picked, obstacle = self._freed_of_bias(self._with_times(curves), method, channels)
        return self._band(curves, Request(window, of), level, kind, method, picked, obstacle)

    def contrast_band(
        self,
        X: Any,
        X_reference: Any = None,
        *,
        weights: Any = None,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        reference_window: Any = None,
        of: str = "curve",
        others: str | None = None,
        scale: str = "response",
        channels: Any = None,
    ) -> Band:
        """Return a band for ``predict(X) - predict(X_reference)``, or for weighted sums of rows.

        With `of`, each curve is summed up first: the contrast is ``of(X) - of(X_reference)``.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. With a column ``"t"``, one row per point.
        X_reference : DataFrame, dict or array-like, optional
            One row, or one for each row of `X`, matched by position. It is needed unless there
            are `weights` or a `reference_window`.
        weights : array-like, DataFrame or dict, optional
            A weight for each row of `X`, such as ``[1, -1, -1, 1]``. A matrix has a combination in
            each row; a DataFrame's index or a dict's keys name them. With `X_reference`, it is
            the differences that are combined.
        level, kind, method, window, of, others, channels
            As in :meth:`confidence_band`.
        reference_window : (start, end), optional
            The window of `X_reference`, which is then `X` by default: a baseline. With
            ``of="curve"``, the baseline's mean is taken from the curve.
        scale : {"response", "link", "standardized", "paired"}, default="response"
            ``"standardized"`` divides by the residual standard deviation of single curves at each
            time, which gives Cohen's d. Its band allows for the error of that too. ``"paired"``
            gives d_z: the mean of the subjects' own differences, over their standard deviation.

        Returns
        -------
        band : Band
            The difference for each row of `X`, or each combination, with its limits.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b", "c", "a", "b"] * 40)
        >>> boot = WildBootstrap(make_curve_model("x * task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> boot.contrast_band({"x": 0.75}, {"x": 0.25}, others="average").contains(0.0)
        False
        >>> cells = {"x": [0.25, 0.75, 0.25, 0.75], "task": ["a", "a", "b", "b"]}
        >>> boot.contrast_band(cells, weights=[1, -1, -1, 1]).estimate.shape
        (1, 24)
        """
        if X_reference is None and weights is None and reference_window is None:
            raise TypeError(
                "contrast_band needs X_reference, weights or reference_window. For the curves "
                "themselves, use confidence_band."
            )
        rows, reference = self._new_rows(X, "X"), None
        matrix = None if weights is None else read_weights(weights, rows.index)
        if X_reference is not None:
            rows, reference = matched(rows, self._new_rows(X_reference, "X_reference"))
        elif reference_window is not None:
            reference = rows
        request = Request(window, of, reference_window, self._variance_for(scale, method, channels))
        curves = self._with_times(self._curves(rows, reference, others, _unscaled(scale)))
        if scale == "paired":
            asked = curves if matrix is None else Weighted(curves, *matrix)
            return self._paired(asked, request, level, kind, method, channels)
        curves, picked, obstacle = self._freed_of_bias(curves, method, channels)
        asked = curves if matrix is None else Weighted(curves, *matrix)
        return self._band(asked, request, level, kind, method, picked, obstacle)

    @from_own_baselines
    def pairwise_band(
        self,
        column: str,
        *,
        by: Any = None,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        reference_window: Any = None,
        of: str = "curve",
        scale: str = "response",
        channels: Any = None,
    ) -> Band:
        """Return a band for the difference between every two levels of a factor, joint over all.

        Parameters
        ----------
        column : str
            The factor: a column of the `X` given to `fit`.
        by : str or list of str, optional
            Compare within each level of this factor, or each cell of these: the simple effects.
        level, kind, method, window, of, scale, channels
            As in :meth:`contrast_band`.
        reference_window : (start, end), optional
            First take from each level's curve its own mean over this baseline.

        Returns
        -------
        band : Band
            A row for each pair: the later level less the earlier one, with the other covariates
            averaged over the study's subjects.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = {"visit": ["a", "b", "c", "a", "b"] * 40}
        >>> boot = WildBootstrap(make_curve_model("visit"), n_resamples=99, random_state=0)
        >>> boot.fit(X, data.Y, groups=data.groups).pairwise_band("visit").estimate.shape
        (3, 24)
        """
        study = self._study_rows("pairwise_band")
        listed = [] if by is None else by if isinstance(by, list | tuple) else [by]
        name, *within = (column_name(key, list(study.rows.columns)) for key in [column, *listed])
        request = Request(
            window, of, None, self._variance_for(scale, method, channels), reference_window
        )
        pairs = study.pairs(name, within, self._used, self._engine.model)
        curves = self._with_times(self._curves(*pairs, "average", _unscaled(scale)))
        if scale == "paired":
            band = self._paired(curves, request, level, kind, method, channels)
        else:
            curves, picked, obstacle = self._freed_of_bias(curves, method, channels)
            band = self._band(curves, request, level, kind, method, picked, obstacle)
        return replace(band, _where=replace(band._where, is_pairwise=True))

    def term_band(
        self,
        name: str,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        of: str = "curve",
        channels: Any = None,
    ) -> Band:
        """Return a band for the function of one spline term, such as a time-varying coefficient.

        The function is evaluated on the flattener's grid, or else at 101 points over the term's
        range, and on the scale of the link. A term in `by` is that covariate's whole effect, and a
        smooth of a covariate is centred over the data.

        Parameters
        ----------
        name : str
            The term, as written in the formula or as given by the spline's `name`.
        level, kind, method, window, of, channels
            As in :meth:`confidence_band`.

        Returns
        -------
        band : Band
            One curve. A surface has a row for each of 25 values of its other column, and a factor
            of three or more levels has a row for each level but the reference. ``curve(z)`` has a
            row for each of up to 50 times of `z`, in the column ``"s"``.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> band = boot.term_band("x")
        >>> band.estimate.shape, band.contains(0.0)
        ((24,), False)
        """
        look_up = partial(term_curves, name=name)
        picked, obstacle = self._knowing(look_up, self._picked(channels, method))
        curves = look_up(picked.engines[0].model)
        return self._band(curves, Request(window, of), level, kind, method, picked, obstacle)

    @from_own_baselines
    def effect_band(
        self,
        term: str,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        reference_window: Any = None,
        of: str = "curve",
        channels: Any = None,
    ) -> Band:
        """Return a band that shows where the effect in a row of :meth:`anova` is.

        It is on the scale of the link. By default its estimate is smoothed lightly, and alike for
        all levels, so it does not depend on reference levels or origins as `predict` may.

        Parameters
        ----------
        term : str
            A row of :meth:`anova`, such as ``"group:task"``, or ``"time"``.
        level, kind, method, window, of, channels
            As in :meth:`confidence_band`.
        reference_window : (start, end), optional
            First take from each curve its own mean over this baseline.

        Returns
        -------
        band : Band
            For a factor, each level's deviation from the mean of the levels, which for two is half
            their difference. For an interaction, each cell's deviation from what the lower effects
            give. For a numeric covariate, its average slope. For a smooth, its deviation at up to
            25 of the covariate's values. For time, the mean curve less its own average.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> X = data.X.assign(task=["a", "b", "c", "a", "b"] * 40)
        >>> boot = WildBootstrap(make_curve_model("x * task"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(X, data.Y, groups=data.groups)
        >>> boot.effect_band("task").estimate.shape, boot.effect_band("x").estimate.shape
        ((3, 24), (24,))
        """
        study = self._study_rows("effect_band")
        picked, obstacle = self._knowing(
            lambda model: named_effect(effects_of(model, study, "effect_band", True), term),
            self._picked(channels, method),
        )
        engine = picked.engines[0]
        effects = effects_of(engine.model, study, "effect_band", with_mean=True)
        name, effect = named_effect(effects, term)
        if effect.is_stacked and reference_window is not None:
            raise ValueError(f"reference_window does not go with {name!r}. Leave it out.")
        if not effect.variables and reference_window is None:
            reference_window = WHOLE
        if effect.is_stacked:
            return self.term_band(
                name, level=level, kind=kind, method=method, window=window, of=of, channels=channels
            )
        template = self._with_times(self._curves(study.rows.iloc[:1]))
        with self._answering() as found:
            review_averages(effects, [name], study)
            curves = EffectCurves(effect, engine.layout(), engine.model, name, template)
        request = Request(window, of, own_baseline=reference_window)
        band = self._band(curves, request, level, kind, method, picked, obstacle)
        return replace(band, warnings=tuple(dict.fromkeys([*found, *band.warnings])))

    def _paired(
        self,
        asked: CurveQuestion,
        request: Request,
        level: float,
        kind: str,
        method: str,
        channels: Any,
    ) -> Band:
        check_choice("method", method, ["auto"])
        check_choice("kind", kind, ["joint", "pointwise"])
        single = self._single_curves("scale='paired'", request, channels)
        with self._answering() as found:
            band = paired_band(single, asked, check_level(level), kind, self._engine)
        return replace(band, warnings=tuple(found))

    def _freed_of_bias(
        self, curves: MeanCurves, method: str, channels: Any
    ) -> tuple[MeanCurves, Channels, str]:
        """Return the question, what answers it, and any obstacle to cross-fitting a learner."""
        picked, engine = self._picked(channels, method), self._engine
        if not isinstance(engine, RefitEngine) or method != "auto" or curves.average is None:
            return curves, picked, ""
        columns = [name for name in self._used if name in curves.rows and name != TIME]
        try:
            if curves.on_link and not engine.model.family.is_identity:
                raise Obstacle("Effects are cross-fitted on the scale of the response alone")
            with working(self.n_jobs, self.verbose):
                fit = cross_fit(engine, self._study_rows("A learner"), self._used, columns)
        except Obstacle as obstacle:
            return curves, picked, str(obstacle)
        return replace(curves, learners=fit.learners), fit.channels, ""

    def _variance_for(
        self, scale: str, method: str, channels: Any
    ) -> dict[Any, ResidualVariance] | None:
        """Return what a contrast on this scale is divided by the root of, if anything."""
        check_choice("scale", scale, ["response", "link", "standardized", "paired"])
        if scale != "standardized":
            return None
        engine, remedy = self._engine, "Use scale='response'."
        if not engine.model.family.is_identity:
            need = f"a continuous response, and not family={engine.model.family.name!r}"
            remedy = "Use scale='link', which has no units either."
        elif isinstance(channels, Mapping):
            need, remedy = (
                "single channels, and not regions",
                "Use scale='paired', or average first.",
            )
        elif not (variances := self._channels.map(lambda each: each.residual_variance()))[0]:
            need = "a pipeline of skfunc terms with a spline of one time, fitted by this skfunc"
        elif engine.resolve(method) not in BIAS_CORRECTED:
            need, remedy = "a method that allows for the error of the SD", "Use method='auto'."
        else:
            found = zip(self._channels.engines, variances, strict=True)
            return {each.model.regressor: variance for each, variance in found if variance}
        raise ValueError(f"scale='standardized' needs {need}. {remedy}")

    def _band(
        self,
        curves: CurveQuestion,
        request: Request,
        level: float,
        kind: str,
        method: str,
        channels: Channels,
        obstacle: str = "",
    ) -> Band:
        check_band_size(curves.size(self._engine.model), len(channels.engines))
        with self._answering() as found:
            is_neutral = isinstance(curves, EffectCurves)
            procedure = Procedure(channels, self._ranges, level, kind, method, is_neutral, obstacle)
            band = curve_band(curves, request, procedure)
        where = with_user_time_name(band._where, self._engine.model.table)
        where = replace(where, grouping=self._grouping)
        return replace(band, _where=where, warnings=tuple(found), _advice=procedure.advice)


def _unscaled(scale: str) -> str:
    return "response" if scale in ("standardized", "paired") else scale
