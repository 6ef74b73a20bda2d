"""The mean of t² over many values, as a test of their all being 0."""

from functools import partial

import numpy as np

from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.sums_model import SumsModel
from skfunc._inference.bands.bootstrap_t import squared_t, standard_errors
from skfunc._numerics.arrays import BLOCK, Array
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner
from skfunc._resampling.studentizer import Studentizer


def mean_squared_t(
    values: Array,
    linear_map: LinearMap,
    weights: Array,
    sums: SumsModel,
    studentizer: Studentizer,
    draws: Draws,
    runner: Runner,
    share_of_widening: float = 1.0,
) -> tuple[float, Array]:
    """Return the statistic and its replicates; `linear_map` gives the `values` from the fit."""
    se = standard_errors(linear_map, sums.floored(studentizer.covariance))
    # Where the map is zero but for rounding, t is meaningless.
    weights = weights * (se > 1e-7 * se.max())
    weights = weights / (weights.sum() or 1.0)
    statistic = weights @ np.divide(values, se, out=np.zeros_like(se), where=weights > 0) ** 2
    widening = studentizer.widening**share_of_widening * sums.widening(studentizer.covariance)
    studentizer, linear_map = studentizer.focused(linear_map)
    job = partial(_replicates, studentizer, draws, list(linear_map.split(BLOCK)), weights)
    replicates = runner.stack(
        job, studentizer.batch_size or sums.studentizing_batch_size, "testing"
    )
    return float(statistic), replicates * widening**2


def _replicates(
    studentizer: Studentizer,
    draws: Draws,
    parts: list[LinearMap],
    weights: Array,
    replicates: range,
) -> Array:
    return (
        squared_t(studentizer, draws, parts, False, replicates)[:, weights > 0]
        @ weights[weights > 0]
    )
