"""Families of responses, each with its canonical link. Their variance only weights the points."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skfunc._numerics.arrays import Array

#: Beyond this, a link's mean is 0 or 1 to rounding, or so large that squares would overflow.
_LINK_LIMITS = {"binomial": (-30.0, 30.0), "poisson": (-100.0, 100.0)}


class Family:
    """The Gaussian family, with the identity link."""

    name, link_name, is_generalized = "gaussian", "identity", False
    lowest, highest = -np.inf, np.inf

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, link: Array) -> Array:
        return link

    def variance(self, mean: Array) -> Array:
        """Return the variance function, which is also the slope of the mean along the link."""
        return np.ones_like(mean)

    def with_pseudo_events(self, values: Array, rate: float) -> Array:
        """Add `rate` events, and as many non-events, to each observation."""
        return values

    def squared_curvature(self, variance: float) -> float:
        """Return (m'' / m')², where the mean m has the slope `variance` along the link."""
        return 0.0

    def inside(self, mean: Array) -> Array:
        """Move means off the ends of their range."""
        return np.clip(mean, *self.mean(np.array([-np.inf, np.inf])))


class Binomial(Family):
    name, link_name, is_generalized = "binomial", "logit", True
    lowest, highest = 0.0, 1.0

    def link(self, mean: Array) -> Array:
        return special.logit(mean)

    def mean(self, link: Array) -> Array:
        # NumPy's exp is vectorised, which makes this faster than scipy.special.expit.
        return 1 / (1 + np.exp(-np.clip(link, *_LINK_LIMITS[self.name])))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def squared_curvature(self, variance: float) -> float:
        return 1 - 4 * variance

    def with_pseudo_events(self, values: Array, rate: float) -> Array:
        return (values + rate) / (1 + 2 * rate)


class Poisson(Family):
    name, link_name, is_generalized = "poisson", "log", True
    lowest = 0.0

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, link: Array) -> Array:
        return np.exp(np.clip(link, *_LINK_LIMITS[self.name]))

    def variance(self, mean: Array) -> Array:
        return mean

    def squared_curvature(self, variance: float) -> float:
        return 1.0

    def with_pseudo_events(self, values: Array, rate: float) -> Array:
        return values + rate


FAMILIES = {family.name: family for family in (Family(), Binomial(), Poisson())}
GAUSSIAN = FAMILIES["gaussian"]


class Working(NamedTuple):
    """One step of iteratively reweighted least squares, from a fit with coefficients `coef`."""

    family: Family
    coef: Array | None
    #: Pseudo-events per observation.
    rate: float = 0.0
    #: Without `coef`, the step starts half way between each value and this one.
    typical: float = 0.5
    #: Whether the fit has yet to see the pseudo-events, and so may be at the end of its range.
    is_extreme: bool = False

    def __call__(self, values: Array, link: Array) -> tuple[Array, Array]:
        """Return the working weights, and the working response times them; NaN stays NaN there."""
        family = self.family
        mean = (
            (np.nan_to_num(values) + self.typical) / 2 if self.coef is None else family.mean(link)
        )
        if self.is_extreme:
            mean = family.with_pseudo_events(mean, self.rate)
        if self.coef is None or self.is_extreme:
            link = family.link(mean)
        weights = family.variance(mean)
        weighted = weights * link
        weighted += family.with_pseudo_events(values, self.rate) if self.rate else values
        weighted -= mean
        return weights, weighted
