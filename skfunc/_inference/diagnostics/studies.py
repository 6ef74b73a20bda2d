"""Diagnostics of a study that does not suit a scheme."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
from scipy import stats

from skfunc._design.term_specs import SplineSpec
from skfunc._inference.diagnostics.base import Analysis, Diagnostic
from skfunc._input.columns import kind_of, to_numbers
from skfunc._input.frames import TIME, brief
from skfunc._models.covariates import value_codes, varying_within_subjects
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.steps import fitted_parts
from skfunc._numerics.arrays import Array
from skfunc._resampling.refit_path import RefitPath
from skfunc._resampling.runner import TOLERATED_LOSS
from skfunc._resampling.subject import count_gaps
from skfunc._resampling.sums_path import SumsPath
from skfunc._resampling.wild import Wild

_FALSE_ALARM_RATE = 0.002
#: The smallest ratio of residual standard deviations that is worth a warning.
_SPREAD_RATIO = 1.2
_SUBJECTS_PER_FEATURE = 10
#: A range of this many interquartile ranges leaves the middle half inside one interval of knots.
_LONGEST_TAIL = 20


class SwappedErrorsInAFamily(Diagnostic):
    def of_study(self, analysis: Analysis) -> None:
        family = analysis.path.models[0].family
        if analysis.scheme.swaps_errors and family.is_generalized:
            raise ValueError(
                f"{analysis.spell(analysis.scheme)} moves residuals between subjects, which has no "
                f"meaning for family={family.name!r}, whose errors depend on the mean. Use "
                f"{analysis.spell(Wild)} instead."
            )


class CopiesUnderACorrelation(Diagnostic):
    def of_study(self, analysis: Analysis) -> None:
        path, scheme = analysis.path, analysis.scheme
        if isinstance(path, SumsPath) or scheme.multiplies:
            return
        fitted = (fitted_parts(m.estimator, PenalizedFunctionalRegressor) for m in path.models)
        if any(regressor.correlation_ for regressor in chain(*fitted)):
            raise ValueError(
                f"{analysis.spell(scheme)} draws some subjects twice, and a regressor with a "
                "correlation that is refitted in full would take the copies for one subject. Use "
                f"{analysis.spell(Wild)} instead."
            )


class VaryingCovariate(Diagnostic):
    def of_study(self, analysis: Analysis) -> None:
        study, path = analysis.study, analysis.path
        if not analysis.scheme.swaps_errors:
            return
        need = (
            f"{analysis.spell(analysis.scheme)} needs covariates that are constant within a subject"
        )
        remedy = f"Use {analysis.spell(Wild)} instead."
        for name in analysis.used:
            if name != TIME and (varies := varying_within_subjects(study, name)).any():
                is_time = study.is_long and TIME not in study.frame
                raise ValueError(
                    f"{need}, but column {name!r} varies within subject "
                    f"{study.labels[study.subject[varies.argmax()]]!r}. {remedy}"
                    + (f" If that column is the time, rename it {TIME!r}." if is_time else "")
                )
        if isinstance(path, SumsPath) and not path.data.has_one_cell_each:
            raise ValueError(
                f"{need}, but a step of the pipeline derives one that is not. {remedy}"
            )


class EssentialSubjects(Diagnostic):
    def of_study(self, analysis: Analysis) -> str | None:
        # Redrawn subjects report a lost level in their own way.
        leaves_out = analysis.scheme.multiplies or (
            isinstance(analysis.path, RefitPath) and analysis.scheme.swaps_errors
        )
        if not leaves_out or not len(found := analysis.path.essential_subjects()):
            return None
        return (
            f"The model cannot be fitted without subject(s) {brief(analysis.study.labels[found])}, "
            "who alone have some level or value of a covariate. Its effect cannot be told from "
            "their own variation, so results that involve it are too confident. Merge that level "
            "with another."
        )


class RareLevel(Diagnostic):
    """For estimators whose insides are hidden; the sums path judges each answer by itself."""

    def of_study(self, analysis: Analysis) -> str | None:
        path = analysis.path
        if not isinstance(path, RefitPath) or analysis.scheme.redraws_covariates:
            return None
        for name in analysis.used:
            column = path.data.frame[name]
            codes = value_codes(column)
            if kind_of(column) == "factor" or codes.max() == 1:
                counts = pd.Series(path.data.subject).groupby(codes).nunique().to_numpy()
                if counts.min() == 2:
                    value = brief(column[codes == counts.argmin()].tolist()[:1])
                    return (
                        f"Only 2 subjects have the value {value} of column {name!r}, so results "
                        "that involve it are too confident. Merge that level with another."
                    )
        return None


class TooFewToDraw(Diagnostic):
    def of_study(self, analysis: Analysis) -> str | None:
        path = analysis.path
        if not analysis.scheme.redraws_covariates or not isinstance(path, SumsPath):
            return None
        needed = _SUBJECTS_PER_FEATURE * path.data.features.shape[1]
        if len(path.subjects) >= needed:
            return None
        return (
            f"{analysis.spell(analysis.scheme)} has {len(path.subjects)} subjects for a model that "
            f"needs about {needed}: resamples leave parts of the covariates' range empty, and "
            f"results are erratic. Use {analysis.spell(Wild)}."
        )


class EmptiedBasis(Diagnostic):
    def of_study(self, analysis: Analysis) -> str | None:
        path, scheme, n_resamples = analysis.path, analysis.scheme, analysis.runner.n_resamples
        if not scheme.redraws_covariates or not isinstance(path, SumsPath):
            return None
        draws, free = scheme.draws(path.seed, len(path.subjects)), path.fits[0].free_features()
        # Replicates that lose an unpenalized function fail, and are reported as that.
        n_failures = count_gaps(replace(path.data, features=free), draws, n_resamples)
        n_gaps = count_gaps(path.data, draws, n_resamples) - n_failures
        if n_gaps <= TOLERATED_LOSS * n_resamples:
            return None
        return (
            f"{n_gaps} of {n_resamples} replicates leave part of the basis without data. There the "
            "penalty alone extends their fit, which makes results erratic. Lower n_basis, or use "
            f"{analysis.spell(Wild)}, which keeps every subject."
        )


class UnequalVariance(Diagnostic):
    def of_study(self, analysis: Analysis) -> str | None:
        if not analysis.scheme.swaps_errors:
            return None
        study, variances = analysis.study, analysis.path.residual_variances()
        first_row = np.unique(study.subject, return_index=True)[1][analysis.path.subjects]
        columns = [name for name in analysis.used if name != TIME]
        threshold = _FALSE_ALARM_RATE / max(1, len(columns)) / variances.shape[1]
        for name in columns:
            column = study.frame[name].iloc[first_row]
            known = column.notna().to_numpy()
            for position, values in enumerate(variances[known].T):
                # Leverage shrinks the smooth part at both ends of a covariate: only a trend counts.
                pvalue, ratio = _dependence(column[known], values, degree=1 if position else 2)
                if pvalue < threshold and ratio > _SPREAD_RATIO:
                    return (
                        f"The spread of the residuals follows column {name!r} (by a factor of "
                        f"about {ratio:.1f}), but {analysis.spell(analysis.scheme)} assumes it "
                        "does not, so it is too confident where the spread is large. Use "
                        f"{analysis.spell(Wild)}."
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


class CrowdedCovariate(Diagnostic):
    """Equally spaced knots, however many, cannot follow a curve where such values crowd."""

    def of_study(self, analysis: Analysis) -> str | None:
        model, *others = analysis.path.models
        # A test keeps its level on any basis for the covariate.
        splines = model.terms.splines.values() if model.has_terms and not others else ()
        names = {axis.name for spec in splines for axis in spec.axes}
        for name in sorted(names.intersection(analysis.used) - {TIME}):
            column = analysis.observed()[0][name].dropna()
            if kind_of(column) != "number" or not _sees_as_given(splines, name, column):
                continue
            values = np.unique(to_numbers(column, "number"))
            low, high = np.quantile(values, [0.25, 0.75])
            if len(values) >= 20 and np.ptp(values) > _LONGEST_TAIL * (high - low):
                return (
                    f"Column {name!r} runs from {values[0]:.3g} to {values[-1]:.3g}, but half its "
                    f"values lie from {low:.3g} to {high:.3g}. A spline's knots are equally "
                    "spaced, so it cannot bend there, and the band does not allow for that. "
                    "Transform the column, for example to its logarithm."
                )
        return None


def _sees_as_given(splines: Iterable[SplineSpec], name: str, column: pd.Series) -> bool:
    """Say whether a spline spans the column's own range, and not that of some transformation."""
    return any(
        axis.name == name and np.allclose([margin.low, margin.high], [column.min(), column.max()])
        for spec in splines
        for axis, margin in zip(spec.axes, spec.margins, strict=True)
    )
