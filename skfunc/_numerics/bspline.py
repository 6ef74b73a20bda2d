"""One margin of a spline: cubic B-splines on equally spaced knots, and their penalty."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

DEGREE = 3


@dataclass(frozen=True)
class Margin(Stored, record="margin"):
    """A basis on [low, high]. It wraps round if periodic, else goes on as a straight line."""

    low: float
    high: float
    size: int
    periodic: bool = False

    def basis(self, values: Array) -> Array:
        n_intervals = self.size if self.periodic else self.size - DEGREE
        position = (values - self.low) / (self.high - self.low) * n_intervals
        splines = _unit_splines(n_intervals)
        if self.periodic:
            basis = splines(position % n_intervals)
            basis[:, :DEGREE] += basis[:, self.size :]
            return basis[:, : self.size]
        inside = np.clip(position, 0, n_intervals)
        basis = splines(inside)
        beyond = position != inside
        if beyond.any():
            basis[beyond] += (position - inside)[beyond, None] * splines(inside[beyond], nu=1)
        return basis

    def is_outside(self, values: Array) -> Array:
        slack = 1e-9 * (self.high - self.low)
        beyond = (values < self.low - slack) | (values > self.high + slack)
        return beyond & (not self.periodic)

    @property
    def rotation(self) -> Array:
        """Coefficients of the functions in which the penalty is diagonal.

        The first function is 1. Unless periodic, the second is the straight line `self.line`.
        """
        return _eigenbasis(self.size, self.periodic)[0]

    @property
    def roughness(self) -> Array:
        """Eigenvalues of the second-difference penalty, in the order of `rotation`."""
        return _eigenbasis(self.size, self.periodic)[1]

    @property
    def line(self) -> tuple[float, float]:
        """Centre and scale of the unpenalized line, (x - centre) / scale."""
        knot_spacing = (self.high - self.low) / (self.size - DEGREE)
        return (self.low + self.high) / 2, knot_spacing * float(np.arange(self.size).std())


@lru_cache(maxsize=32)
def _unit_splines(n_intervals: int) -> BSpline:
    knots = np.arange(-DEGREE, n_intervals + DEGREE + 1, dtype=float)
    return BSpline(knots, np.eye(n_intervals + DEGREE), DEGREE)


@lru_cache(maxsize=32)
def _eigenbasis(size: int, periodic: bool) -> tuple[Array, Array]:
    identity = np.eye(size)
    if periodic:
        differences = np.roll(identity, 1, axis=1) - 2 * identity + np.roll(identity, -1, axis=1)
        smooth = np.ones((size, 1))
    else:
        differences = np.diff(identity, 2, axis=0)
        index = np.arange(size)
        smooth = np.column_stack([np.ones(size), (index - index.mean()) / index.std()])
    # The unpenalized functions are set exactly, so that terms can recognise what they share.
    complement = null_space(smooth.T)
    _, singular_values, directions = np.linalg.svd(differences @ complement, full_matrices=False)
    rough = complement @ directions[::-1].T * np.sqrt(size)
    roughness = np.concatenate([np.zeros(smooth.shape[1]), singular_values[::-1] ** 2])
    return np.hstack([smooth, rough]), roughness
