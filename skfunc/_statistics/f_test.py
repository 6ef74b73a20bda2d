"""The F test of a few numbers, and p-values that allow for a whole table of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skfunc._numerics.arrays import Array
from skfunc._statistics.estimate import Estimate


class FTest(NamedTuple):
    F: float
    df_num: float
    df_den: float
    pvalue: float


def f_test(estimate: Estimate, weights: Array, design_df: tuple[int, float, float]) -> FTest:
    """Test that weighted values are all 0, by the ANOVA-type statistic (Brunner et al. 1997).

    It is their sum of squares over that of their standard errors. One contrast gets its own t-test.
    Several get Huynh and Feldt's correction of the df that they would have under like errors.
    """
    rank, like_num, like_den = design_df
    rows, sizes = estimate.influence * np.sqrt(weights), np.abs(estimate.centre)
    bounds = np.where(estimate.centre > 0, *(estimate.bias_bound + np.zeros((2, len(sizes)))))
    variances = weights * ((estimate.seen_se * estimate.widening) ** 2 + estimate.unseen_se**2)
    if not variances.any() or not rows.any():
        return (
            FTest(np.inf, rank, like_den, 0.0)
            if np.any(sizes > 5 * estimate.se)
            else FTest(0.0, rank, like_den, 1.0)
        )
    ratio = float(weights @ np.maximum(sizes - bounds, 0) ** 2 / variances.sum())
    df_num, df_den = 1.0, float(variances.sum() / np.sum(variances / estimate.df))
    if rank > 1:
        covariance = rows.T @ rows
        seen, each = np.trace(covariance) ** 2 / np.sum(covariance**2), like_den / like_num
        each = min(each, df_den)
        df_num = float(
            np.clip(((each + 1) * seen - 2) / max(each - seen, 1e-9), seen, max(like_num, seen))
        )
        df_den = df_num * each
    return FTest(ratio, df_num, df_den, float(special.fdtrc(df_num, df_den, ratio)))


def adjusted(pvalues: Array, replicates: Sequence[Array]) -> Array:
    """Adjust by the step-down minimum p (Westfall and Young 1993), and at most as Holm does.

    `replicates` has each row's statistic in the same draws under the null.
    """
    order = np.argsort(pvalues, kind="stable")
    simulated = stats.rankdata(-np.array(replicates)[order], axis=1) / (len(replicates[0]) + 1)
    smallest = np.minimum.accumulate(simulated[::-1])[::-1]
    own, n_left = pvalues[order], np.arange(len(order), 0, -1)
    # Replicates cannot tell p-values below their own step, so those get Holm's factor.
    floor = np.maximum(own, 20 / (len(replicates[0]) + 1))
    factors = np.mean(smallest <= floor[:, None], axis=1) / np.mean(
        simulated <= floor[:, None], axis=1
    )
    found = np.empty(len(order))
    found[order] = np.maximum.accumulate(
        own * np.where(own < floor, n_left, factors.clip(1, n_left))
    )
    return found.clip(max=1.0)
