"""What the three bootstraps share: fitting, and every kind of band."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._inference.bands.band import Band
from skfunc._inference.bands.critical import Offsets, enough_replicates
from skfunc._inference.bands.estimands import Estimand, MeanCurves, OneTerm, Scalars
from skfunc._inference.bands.from_refits import RefitReplicates
from skfunc._inference.bands.from_sums import SumsReplicates
from skfunc._inference.diagnostics.base import Analysis, Answer, review_answer, review_study
from skfunc._inference.diagnostics.extrapolation import data_ranges
from skfunc._inference.resampler import Resampler
from skfunc._input.frames import TIME, as_frame, has_names, is_labelled, names_as_fitted
from skfunc._input.parameters import check_band_size, check_choice, check_level
from skfunc._input.study import Study
from skfunc._models.covariates import used_columns
from skfunc._numerics.arrays import Array
from skfunc._numerics.threads import one_blas_thread
from skfunc._resampling.refit_path import fit_path
from skfunc._resampling.runner import Runner, seed_from
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.sums_path import SumsPath

METHODS = ("moderated", "undersmoothed", "studentized", "normal", "percentile")

PARAMETERS_AND_ATTRIBUTES = """Parameters
    ----------
    estimator : estimator
        Any pipeline or regressor; it is cloned. A pipeline of skfunc's terms that ends in
        :class:`PenalizedFunctionalRegressor` is resampled from per-subject sums, with its basis
        fixed and its smoothing selected again. Anything else is refitted in full.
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
        """Fit the estimator to all the data and to every replicate.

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
        """
        runner = Runner(self.n_resamples, self.n_jobs, self.verbose)
        study = Study.read(X, y, groups, sample_weight)
        with one_blas_thread():
            path = fit_path([self.estimator], study, seed_from(self.random_state))
            used = used_columns(path.models[0], study.frame)
            analysis = Analysis(path, self._scheme, runner, study, used, "{title}Bootstrap")
            review_study(analysis)
            kind: Any = SumsReplicates if isinstance(path, SumsPath) else RefitReplicates
            replicates = kind(path, self._scheme, runner, study)
        self._replicates, self._used = replicates, used
        self._ranges = data_ranges(replicates.model, analysis.observed()[0], used)
        self._response = str(y.name) if isinstance(y, pd.Series) and y.name else "response"
        self.estimator_ = replicates.model.estimator
        return self._record(analysis, replicates.n_usable)

    @property
    def covariance_(self) -> Array:
        check_is_fitted(self)
        coefs = self._replicates.coef_replicates()
        if coefs is None:
            raise AttributeError("covariance_ needs an estimator with the same coef_ in every fit.")
        return np.atleast_2d(np.cov(coefs, rowvar=False))

    def predict(self, X: Any) -> Array:
        """Return the predictions of the fit to all the data."""
        frame = self._new_rows(X, "X")
        return MeanCurves(frame, on_points=self._are_points(frame)).values(self._replicates.model)

    def confidence_band(
        self, X: Any, *, level: float = 0.95, kind: str = "joint", method: str = "auto"
    ) -> Band:
        """Return a band for the mean curves at the covariates `X`, shaped like ``predict(X)``.

        Parameters
        ----------
        X : DataFrame, dict or array-like
            One row per curve, or per point for a model of long data.
        level : float, default=0.95
            The confidence level.
        kind : {"joint", "pointwise"}, default="joint"
            A joint band holds over all rows and points at once.
        method : {"auto", "studentized", "normal", "percentile"}, default="auto"
            ``"auto"`` is ``"studentized"`` (bootstrap-t), or ``"normal"`` for an estimator that
            is refitted in full. ``"normal"`` and ``"percentile"`` are the paper's bands, which
            are too narrow in small studies.
        """
        rows = self._new_rows(X, "X")
        return self._curve_band(MeanCurves(rows, None, self._are_points(rows)), level, kind, method)

    def contrast_band(
        self,
        X: Any,
        X_reference: Any,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
    ) -> Band:
        """Return a band for ``predict(X) - predict(X_reference)``.

        `X_reference` has one row, or one for each row of `X`, matched by position. The other
        arguments are as in :meth:`confidence_band`.
        """
        rows, reference = self._new_rows(X, "X"), self._new_rows(X_reference, "X_reference")
        if len(reference) == 1:
            reference = reference.iloc[np.zeros(len(rows), dtype=int)]
        if len(reference) != len(rows):
            raise ValueError(
                f"X_reference has {len(reference)} rows. Give it one, or {len(rows)} like X."
            )
        if self._are_points(rows) != self._are_points(reference):
            raise ValueError(
                f"Only one of X and X_reference has a column {TIME!r}. Give it to both to compare "
                "points, or to neither to compare curves."
            )
        return self._curve_band(
            MeanCurves(rows, reference, self._are_points(rows)), level, kind, method
        )

    def term_band(
        self, name: str, *, level: float = 0.95, kind: str = "joint", method: str = "auto"
    ) -> Band:
        """Return a band for the function of one spline term, such as a time-varying coefficient.

        It is evaluated on the flattener's grid, or else at 101 points over the term's range. A
        surface adds a row for each of 25 values of its other column. The other arguments are as
        in :meth:`confidence_band`.
        """
        check_is_fitted(self)
        term = OneTerm(self._replicates.model, name)
        limits, method = self._limits(term, level, kind, method)
        return Band(*limits, level, kind, method, term.coordinates)

    def summary(
        self, *, level: float = 0.95, kind: str = "pointwise", method: str = "auto"
    ) -> pd.DataFrame:
        """Return the estimate, se and confidence limits of each scalar coefficient.

        The arguments are as in :meth:`confidence_band`.
        """
        check_is_fitted(self)
        scalars = Scalars(self._replicates.model)
        (estimate, lower, upper, se), _ = self._limits(scalars, level, kind, method)
        table = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(table, index=pd.Index(scalars.names, name="term"))

    def _are_points(self, frame: pd.DataFrame) -> bool:
        """Say whether rows bring their own time to a model of curves on a grid."""
        is_covariate = TIME in getattr(self, "feature_names_in_", ())
        return TIME in frame and not is_covariate and self._replicates.model.grid is not None

    def _new_rows(self, X: Any, argument: str) -> pd.DataFrame:
        check_is_fitted(self)
        frame = as_frame(X, argument)
        is_named = has_names(frame) or is_labelled(X)
        if self._are_points(frame):
            return self._as_fitted(frame.drop(columns=TIME), is_named).assign(
                **{TIME: frame[TIME].array}
            )
        return self._as_fitted(frame, is_named)

    def _as_fitted(self, frame: pd.DataFrame, is_named: bool) -> pd.DataFrame:
        if not frame.shape[1]:
            return frame
        names = names_as_fitted(self, list(frame.columns), is_named)
        frame = frame.set_axis(names, axis=1)
        fitted = list(getattr(self, "feature_names_in_", names))
        return frame[fitted] if set(fitted) <= set(names) else frame

    def _curve_band(self, curves: MeanCurves, level: float, kind: str, method: str) -> Band:
        check_band_size(len(curves.rows), self._replicates.model.n_points)
        limits, method = self._limits(curves, level, kind, method)
        where = curves.coordinates(self._replicates.model, self._used, limits[0], self._response)
        return Band(*limits, level, kind, method, where)

    def _limits(
        self, estimand: Estimand, level: float, kind: str, method: str
    ) -> tuple[tuple[Array, Array, Array, Array], str]:
        """Return the estimate, lower and upper limits and se, and the method used."""
        check_choice("kind", kind, ["joint", "pointwise"])
        check_choice("method", method, ["auto", *METHODS])
        asked, method = method, self._replicates.resolve(method)
        tail = (1 - check_level(level)) / (
            2 if (method, kind) == ("percentile", "pointwise") else 1
        )
        if self._replicates.n_usable < enough_replicates(tail):
            raise ValueError(
                f"level={level} needs at least {enough_replicates(tail)} replicates, and there "
                f"are {self._replicates.n_usable}. Fit again with a larger n_resamples."
            )
        runner = Runner(self._replicates.n_usable + self.n_failed_, self.n_jobs, self.verbose)
        with one_blas_thread():
            estimate = estimand.values(self._replicates.model)
            offsets = Offsets(estimate, estimate, estimate)
            if estimate.size:
                offsets = self._replicates.offsets(estimand, level, kind == "joint", method, runner)
                review_answer(
                    Answer(
                        self._replicates.model,
                        self._scheme,
                        method,
                        self.n_subjects_,
                        self._replicates.evidence(estimand),
                        estimand,
                        self._ranges,
                        is_fallback=asked == "auto"
                        and method == "normal"
                        and (kind == "joint" or self.n_subjects_ < 100),
                    )
                )
        below, above, se = (part.reshape(estimate.shape) for part in offsets)
        return (estimate, estimate + below, estimate + above, se), method
