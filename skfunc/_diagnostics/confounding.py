"""A covariate whose effect within subjects differs from its effect between them."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Analysis, Finding, of_study
from skfunc._engines.sums.engine import SumsEngine
from skfunc._fit.correlation import own_curve_size
from skfunc._fit.sums import Sums
from skfunc._input.frames import brief
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import whitener


@of_study("within_differs_from_between", SumsEngine)
def within_differs_from_between(analysis: Analysis) -> Finding:
    """Regresses the residual curves on each linear feature, within subjects and between them."""
    engine = analysis.engine
    if analysis.fitting.estimation.correlation == 1:
        return None
    sums, solver, fit = (
        analysis.fitting.estimation.reduction.sums,
        engine.sums.solver,
        engine.sums.fit,
    )
    columns = np.flatnonzero(solver.is_free)
    free, first = np.unique(solver.index.covariate[columns], return_index=True)
    if sums.has_one_cell_each or sums.n_subjects < len(free) + 4:
        return None
    means = sums.mean_features[:, free]
    centred, is_varying = (part[..., free] for part in sums.within_features())
    varies = np.flatnonzero(is_varying)
    mixed = [int(k) for k in varies if np.ptp(means[:, k]) > 1e-6]
    if not mixed:
        return None
    scores = sums.plus(-sums.fitted(solver.index, fit.coef)).cross
    for k in mixed:
        times = np.unique(solver.index.time[solver.index.covariate == free[k]])
        whitened = scores[:, times] @ whitener(sums.typical_gram[np.ix_(times, times)])
        curves = sums.by_subject(whitened) / sums.by_subject(sums.mass)[:, None]
        # Features that cannot be told apart between subjects, as a visit and its interaction
        # with the only arm that loses subjects, are judged together.
        choices = np.arange(len(free)), np.append(np.flatnonzero(~is_varying), k)
        kept = next((c for c in choices if _is_identified(means[:, c], c == k)), None)
        if kept is None:
            continue
        between, loadings = _between(means[:, kept], curves, int(np.argmax(kept == k)))
        within = _within(sums, centred[:, varies], whitened, loadings @ means[:, varies])
        if _differ(within, between, tuning.FALSE_ALARM_RATE / len(mixed) / analysis.n_channels):
            terms = engine.model.terms
            names = {f.variable for f in terms.columns[columns[first[k]]].product} - terms.time_keys
            return (
                f"The effect of {brief(sorted(names))} within subjects clearly differs from "
                "its effect between them, as when some kinds of subject drop out, and this fit "
                "mixes the two.",
                "For changes within a subject, use "
                "PenalizedFunctionalRegressor(correlation='within').",
            )
    return None


@of_study("too_sparse_for_within", SumsEngine)
def too_sparse_for_within(analysis: Analysis) -> Finding:
    if analysis.fitting.estimation.correlation != 1:
        return None
    sums = analysis.fitting.estimation.reduction.sums
    size = own_curve_size(sums)
    if size >= min(tuning.FEWEST_OWN_FUNCTIONS, sums.cross.shape[1]):
        return None
    centred, varies = sums.within_features()
    if not (centred.var(axis=0) < tuning.MOSTLY_WITHIN * sums.features.var(axis=0))[varies].any():
        return None
    return (
        f"correlation='within' can take only {size} function(s) of time out of each subject's "
        "few points. If the shape of a subject's own curve goes with its usual covariates, "
        "that still passes for an effect within subjects.",
        "Add each subject's mean of the covariate to the model, and use "
        "correlation='exchangeable'.",
    )


class _Slope(NamedTuple):
    """A coefficient's curve, each subject's influence on it, and its share of the variance."""

    curve: Array
    influence: Array
    shares: Array


def _within(sums: Sums, centred: Array, scores: Array, combination: Array) -> _Slope:
    loadings = centred @ np.linalg.pinv(centred.T * sums.mass @ centred, 1e-10, hermitian=True)
    slopes, cell_loadings = loadings.T @ scores, loadings @ combination
    residuals = scores - sums.mass[:, None] * (centred @ slopes)
    shares = sums.by_subject(sums.mass * cell_loadings**2)
    shares /= shares.sum()
    influence = (
        sums.by_subject(cell_loadings[:, None] * residuals) / np.maximum(1 - shares, 1e-3)[:, None]
    )
    return _Slope(combination @ slopes, influence, shares)


def _is_identified(means: Array, is_wanted: Array) -> bool:
    return bool(abs((np.linalg.pinv(means, 1e-9) @ means)[is_wanted, is_wanted][0] - 1) < 1e-6)


def _between(means: Array, curves: Array, k: int) -> tuple[_Slope, Array]:
    """Return the slope, and each subject's loading on it."""
    pseudo_inverse = np.linalg.pinv(means, 1e-9)
    kept = np.maximum(1 - row_dot(means, pseudo_inverse.T), 1e-6)
    influence = (pseudo_inverse[k] / np.sqrt(kept))[:, None] * (
        curves - means @ (pseudo_inverse @ curves)
    )
    shares = pseudo_inverse[k] ** 2 / kept
    return _Slope(pseudo_inverse[k] @ curves, influence, shares / shares.sum()), pseudo_inverse[k]


def _differ(within: _Slope, between: _Slope, size: float) -> bool:
    """Compare the squared difference with its variance, by Satterthwaite's approximation."""
    influence = between.influence - within.influence
    covariance = influence.T @ influence
    variances = np.array([np.sum(slope.influence**2) for slope in (within, between)])
    if (
        not np.trace(covariance) > 0
        or within.curve @ within.curve < tuning.MATERIAL_CONFOUNDING**2 * variances[0]
    ):
        return False
    shares = variances @ [within.shares, between.shares] / variances.sum()
    n_times, n_subjects = np.trace(covariance) ** 2 / np.sum(covariance**2), 1 / (shares @ shares)
    ratio = np.sum((between.curve - within.curve) ** 2) / np.trace(covariance)
    return bool(n_subjects > 2 and stats.f.sf(ratio, n_times, n_times * (n_subjects - 1)) < size)
