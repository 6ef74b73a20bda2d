"""A paragraph for a paper's methods section, made from a fitted bootstrap."""

from typing import Any

from skfunc._design.term_specs import Score, SplineSpec
from skfunc._engines.base import Engine
from skfunc._engines.channels import Channels
from skfunc._engines.sums.engine import SumsEngine
from skfunc._engines.sums.sandwich import MOST_GROUPS
from skfunc._input.frames import TIME
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.steps import has_search, name_of
from skfunc._statistics.null_test import tries_all_signs
from skfunc._storage import VERSION

_REFERENCES = {
    "Bell and McCaffrey 2002": (
        "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
        "regression with multi-stage samples. Survey Methodology 28."
    ),
    "Cameron et al. 2008": (
        "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2008). Bootstrap-based improvements for "
        "inference with clustered errors. Review of Economics and Statistics 90."
    ),
    "Cameron et al. 2011": (
        "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with multiway "
        "clustering. Journal of Business and Economic Statistics 29."
    ),
    "Chernozhukov et al. 2018": (
        "Chernozhukov, V. et al. (2018). Double/debiased machine learning for treatment and "
        "structural parameters. The Econometrics Journal 21."
    ),
    "Park et al. 2018": (
        "Park, S. Y., Staicu, A.-M., Xiao, L. and Crainiceanu, C. M. (2018). Simple fixed-effects "
        "inference for complex functional models. Biostatistics 19."
    ),
    "Westfall and Young 1993": (
        "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley."
    ),
    "Worsley 1994": (
        "Worsley, K. J. (1994). Local maxima and the expected Euler characteristic of excursion "
        "sets of chi-squared, F and t fields. Advances in Applied Probability 26."
    ),
}
_CRITERIA = {
    "auto": "to minimise the estimated error on new subjects",
    "gcv": "by generalized cross-validation",
    "reml": "by restricted maximum likelihood",
    "subject-cv": "by leave-one-subject-out cross-validation",
    "undersmoothed-cv": "by leave-one-subject-out cross-validation, and then reduced",
}
_CORRELATIONS = {
    "independent": "under working independence (Park et al. 2018)",
    "exchangeable": "with an estimated exchangeable working correlation",
    "within": "with covariates that vary within subjects compared only within them",
}
_FAMILIES = {"binomial": "On the logit scale, the", "poisson": "On the log scale, the"}


def methods_text(
    channels: Channels, estimator: Any, grouping: str, n_subjects: int, is_weighted: bool
) -> str:
    engine = channels.engines[0]
    sentences = [f"Curves from {grouping} were analysed with skfunc {VERSION}."]
    sentences += ["The fit was weighted by the given sample weights."] * is_weighted
    if isinstance(engine, SumsEngine):
        sentences += _of_terms(engine.model)
        if has_search(estimator):
            sentences.append(
                "Settings were chosen by a cross-validated search. Inference rests on the model "
                "above, which holds the terms of all its candidates."
            )
        if steps := [
            name_of(s)
            for s in engine.model.steps[:-1]
            if not type(s).__module__.startswith("skfunc")
        ]:
            sentences.append(f"Preprocessing ({', '.join(steps)}) was treated as fixed.")
        if channels.are_named:
            sentences.append(
                f"Each of the {len(channels.names)} channels had its own fit, and bands and tests "
                "allow for all the channels that they include."
            )
        sentences.append(_of_errors(engine))
    else:
        sentences += _of_a_learner(engine)
    sentences += _of_inference(engine, n_subjects)
    text = " ".join(sentences)
    if getattr(engine, "clusters", None) is None and not grouping.endswith(" subjects"):
        text += " A subject here is a unit of the outermost grouping."
    return "\n".join([text, "", *(full for short, full in _REFERENCES.items() if short in text)])


def _of_terms(model: FittedModel) -> list[str]:
    terms, regressor, kinds = model.terms, model.regressor, dict[str, list[str]]()
    for spec in terms.specs:
        kind = "terms without a spline"
        if any(isinstance(each, Score) for each in spec.encodings):
            kind = "integrals over covariates that are curves"
        elif isinstance(spec, SplineSpec):
            sizes = (
                f"{margin.size} {'periodic ' * margin.periodic}in "
                + ("time" if axis.name == TIME else axis.name)
                for axis, margin in zip(spec.axes, spec.margins, strict=True)
            )
            kind = f"penalized cubic B-splines ({' by '.join(sizes)})"
        kinds.setdefault(kind, []).append(
            "the mean curve" if spec.family == f"s({TIME})" else spec.family
        )
    listed = "; ".join(
        f"{kind} for {', '.join(dict.fromkeys(names))}" for kind, names in kinds.items()
    )
    given = regressor.correlation
    correlation = _CORRELATIONS.get(given, f"with an exchangeable working correlation of {given}")
    smoothing = regressor.smoothing
    chosen = f"chosen {_CRITERIA[smoothing]}" if isinstance(smoothing, str) else "set beforehand"
    return [
        f"{_FAMILIES.get(regressor.family, 'The')} mean was modelled by {listed}.",
        f"It was fitted {correlation}"
        + (f", and its smoothing was {chosen}." if terms.penalties else "."),
    ]


def _of_errors(engine: SumsEngine) -> str:
    if engine.clusters is None:
        pooled = (
            ", pooled over subjects, whose errors were assumed alike" * engine.scheme.swaps_errors
        )
        return (
            "Standard errors are cluster-robust by subject (CR2, with Satterthwaite degrees of "
            f"freedom; Bell and McCaffrey 2002){pooled}."
        )
    if engine.clusters.grouping.crossed is not None:
        return "Standard errors are cluster-robust in both crossed groupings (Cameron et al. 2011)."
    return "Standard errors are linearized over the primary sampling units within strata."


def _of_a_learner(engine: Engine) -> list[str]:
    steps = ", ".join(name_of(step) for step in engine.model.steps)
    tests = "average effects" if engine.model.has_terms else "average effects and their tests"
    return [
        f"The mean was fitted by a scikit-learn estimator ({steps}).",
        f"For {tests}, its bias was corrected by cross-fitting over five folds of subjects "
        "(Chernozhukov et al. 2018): penalized splines were fitted to the curves less the held-out "
        "contribution of the other covariates, with standard errors that are cluster-robust by "
        "subject (CR2; Bell and McCaffrey 2002).",
        "Any other result describes the estimator's own fit, with jackknife standard errors over "
        "subjects.",
    ]


def _of_inference(engine: Engine, n_subjects: int) -> list[str]:
    is_plain = getattr(engine, "clusters", None) is None and (
        engine.is_transparent or not engine.model.has_terms
    )
    count, units = f"{engine.n_resamples:,} random", "whole subjects' residuals under the null"
    if not is_plain:
        units = "uncorrelated combinations of the sampling units' influence curves"
        count = f"up to {count}"
    elif n_subjects > MOST_GROUPS:
        units += f", with subjects merged at random into {MOST_GROUPS} groups"
    elif tries_all_signs(n_subjects, engine.n_resamples):
        count = f"all {2 ** (n_subjects - 1):,}"
    corrected = "corrected for smoothing bias and " * (engine.nodes is not None)
    scales = " at several time scales" * (engine.nodes is not None or not engine.model.has_terms)
    return [
        f"Simultaneous 95% bands were {corrected}calibrated by the largest absolute t in "
        f"{engine.n_resamples:,} simulated t fields (Worsley 1994), with allowances for small "
        "standard errors and for skew.",
        f"Tests of whole curves combine the largest and the mean F{scales}, and compare that with "
        f"{count} changes of the signs of {units} (Cameron et al. 2008).",
        "Adjusted p-values are step-down minimum p-values (Westfall and Young 1993).",
    ]
