"""Newton's method in log lambda, over a batch of problems."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import diagonal, matvec, transposed
from skfunc._numerics.workers import with_progress

_TOLERANCE = 1e-2
_LONGEST_STEP = 4.0
_MAX_ITERATIONS = 100


class Evaluation(NamedTuple):
    """A criterion, on the scale of a deviance, and the fit; derivatives are in log lambda."""

    value: Array
    gradient: Array
    hessian: Array
    coef: Array
    coef_slope: Array
    rounding: Array


#: Evaluates the listed problems of a batch, each at its own log lambdas.
Criterion = Callable[[Array, Array], Evaluation]


@dataclass(frozen=True, eq=False)
class SearchBounds:
    """Bounds on log lambda, and the inner range outside which the criterion is nearly flat."""

    lower: Array
    inner_lower: Array
    inner_upper: Array
    upper: Array


class Minimum(NamedTuple):
    value: Array
    log_lambda: Array
    coef: Array


def minimize(criterion: Criterion, problems: Array, start: Array, bounds: SearchBounds) -> Minimum:
    """Descend from each start, halving any step that does not lower the criterion."""
    position = start.copy()
    best = criterion(problems, position)
    step = _step(best, position, bounds)
    for _ in with_progress(iter(range(_MAX_ITERATIONS)), "smoothing"):
        step[_outrun(best, step, position, problems)] = 0.0
        moving = np.flatnonzero(np.abs(step).max(axis=1) > _TOLERANCE)
        if not len(moving):
            break
        proposal = position[moving] + step[moving]
        trial = criterion(problems[moving], proposal)
        lower = trial.value <= best.value[moving] + best.rounding[moving]
        accepted = moving[lower]
        position[accepted] = proposal[lower]
        for kept, new in zip(best, trial, strict=True):
            kept[accepted] = new[lower]
        step[moving] = np.where(lower[:, None], _step(trial, proposal, bounds), step[moving] / 2)
    # The last step is so short that the fit can follow it to first order.
    step[np.abs(step).max(axis=1) > _TOLERANCE] = 0.0
    coef = best.coef + matvec(transposed(best.coef_slope), step)
    return Minimum(np.where(np.isnan(best.value), np.inf, best.value), position + step, coef)


def _outrun(at: Evaluation, step: Array, position: Array, problems: Array) -> Array:
    """Flag descents that cannot catch their problem's leader, or are heading for its place."""
    order = np.lexsort((at.value, problems))
    leader = order[np.searchsorted(problems[order], problems)]
    # On a quadratic, the full step lowers the value by half of -gradient @ step. A descent is
    # hopeless if four times that, and a margin, would still leave it above the leader.
    hopeless = at.value + 2 * row_dot(at.gradient, step) - 0.25 > at.value[leader]
    goal = position + step
    following = np.abs(goal - goal[leader]).max(axis=1) < 0.5
    return (hopeless | following) & (leader != np.arange(len(leader)))


def _step(at: Evaluation, position: Array, bounds: SearchBounds) -> Array:
    gradient, hessian = np.nan_to_num(at.gradient), np.nan_to_num(at.hessian)
    blocked = np.where(gradient > 0, position < bounds.lower + 1e-9, position > bounds.upper - 1e-9)
    free = ~blocked & (np.abs(gradient) > 1e-10)
    gradient = gradient * free
    curvature = diagonal(hessian)
    # Curvatures differ by many orders of magnitude between a flat end and the interior.
    scale = free / np.sqrt(np.maximum(np.abs(curvature), np.abs(gradient) / _LONGEST_STEP) + 1e-30)
    values, vectors = np.linalg.eigh(hessian * scale[:, :, None] * scale[:, None, :])
    rotated = matvec(transposed(vectors), gradient * scale) / np.maximum(np.abs(values), 1e-4)
    step = -scale * matvec(vectors, rotated)
    step /= np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
    target = position + step

    # On a flat end the criterion is c + a exp(-|log lambda|), where Newton's steps are all of
    # length 1. Cross it at once: outwards to the bound, or inwards to the inner range.
    flat = free & (np.abs(np.abs(curvature) - np.abs(gradient)) < 0.1 * np.abs(gradient))
    outwards = flat & (curvature > 0) & (np.abs(gradient) < 0.05)
    target = np.where(outwards, np.where(gradient > 0, bounds.lower, bounds.upper), target)
    inwards = flat & (curvature < 0)
    target = np.where(inwards & (gradient > 0), np.minimum(target, bounds.inner_upper), target)
    target = np.where(inwards & (gradient < 0), np.maximum(target, bounds.inner_lower), target)
    return np.clip(target, bounds.lower, bounds.upper) - position
