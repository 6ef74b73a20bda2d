"""One margin of a spline: cubic B-splines, and their penalty."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

DEGREE = 3
_MOST_UNEVEN = 8


@dataclass(frozen=True)
class Margin(Stored, record="margin"):
    """A basis on [low, high]. It wraps round if periodic, else goes on as a straight line."""

    low: float
    high: float
    size: int
    periodic: bool = False
    #: Evenly spaced quantiles of the values, if the knots follow those and are not equally spaced.
    quantiles: tuple[float, ...] = ()

    @cached_property
    def _knots(self) -> tuple[float, ...]:
        """The knots in units of their mean spacing, from 0 at `low`. They go on past both ends."""
        n_intervals = self.size if self.periodic else self.size - DEGREE
        inner = np.arange(n_intervals + 1.0)
        if self.quantiles:
            places = (np.array(self.quantiles) - self.low) / (self.high - self.low) * n_intervals
            inner = np.interp(inner, np.linspace(0, n_intervals, len(places)), places)
        steps, beyond = np.diff(inner), np.arange(1, DEGREE + 1)
        return (*(-steps[0] * beyond[::-1]), *inner, *(inner[-1] + steps[-1] * beyond))

    def basis(self, values: Array) -> Array:
        n_intervals = self.size if self.periodic else self.size - DEGREE
        position = (values - self.low) / (self.high - self.low) * n_intervals
        splines = _splines(self._knots)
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
        return _eigenbasis(self._knots, self.periodic)[0]

    @property
    def roughness(self) -> Array:
        """Eigenvalues of the second-difference penalty, in the order of `rotation`."""
        return _eigenbasis(self._knots, self.periodic)[1]

    @property
    def line(self) -> tuple[float, float]:
        """Centre and scale of the unpenalized line, (x - centre) / scale."""
        knot_spacing = (self.high - self.low) / (self.size - DEGREE)
        sites = _sites(self._knots)
        centre = (
            self.low + knot_spacing * sites.mean() if self.quantiles else (self.low + self.high) / 2
        )
        return float(centre), knot_spacing * float(sites.std())


@lru_cache(maxsize=32)
def _splines(knots: tuple[float, ...]) -> BSpline:
    return BSpline(np.array(knots), np.eye(len(knots) - DEGREE - 1), DEGREE)


def _sites(knots: tuple[float, ...]) -> Array:
    """Return the Greville abscissae, which are the coefficients of a straight line."""
    return np.lib.stride_tricks.sliding_window_view(knots[1:-1], DEGREE).sum(axis=1) / DEGREE


@lru_cache(maxsize=32)
def _eigenbasis(knots: tuple[float, ...], periodic: bool) -> tuple[Array, Array]:
    size = len(knots) - DEGREE - 1 - DEGREE * periodic
    identity = np.eye(size)
    if periodic:
        differences = np.roll(identity, 1, axis=1) - 2 * identity + np.roll(identity, -1, axis=1)
        smooth = np.ones((size, 1))
    else:
        # Divided differences leave a line free on any knots. On even ones they are the plain ones.
        sites = _sites(knots)
        differences = np.diff(np.diff(identity, axis=0) / np.diff(sites)[:, None], axis=0)
        differences *= -2 / np.diag(differences, 1)[:, None]
        smooth = np.column_stack([np.ones(size), (sites - sites.mean()) / sites.std()])
    # The unpenalized functions are set exactly, so that terms can recognise what they share.
    complement = null_space(smooth.T)
    _, singular_values, directions = np.linalg.svd(differences @ complement, full_matrices=False)
    rough = complement @ directions[::-1].T * np.sqrt(size)
    roughness = np.concatenate([np.zeros(smooth.shape[1]), singular_values[::-1] ** 2])
    return np.hstack([smooth, rough]), roughness


def are_uneven_doses(distinct: Array) -> bool:
    """Say whether a few rising values need a knot each: one gap is under half the mean."""
    gaps = np.diff(distinct)
    return bool(2 < len(distinct) <= _MOST_UNEVEN and gaps.min() < gaps.mean() / 2)
