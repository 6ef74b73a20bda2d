"""Recognising bands that may not hold their level. The thresholds come from the calibration."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skfunc._core.arrays import Array
from skfunc._design.specs import SplineSpec
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import brief
from skfunc._input.study import Study, model_input
from skfunc._models.steps import regressor_of, transformed, unrolled
from skfunc._resampling.runner import TOLERATED_LOSS, CoverageWarning

_FALSE_ALARM_RATE = 0.002
#: The smallest ratio of residual standard deviations that is worth a warning.
_SPREAD_RATIO = 1.2
_SUBJECTS_PER_FEATURE = 10
_SUBJECTS_FOR_NORMAL_BANDS = 100


@dataclass(frozen=True, eq=False)
class SubjectFacts:
    """What the full fit shows about subjects, who go by their numbers in the study.

    `variances` has a row per subject: the mean squared residual and, from the fast path, that of
    the smooth part alone. `n_features` counts the model's functions of the covariates.
    """

    subjects: Array
    variances: Array
    essential: Array
    n_features: int | None


def warn(message: str | None) -> None:
    if message:
        warnings.warn(message, CoverageWarning, stacklevel=3)


def essential_subjects(facts: SubjectFacts, study: Study) -> str | None:
    if not len(facts.essential):
        return None
    return (
        f"The model cannot be fitted without subject(s) {brief(study.labels[facts.essential])}, "
        "who alone have some level or value of a covariate. Its effect cannot be told from their "
        "own variation, so bands that involve it are too narrow. Merge that level with another."
    )


def too_few_to_draw(facts: SubjectFacts) -> str | None:
    needed = _SUBJECTS_PER_FEATURE * (facts.n_features or 0)
    if len(facts.subjects) >= needed:
        return None
    return (
        f"SubjectBootstrap has {len(facts.subjects)} subjects for a model that needs about "
        f"{needed}: resamples leave parts of the covariates' range empty, and bands are erratic "
        "or too narrow. Use WildBootstrap."
    )


def emptied_basis(n_gaps: int, n_resamples: int) -> str | None:
    if n_gaps <= TOLERATED_LOSS * n_resamples:
        return None
    return (
        f"{n_gaps} of {n_resamples} replicates leave part of the basis without data. There the "
        "penalty alone extends their fit, which makes bands erratic. Lower n_basis, or use "
        "WildBootstrap, which keeps every subject."
    )


def not_studentized(n_subjects: int, kind: str) -> str | None:
    if kind == "pointwise" and n_subjects >= _SUBJECTS_FOR_NORMAL_BANDS:
        return None
    return (
        "This estimator is refitted in full, so its bands cannot be studentized, and a normal "
        f"{kind} band from {n_subjects} subjects may cover well under its level. Use "
        "WildBootstrap on a pipeline of skfunc terms and PenalizedFunctionalRegressor, or pass "
        "method='normal' to accept this."
    )


def oversmoothed(estimator: Any) -> str | None:
    last = regressor_of(estimator)
    if last is None or not len(last.lambdas_):
        return None
    if not (isinstance(last.smoothing, str) and last.smoothing == "subject-cv"):
        return None
    return (
        "smoothing='subject-cv' trades bias for accuracy, and bands do not allow for that bias, "
        "so they can cover far less than their level. For bands, use smoothing='undersmoothed-cv' "
        "or 'gcv'."
    )


def unequal_variance(facts: SubjectFacts, study: Study, columns: list[str]) -> str | None:
    first_row = np.unique(study.subject, return_index=True)[1][facts.subjects]
    threshold = _FALSE_ALARM_RATE / max(1, len(columns)) / facts.variances.shape[1]
    for name in columns:
        column = study.frame[name].iloc[first_row]
        known = column.notna().to_numpy()
        for position, variances in enumerate(facts.variances[known].T):
            # Leverage shrinks the smooth part at both ends of a covariate: only a trend counts.
            pvalue, ratio = _dependence(column[known], variances, degree=1 if position else 2)
            if pvalue < threshold and ratio > _SPREAD_RATIO:
                return (
                    f"The spread of the residuals follows column {name!r} (by a factor of about "
                    f"{ratio:.1f}), but ResidualBootstrap assumes it does not, so its bands are "
                    "too narrow where the spread is large. Use WildBootstrap."
                )
    return None


def _dependence(column: pd.Series, variances: Array, degree: int) -> tuple[float, float]:
    """Return the p-value of an F test on ranks, and the fitted ratio of extreme spreads."""
    kind = kind_of(column)
    if kind == "factor":
        design = pd.get_dummies(column, dtype=float).to_numpy()
    else:
        design = np.vander(stats.rankdata(to_numbers(column, kind)) / len(column), degree + 1)
    responses = np.column_stack([stats.rankdata(variances), np.log(np.maximum(variances, 1e-300))])
    coef, _, rank, _ = np.linalg.lstsq(design, responses, rcond=None)
    fitted = design @ coef
    explained, unexplained = fitted[:, 0].var(), (responses - fitted)[:, 0].var()
    if rank < 2 or rank >= len(column) or explained < 1e-12:
        return 1.0, 1.0
    statistic = explained / (rank - 1) / max(unexplained / (len(column) - rank), 1e-12)
    pvalue = stats.f.sf(statistic, rank - 1, len(column) - rank)
    return float(pvalue), float(np.exp(np.ptp(fitted[:, 1]) / 2))


def numeric_ranges(frame: pd.DataFrame, columns: list[str]) -> dict[str, tuple[float, float]]:
    kinds = {name: kind_of(frame[name]) for name in columns}
    values = {
        name: to_numbers(frame[name], kind) for name, kind in kinds.items() if kind != "factor"
    }
    return {name: (np.nanmin(column), np.nanmax(column)) for name, column in values.items()}


def extrapolated(
    estimator: Any, frame: pd.DataFrame, ranges: dict[str, tuple[float, float]]
) -> str | None:
    """Check the knots of splines if the model is ours, and otherwise the ranges of the data."""
    transformers, last = unrolled(estimator)[:-1], regressor_of(estimator)
    if last is not None:
        outside = [
            (axis.name, margin.low, margin.high)
            for block in last._design(transformed(transformers, model_input(frame))).blocks
            if isinstance(block.spec, SplineSpec)
            for axis, margin in zip(block.spec.axes, block.spec.margins, strict=True)
            if margin.is_outside(block.variables[axis.name].values).any()
        ]
    else:
        asked = numeric_ranges(frame, [name for name in ranges if name in frame])
        outside = [
            (name, *ranges[name])
            for name, (low, high) in asked.items()
            if low < ranges[name][0] or high > ranges[name][1]
        ]
    if not outside:
        return None
    name, low, high = outside[0]
    return (
        f"The band reaches outside the fitted range of {name!r}, {low:g} to {high:g}. There the "
        "fit is extrapolated, and the band does not allow for the error of that. Stay inside "
        "the range."
    )
