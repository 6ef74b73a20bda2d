"""The default band and test for complete curves on a grid, written out from docs/method.md.

It shares no code with the package, and uses matrices of the size of the data. X has a row for each
curve, Y a column for each time, and `groups` numbers the subjects from 0.
"""

from itertools import pairwise, product

import numpy as np
from scipy import special, stats

SCALES = (0.005, 0.02, 0.08, 0.32)


def restorer(X, groups):
    """Return the block-diagonal matrix (I - Hᵢᵢ)^(-1/2) of CR2, and each subject's leverage."""
    hat, matrix, leverage = X @ np.linalg.pinv(X), np.zeros((len(X), len(X))), []
    for subject in range(groups.max() + 1):
        block = np.ix_(groups == subject, groups == subject)
        values, vectors = np.linalg.eigh(hat[block])
        matrix[block] = vectors / np.sqrt(1 - values) @ vectors.T
        leverage.append(values[-1])
    return matrix, np.array(leverage)


def members(groups):
    return 1.0 * (np.arange(groups.max() + 1)[:, None] == groups)


def record(X, Y, groups, contrast, classes=None):
    """Return a contrast's curve, the subjects' influence on it, and its degrees of freedom."""
    weights, (matrix, leverage) = contrast @ np.linalg.pinv(X), restorer(X, groups)
    residuals = matrix @ (Y - X @ np.linalg.lstsq(X, Y, rcond=None)[0])
    influence = members(groups) * weights @ residuals
    shares = members(groups) @ weights**2
    if classes is not None:
        seen = np.mean(influence**2 / np.sum(influence**2, axis=0), axis=1)
        shares *= (np.bincount(classes, seen) / np.bincount(classes, shares))[classes]
    return weights @ Y, influence, shares.sum() ** 2 / np.sum(shares**2 / (1 - leverage))


def raised(se, df, observed):
    reach = max(se.shape[-1] // 5 // 2, 1)
    padded = np.pad(se, [(0, 0)] * (se.ndim - 1) + [(reach, reach)], "symmetric")
    near = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, -1).mean(axis=-1)
    bounded = np.clip(near, se, se * np.sqrt(df / stats.chi2.ppf(0.01, df)))
    return np.maximum(bounded, np.median(observed) * min(2 / df, 1))


def limits(centre, influence, df, rng, level=0.95, count=20_000):
    """Return the joint band. Each replicate of the t field has its own sums for its variance."""
    se, tails = np.linalg.norm(influence, axis=0), {}
    for whole in [np.inf] if df > 30 else sorted({np.ceil(df - 1e-6), np.floor(df + 1e-6)})[::-1]:
        largest = []
        for _ in range(count // 1000):
            sums = rng.normal(size=(1 + int(min(whole, 30)), 1000, len(influence))) @ influence
            spread = se if df > 30 else np.sqrt(np.mean(sums[1:] ** 2, axis=0))
            largest += list(
                np.max(np.abs(sums[0]) / raised(spread, min(whole, df + 1), se), axis=1)
            )
        tails[1 / whole] = stats.t.logsf(np.quantile(largest, level), whole)
    tail = np.exp(np.interp(1 / df, list(tails), list(tails.values())))
    q = stats.t.isf(min(tail, (1 - level) / 2), df)
    shift = np.mean(np.sum((influence / se) ** 3, axis=0)) * (2 * q**2 + 1) / 6
    below, above = ((q + max(side * shift, 0)) * raised(se, df, se) for side in (-1, 1))
    return centre - below, centre + above


def kernel(size, bandwidth):
    """Return the discrete Gaussian smoother, reflected at both ends."""
    lags = np.arange(size)[:, None] - np.arange(size)
    mirrored = np.arange(size)[:, None] + np.arange(size) + 1
    images = [each + 2 * size * k for each in (lags, mirrored) for k in range(-3, 4)]
    return sum(special.ive(np.abs(each), bandwidth**2) for each in images)


def filters(size):
    """Return the matrix of each copy, with a row for each time at which it is looked at."""
    smooth = {scale: kernel(size, scale * size) for scale in SCALES}
    copies = [(smooth[SCALES[-1]], SCALES[-1])]
    copies += [(smooth[a] - smooth[b], a) for a, b in pairwise(SCALES)]

    def times(scale):
        return np.unique(np.linspace(0, size - 1, min(size, int(np.ceil(2 / scale)))).round())

    return [np.eye(size), *(matrix[times(scale).astype(int)] for matrix, scale in copies)]


def f_statistics(X, Y, groups, tested, signs, copies):
    """Return the largest and the mean F of each copy, for the data and then each row of signs."""
    null = np.delete(X, tested, axis=1)
    less_null = np.eye(len(X)) - null @ np.linalg.pinv(null)
    directions = np.linalg.qr(less_null @ X[:, tested])[0].T
    to_residuals = restorer(X, groups)[0] @ (np.eye(len(X)) - X @ np.linalg.pinv(X))
    to_influence = ((members(groups)[:, None] * directions) @ to_residuals).reshape(-1, len(X))
    flips, found = np.vstack([np.ones(groups.max() + 1), signs])[:, None, groups], []
    for copy in copies:
        curves = less_null @ Y @ copy.T
        top, bottom = (
            np.sum((flips * a @ curves) ** 2, axis=1) for a in (directions, to_influence)
        )
        found += [np.max(top / bottom, axis=1), np.mean(top / bottom, axis=1)]
    return np.column_stack(found)


def exact_test(X, Y, groups, tested):
    """Return the statistic and its p-value, from all signs of the subjects."""
    signs = [(1, *rest) for rest in product([1, -1], repeat=groups.max())][1:]
    found = f_statistics(X, Y, groups, tested, np.array(signs), filters(Y.shape[1]))
    statistics = -stats.norm.logsf(stats.zscore(found)).mean(axis=1)
    return statistics[0], np.mean(statistics >= statistics[0] * (1 - 1e-9))
