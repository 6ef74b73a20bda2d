"""The limits of a band, from replicates that each have their own standard errors."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfunc._fit.linear_maps import LinearMap
from skfunc._inference.bands.critical import PART, Offsets, critical_value
from skfunc._numerics.arrays import BLOCK, CACHE, Array
from skfunc._resampling.draws import Draws
from skfunc._resampling.runner import Runner
from skfunc._resampling.studentizer import Roots, Studentizer

#: A long curve's critical value comes from times at which its errors differ by about this angle.
#: The largest t then falls short by a few parts in a thousand, well under its Monte Carlo error.
_ANGLE = 0.1
_FEWEST_TO_THIN = 4096


def squared_t(
    studentizer: Studentizer, draws: Draws, parts: list[LinearMap], joint: bool, replicates: range
) -> Array:
    shift, covariance = studentizer(draws, replicates)
    results = []
    for part in parts:
        squared = part.values(shift)
        variance = (
            covariance.variances(part)
            if isinstance(covariance, Roots)
            else part.variances(covariance)
        )
        np.square(squared, out=squared)
        with np.errstate(over="ignore"):
            squared /= np.maximum(variance, np.finfo(float).tiny, out=variance)
        results.append(squared.max(axis=1, keepdims=True) if joint else squared)
    return np.max(results, axis=0)[:, 0] if joint else np.hstack(results)


def standard_errors(linear_map: LinearMap, covariance: Array) -> Array:
    variances = [part.variances(covariance[None])[0] for part in linear_map.split(BLOCK)]
    return np.sqrt(np.maximum(np.concatenate(variances), 0.0))


def studentized_offsets(
    linear_map: LinearMap,
    studentizer: Studentizer,
    level: float,
    joint: bool,
    draws: Draws,
    runner: Runner,
    batch_size: int,
    may_thin: bool,
) -> Offsets:
    """Return symmetric bootstrap-t limits."""
    se = standard_errors(linear_map, studentizer.covariance)
    studentizer, linear_map = studentizer.focused(linear_map)
    thinning = None
    if may_thin and len(linear_map) > _FEWEST_TO_THIN:
        thinning = _Thinning.of(linear_map, studentizer.covariance, se)
        linear_map = linear_map if thinning is None else linear_map.along(thinning.selection)
    # Pointwise quantiles need every replicate at once, so a large linear_map takes several passes.
    passes = (
        [list(linear_map.split(PART))]
        if joint
        else _passes(linear_map, CACHE // runner.n_resamples)
    )
    run = partial(
        runner.stack, batch_size=studentizer.batch_size or batch_size, label="studentizing"
    )
    jobs = (partial(squared_t, studentizer, draws, parts, joint) for parts in passes)
    critical = np.sqrt(np.hstack([critical_value(run(job), level) for job in jobs]))
    if thinning is not None and not joint:
        critical = thinning.interpolated(critical)
    critical *= studentizer.widening
    half_width = np.multiply(critical, se, out=np.zeros_like(se), where=se > 0)
    return Offsets(-half_width, half_width, se)


def _passes(linear_map: LinearMap, capacity: int) -> list[list[LinearMap]]:
    passes: list[list[LinearMap]] = [[]]
    for part in linear_map.split(max(1, min(PART, capacity))):
        if passes[-1] and sum(map(len, passes[-1])) + len(part) > capacity:
            passes.append([])
        passes[-1].append(part)
    return passes


class _Thinning(NamedTuple):
    """Some of the times of curves whose errors hardly change from one time to the next."""

    kept: Array
    #: How far the errors have turned by each time, in the curve where they turn fastest.
    angles: Array

    @classmethod
    def of(cls, linear_map: LinearMap, covariance: Array, se: Array) -> "_Thinning | None":
        n_times = linear_map.curve_length
        if n_times < 3 or not (se > 1e-7 * se.max()).all():
            return None
        differences = sparse.csr_array(
            sparse.eye_array(n_times - 1, n_times, k=1) - sparse.eye_array(n_times - 1, n_times)
        )
        apart = standard_errors(linear_map.along(differences), covariance).reshape(-1, n_times - 1)
        se = se.reshape(-1, n_times)
        squared = np.maximum(apart**2 - np.diff(se) ** 2, 0.0) / (se[:, 1:] * se[:, :-1])
        angles = np.append(0.0, np.cumsum(np.sqrt(squared.max(axis=0)) + 1e-9))
        # Both ends of a jump are kept.
        crossed = np.flatnonzero(np.diff(angles // _ANGLE))
        is_jump = np.diff(angles)[crossed] > _ANGLE / 2
        kept = np.unique([0, *crossed, *(crossed[is_jump] + 1), n_times - 1])
        return cls(kept, angles) if 2 * len(kept) <= n_times else None

    @property
    def selection(self) -> sparse.csr_array:
        return sparse.eye_array(len(self.angles), format="csr")[self.kept]

    def interpolated(self, values: Array) -> Array:
        rows = values.reshape(-1, len(self.kept))
        return np.concatenate([np.interp(self.angles, self.angles[self.kept], row) for row in rows])
