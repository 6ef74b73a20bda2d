"""What the three bootstraps share: fitting and predicting, with every question mixed in."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skfunc._diagnostics.base import Analysis, review_study
from skfunc._diagnostics.extrapolation import data_ranges
from skfunc._engines.base import Fitting, Settings
from skfunc._engines.choice import fit_engines
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.runner import seed_from
from skfunc._engines.sums.fixed_steps import first_to_learn
from skfunc._inference.band_methods import BandMethods
from skfunc._inference.curve_methods import CurveMethods
from skfunc._inference.subject_methods import SubjectMethods
from skfunc._inference.table_methods import TableMethods
from skfunc._input.frames import TIME
from skfunc._input.kept_curves import KeptCurves
from skfunc._input.study import Study
from skfunc._models.view.covariates import offered_columns, used_columns
from skfunc._models.view.declared import channel_column
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array
from skfunc._numerics.quiet import no_warnings
from skfunc._numerics.workers import working
from skfunc._questions.study_rows import StudyRows
from skfunc._warnings import collecting

PARAMETERS_AND_ATTRIBUTES = """Parameters
    ----------
    estimator : estimator
        Any pipeline or regressor; it is cloned. One that ends in
        :class:`PenalizedFunctionalRegressor` gets the same default answers with or without
        searches round it, and steps that do not learn from `y`. Any other learner is
        cross-fitted for the average effect of a column, and otherwise refitted in full.
    n_resamples : int, default=1000
        The number of replicates.
    {running}

    Attributes
    ----------
    estimator_ : estimator
        The clone fitted to all the data.
    covariance_ : ndarray of shape (n_coef, n_coef)
        The sample covariance of the replicates of the last step's `coef_`, where it has one.
        Channels have one each, along a first axis.
    {counts}"""


class Bootstrap(BandMethods, TableMethods, CurveMethods, SubjectMethods):
    _docs: ClassVar = {"{parameters}": PARAMETERS_AND_ATTRIBUTES}
    _scheme: ClassVar[type[Scheme]]
    #: The user's own fit, if a plain pipeline stands in for it.
    _whole: FittedModel | None = None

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

    def fit(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, *, strata: Any = None
    ) -> Self:
        """Fit the estimator to all the data, and prepare the replicates.

        Parameters
        ----------
        X : DataFrame or array-like
            The covariates of each curve, or of each point in long data.
        y : array-like of shape (n_curves, n_points) or (n_rows,)
            The response, with NaN where missing.
        groups : array-like or DataFrame
            The subject of each row. It is required. Two columns, such as subjects and items, are
            both treated as samples; if one is nested in the other, the outer one is used.
        sample_weight : array-like, optional
            A weight for each row. Only their ratios matter.
        strata : array-like, optional
            The stratum of each row of a survey, whose primary sampling units are then `groups`.
            Their labels may repeat between strata.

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
        study = self._read(X, y, groups, sample_weight, strata, self.estimator)
        settings = Settings(self._scheme.name, self.n_resamples, seed_from(self.random_state))
        mass, analyses = np.zeros(len(study.frame)), list[Analysis]()

        def prepare(fitting: Fitting, rows: Array | slice) -> None:
            used = analyses[0].used if analyses else used_columns(fitting.engine.model, study.frame)
            analysis = Analysis(
                fitting, fitting.row_mass(), used, "{title}Bootstrap", study.n_channels
            )
            review_study(analysis)
            fitting.prepare_bands()
            mass[rows] += analysis.mass
            analyses[:] = analyses or [analysis]

        with working(self.n_jobs, self.verbose), collecting() as found:
            channels, (model,) = fit_engines([self.estimator], study, settings, prepare)
        engine, first, self._used = analyses[0].engine, analyses[0].study, analyses[0].used
        self._engine, self._channels, self.estimator_ = engine, channels, model.estimator
        if not engine.is_transparent:
            # A learner may ignore a column that has an effect, or that confounds one.
            with no_warnings():
                learner = first_to_learn(engine.model, first)
            offered = {*self._used, *offered_columns(engine.model, study.frame, learner)}
            self._used = [name for name in study.frame if name in offered]
        self._whole = model if channels.stand_in else None
        own = model.of_channels()[0] if channels.stand_in and channels.are_named else model
        chosen = used_columns(own, study.frame) if channels.stand_in else self._used
        self._optional = tuple(name for name in self._used if name not in chosen)
        self._ranges = data_ranges(engine.model, study.frame[mass > 0], self._used)
        order = pd.Index(study.units.labels, tupleize_cols=False).get_indexer(first.units.labels)
        ranked = replace(
            study, units=study.units.ranked(order if channels.are_named else engine.subjects)
        )
        self._labels = None if study.units.dependence else ranked.units.labels
        self._population = StudyRows.of(ranked, self._used, mass, engine.model)
        self._curves_kept = _why_no_curves(study) or KeptCurves.of(
            ranked, mass > 0, self._used, settings.seed
        )
        self._index = X.index if isinstance(X, pd.DataFrame) else None
        self._is_weighted = bool(np.ptp(study.units.weight[mass > 0]))
        self._response = str(y.name) if isinstance(y, pd.Series) and y.name else "response"
        self._finish(channels, study, engine.n_usable, found)
        if isinstance(engine, RefitEngine) and engine.scheme.redraws_covariates:
            del self.n_failed_
        return self

    @cached_property
    def n_failed_(self) -> int:  # type: ignore[override]
        """Where replicates are refitted in full, they wait until this or a band asks for them."""
        engine = self._picked(None).engines[0]
        if not (isinstance(engine, RefitEngine) and engine.model.family.is_identity):
            return 0
        with self._answering():
            return engine.n_resamples - len(engine.refits)

    @property
    def covariance_(self) -> Array:
        with self._answering():
            replicates = self._picked(None).refitted().map(lambda engine: engine.coef_replicates())
        if replicates[0] is None:
            raise AttributeError(
                "covariance_ needs independent subjects, and the same coef_ in every fit."
            )
        covariances = [np.atleast_2d(np.cov(np.asarray(each), rowvar=False)) for each in replicates]
        return self._picked(None).stacked(covariances, axis=0)

    def __dir__(self) -> list[str]:
        # Notebooks read whatever is listed, and reading these would run the replicates.
        lazy = {"covariance_", "n_failed_"} - vars(self).keys()
        return [n for n in object.__dir__(self) if n not in lazy and hasattr(self, n)]

    def predict(self, X: Any, *, seen: Any = None) -> Array:
        """Predict with the estimator that was fitted to all the data.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve. With a column ``"t"``, one row per point.
        seen : (X_seen, Y_seen), optional
            The covariates and curves of one subject, with NaN where not seen. Predictions are then
            for that subject: its own curve, shrunk towards the mean. If the last curve ends in NaN,
            a row of `X` with its covariates gives that curve, completed.

        Returns
        -------
        mean : ndarray of shape (n_curves, n_points) or (n_rows,)
            Curves, or one value per point. Channels come second, unless long data name each row's.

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
        rows, channels = self._new_rows(X, "X", may_have_channels=True), self._picked(None)
        curves, models = self._curves(rows), [engine.model for engine in channels.engines]
        if self._whole is not None:
            models = self._whole.of_channels() if channels.are_named else [self._whole]
        means = channels.stacked([curves.values(model) for model in models], axis=1)
        if seen is not None:
            given = self._seen(seen, None)
            if TIME in rows:
                raise ValueError(f"seen= is for whole curves. Leave out the column {TIME!r}.")
            return means + self._own_shifts(given, rows, None, models).reshape(means.shape)
        if (column := channel_column(self.estimator_)) is None or column.name not in rows:
            return means
        return means[np.arange(len(rows)), column.encode(rows[column.name])]


def _why_no_curves(study: Study) -> str:
    if grouping := study.units.dependence:
        return f"this study has {grouping.argument}. Fit one without, if its subjects are a sample"
    return "long data have none. Reshape them with curves_from_long" * study.is_long
