"""The pipeline of every answer: question, engine, calibration, diagnostics."""

from typing import NamedTuple

import numpy as np

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Answer, Ranges, review_answer
from skfunc._engines.base import Engine, Shifts
from skfunc._fit.families import Family
from skfunc._inference.limits import (
    Offsets,
    enough_replicates,
    replicate_offsets,
    streamed_offsets,
    studentized_offsets,
)
from skfunc._input.parameters import check_choice, check_level
from skfunc._numerics.arrays import Array
from skfunc._numerics.linalg import covariance_root
from skfunc._questions.base import Question
from skfunc._questions.transformed import Linked

_PAPERS = ("normal", "percentile")
FROM_LIGHT_FITS = ("moderated", "undersmoothed")
DEFAULT_METHODS = (*FROM_LIGHT_FITS, "jackknife")
METHODS = (*DEFAULT_METHODS, "studentized", *_PAPERS)
#: The estimate, the lower and upper limits, and the standard error.
Limits = tuple[Array, Array, Array, Array]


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

    def from_link(self, estimate: Array, linked: Offsets) -> Offsets:
        """Return the offsets that `within_range` takes to those limits of the link."""
        family = self.family
        mean = family.mean(family.link(family.inside(estimate / self.unit)) + linked.centre)
        slope, centre = self.unit * family.variance(mean), self.unit * mean - estimate
        below, above = (centre + slope * (end - linked.centre) for end in linked[:2])
        return Offsets(below, above, slope * linked.se, centre)


class Procedure:
    """One request's level, kind and method, applied to whatever is asked."""

    def __init__(
        self, engine: Engine, ranges: Ranges, level: float, kind: str, method: str
    ) -> None:
        check_choice("kind", kind, ["joint", "pointwise"])
        check_choice("method", method, ["auto", *METHODS])
        self.engine, self.model, self._ranges = engine, engine.model, ranges
        self.level, self.kind, self.method = check_level(level), kind, engine.resolve(method)
        self.is_joint = kind == "joint"
        tail = (1 - self.level) / (2 if (method, kind) == ("percentile", "pointwise") else 1)
        if engine.n_usable < enough_replicates(tail):
            raise ValueError(
                f"level={level} needs at least {enough_replicates(tail)} replicates, and there "
                f"are {engine.n_usable}. Fit again with a larger n_resamples."
            )

    def answer(self, question: Question, span: Span | None = None) -> Limits:
        estimate = question.values(self.model)
        if not estimate.size:
            return estimate, estimate, estimate, estimate
        if span is None or span.is_difference or self.method not in FROM_LIGHT_FITS:
            offsets = self.offsets(question, self.level, self.is_joint)
        else:
            # These methods compare values with their neighbours, which makes sense on the link.
            linked = self.offsets(Linked(question, span.unit), self.level, self.is_joint)
            offsets = span.from_link(estimate.ravel(), linked)
        self.review(question, bool(offsets.se.any()))
        return self.limits(estimate, offsets, span)

    def offsets(self, question: Question, level: float, joint: bool) -> Offsets:
        if self.method not in _PAPERS:
            return studentized_offsets(self.engine.pivots(question, self.method), level, joint)
        shifts = self.engine.shifts(question)
        options = level, joint, self.method == "normal", self.engine.draws
        if isinstance(shifts, Shifts):
            return replicate_offsets(shifts.values, shifts.rows, *options)
        return streamed_offsets(shifts, *options)

    def spread(self, question: Question) -> tuple[Array, Array, Array]:
        """Return the limits' own fit, R such that R'R is its covariance, and its two slacks."""
        estimate = question.values(self.model).ravel()
        if self.method not in _PAPERS:
            pivots = self.engine.pivots(question, self.method)
            slack = np.array([side + 0 * estimate for side in pivots.slack])
            return estimate + pivots.centre, pivots.root(), slack
        shifts = self.engine.shifts(question)
        assert isinstance(shifts, Shifts)
        root = np.asarray(np.linalg.qr(covariance_root(shifts.rows), mode="r"))
        return estimate, shifts.values.values(root), np.zeros((2, len(estimate)))

    def review(self, question: Question, has_width: bool = True) -> None:
        evidence = self.engine.evidence(question)
        review_answer(Answer(self.engine, self.method, evidence, question, self._ranges, has_width))

    def limits(self, estimate: Array, offsets: Offsets, span: Span | None = None) -> Limits:
        lower, upper = (estimate + part.reshape(estimate.shape) for part in offsets[:2])
        if span is not None:
            centre = estimate + np.reshape(
                offsets.centre, estimate.shape if np.ndim(offsets.centre) else ()
            )
            lower, upper = (span.within_range(limit, centre) for limit in (lower, upper))
            if not span.is_difference:
                # To follow a step, a spline can dive further than the data could ever confirm.
                least = tuning.UNSEEN_PSEUDO_EVENTS * self.engine.pseudo_rate
                lower = np.minimum(lower, span.unit * (span.family.highest - least))
                upper = np.maximum(upper, span.unit * least)
        if self.method not in _PAPERS:
            # Limits that belong to an undersmoothed fit are stretched to contain the estimate.
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return estimate, lower, upper, offsets.se.reshape(estimate.shape)
