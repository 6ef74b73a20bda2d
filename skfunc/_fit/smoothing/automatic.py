"""smoothing="auto": the subjects' noise, from a pilot fit, and the lambdas of least risk."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.correlation import own_curve_size, within_subjects
from skfunc._fit.smoothing.criteria import Problems, above_rounding
from skfunc._fit.smoothing.newton import Minimum, minimize
from skfunc._fit.smoothing.risk import Risk
from skfunc._fit.smoothing.scan import bounds_for
from skfunc._fit.smoothing.search import search
from skfunc._fit.sums import Sums
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import penalized_inverse

#: The most times that the noise is taken again, from a pilot that bends further. Only curves with
#: hardly any noise need this many.
_MAX_ROUNDS = 8
#: Among more subjects than this, only those with a share of the edf are corrected for leverage.
_MANY_SUBJECTS = 500


def least_risk(
    sums: Sums,
    index: ColumnIndex,
    problem: Problems,
    roughness: Array,
    is_across: Array,
    light: Array,
) -> tuple[Risk, Minimum]:
    """Return the estimated error on new subjects, and its minimum.

    The noise comes from the residuals of a pilot fit. Along time it starts at the lambdas `light`,
    so that they hold little signal. Across a covariate it starts straight, since a surface that
    follows single subjects hides their noise. Then it bends as far as the latest minimum does.
    """
    bounds = bounds_for(problem.gram[0, 0, 0], roughness)

    def pilot_inverse(log_lambda: Array) -> Array:
        return penalized_inverse(problem.gram, np.exp(log_lambda) @ roughness)[0][0]

    pilot = stiffest = np.where(is_across, bounds.inner_upper, np.log(light))
    straight = pilot_inverse(pilot)
    risk = Risk(problem, roughness, *charged_noise(sums, index, problem, straight, straight))
    optimum = search(risk, risk.values, bounds, roughness)
    for _ in range(_MAX_ROUNDS):
        chosen = np.minimum(optimum.log_lambda[0], stiffest)
        if not (chosen < pilot - 1).any():
            break
        pilot = chosen
        noise = charged_noise(sums, index, problem, pilot_inverse(pilot), straight)
        risk = Risk(problem, roughness, *noise)
        optimum = minimize(risk, np.zeros(1, dtype=int), optimum.log_lambda, bounds)
    return risk, optimum


def charged_noise(
    sums: Sums, index: ColumnIndex, problem: Problems, inverse: Array, straight: Array
) -> tuple[Array, float]:
    """Return the covariance of M'y to charge for, and its size for an average degree of freedom.

    `inverse` is that of the pilot's penalized Gram matrix, and `straight` that of a fit which does
    not bend across any covariate. Noise that only bending can follow is charged as the subjects
    show it. The rest is blended with the noise of independent points: what subjects show is mostly
    a few smooth shapes, and shrinking so few adds error as often as it removes it.
    """
    gram = problem.gram[0]
    residuals = sums.plus(-sums.fitted(index, inverse @ problem.rhs[0]))
    scores = _corrected_scores(residuals, index, inverse)
    if len(scores) > 8 * len(gram):
        # Fewer rows with the same products make what follows cheaper.
        values, vectors = np.linalg.eigh(scores.T @ scores)
        scores = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    projector = straight @ gram
    root = scores - (1 - np.sqrt(tuning.SUBJECTS_SHARE)) * scores @ projector

    edf = np.sum(inverse * gram)
    white = _noise_of_points(residuals, index, gram, max(problem.count[0] - edf, 1.0))
    noise = root.T @ root + (1 - tuning.SUBJECTS_SHARE) * projector.T @ white @ projector
    return noise, float(above_rounding(np.sum(inverse * noise) / edf, problem.squares[0]))


def _noise_of_points(residuals: Sums, index: ColumnIndex, gram: Array, freedom: float) -> Array:
    """Return the covariance of M'y, were the points independent.

    Comparisons within subjects are free of the subjects' own curves, and get a variance without.
    """
    variance = max(residuals.squares.sum(), 0.0) / freedom
    if residuals.has_one_cell_each or type(residuals) is not Sums:
        return variance * gram
    size = own_curve_size(residuals)
    within = within_subjects(residuals, size).total()
    freedom -= np.minimum(residuals.by_subject(residuals.count), size).sum()
    spared = variance - np.clip(within.squares[0] / freedom, 0.0, variance) if freedom >= 1 else 0.0
    return variance * gram - spared * within.gram(index)[0]


def _corrected_scores(residuals: Sums, index: ColumnIndex, inverse: Array) -> Array:
    """Return each subject's M'r, enlarged by what the fit has taken from its residuals r."""
    scores = index.pick(residuals.subject_cross)
    subjects = np.arange(len(scores))
    if len(scores) > _MANY_SUBJECTS:
        subjects = np.flatnonzero(residuals.edf_shares(index, inverse) > tuning.SLIGHT_EDF)
        if not len(subjects):
            return scores
        residuals = residuals.select(subjects)
    influence = scores[subjects] @ inverse
    # The leverage of a subject in the direction in which it pulls the fit.
    pull = np.maximum(row_dot(scores[subjects], influence), 1e-300)
    leverage = row_dot(influence, residuals.own_gram_times(index, influence)) / pull
    leverage = np.clip(np.nan_to_num(leverage), 0.0, tuning.MOST_LEVERAGE_FOR_RISK)
    scores[subjects] /= np.sqrt(1 - leverage)[:, None]
    return scores
