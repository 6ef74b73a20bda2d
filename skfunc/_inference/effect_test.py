"""The bootstrap test of whether a covariate changes the mean curve."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._diagnostics.base import Analysis, Answer, review_answer, review_study
from skfunc._diagnostics.nesting import check_nesting, check_roles
from skfunc._engines.base import Fitting, Settings
from skfunc._engines.choice import fit_engines, refuse_grouping
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.replicates.joint_fit import joint_fit
from skfunc._engines.replicates.scheme import SCHEMES
from skfunc._engines.runner import seed_from, usable
from skfunc._engines.stand_in import Obstacle
from skfunc._engines.sums.fitting import SumsFitting
from skfunc._inference.effect_rows import Stretch, around_learner
from skfunc._inference.limits import mean_squared_t
from skfunc._inference.pvalues import (
    CROSS_FITTED_NOTE,
    Reviewed,
    note_on,
    pooled_test,
)
from skfunc._inference.resampler import Resampler
from skfunc._input.frames import TIME, ColumnKey, column_name
from skfunc._input.parameters import check_choice
from skfunc._input.study import Study
from skfunc._models.view.covariates import offered_columns, used_columns
from skfunc._models.view.declared import has_channels, time_name
from skfunc._numerics.arrays import Array
from skfunc._numerics.workers import working
from skfunc._questions.domain import Domain
from skfunc._questions.hypotheses import nested_null
from skfunc._questions.mean_curves import MeanCurves
from skfunc._questions.study_rows import StudyRows
from skfunc._statistics.null_test import pvalues_of
from skfunc._warnings import collecting, with_warnings
from skfunc.plot._null import NullDistributionDisplay

#: The second is the default statistic of a test that was stored in format 3.
_SYMBOLS = {
    "multiscale": "statistic",
    "combined": "t^2",
    "studentized": "mean t^2",
    "integrated": "T",
}


class NoCovariateEffectTest(Resampler, record="NoCovariateEffectTest"):
    """Test whether a covariate changes the mean curve, by resampling whole subjects.

    1. Build two pipelines: `null` without the covariate, and `alternative` with it.
    2. Call ``fit(X, Y, groups=subject)``.
    3. Read `pvalue_`, or print or plot the test.

    The default statistic combines the largest and the mean F of what the alternative adds, at
    several scales of time. Its replicates change the signs of whole subjects' residuals under the
    null (Cameron, Gelbach and Miller 2008). `fit` refuses models that are swapped, and warns of
    terms that could make it reject for another reason than `covariate`.

    Parameters
    ----------
    null, alternative : estimator
        Any two pipelines or regressors, the first nested in the second. They are cloned.
    covariate : str or int, optional
        The tested column. By default, all that the alternative adds to the null is tested.
    method : {"wild", "subject", "residual"}, default="wild"
        ``"wild"`` multiplies each subject's residuals by a random sign. The paper's two
        methods redraw them by subject, with their covariates or without; in small studies the
        first rejects too rarely and the second too often.
    statistic : {"auto", "studentized", "integrated"}, default="auto"
        With the wild method, ``"auto"`` is the test of :meth:`WildBootstrap.term_tests` for
        pipelines of skfunc's terms, and around any other learner the cross-fitted test of the one
        column that `alternative` adds. Otherwise it is ``"integrated"``. ``"studentized"`` is the
        mean of t² for the difference, from one fit that holds both models; it needs skfunc's terms.
        ``"integrated"`` is the paper's T, for which both models are refitted to each
        replicate: the squared difference, integrated over time and `covariate` with the other
        covariates at their means, or without `covariate` averaged over the observed points.
    channels : list, optional
        Use only these of the response's channels. The default test pools over them, whatever
        their units; no other test takes channels.
    n_resamples : int, default=999
        The number of replicates. The smallest p-value is ``1 / (n_resamples + 1)``.
    {running}

    Attributes
    ----------
    statistic_ : float
        The observed statistic. The paper's T is in squared units of the response.
    pvalue_ : float
        (1 + the number of replicates at least as large) / (1 + the number of replicates).
    null_distribution_ : ndarray of shape (n_replicates,)
        The statistic of each replicate that could be fitted.
    null_, alternative_ : estimator
        The clones fitted to all the data.
    {counts}

    {paper}

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfunc import *
    >>> data = datasets.make_paper_simulation(mean="c", random_state=0)
    >>> def model(term):
    ...     return make_pipeline(LongFormatFlattener(), term, PenalizedFunctionalRegressor())
    >>> null = model(SplineBasis("t", n_basis=7))
    >>> alternative = model(TensorSplineBasis(["t", "x"], n_basis=7))
    >>> test = NoCovariateEffectTest(null, alternative, covariate="x", random_state=0)
    >>> test.fit(data.X, data.Y, groups=data.groups).pvalue_ < 0.05
    True
    """

    # The default for objects that were pickled before this was a parameter.
    channels = None
    _note = ""

    def __init__(
        self,
        null: Any,
        alternative: Any,
        *,
        covariate: ColumnKey | None = None,
        method: str = "wild",
        statistic: str = "auto",
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        channels: Any = None,
    ) -> None:
        self.null = null
        self.alternative = alternative
        self.covariate = covariate
        self.method = method
        self.statistic = statistic
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.channels = channels

    def fit(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, *, strata: Any = None
    ) -> Self:
        """Fit both models and run the test.

        Parameters
        ----------
        X, y, groups, sample_weight, strata : array-like
            As in :meth:`WildBootstrap.fit`; `groups` is required.

        Returns
        -------
        self : object
            The fitted test.

        Examples
        --------
        >>> from skfunc import NoCovariateEffectTest, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> null, alternative = make_curve_model("1"), make_curve_model("x")
        >>> test = NoCovariateEffectTest(null, alternative, n_resamples=99, random_state=0)
        >>> test = test.fit(data.X, data.Y, groups=data.groups)
        >>> test.pvalue_ < 0.05
        True
        """
        check_choice("method", self.method, list(SCHEMES))
        check_choice("statistic", self.statistic, ["auto", "studentized", "integrated"])
        study = self._read(X, y, groups, sample_weight, strata, self.null, self.alternative)
        covariate = self._covariate_name(study)
        is_default = self.statistic == "auto" and SCHEMES[self.method].multiplies
        seed = seed_from(self.random_state)
        settings = Settings(self.method, self.n_resamples, seed, anchor=0 if is_default else 1)
        if has_channels(study, [self.null, self.alternative]) and not is_default:
            raise ValueError(
                "Only the default test pools over channels. Use method='wild' and "
                "statistic='auto', or test one channel at a time."
            )
        if not is_default:
            refuse_grouping(study, f"method={self.method!r} with statistic={self.statistic!r}")
        self._statistic, results = "integrated" if self.statistic == "auto" else self.statistic, {}

        def run(fitting: Fitting, rows: Array | slice) -> None:
            engine, own = fitting.engine, fitting.study
            in_alternative, in_null = (used_columns(model, own.frame) for model in engine.models)
            is_learnt = is_default and isinstance(engine, RefitEngine)
            if is_learnt:
                # A learner may ignore the very column that is tested.
                in_alternative, in_null = (
                    [n for n in own.frame if n in (*used, *offered_columns(model, own.frame))]
                    for model, used in zip(engine.models, (in_alternative, in_null), strict=True)
                )
                in_null = [
                    n
                    for n in in_null
                    if n != covariate or n in used_columns(engine.models[1], own.frame)
                ]
            if covariate is not None:
                check_roles(covariate, in_null, in_alternative)
            used = list(dict.fromkeys(in_alternative + in_null))
            analysis = Analysis(
                fitting, fitting.row_mass(), used, "method={name!r}", study.n_channels
            )
            extra = check_nesting(analysis, covariate, in_null, in_alternative)
            review_study(analysis)
            gained = [name for name in in_alternative if name not in (*in_null, TIME)]
            tested = [covariate] if covariate is not None else gained
            if is_learnt and len(tested) == 1:
                results[engine] = self._run_around_learner(analysis, tested[0], covariate, extra)
            else:
                results[engine] = self._run(analysis, covariate, extra, is_default)

        with working(self.n_jobs, self.verbose), collecting() as found:
            may_stand_in = is_default or self.statistic == "studentized"
            estimators = [self.alternative, self.null]
            channels, models = fit_engines(estimators, study, settings, run, may_stand_in)
            parts: list[Any] = [results[each] for each in channels.pick(self.channels).engines]
            statistics, n_untried, self._note = parts[0], 0, ""
            if self._statistic == "multiscale":
                outcome = pooled_test(parts, channels.engines[0])
                statistics, self._note = (
                    outcome.statistics,
                    note_on(outcome, {"this test": parts[0]}),
                )
                if not channels.engines[0].is_transparent:
                    self._note = f"{CROSS_FITTED_NOTE}\n{self._note}"
                n_untried = self.n_resamples + 1 - len(statistics)
            self.statistic_, self.null_distribution_ = float(statistics[0]), usable(statistics[1:])
        self.pvalue_ = float(pvalues_of(np.append(self.statistic_, self.null_distribution_))[0])
        self.alternative_, self.null_ = (model.estimator for model in models)
        self._hypothesis = "the null model" if covariate is None else f"no effect of {covariate}"
        return self._finish(channels, study, len(self.null_distribution_) + n_untried, found)

    def _run(
        self, analysis: Analysis, covariate: str | None, extra: Array, is_default: bool
    ) -> Reviewed | Array:
        fitting = analysis.fitting
        if not (is_default and isinstance(fitting, SumsFitting)):
            return self._run_named(analysis, covariate, extra)
        self._statistic = "multiscale"
        fitting.read_residuals()
        (alternative, null), sums = fitting.common_sums()
        gram = sums.total().gram(alternative + null)[0]
        return Reviewed.of(nested_null(gram, len(alternative), extra), fitting.engine)

    def _run_around_learner(
        self, analysis: Analysis, column: str, covariate: str | None, extra: Array
    ) -> Reviewed | Array:
        engine, data = analysis.engine, analysis.engine.data
        study = StudyRows.of(data, analysis.used, data.row_mass(), engine.model)
        try:
            effect = around_learner(engine, study, analysis.used, column, MeanCurves(study.rows))
        except Obstacle as obstacle:
            return self._run_named(analysis, covariate, extra, str(obstacle))
        self._statistic = "multiscale"
        return Reviewed.of(effect.hypothesis(Stretch()), effect.engine)

    def _run_named(
        self, analysis: Analysis, covariate: str | None, extra: Array, obstacle: str = ""
    ) -> Array:
        """Return the "studentized" or "integrated" statistic, followed by its replicates."""
        engine, is_studentized = analysis.engine, self._statistic == "studentized"
        if engine.is_transparent:
            behind, pivots, weights = joint_fit(
                engine, engine.fits[1].solver, analysis.fitting.estimation.factored, extra
            )
            method = engine.default_method if is_studentized else "integrated"
            review_answer(Answer(engine, method, behind))
            if is_studentized:
                values = behind.linear_map.values(behind.fit.fit.coef[None])[0]
                return mean_squared_t(values, pivots, weights)
        elif is_studentized:
            raise ValueError(
                f"{engine.obstacle}, but statistic='studentized' needs two pipelines of skfunc "
                "terms that end in PenalizedFunctionalRegressor. Use statistic='auto'."
            )
        else:
            review_answer(Answer(engine, "integrated", None, obstacle=obstacle), ["own_fit"])
        others = [name for name in analysis.used if name not in (covariate, TIME)]

        def domain_of(frame: pd.DataFrame, mass: Array) -> Domain | None:
            grid = engine.model.grid
            return None if covariate is None else Domain(frame, mass, covariate, others, grid)

        return np.append(*analysis.fitting.integrated(domain_of))

    def _covariate_name(self, study: Study) -> str | None:
        if self.covariate is None:
            return None
        if self.covariate in (TIME, time_name(study.table)):
            raise ValueError(
                f"covariate={self.covariate!r} is the time. To test it, pass covariate=None."
            )
        if study.is_long and TIME not in study.frame:
            raise ValueError(
                f"With covariate={self.covariate!r} the test integrates over time, but X has no "
                f"column {TIME!r}. Rename the time column, or pass covariate=None."
            )
        return column_name(self.covariate, list(study.frame.columns))

    def summary(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        table : DataFrame
            One row, labelled with the null hypothesis.

        Examples
        --------
        >>> from skfunc import NoCovariateEffectTest, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> null, alternative = make_curve_model("1"), make_curve_model("x")
        >>> test = NoCovariateEffectTest(null, alternative, n_resamples=99, random_state=0)
        >>> test = test.fit(data.X, data.Y, groups=data.groups)
        >>> test.summary().columns.tolist()
        ['statistic', 'pvalue', 'method', 'n_subjects', 'n_resamples']
        """
        check_is_fitted(self)
        row = {
            "statistic": self.statistic_,
            "pvalue": self.pvalue_,
            "method": self.method,
            "n_subjects": self.n_subjects_,
            "n_resamples": len(self.null_distribution_),
        }
        return pd.DataFrame(row, index=pd.Index([self._hypothesis], name="hypothesis"))

    def plot(self, ax: Any = None, **options: Any) -> NullDistributionDisplay:
        """Draw the null distribution, with the observed statistic.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.
        **options
            For :meth:`skfunc.plot.NullDistributionDisplay.from_test`.

        Returns
        -------
        display : skfunc.plot.NullDistributionDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import NoCovariateEffectTest, datasets, make_curve_model
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> null, alternative = make_curve_model("1"), make_curve_model("x")
        >>> test = NoCovariateEffectTest(null, alternative, n_resamples=99, random_state=0)
        >>> test = test.fit(data.X, data.Y, groups=data.groups)
        >>> display = test.plot()
        >>> display.ax_.get_ylabel()
        'replicates'
        >>> plt.close(display.figure_)
        """
        return NullDistributionDisplay.from_test(self, ax=ax, **options)

    def _in_words(self) -> str:
        return str(self)

    def __str__(self) -> str:
        if not hasattr(self, "pvalue_"):
            return repr(self)
        symbol = _SYMBOLS[self._statistic]
        text = (
            f"Test of {self._hypothesis}: {symbol} = {self.statistic_:.4g}, "
            f"p = {self.pvalue_:.3g}\n"
            f"  {self.method} bootstrap, {len(self.null_distribution_)} replicates of "
            f"{self.grouping_}"
        )
        return with_warnings("\n  ".join([text, *self._note.splitlines()]), self.warnings)
