"""The three ways to resample whole subjects."""

from skfunc._engines.replicates.residual import Residual
from skfunc._engines.replicates.subject import Subject
from skfunc._engines.replicates.wild import Wild
from skfunc._inference.bootstrap import Bootstrap


class WildBootstrap(Bootstrap, record="WildBootstrap"):
    """Confidence bands for the widest range of studies: the one to use unless you know better.

    1. Wrap a pipeline, and call ``fit(X, Y, groups=subject)``.
    2. Ask for `confidence_band`, `contrast_band`, `term_band` or `summary`.

    The default band is simulated from each subject's influence curve, times one normal number. The
    default test gives each subject's residuals under the null one random sign. The bands that are
    asked for by name do that to the fit's own residuals, with Webb's six values in place of signs
    for 12 subjects or fewer. Covariates may vary by visit, error variances may differ, and points
    may be irregular.

    {parameters}

    References
    ----------
    Bell and McCaffrey (2002), Survey Methodology 28, for the standard errors; Cameron, Gelbach and
    Miller (2008), Review of Economics and Statistics 90, for the test. The manual's page on the
    method has the formulas, and the other sources.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfunc import *
    >>> data = datasets.make_paper_simulation(random_state=0)
    >>> surface = TensorSplineBasis(["t", "x"])
    >>> model = make_pipeline(LongFormatFlattener(), surface, PenalizedFunctionalRegressor())
    >>> boot = WildBootstrap(model, n_resamples=199, random_state=0)
    >>> boot.fit(data.X, data.Y, groups=data.groups).confidence_band({"x": [0.5]}).lower.shape
    (1, 101)
    """

    _scheme = Wild


class ResidualBootstrap(Bootstrap, record="ResidualBootstrap"):
    """Confidence bands for errors that do not depend on the covariates.

    1. Wrap a pipeline, and call ``fit(X, Y, groups=subject)``.
    2. Ask for `confidence_band`, `contrast_band`, `term_band` or `summary`.

    The default band is that of :class:`WildBootstrap`, with the errors of subjects pooled. For
    the bands that are asked for by name, every subject keeps its covariates and fitted mean, and
    takes all the residual curves of a drawn subject, with their missing points and weights.
    Covariates must be constant within a subject. `fit` warns if the spread of the residuals
    clearly follows one of them.

    {parameters}

    {paper}

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfunc import *
    >>> data = datasets.make_paper_simulation(mean="a", random_state=0)
    >>> terms = LinearTerms(["t", "x"])
    >>> model = make_pipeline(LongFormatFlattener(), terms, PenalizedFunctionalRegressor())
    >>> boot = ResidualBootstrap(model, n_resamples=199, random_state=0)
    >>> boot.fit(data.X, data.Y, groups=data.groups).summary().index.tolist()
    ['intercept', 't', 'x']
    """

    _scheme = Residual


class SubjectBootstrap(Bootstrap, record="SubjectBootstrap"):
    """Confidence bands from redrawing subjects, for large studies and for any estimator.

    1. Wrap a pipeline, and call ``fit(X, Y, groups=subject)``.
    2. Ask for `confidence_band`, `contrast_band`, `term_band` or `summary`.

    The default band is that of :class:`WildBootstrap`. For the bands that are asked for by name,
    subjects are drawn with replacement, each with all its curves and covariates. Nothing is
    assumed about the errors or the model, but it takes many subjects, and `fit` warns if there
    are too few.

    {parameters}

    {paper}

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline, make_union
    >>> from skfunc import *
    >>> data = datasets.make_paper_simulation(mean="c", random_state=0)
    >>> terms = make_union(SplineBasis("t", name="f"), LinearTerms(["x"]))
    >>> model = make_pipeline(LongFormatFlattener(), terms, PenalizedFunctionalRegressor())
    >>> boot = SubjectBootstrap(model, n_resamples=199, random_state=0)
    >>> boot.fit(data.X, data.Y, groups=data.groups).term_band("f").estimate.shape
    (101,)
    """

    _scheme = Subject
