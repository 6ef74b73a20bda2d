"""Diagnostics of one band or test: too few subjects behind it, and bias."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Answer, Finding, of_answer
from skfunc._engines.base import FitBehindAnswer
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.replicates.variance_model import VarianceModel
from skfunc._engines.sums.sandwich import variance_shares
from skfunc._fit.linear_maps import standard_errors
from skfunc._fit.solved import SumsModel
from skfunc._models.basis.comparison import Tolerance
from skfunc._numerics.arrays import Array, ratio, row_dot
from skfunc._numerics.sharing import shared

_N_POINTS = 48
#: This share of the standard error that independent points would give is rounding and penalty.
_NO_SPREAD = 1e-5


@shared(lambda sums, loadings: (sums.data.design, sums.solver.design, loadings))
def effective_subjects(sums: SumsModel, loadings: Array) -> Array:
    """Return 1 / Σ aᵢ² for each row of L A⁻¹, aᵢ being subject i's share of its variance.

    Subjects with like covariates first even out their shares.
    """
    variances = VarianceModel(sums.data, sums.solver, np.ones(sums.data.n_subjects))
    shares = variances.smooth(variance_shares(sums, loadings))
    return 1 / row_dot(shares, shares)


@of_answer("few_effective_subjects")
def few_effective_subjects(answer: Answer) -> Finding:
    behind = answer.behind
    needed = tuning.FEWEST_SUBJECTS.get(answer.method, tuning.FEWEST_UNSTUDENTIZED)
    if behind is None or not behind.se.any():
        return None
    if answer.engine.scheme.swaps_errors:
        # All residuals are pooled, whichever subjects the answer rests on.
        number = answer.n_subjects - behind.fit.free_features().shape[1] + 1.0
        needed = (
            min(needed, tuning.FEWEST_WITH_POOLED_ERRORS)
            if needed < tuning.FEWEST_UNSTUDENTIZED
            else needed
        )
    else:
        light, inverse = behind.fit, behind.fit.inverse()
        count = behind.clusters and behind.clusters.effective_numbers
        if not count and light.data.edf_shares(light.solver.index, inverse).max() < 1 / needed:
            return None
        numbers = (count or partial(effective_subjects, light))(behind.loadings(inverse, _N_POINTS))
        # A test averages over its points, while a band must hold at the weakest.
        number = float(np.median(numbers) if answer.question is None else numbers.min())
    if number >= needed - 1e-6:
        return None
    remedy = "Merge small groups, use fewer terms, or ask about the middle of a covariate's range."
    if answer.method != "moderated" and number >= tuning.FEWEST_SUBJECTS["moderated"]:
        what = "NoCovariateEffectTest" if answer.question is None else "WildBootstrap"
        remedy = f"Use {what} with its defaults."
    whom = "units of groups" if behind.clusters else f"of the {answer.n_subjects} subjects"
    return (
        f"In effect only {number:.1f} {whom} tell how uncertain "
        f"this answer is, and its method needs {needed:g}, so it may be too confident.",
        remedy,
    )


@of_answer("absorbed_strata")
def absorbed_strata(answer: Answer) -> Finding:
    behind = answer.behind
    if behind is None or behind.clusters is None or not behind.se.any():
        return None
    loadings = behind.loadings(behind.fit.inverse(), _N_POINTS)
    share = min(float(np.median(behind.clusters.shares_absorbed(loadings))), 1.0)
    if share < tuning.MOST_ABSORBED:
        return None
    return (
        f"The model fits the survey's units so closely that {share:.0%} of this answer's variance "
        "cannot be seen in their residuals, so it is too confident.",
        "Leave the strata out of the model, and use fewer terms that are constant within units.",
    )


@of_answer("coarse_basis")
def coarse_basis(answer: Answer) -> Finding:
    behind = answer.behind
    if behind is None or behind.basis_check is None or behind.map_for is None:
        return None
    check, map_for = behind.basis_check, behind.map_for
    sizes_needed = check.compare(lambda j: map_for(check.terms[j]), behind.se).sizes_needed
    found = sizes_needed(Tolerance(*tuning.BIAS_OF_BASIS))
    # The size to name is not the first that escapes the warning, but one with room to spare.
    sizes = {
        key: f"{size}{' or more' * (size == check.ladders[key][-1][0])}"
        for key, size in sizes_needed(Tolerance(*tuning.BIAS_FOR_CHOOSING)).items()
        if key in found
    }
    if answer.method not in ("moderated", "undersmoothed", "cross-fitted"):
        sizes |= {key: str(size) for key, size in behind.needed_in_time().items()}
    if not sizes:
        return None
    advice = " and ".join(f"n_basis={size} for {key!r}" for key, size in sizes.items())
    was_chosen = any(spec.automatic for spec in answer.engine.model.terms.splines.values())
    own_terms = " of a model of skfunc's terms" * (answer.engine.default_method == "cross-fitted")
    return (
        "The basis is too coarse for these data: a finer one changes the answer by more than "
        "its uncertainty allows, and may ring where there is no effect.",
        f"Use {advice} in every term{own_terms}" + ("." if was_chosen else ", or n_basis='auto'."),
    )


@of_answer("smoothing_bias")
def smoothing_bias(answer: Answer) -> Finding:
    model, behind = answer.engine.model, answer.behind
    if answer.method not in ("studentized", "normal", "percentile") or not model.has_terms:
        return None
    # "subject-cv" always warns: its bias is usually large, but seldom detectable in one study.
    is_cv = str(model.regressor.smoothing) == "subject-cv" and bool(model.terms.penalties)
    if not is_cv and (behind is None or not _is_large(behind, answer.n_subjects)):
        return None
    return (
        f"smoothing={model.regressor.smoothing!r} biases the estimate, and method="
        f"{answer.method!r} does not allow for that, so the band can cover far less than its "
        "level.",
        "Use method='auto', or smoothing='undersmoothed-cv'.",
    )


def _is_large(behind: FitBehindAnswer, n_subjects: int) -> bool:
    light, linear_map, se = behind.fit, behind.linear_map, behind.se
    gram, lighter = light.gram(), light.inverse()
    heavier = replace(light, fit=behind.smoothed).inverse()
    whole, smoothed, removed = (
        standard_errors(linear_map, matrix @ gram @ matrix)
        for matrix in (lighter, heavier, lighter - heavier)
    )
    scale = ratio(se, whole)
    bias = np.abs(linear_map.values((behind.smoothed.coef - light.fit.coef)[None])[0])
    significance, size = tuning.BIAS_OF_SMOOTHING
    significance = stats.t.isf(stats.norm.sf(significance), 2 * n_subjects)
    threshold = scale * np.maximum(significance * removed, size * smoothed)
    return bool((bias > threshold + 1e-8 * np.abs(light.fit.coef).max()).any())


@of_answer("few_subjects_for_refits")
def few_subjects_for_refits(answer: Answer) -> Finding:
    if answer.method != "jackknife" or answer.n_subjects >= tuning.FEWEST_FOR_REFITS:
        return None
    return (
        f"Bands of an estimator that is refitted in full need at least "
        f"{tuning.FEWEST_FOR_REFITS} subjects, and there are {answer.n_subjects}.",
        "Use a pipeline of skfunc terms that ends in PenalizedFunctionalRegressor.",
    )


@of_answer("own_fit")
def own_fit(answer: Answer) -> Finding:
    engine = answer.engine
    if not isinstance(engine, RefitEngine) or answer.method == "jackknife+":
        return None
    cause = answer.obstacle or engine.obstacle
    if not cause:
        return None
    remedy = (
        "For the true effect of a column, use pairwise_band, or contrast_band with "
        "others='average', and leave method='auto'; or use a plain pipeline of skfunc's terms."
        if answer.question is not None
        else "For a test of one column, use NoCovariateEffectTest with covariate= and its "
        "defaults; to compare predictions, use compare_models."
    )
    return (
        f"{cause}, so this result describes the estimator's own fit, with whatever bias that has, "
        "and not the truth.",
        "Use a plain pipeline of skfunc's terms." if answer.obstacle else remedy,
    )


@of_answer("no_width")
def no_width(answer: Answer) -> Finding:
    sides = [] if answer.has_width or answer.question is None else answer.question.queries()
    if len(sides) < 2 or sides[0].reset_index(drop=True).equals(sides[1].reset_index(drop=True)):
        return None
    return (
        "The model gives both sides of the contrast the same answer in every resample, so the "
        "band has no width and says nothing about the effect.",
        "Check that the model has a term for what differs, and that no penalty or step of the "
        "pipeline removes it.",
    )


@of_answer("no_spread")
def no_spread(answer: Answer) -> Finding:
    """A curve borrows a width from its other times, but a single number has none to borrow from."""
    behind, question, se = answer.behind, answer.question, answer.se
    if behind is None or question is None or se is None or not question.is_summary:
        return None
    light = behind.fit
    spread = np.sqrt(max(light.fit.gcv, 0.0))
    # Curves that do not vary at all are known exactly.
    if se.size != len(behind.se) or not 1e-7 * np.abs(light.fit.coef).max() < spread < np.inf:
        return None
    usual = spread * np.sqrt(light.data.mean_weight)
    usual = usual * standard_errors(behind.linear_map, light.inverse())
    count = np.sum((se.ravel() < _NO_SPREAD * usual) & (usual > 1e-9 * usual.max()))
    if not count or not answer.has_width:
        return None
    which = "this number" if se.size == 1 else f"{count} of these {se.size} numbers"
    return (
        f"All subjects agree exactly on {which}, as they do at a floor or ceiling, so there the "
        "interval has no width, although other subjects might differ.",
        "Ask for the whole curve's band, or for a window in which the subjects differ.",
    )
