"""Smoothing along time: of curves by a Gaussian kernel, and of their standard errors."""

from collections.abc import Callable

import numpy as np
from scipy import fft, special
from scipy.ndimage import uniform_filter1d

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import Array


def gaussian_smoother(curves: Array, is_cyclic: bool) -> Callable[[float], Array]:
    """Return a function that smooths the last axis, given the kernel's SD in steps.

    The kernel is the discrete Gaussian (Lindeberg 1990), which is positive at any bandwidth. It is
    reflected at the ends, or wrapped round a cycle.
    """
    size = curves.shape[-1]
    spectra = fft.rfft(curves) if is_cyclic else fft.dct(curves)
    decay = 1 - np.cos(np.arange(spectra.shape[-1]) * np.pi * (1 + is_cyclic) / size)

    def smoothed(bandwidth: float) -> Array:
        if not bandwidth:
            return curves
        kept = spectra * np.exp(-(bandwidth**2) * decay)
        return fft.irfft(kept, size) if is_cyclic else fft.idct(kept)

    return smoothed


def gaussian(curves: Array, bandwidth: float, is_cyclic: bool) -> Array:
    return gaussian_smoother(curves, is_cyclic)(bandwidth) if bandwidth else curves


def neighbours_mean(se: Array) -> Array:
    """Return the running mean along the last axis, over the usual share of the curve."""
    size = max(int(tuning.NEIGHBOURHOOD * se.shape[-1]) | 1, 3)
    return uniform_filter1d(se, size, axis=-1)


def upper_limit_factor(df: Array | float) -> Array:
    """Return the ratio of a standard error's upper confidence limit to itself."""
    distinct, place = np.unique(np.minimum(df, 1e9), return_inverse=True)
    factors = np.sqrt(distinct / special.chdtri(distinct, tuning.LEVEL_OF_RAISE))
    return factors[place].reshape(np.shape(df))


def least_se(se: Array, df: Array | float) -> Array:
    """Return a floor for curves of standard errors, from their medians.

    A few subjects may all lie at a floor or a ceiling for a stretch, though others would not.
    """
    return np.median(se, axis=-1, keepdims=True) * np.minimum(tuning.DF_OF_FLOOR / df, 1.0)


def raised(se: Array, most: Array | float, least: Array | float = 0.0) -> Array:
    """Raise curves of standard errors to their neighbours' mean, by the factor `most` at most.

    This is variance smoothing, as in the pseudo-t of Nichols and Holmes (2002), but only upwards.
    A standard error of 0 has no confidence limit, and takes its neighbours' mean in full.
    """
    if se.shape[-1] == 1:
        return se
    near = neighbours_mean(se)
    np.minimum(near, most * se, out=near, where=se > 0)
    np.maximum(near, se, out=near)
    return np.maximum(near, least, out=near)
