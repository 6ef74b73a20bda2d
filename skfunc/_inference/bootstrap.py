"""What the three bootstraps share: fitting, and every kind of band."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._diagnostics.base import Analysis, review_study
from skfunc._diagnostics.extrapolation import data_ranges
from skfunc._engines.base import Settings
from skfunc._engines.choice import fit_engine
from skfunc._engines.runner import seed_from
from skfunc._engines.schemes.base import Scheme
from skfunc._inference.curve_bands import curve_band
from skfunc._inference.procedure import Procedure
from skfunc._inference.pvalues import term_tests
from skfunc._inference.resampler import Resampler
from skfunc._input.frames import (
    TIME,
    as_frame,
    column_name,
    has_names,
    is_labelled,
    names_as_fitted,
    positional_names,
)
from skfunc._input.parameters import check_band_size, check_choice
from skfunc._models.view.covariates import used_columns
from skfunc._models.view.declared import rows_as_declared, with_user_time_name
from skfunc._numerics.arrays import Array
from skfunc._numerics.workers import working
from skfunc._questions.base import CurveQuestion
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.scalars import Scalars
from skfunc._questions.study_rows import StudyRows, matched
from skfunc._questions.term_curves import TermCurves
from skfunc._results.band import Band
from skfunc._results.table import Table
from skfunc._warnings import Diagnostic, collecting

PARAMETERS_AND_ATTRIBUTES = """Parameters
    ----------
    estimator : estimator
        Any pipeline or regressor; it is cloned. A pipeline of skfunc's terms that ends in
        :class:`PenalizedFunctionalRegressor` is resampled from per-subject sums, with its basis
        fixed. Anything else is refitted in full.
    n_resamples : int, default=1000
        The number of replicates.
    {running}

    Attributes
    ----------
    estimator_ : estimator
        The clone fitted to all the data.
    covariance_ : ndarray of shape (n_coef, n_coef)
        The sample covariance of the replicates of the last step's `coef_`, where it has one.
    {counts}"""


class Bootstrap(Resampler):
    _docs: ClassVar = {"{parameters}": PARAMETERS_AND_ATTRIBUTES}
    _scheme: ClassVar[type[Scheme]]

    def __init__(
        self,
        estimator: Any,
        *,
        n_resamples: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the estimator to all the data, and prepare the replicates.

        Parameters
        ----------
        X : DataFrame or array-like
            The covariates of each curve, or of each point in long data.
        y : array-like of shape (n_curves, n_points) or (n_rows,)
            The response, with NaN where missing.
        groups : array-like
            The subject of each row. It is required.
        sample_weight : array-like, optional
            A weight for each row. Only their ratios matter.

        Returns
        -------
        self : object
            The fitted bootstrap.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot.fit(data.X, data.Y, groups=data.groups).n_subjects_
        40
        """
        study = self._read(X, y, groups, sample_weight, self.estimator)
        settings = Settings(self._scheme.name, self.n_resamples, seed_from(self.random_state))
        with working(self.n_jobs, self.verbose), collecting() as found:
            engine = fit_engine([self.estimator], study, settings)
            model, mass = engine.model, engine.row_mass(study)
            used = used_columns(model, study.frame)
            analysis = Analysis(engine, study, mass, used, "{title}Bootstrap")
            review_study(analysis)
            engine.prepare_bands(study)
        self._engine, self._used, self.estimator_ = engine, used, model.estimator
        self._ranges = data_ranges(model, analysis.observed, used)
        ranked = replace(study, units=study.units.ranked(engine.subjects))
        self._population: StudyRows | None = StudyRows.of(ranked, used, mass, model.period)
        self._response = str(y.name) if isinstance(y, pd.Series) and y.name else "response"
        return self._finish(analysis, engine.n_usable, found)

    @property
    def covariance_(self) -> Array:
        with self._answering():
            coefs = self._engine.coef_replicates()
        if coefs is None:
            raise AttributeError("covariance_ needs an estimator with the same coef_ in every fit.")
        return np.atleast_2d(np.cov(coefs, rowvar=False))

    def predict(self, X: Any) -> Array:
        """Predict with the estimator that was fitted to all the data.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. With a column ``"t"``, one row per point.

        Returns
        -------
        mean : ndarray of shape (n_curves, n_points) or (n_rows,)
            Curves, or one value per point.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.predict({"x": [0.25, 0.75]}).shape
        (2, 24)
        >>> boot.predict({"x": 0.5, "t": [0.1, 0.2, 0.3]}).shape
        (3,)
        """
        return self._curves(self._new_rows(X, "X")).values(self._engine.model)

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
            other two, and ``"jackknife"`` for an estimator that is refitted in full. The first two
            allow for the bias of smoothing. ``"studentized"`` does not, and nor do the paper's
            bands, ``"normal"`` and ``"percentile"``, which are also too narrow in small studies.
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
        return self._band(self._with_times(curves), window, of, level, kind, method)

    def contrast_band(
        self,
        X: Any,
        X_reference: Any,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        of: str = "curve",
        others: str | None = None,
        scale: str = "response",
    ) -> Band:
        """Return a band for ``predict(X) - predict(X_reference)``, or ``of(X) - of(X_reference)``.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. With a column ``"t"``, one row per point.
        X_reference : DataFrame, dict or array-like
            One row, or one for each row of `X`, matched by position.
        level, kind, method, window, of, others, scale
            As in :meth:`confidence_band`.

        Returns
        -------
        band : Band
            The difference for each row of `X`, with its limits.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> boot.contrast_band({"x": [0.75]}, {"x": [0.25]}).contains(0.0)
        False
        """
        rows, reference = matched(
            self._new_rows(X, "X"), self._new_rows(X_reference, "X_reference")
        )
        curves = self._curves(rows, reference, others, scale)
        return self._band(self._with_times(curves), window, of, level, kind, method)

    def pairwise_band(
        self,
        column: str,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        window: Any = None,
        of: str = "curve",
        scale: str = "response",
    ) -> Band:
        """Return a band for the difference between every two levels of a factor, joint over all.

        Parameters
        ----------
        column : str
            The factor: a column of the `X` given to `fit`.
        level, kind, method, window, of, scale
            As in :meth:`confidence_band`.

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
        name = column_name(column, list(study.rows.columns))
        curves = self._curves(*study.pairs(name, self._used, self._engine.model), "average", scale)
        band = self._band(self._with_times(curves), window, of, level, kind, method)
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
    ) -> Band:
        """Return a band for the function of one spline term, such as a time-varying coefficient.

        The function is evaluated on the flattener's grid, or else at 101 points over the term's
        range, and on the scale of the link. A term in `by` is that covariate's whole effect, and a
        smooth of a covariate is centred over the data.

        Parameters
        ----------
        name : str
            The term, as written in the formula or as given by the spline's `name`.
        level, kind, method, window, of
            As in :meth:`confidence_band`.

        Returns
        -------
        band : Band
            One curve. A surface has a row for each of 25 values of its other column, and a factor
            of three or more levels has a row for each level but the reference.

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
        check_is_fitted(self)
        return self._band(TermCurves.of(self._engine.model, name), window, of, level, kind, method)

    def term_tests(self) -> pd.DataFrame:
        """Test each term but the mean curve against zero, with the others in the model.

        Each test is the default one of :class:`NoCovariateEffectTest`, against the model without
        the term.

        Returns
        -------
        table : DataFrame
            A row for each term, with the ``statistic``, its ``pvalue``, and an ``adjusted_pvalue``
            that allows for all rows. The table's attribute ``warnings`` is as on a :class:`Band`.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x + z"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.term_tests()
        >>> table.index.tolist(), table.columns.tolist()
        (['x', 'z'], ['statistic', 'pvalue', 'adjusted_pvalue'])
        """
        with self._answering() as found:
            table = Table(term_tests(self._engine))
        table.warnings = tuple(found)
        return table

    def summary(
        self, *, level: float = 0.95, kind: str = "pointwise", method: str = "auto"
    ) -> pd.DataFrame:
        """Return confidence limits for each coefficient that is a single number.

        Parameters
        ----------
        level, kind, method
            As in :meth:`confidence_band`, but `kind` is ``"pointwise"`` by default.

        Returns
        -------
        table : DataFrame
            A row for each linear coefficient, and for the intercept unless a spline holds it.

        Examples
        --------
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("const(x)"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.summary()
        >>> table.index.tolist(), table.columns.tolist()
        (['x'], ['estimate', 'se', 'lower', 'upper'])
        """
        with self._answering():
            scalars = Scalars(self._engine.model)
            procedure = Procedure(self._engine, self._ranges, level, kind, method)
            estimate, lower, upper, se = procedure.answer(scalars)
        table = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(table, index=pd.Index(scalars.names, name="term"))

    @contextmanager
    def _answering(self) -> Iterator[list[Diagnostic]]:
        """Serve one request, and collect its diagnostics after those of the fit."""
        with working(self.n_jobs, self.verbose), collecting(self.warnings) as found:
            yield found

    def _band(
        self, curves: CurveQuestion, window: Any, of: str, level: float, kind: str, method: str
    ) -> Band:
        with self._answering() as found:
            procedure = Procedure(self._engine, self._ranges, level, kind, method)
            band = curve_band(curves, window, of, procedure)
        where = with_user_time_name(band._where, self._engine.model.table)
        return replace(band, _where=where, warnings=tuple(found))

    def _study_rows(self, need: str) -> StudyRows:
        check_is_fitted(self)
        if self._population is None:
            raise ValueError(
                f"{need} needs the study's covariates, which the skfunc that stored this bootstrap "
                "did not keep. Fit it again."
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
        check_band_size(len(rows), None if TIME in rows else self._engine.model.n_points)
        average = None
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

    def _new_rows(self, X: Any, argument: str) -> pd.DataFrame:
        check_is_fitted(self)
        frame = as_frame(X, argument)
        is_named, times = has_names(frame) or is_labelled(X), {}
        if self._is_gridded and TIME in frame:
            frame, times = frame.drop(columns=TIME), {TIME: frame[TIME].array}
        if frame.shape[1]:
            names = names_as_fitted(self, list(frame.columns), is_named)
            frame = frame.set_axis(names, axis=1)
            fitted = list(getattr(self, "feature_names_in_", names))
            frame = frame[fitted] if set(fitted) <= set(names) else frame
        return rows_as_declared(frame, self._engine.model.table).assign(**times)
