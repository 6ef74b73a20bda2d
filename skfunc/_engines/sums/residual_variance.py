"""How much single curves vary about their mean at each time."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.bias_correction import BiasCorrection
from skfunc._engines.sums.local_regression import LocalFit, at_each_node
from skfunc._numerics.arrays import Array, ratio
from skfunc._questions.standardized import ResidualVariance
from skfunc._statistics.smoothing import gaussian, neighbours_mean


def residual_variance(correction: BiasCorrection) -> ResidualVariance:
    """Take residuals from a kernel regression, so that they hold no basis's bias."""
    variances, influences = zip(
        *(_of_one_way(correction, sums) for sums in correction.residuals.plain_sums), strict=True
    )
    influence = correction.sandwich.rows(np.vstack(influences))
    return ResidualVariance(
        correction.nodes,
        variances[0],
        influence,
        np.maximum(variances[0], neighbours_mean(variances[0])),
    )


def mean_squared_residual(correction: BiasCorrection) -> float:
    """Return the mean square that an ANOVA at each time would have, were no subject missing there.

    The fit takes some noise for its own, and the more so the fewer subjects share a time.
    """
    sums = correction.residuals.plain_sums[0]
    weights, present = sums.exposure.sum(axis=0), np.mean(sums.exposure > 0, axis=0)
    left = max(_squares(correction, sums, _bandwidth(correction))[1].sum() / weights.sum(), 0.0)
    if present.min() == 1:
        return float(left)
    variance = np.average(_of_one_way(correction, sums)[0], weights=weights)
    return float(variance - np.average(present, weights=weights) * (variance - left))


def _bandwidth(correction: BiasCorrection) -> float:
    """Return the finest bandwidth that takes in enough subjects to estimate a variance."""
    first = correction.regressions[0]
    enough = min(len(first.scores) / 2, tuning.ENOUGH_FOR_A_VARIANCE)
    ample = [w for w in correction.bandwidths if first.is_even or first.n_present(w) >= enough]
    return min(ample or correction.ladder[:1])


def _squares(
    correction: BiasCorrection, sums: TimeSums, bandwidth: float
) -> tuple[LocalFit, Array]:
    """Return the kernel regression, and each group's squared residuals at each node."""
    regression, curves = correction.regression(sums), correction.curves(correction.residuals.coef)
    fit = regression.fit(bandwidth, curves, exponent=0.5)
    squares = sums.squares - 2 * np.sum(sums.scores * fit.change, axis=1)
    changes = np.sum(sums.group_grams @ fit.change * fit.change, axis=1)
    return fit, squares + regression.exposure * changes


def _of_one_way(correction: BiasCorrection, sums: TimeSums) -> tuple[Array, Array]:
    """Return the variance at each node, and each group's influence on it."""
    bandwidth = _bandwidth(correction)
    fit, squares = _squares(correction, sums, bandwidth)
    # A smoother H takes 2 tr H - tr H'H from the residuals, and varies by tr H'H itself.
    kernel = gaussian(np.eye(1, squares.shape[1])[0], bandwidth, True)
    moves, taken = at_each_node(fit.solver, fit.scores), 2 * kernel[0] / np.sum(kernel**2) - 1
    squares += taken * np.sum(at_each_node(sums.node_grams, moves) * moves, axis=1)
    squares, exposure = (
        gaussian(each, bandwidth, correction.nodes.is_cyclic) for each in (squares, sums.exposure)
    )
    variance = ratio(squares.sum(axis=0), exposure.sum(axis=0)).clip(0)
    influence = ratio(squares - exposure * variance, exposure.sum(axis=0))
    return variance, influence / np.sqrt(1 - 1 / len(influence))
