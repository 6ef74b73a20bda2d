"""How much single curves vary about their mean at each time."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.time_sums import TimeSums
from skfunc._engines.sums.bias_correction import BiasCorrection
from skfunc._engines.sums.local_regression import at_each_node
from skfunc._numerics.arrays import Array, ratio
from skfunc._questions.standardized import ResidualVariance
from skfunc._statistics.smoothing import gaussian, neighbours_mean


def residual_variance(correction: BiasCorrection) -> ResidualVariance:
    """Take residuals from a kernel regression, so that they hold no basis's bias."""
    bandwidth = _bandwidth(correction)
    ways = [_KernelResiduals(correction, s, bandwidth) for s in correction.residuals.plain_sums]
    variances, influences = zip(*(each.variance() for each in ways), strict=True)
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
    residuals = _KernelResiduals(correction, sums, _bandwidth(correction))
    left = max(residuals.squares.sum() / weights.sum(), 0.0)
    if present.min() == 1:
        return float(left)
    variance = np.average(residuals.variance()[0], weights=weights)
    return float(variance - np.average(present, weights=weights) * (variance - left))


def _bandwidth(correction: BiasCorrection) -> float:
    """Return the finest bandwidth that takes in enough subjects to estimate a variance."""
    first = correction.regressions[0]
    enough = min(len(first.scores) / 2, tuning.ENOUGH_FOR_A_VARIANCE)
    ample = [w for w in correction.bandwidths if first.is_even or first.n_present(w) >= enough]
    return min(ample or correction.ladder[:1])


class _KernelResiduals:
    """What a kernel regression leaves, by the groups of one way."""

    def __init__(self, correction: BiasCorrection, sums: TimeSums, bandwidth: float) -> None:
        self._sums, self._bandwidth, self._is_cyclic = sums, bandwidth, correction.nodes.is_cyclic
        regression = correction.regression(sums)
        curves = correction.curves(correction.residuals.coef)
        self._fit = fit = regression.fit(bandwidth, curves, exponent=0.5)
        squares = sums.squares - 2 * np.sum(sums.scores * fit.change, axis=1)
        changes = np.sum(sums.group_grams @ fit.change * fit.change, axis=1)
        #: Each group's squared residuals at each node.
        self.squares = squares + regression.exposure * changes

    def variance(self) -> tuple[Array, Array]:
        """Return the variance at each node, and each group's influence on it."""
        fit, sums, bandwidth = self._fit, self._sums, self._bandwidth
        # A smoother H takes 2 tr H - tr H'H from the residuals, and varies by tr H'H itself.
        kernel = gaussian(np.eye(1, self.squares.shape[1])[0], bandwidth, True)
        moves, taken = at_each_node(fit.solver, fit.scores), 2 * kernel[0] / np.sum(kernel**2) - 1
        varied = np.sum(at_each_node(sums.node_grams, moves) * moves, axis=1)
        squares, exposure = (
            gaussian(each, bandwidth, self._is_cyclic)
            for each in (self.squares + taken * varied, sums.exposure)
        )
        variance = ratio(squares.sum(axis=0), exposure.sum(axis=0)).clip(0)
        influence = ratio(squares - exposure * variance, exposure.sum(axis=0))
        return variance, influence / np.sqrt(1 - 1 / len(influence))
