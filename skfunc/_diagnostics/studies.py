"""Diagnostics of a study that does not suit a scheme."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from skfunc import _tuning as tuning
from skfunc._design.term_specs import SplineSpec
from skfunc._diagnostics.base import Analysis, Finding, of_study
from skfunc._engines.refits.engine import RefitEngine
from skfunc._engines.replicates.subject import count_gaps
from skfunc._engines.replicates.wild import Wild
from skfunc._engines.sums.engine import SumsEngine
from skfunc._input.cells import value_codes
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import TIME, brief
from skfunc._models.view.covariates import varying_within_subjects
from skfunc._numerics.arrays import Array
from skfunc._terms.margins import is_crowded


@of_study("swapped_errors_in_a_family")
def swapped_errors_in_a_family(analysis: Analysis) -> None:
    family = analysis.engine.model.family
    if analysis.engine.scheme.swaps_errors and not family.is_identity:
        raise ValueError(
            f"{analysis.spell()} moves residuals between subjects, which has no "
            f"meaning for family={family.name!r}, whose errors depend on the mean. Use "
            f"{analysis.spell(Wild)} instead."
        )


@of_study("copies_under_a_correlation", RefitEngine)
def copies_under_a_correlation(analysis: Analysis) -> None:
    analysis.engine.refuse_copies(analysis.spell(), analysis.spell(Wild))


@of_study("varying_covariate")
def varying_covariate(analysis: Analysis) -> None:
    study, engine = analysis.study, analysis.engine
    if not analysis.engine.scheme.swaps_errors:
        return
    need = f"{analysis.spell()} needs covariates that are constant within a subject"
    remedy = f"Use {analysis.spell(Wild)} instead."
    for name in analysis.used:
        if name != TIME and (varies := varying_within_subjects(study, name)).any():
            is_time = study.is_long and TIME not in study.frame
            raise ValueError(
                f"{need}, but column {name!r} varies within subject "
                f"{study.units.labels[study.units.subject[varies.argmax()]]!r}. {remedy}"
                + (f" If that column is the time, rename it {TIME!r}." if is_time else "")
            )
    if engine.is_transparent and not engine.sums.data.has_one_cell_each:
        raise ValueError(f"{need}, but a step of the pipeline derives one that is not. {remedy}")


@of_study("essential_subjects")
def essential_subjects(analysis: Analysis) -> Finding:
    # Under the subject scheme, a lost level shows up as failed replicates instead.
    engine = analysis.engine
    leaves_out = engine.scheme.multiplies or (
        engine.scheme.swaps_errors and not engine.is_transparent
    )
    if not leaves_out or not len(found := analysis.fitting.essential_subjects(analysis.used)):
        return None
    labels = analysis.study.units.labels[found]
    return (
        f"The model cannot be fitted without subject(s) {brief(labels)}, "
        "who alone have some level or value of a covariate. Its effect cannot be told from "
        "their own variation, so results that involve it are too confident.",
        "Merge that level with another.",
    )


@of_study("rare_level", RefitEngine)
def rare_level(analysis: Analysis) -> Finding:
    """Find a level that only two subjects have. With sums, `few_effective_subjects` does this."""
    engine = analysis.engine
    if engine.scheme.redraws_covariates:
        return None
    for name in analysis.used:
        column = engine.data.frame[name]
        codes = value_codes(column)
        if kind_of(column) == "factor" or codes.max() == 1:
            counts = pd.Series(engine.data.units.subject).groupby(codes).nunique().to_numpy()
            if counts.min() == 2 or (counts.min() == 1 and kind_of(column) != "factor"):
                value = brief(column[codes == counts.argmin()].tolist()[:1])
                return (
                    f"Only {counts.min()} subject(s) have the value {value} of column {name!r}, "
                    "so results that involve it are too confident.",
                    "Merge that level with another.",
                )
    return None


@of_study("too_few_to_draw", SumsEngine)
def too_few_to_draw(analysis: Analysis) -> Finding:
    engine = analysis.engine
    if not engine.scheme.redraws_covariates:
        return None
    needed = tuning.SUBJECTS_PER_FEATURE * engine.sums.data.features.shape[1]
    if len(engine.subjects) >= needed:
        return None
    return (
        f"{analysis.spell()} has {len(engine.subjects)} subjects for a model that "
        f"needs about {needed}: resamples leave parts of the covariates' range empty, and "
        "results are erratic.",
        f"Use {analysis.spell(Wild)}.",
    )


@of_study("emptied_basis", SumsEngine)
def emptied_basis(analysis: Analysis) -> Finding:
    engine, n_resamples = analysis.engine, analysis.engine.n_resamples
    if not engine.scheme.redraws_covariates:
        return None
    data, draws, free = engine.sums.data, engine.draws, engine.sums.free_features()
    # Replicates that lose an unpenalized function fail, and are reported as that.
    n_failures = count_gaps(replace(data, features=free), draws, n_resamples)
    n_gaps = count_gaps(data, draws, n_resamples) - n_failures
    if n_gaps <= tuning.TOLERATED_LOSS * n_resamples:
        return None
    return (
        f"{n_gaps} of {n_resamples} replicates leave part of the basis without data. There the "
        "penalty alone extends their fit, which makes results erratic.",
        f"Lower n_basis, or use {analysis.spell(Wild)}, which keeps every subject.",
    )


@of_study("unequal_variance")
def unequal_variance(analysis: Analysis) -> Finding:
    if not analysis.engine.scheme.swaps_errors:
        return None
    study, variances = analysis.study, analysis.fitting.residual_variances()
    first_row = study.units.first_rows[analysis.engine.subjects]
    columns = [name for name in analysis.used if name != TIME]
    threshold = (
        tuning.FALSE_ALARM_RATE / max(1, len(columns)) / variances.shape[1] / analysis.n_channels
    )
    for name in columns:
        column = study.frame[name].iloc[first_row]
        known = column.notna().to_numpy()
        for position, values in enumerate(variances[known].T):
            # Leverage shrinks the smooth part at both ends of a covariate: only a trend counts.
            pvalue, ratio = _dependence(column[known], values, degree=1 if position else 2)
            if pvalue < threshold and ratio > tuning.SPREAD_RATIO:
                return (
                    f"The spread of the residuals follows column {name!r} (by a factor of "
                    f"about {ratio:.1f}), but {analysis.spell()} assumes it "
                    "does not, so it is too confident where the spread is large.",
                    f"Use {analysis.spell(Wild)}.",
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


@of_study("crowded_covariate")
def crowded_covariate(analysis: Analysis) -> Finding:
    """Find a long-tailed covariate, most of whose values fall between a few of its knots."""
    model, *others = analysis.engine.models
    # A test keeps its level on any basis for the covariate.
    splines = model.terms.splines.values() if model.has_terms and not others else ()
    names = {axis.name for spec in splines for axis in spec.axes}
    for name in sorted(names.intersection(analysis.used) - {TIME}):
        column = analysis.observed[name].dropna()
        if kind_of(column) != "number" or not _sees_as_given(splines, name, column):
            continue
        values = np.unique(to_numbers(column, "number"))
        if is_crowded(values):
            return (
                f"Column {name!r} runs from {values[0]:.3g} to {values[-1]:.3g}, but the median of "
                f"its distinct values is {np.median(values):.3g}. The spline's knots are equally "
                "spaced, so it cannot bend where they crowd, and the band does not allow for that.",
                "Use n_basis='auto' for it, or transform it, for example to its logarithm.",
            )
    return None


def _sees_as_given(splines: Iterable[SplineSpec], name: str, column: pd.Series) -> bool:
    """Say whether even knots span the column's own range, and not that of a transformation."""
    return any(
        axis.name == name
        and not margin.quantiles
        and np.allclose([margin.low, margin.high], [column.min(), column.max()])
        for spec in splines
        for axis, margin in zip(spec.axes, spec.margins, strict=True)
    )
