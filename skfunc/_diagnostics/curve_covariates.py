"""What a covariate's curves cannot identify, its basis cannot follow, or its mean hides."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Analysis, Answer, Finding, of_answer, of_study
from skfunc._engines.sums.engine import SumsEngine
from skfunc._input.cells import as_matrix, holds_curves
from skfunc._input.frames import brief
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._numerics.linalg import whitener
from skfunc._questions.curve_effect import CurveEffect
from skfunc._questions.marginal import Marginal
from skfunc._questions.study_rows import StudyRows
from skfunc._questions.summaries import AlongTime
from skfunc._terms.curve_basis import scores_of
from skfunc._warnings import report


@of_answer("unidentified_surface")
def unidentified_surface(answer: Answer) -> Finding:
    question = answer.question.asked if isinstance(answer.question, AlongTime) else answer.question
    if not isinstance(question, CurveEffect) or not question.is_partial:
        return None
    first = question.scores[0]
    return (
        f"The curves in {first.source!r} vary in only {first.n_shapes} smooth shapes. The band is "
        "for the part of the surface that those identify, and the data say nothing of the rest, "
        "such as a narrow peak.",
        "Read it as that, or use contrast_band for curves like the observed ones.",
    )


@of_study("coarse_curve_basis", SumsEngine)
def coarse_curve_basis(analysis: Analysis) -> Finding:
    """Regresses the residual curves on the shapes that twice as many B-splines would add."""
    engine, frame = analysis.engine, analysis.study.frame
    terms = {spec.family: spec.score for spec in engine.model.terms.splines.values() if spec.score}
    if not terms or len(engine.models) > 1:
        return None
    cells, light = analysis.fitting.estimation.reduction, engine.sums.undersmoothed()
    sums = cells.sums.plus(-cells.sums.fitted(light.solver.index, light.fit.coef))
    residuals = sums.cross @ whitener(sums.typical_gram)
    for name, score in terms.items():
        if score.source not in frame:
            continue
        curves = as_matrix(
            frame[score.source].iloc[cells.rows // cells.rows_per_curve], score.source
        )
        finer = scores_of(curves, np.array(score.times), 2 * score.n_basis, score.source)
        added = _beyond(
            np.column_stack([each.of(curves) for each in finer]), sums.features, sums.mass
        )
        influence = sum_by(sums.subject, added[:, :, None] * residuals[:, None], sums.n_subjects)
        influence = influence.reshape(sums.n_subjects, -1)
        if _has_mean(influence, tuning.FALSE_ALARM_RATE / len(terms) / analysis.n_channels):
            return (
                f"The term {name!r} has too few B-splines along {score.source!r}: finer shapes "
                "of those curves clearly have an effect, which its band does not allow for.",
                f"Write curve({score.source}, {2 * score.n_basis}), or raise CurveBasis's n_basis.",
            )
    return None


def _beyond(columns: Array, features: Array, mass: Array) -> Array:
    """Return orthonormal columns that span what these add to the features."""
    shares = np.sqrt(mass / mass.sum())[:, None]
    rest = columns - features @ np.linalg.lstsq(shares * features, shares * columns, rcond=None)[0]
    _, sizes, directions = np.linalg.svd(shares * rest, full_matrices=False)
    return rest @ directions[sizes > 1e-3].T


def _has_mean(rows: Array, size: float) -> bool:
    """Test that independent rows have the mean 0, by the sum of their products in pairs."""
    products = rows @ rows.T if len(rows) <= rows.shape[1] else rows.T @ rows
    own = np.sum(rows**2, axis=1)
    spread = np.sqrt(2 * max(np.sum(products**2) - own @ own, 0.0))
    statistic = ratio(np.sum(rows.sum(axis=0) ** 2) - own.sum(), np.array(spread))
    # Under random signs it is no more skewed than a chi-square of these degrees of freedom.
    df = max(float(ratio(2 * own.sum() ** 2, np.array(spread**2))), 1.0) / 2
    return bool(stats.chi2.sf(df + statistic * np.sqrt(2 * df), df) < size)


def review_averages(effects: dict[str, Marginal], names: Iterable[str], study: StudyRows) -> None:
    """An effect holds a covariate at one mean for all times, which may suit none of them."""
    for column, cells in study.rows.items():
        products = [set(each.variables) for each in effects.values() if column in each.variables]
        averaged = [
            name
            for name in names
            if column not in (own := set(effects[name].variables))
            and any(own < product for product in products)
        ]
        if not averaged or not holds_curves(cells):
            continue
        curves = as_matrix(cells, str(column))
        if curves.mean(axis=0).var() > tuning.MOST_ALONG_TIME * curves.var():
            report(
                "mean_changes_with_time",
                f"The effect of {brief(averaged)} is taken at the overall mean of {column!r}, but "
                "that mean changes along the curve.",
                f"To compare at each time's own mean, subtract the mean curve from {column!r}.",
            )
