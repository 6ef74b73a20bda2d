"""Families of responses, each with its canonical link. Their variance only weights the points."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skfunc._numerics.arrays import Array
from skfunc._storage import Stored


class Family(Stored, record="gaussian"):
    """The Gaussian family, with the identity link."""

    name = "gaussian"
    lowest, highest = -np.inf, np.inf
    #: Whether the mean is the link itself, so that one least-squares fit is the whole fit.
    is_identity = True
    #: The words for the link's scale before a label and after it, and for a scaled residual.
    link_prefix, link_note, residual_name = "", "", "residual"
    #: The words for what the response must hold, and for data that leave the link infinite.
    valid_values, separated = "", ""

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

    def bend(self, mean: Array) -> Array:
        """Return the slope of the variance function."""
        return np.zeros_like(mean)

    def inside(self, mean: Array) -> Array:
        """Move means off the ends of their range."""
        return np.clip(mean, *self.mean(np.array([-np.inf, np.inf])))

    def residual_weights(self, given: Array) -> Array:
        """Return the weights of squared residuals. Unlike trials, these are only ratios."""
        return given / given.mean()


class _Events(Family):
    """What the families that count events share."""

    is_identity, residual_name = False, "Pearson residual"

    def residual_weights(self, given: Array) -> Array:
        return given


class Binomial(_Events, record="binomial"):
    name, link_prefix, link_note = "binomial", "logit ", " (logit scale)"
    valid_values = "0 and 1, or proportions with the numbers of trials as sample_weight"
    separated = "no events, or nothing but events"
    lowest, highest = 0.0, 1.0

    def link(self, mean: Array) -> Array:
        return special.logit(mean)

    def mean(self, link: Array) -> Array:
        # NumPy's exp is vectorised, which makes this faster than scipy.special.expit.
        # Beyond the limits the mean is 0 or 1 to rounding.
        return 1 / (1 + np.exp(-np.clip(link, -30.0, 30.0)))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def bend(self, mean: Array) -> Array:
        return 1 - 2 * mean

    def squared_curvature(self, variance: float) -> float:
        return 1 - 4 * variance

    def with_pseudo_events(self, values: Array, rate: float) -> Array:
        return (values + rate) / (1 + 2 * rate)


class Poisson(_Events, record="poisson"):
    name, link_prefix, link_note = "poisson", "log ", " (log scale)"
    valid_values, separated = "counts, or rates with the exposures as sample_weight", "no events"
    lowest = 0.0

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, link: Array) -> Array:
        # Beyond the limits, squares of the mean would overflow.
        return np.exp(np.clip(link, -100.0, 100.0))

    def variance(self, mean: Array) -> Array:
        return mean

    def bend(self, mean: Array) -> Array:
        return np.ones_like(mean)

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
