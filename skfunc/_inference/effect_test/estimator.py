"""The bootstrap test of whether a covariate changes the mean curve."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._inference.diagnostics.base import Analysis, Answer, review_answer, review_study
from skfunc._inference.effect_test.domain import Domain
from skfunc._inference.effect_test.from_refits import RefitComparison
from skfunc._inference.effect_test.integrated import SumsComparison
from skfunc._inference.effect_test.nesting import check_nesting, check_roles
from skfunc._inference.effect_test.studentized import Excess
from skfunc._inference.resampler import Resampler
from skfunc._input.frames import TIME, ColumnKey, column_name
from skfunc._input.parameters import check_choice
from skfunc._input.study import Study
from skfunc._models.covariates import used_columns
from skfunc._models.declared import as_declared, time_name
from skfunc._numerics.arrays import Array
from skfunc._numerics.workers import working
from skfunc._resampling.paths import fit_path
from skfunc._resampling.runner import Runner, seed_from
from skfunc._resampling.scheme import SCHEMES
from skfunc._resampling.sums_path import SumsPath
from skfunc.plot._null import NullDistributionDisplay


class NoCovariateEffectTest(Resampler):
    """Test whether a covariate changes the mean curve, by resampling whole subjects.

    1. Build two pipelines: `null` without the covariate, and `alternative` with it.
    2. Call ``fit(X, Y, groups=subject)``.
    3. Read `pvalue_`, or print or plot the test.

    The statistic measures the difference between the two fits. `fit` refuses models that are
    swapped, and warns of terms that could make it reject for another reason than `covariate`.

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
        ``"studentized"`` is the mean of t² for the difference, over the observed covariates and
        times. It needs pipelines of skfunc's terms, and ``"auto"`` picks it for those with the
        wild method. ``"integrated"`` is the paper's T, for which both models are refitted to each
        replicate: the squared difference, integrated over time and `covariate` with the other
        covariates at their means, or without `covariate` averaged over the observed points.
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

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Run the test. The arguments are as in :meth:`WildBootstrap.fit`."""
        check_choice("method", self.method, list(SCHEMES))
        check_choice("statistic", self.statistic, ["auto", "studentized", "integrated"])
        runner = Runner(self.n_resamples, self.n_jobs, self.verbose)
        study = as_declared(Study.read(X, y, groups, sample_weight), self.null, self.alternative)
        covariate = self._covariate_name(study)
        scheme = SCHEMES[self.method]
        with working(self.n_jobs, self.verbose):
            path = fit_path(
                [self.alternative, self.null], study, seed_from(self.random_state), runner
            )
            alternative, null = path.models
            in_alternative, in_null = (used_columns(model, study.frame) for model in path.models)
            if covariate is not None:
                check_roles(covariate, in_null, in_alternative)
            used = list(dict.fromkeys(in_alternative + in_null))
            analysis = Analysis(path, scheme, runner, study, used, "method={name!r}")
            extra = check_nesting(analysis, covariate, in_null, in_alternative)
            review_study(analysis)
            self.statistic_, self.null_distribution_ = self._run(analysis, covariate, extra)
        # A replicate that repeats the data must count as a tie, whatever its rounding.
        n_as_large = np.count_nonzero(self.null_distribution_ >= self.statistic_ * (1 - 1e-6))
        self.pvalue_ = float((1 + n_as_large) / (1 + len(self.null_distribution_)))
        self.null_, self.alternative_ = null.estimator, alternative.estimator
        self._hypothesis = "the null model" if covariate is None else f"no effect of {covariate}"
        return self._record(analysis, len(self.null_distribution_))

    def _run(
        self, analysis: Analysis, covariate: str | None, extra: Array | None
    ) -> tuple[float, Array]:
        path, scheme, runner, study, used, _ = analysis
        is_default = scheme.multiplies and isinstance(path, SumsPath)
        self._statistic = (
            self.statistic
            if self.statistic != "auto"
            else "studentized"
            if is_default
            else "integrated"
        )
        if isinstance(path, SumsPath) and extra is not None:
            excess = Excess(path, extra)
            solver, fit = excess.sums.solver, excess.sums.fit
            studentizer = scheme(excess.sums.population()).default_studentizer(solver, fit)
            method = scheme.default_method if self._statistic == "studentized" else "integrated"
            evidence = excess.evidence(studentizer.covariance)
            review_answer(Answer(path.models[0], scheme, method, len(path.subjects), evidence))
            if self._statistic == "studentized":
                return excess.run(studentizer, scheme.draws(path.seed, len(path.subjects)), runner)
        elif self._statistic == "studentized":
            raise ValueError(
                "statistic='studentized' needs two pipelines of skfunc terms that end in "
                "PenalizedFunctionalRegressor, with no step that might learn from y. Use "
                "statistic='integrated'."
            )
        domain = None
        if covariate is not None:
            frame, mass = analysis.observed()
            others = [name for name in used if name not in (covariate, TIME)]
            domain = Domain(frame, mass, covariate, others, path.models[0].grid)
        kind: Any = SumsComparison if isinstance(path, SumsPath) else RefitComparison
        return kind(path, study).run(domain, scheme, runner)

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
        """Return the result as a table of one row."""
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
        """Draw the null distribution; see :meth:`skfunc.plot.NullDistributionDisplay.from_test`."""
        return NullDistributionDisplay.from_test(self, ax=ax, **options)

    def __str__(self) -> str:
        if not hasattr(self, "pvalue_"):
            return repr(self)
        symbol = "mean t^2" if self._statistic == "studentized" else "T"
        return (
            f"Test of {self._hypothesis}: {symbol} = {self.statistic_:.4g}, "
            f"p = {self.pvalue_:.3g}\n"
            f"  {self.method} bootstrap, {len(self.null_distribution_)} replicates of "
            f"{self.n_subjects_} subjects"
        )
