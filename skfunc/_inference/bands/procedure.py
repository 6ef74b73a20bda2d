"""One request's level, kind and method, applied to whatever is asked."""

from typing import NamedTuple

import numpy as np

from skfunc._fit.families import Family
from skfunc._inference.bands.critical import Offsets, enough_replicates
from skfunc._inference.bands.estimands import Estimand
from skfunc._inference.bands.from_refits import RefitReplicates
from skfunc._inference.bands.from_sums import SumsReplicates
from skfunc._inference.diagnostics.base import Answer, Ranges, review_answer
from skfunc._input.parameters import check_choice, check_level
from skfunc._numerics.arrays import Array
from skfunc._resampling.runner import Runner

METHODS = ("moderated", "undersmoothed", "jackknife", "studentized", "normal", "percentile")

#: The rule of three: no band rules out 3 events for each coefficient, or 6 times the pseudo-events.
_UNSEEN = 6

Replicates = SumsReplicates | RefitReplicates


class Span(NamedTuple):
    """An answer that is `unit` times a mean of this family, or a difference of two."""

    family: Family
    is_difference: bool
    unit: float = 1.0

    def within_range(self, limit: Array, centre: Array) -> Array:
        family = self.family
        if self.is_difference:
            return np.clip(limit, -family.highest * self.unit, family.highest * self.unit)
        # For a single curve this is exactly the band of the link, transformed.
        mean = family.inside(centre / self.unit)
        return self.unit * family.mean(
            family.link(mean) + (limit - centre) / self.unit / family.variance(mean)
        )


class Procedure:
    def __init__(
        self,
        replicates: Replicates,
        runner: Runner,
        ranges: Ranges,
        level: float,
        kind: str,
        method: str,
    ) -> None:
        check_choice("kind", kind, ["joint", "pointwise"])
        check_choice("method", method, ["auto", *METHODS])
        self.replicates, self.runner, self.model, self._ranges = (
            replicates,
            runner,
            replicates.model,
            ranges,
        )
        self.level, self.is_joint, self.method = (
            check_level(level),
            kind == "joint",
            replicates.resolve(method),
        )
        tail = (1 - self.level) / (2 if (method, kind) == ("percentile", "pointwise") else 1)
        if replicates.n_usable < enough_replicates(tail):
            raise ValueError(
                f"level={level} needs at least {enough_replicates(tail)} replicates, and there "
                f"are {replicates.n_usable}. Fit again with a larger n_resamples."
            )

    def offsets(self, estimand: Estimand, level: float, joint: bool) -> Offsets:
        return self.replicates.offsets(estimand, level, joint, self.method, self.runner)

    def spread(self, estimand: Estimand) -> tuple[Array, Array]:
        """Return the fit that the limits belong to, and R such that R'R is its covariance."""
        return self.replicates.spread(estimand, self.method)

    def review(self, estimand: Estimand, has_width: bool = True) -> None:
        replicates, evidence = self.replicates, self.replicates.evidence(estimand)
        n_subjects = replicates.draws.n_subjects
        review_answer(
            Answer(
                self.model,
                replicates.scheme,
                self.method,
                n_subjects,
                evidence,
                estimand,
                self._ranges,
                has_width,
            )
        )

    def answer(self, estimand: Estimand) -> tuple[Array, Offsets]:
        estimate = estimand.values(self.model)
        if not estimate.size:
            return estimate, Offsets(estimate, estimate, estimate)
        offsets = self.offsets(estimand, self.level, self.is_joint)
        self.review(estimand, bool(offsets.se.any()))
        return estimate, offsets

    def limits(
        self, estimate: Array, offsets: Offsets, span: Span | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Return the estimate, the lower and upper limits, and the standard error."""
        lower, upper = (estimate + part.reshape(estimate.shape) for part in offsets[:2])
        if span is not None:
            centre = estimate + np.reshape(
                offsets.centre, estimate.shape if np.ndim(offsets.centre) else ()
            )
            lower, upper = (span.within_range(limit, centre) for limit in (lower, upper))
            if isinstance(self.replicates, SumsReplicates) and not span.is_difference:
                # To follow a step, a spline can dive further than the data could ever confirm.
                least = _UNSEEN * self.replicates.sums.pseudo_rate
                lower = np.minimum(lower, span.unit * (span.family.highest - least))
                upper = np.maximum(upper, span.unit * least)
        if self.method not in ("normal", "percentile"):
            # Limits that belong to an undersmoothed fit are stretched to contain the estimate.
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return estimate, lower, upper, offsets.se.reshape(estimate.shape)
