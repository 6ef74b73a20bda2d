"""The paper's replicates of the coefficients, from per-subject sums."""

from functools import partial

import numpy as np

from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.runner import report_losses, run_batches
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Refit
from skfunc._numerics.arrays import Array
from skfunc._numerics.draws import Draws


def coefficient_shifts(
    sums: SumsModel, kind: type[Scheme], draws: Draws, n_resamples: int, n_usable: int
) -> Array:
    """Return the coefficients of each replicate, with smoothing selected again, less the estimate.

    The loss of all but `n_usable` replicates has been reported already.
    """
    scheme = kind(sums.population()).for_bands(sums.solver.index, sums.fit)
    job = partial(_refit_batch, scheme, sums.solver.refitter(sums.data, sums.fit), draws)
    coefs = np.vstack(run_batches(job, n_resamples, sums.refit_batch_size, "resampling"))
    lost = np.isnan(coefs).any(axis=1)
    if lost.sum() > n_resamples - n_usable:
        report_losses(int(lost.sum()), n_resamples)
    return coefs[~lost] - sums.fit.coef


def _refit_batch(scheme: Scheme, refit: Refit, draws: Draws, replicates: range) -> Array:
    return scheme.refit([refit], draws(replicates))[0][0]
