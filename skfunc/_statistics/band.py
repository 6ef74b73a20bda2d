"""The default band: Student's limits, joint by the largest |t| of a simulated field."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skfunc._numerics.arrays import BLOCK, Array, blocks, ratio
from skfunc._numerics.student import t_quantiles
from skfunc._numerics.workers import with_progress
from skfunc._statistics.estimate import Estimate
from skfunc._statistics.smoothing import least_se, raised, upper_limit_factor
from skfunc._statistics.t_field import (
    MOST_SIMULATED_DF,
    normal_sums,
    simulated_df,
    variances_of,
)

#: Gives normal numbers, (replicates, units), for the units of an estimate.
Normals = Callable[[int], Array]
#: Makes a part of an answer, and what draws for its units. A large answer is never held whole.
Part = Callable[[], tuple[Estimate, Normals]]
#: One field serves values whose 1 / df differ by less than this.
_ALIKE = 0.02


class Limits(NamedTuple):
    centre: Array
    lower: Array
    upper: Array
    se: Array
    df: Array
    #: The critical value of t, before the allowance for skew.
    critical: Array
    #: One less the level at which a limit would touch 0.
    pvalue: Array


class _Margins(NamedTuple):
    """What the limits need to know of each value."""

    centre: Array
    se: Array
    df: Array
    #: The raised standard error, in which the limits are measured.
    unit: Array
    skewness: Array
    bias_bound: Array


def band(parts: Sequence[Part], level: float, joint: bool, n_resamples: int) -> list[Limits]:
    """Return the limits of each part of an answer. Joint ones hold for all parts at once.

    With q the critical value and g the curve's mean skewness, they lie q raised standard errors
    from the centre, and g (2 q² + 1) / 6 more on the side of the long tail. That is the first term
    of the Edgeworth expansion of t (Hall 1992).
    """
    margins = [_margins(make()[0]) for make in parts]
    n_values = sum(len(each.df) for each in margins)
    if not joint or n_values == 1:
        return [_limits(each, (1 - level) / 2, 2 * _tail_at_zero(each)) for each in margins]
    dfs = _dfs_to_simulate(np.concatenate([each.df[each.se > 0] for each in margins]))
    made = with_progress(parts, "simulating") if len(parts) > 1 else parts
    largest = np.max([_largest_t(*make(), dfs, n_resamples) for make in made], axis=0)
    # Each replicate's largest t as a tail probability, the most extreme first.
    logs = np.log(special.stdtr(dfs, -np.sort(largest, axis=0)[::-1]).clip(1e-300))
    rank = n_resamples - min(int(np.ceil((n_resamples + 1) * level - 1e-9)), n_resamples)
    return [_joint_limits(each, logs, dfs, rank, level, n_values) for each in margins]


def _joint_limits(
    margins: _Margins, logs: Array, dfs: Array, rank: int, level: float, n_values: int
) -> Limits:
    """Each value's tail probabilities lie between those of the fields, by its own df."""
    share = np.interp(1 / margins.df, 1 / dfs, np.arange(len(dfs)))

    def tail(ranks: Array | int) -> Array:
        return np.exp((1 - share) * logs[ranks, 0] + share * logs[ranks, -1])

    own, n_beyond = _tail_at_zero(margins), np.zeros(len(share), dtype=np.intp)
    for step in 2 ** np.arange(len(logs).bit_length())[::-1]:
        further = np.minimum(n_beyond + step, len(logs))
        n_beyond = np.where(tail(further - 1) <= own, further, n_beyond)
    pvalue = np.maximum((1 + n_beyond) / (1 + len(logs)), 2 * own)
    # Beyond the most extreme replicate, Bonferroni's bound says more than 1 / (B + 1).
    pvalue = np.where(n_beyond, pvalue, np.minimum(pvalue, 2 * own * n_values))
    return _limits(margins, np.minimum(tail(rank), (1 - level) / 2), pvalue)


def _tail_at_zero(margins: _Margins) -> Array:
    """Return the tail probability of the critical value at which a limit would touch 0."""
    centre, _, df, unit, skewness, bound = margins
    distance = np.abs(centre) - np.where(centre > 0, *bound)
    skew = np.maximum(-np.sign(centre) * skewness, 0)
    room = np.maximum(distance / np.maximum(unit, 1e-100 * np.abs(centre) + 1e-300) - skew / 6, 0)
    return special.stdtr(df, -2 * room / (1 + np.sqrt(1 + 4 * skew * room / 3)))


def _margins(estimate: Estimate) -> _Margins:
    se, df = estimate.as_curves(estimate.seen_se), estimate.as_curves(estimate.df)
    unit = raised(se, upper_limit_factor(df), least_se(se, df)).ravel()
    skewness = np.zeros(len(se))
    if estimate.curve_length > 1:
        influence = estimate.influence
        cubes = ratio(np.einsum("ij,ij,ij->j", *[influence] * 3), estimate.seen_se**3)
        skewness = ratio(estimate.as_curves(cubes).sum(axis=1), np.count_nonzero(se, axis=1))
    return _Margins(
        estimate.centre,
        estimate.se,
        estimate.df,
        np.hypot(unit * estimate.widening, estimate.unseen_se),
        skewness.repeat(estimate.curve_length),
        estimate.bias_bound + np.zeros((2, len(unit))),
    )


def _dfs_to_simulate(df: Array) -> Array:
    """Return whole degrees of freedom on both sides of these, or one if that is near enough."""
    most, fewest = np.ceil(df.max(initial=1) - 1e-6), np.floor(df.min(initial=np.inf) + 1e-6)
    most, fewest = simulated_df(most), simulated_df(fewest)
    return np.array([most, fewest] if 1 / fewest - 1 / most > _ALIKE else [most])


def _largest_t(estimate: Estimate, normals: Normals, dfs: Array, n_resamples: int) -> Array:
    """Return each replicate's largest |t| for each of `dfs`, with its standard errors raised."""
    drawn, largest = normals(n_resamples + MOST_SIMULATED_DF), np.zeros((n_resamples, len(dfs)))
    se, own_df = estimate.as_curves(estimate.seen_se), estimate.as_curves(estimate.df)
    # Each curve gets units of its own, since single precision has a short range.
    scale, mosts = ratio(1.0, se.max(axis=1, keepdims=True)), upper_limit_factor(dfs).tolist()
    for curves in blocks(len(se), estimate.curve_length, BLOCK // 256):
        influence = estimate.as_curves(estimate.influence)[:, curves] * scale[curves]
        seen, df = (se * scale)[curves], own_df[curves]
        known = raised(seen, upper_limit_factor(df), least_se(seen, df))[None].astype(np.float32)
        leasts, found = [least_se(seen, each).astype(np.float32) for each in dfs], []
        for sums in normal_sums(influence.reshape(len(influence), -1), drawn):
            sums = estimate.as_curves(sums)
            units = (
                known if np.isinf(each) else raised(np.sqrt(variances_of(sums**2, each)), *limits)
                for each, *limits in zip(dfs, mosts, leasts, strict=True)
            )
            sizes = np.abs(sums[MOST_SIMULATED_DF:])
            found.append([(sizes / (unit + 1e-30)).max(axis=(1, 2)) for unit in units])
        np.maximum(largest, np.hstack(found).T, out=largest)
    return largest


def _limits(margins: _Margins, tail: Array | float, pvalue: Array) -> Limits:
    centre, se, df, unit, skewness, bound = margins
    critical = t_quantiles(tail, df)
    shift = skewness * (2 * critical**2 + 1) / 6
    lower = centre - (critical + np.maximum(-shift, 0)) * unit - bound[0]
    upper = centre + (critical + np.maximum(shift, 0)) * unit + bound[1]
    return Limits(centre, lower, upper, se, df, critical, pvalue)
