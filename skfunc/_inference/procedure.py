"""The pipeline of every answer: question, engine, calibration, diagnostics."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np

from skfunc import _tuning as tuning
from skfunc._diagnostics.base import Answer, Ranges, review_answer
from skfunc._engines.base import Engine, Shifts
from skfunc._engines.channels import Channels
from skfunc._engines.joined import Joined
from skfunc._engines.sums.detail import MOST_GROUPS
from skfunc._fit.families import Family
from skfunc._inference.limits import (
    Offsets,
    enough_replicates,
    replicate_offsets,
    streamed_offsets,
    studentized_offsets,
)
from skfunc._input.parameters import check_choice, check_level
from skfunc._numerics.arrays import CACHE, PART, Array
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
    """One request's level, kind and method, applied to whatever is asked, in all its channels."""

    def __init__(
        self, channels: Channels, ranges: Ranges, level: float, kind: str, method: str
    ) -> None:
        check_choice("kind", kind, ["joint", "pointwise"])
        check_choice("method", method, ["auto", *METHODS])
        self.channels, self.engine, self._ranges = channels, channels.engines[0], ranges
        self.level, self.kind, self.method = check_level(level), kind, self.engine.resolve(method)
        self.model, self.is_joint = self.engine.model, kind == "joint"
        tail = (1 - self.level) / (2 if (method, kind) == ("percentile", "pointwise") else 1)
        if self.engine.n_usable < enough_replicates(tail):
            raise ValueError(
                f"level={level} needs at least {enough_replicates(tail)} replicates, and there "
                f"are {self.engine.n_usable}. Fit again with a larger n_resamples."
            )

    def answer(self, question: Question, span: Span | None = None) -> list[Limits]:
        """Return the limits in each channel."""
        engines = self.channels.engines
        estimates = self.channels.map(lambda engine: question.values(engine.model))
        if not estimates[0].size:
            return [(each, each, each, each) for each in estimates]
        if span is None or span.is_difference or self.method not in FROM_LIGHT_FITS:
            offsets = self.offsets([(e, question) for e in engines], self.level, self.is_joint)
        else:
            # These methods compare values with their neighbours, which makes sense on the link.
            asked = [(engine, Linked(question, span.unit)) for engine in engines]
            linked = self.offsets(asked, self.level, self.is_joint)
            offsets = list(map(span.from_link, map(np.ravel, estimates), linked))
        self.review(question, any(each.se.any() for each in offsets))
        return self.channels.map(partial(self.limits, span=span), estimates, offsets)

    def offsets(
        self, asked: Sequence[tuple[Engine, Question]], level: float, joint: bool
    ) -> list[Offsets]:
        """Put a question to each of some engines. Joint limits hold for all the answers at once."""
        if self.method not in _PAPERS:
            makers = [partial(engine.pivots, question, self.method) for engine, question in asked]
            if len(makers) == 1:
                return [studentized_offsets(makers[0](), level, joint)]
            size = sum(question.size(engine.model) for engine, question in asked)
            is_small = size * min(self.engine.draws.n_subjects, MOST_GROUPS) < CACHE
            joined = Joined([cache(make) if is_small else make for make in makers])
            return studentized_offsets(joined, level, joint).split(joined.cuts)
        every = [engine.shifts(question) for engine, question in asked]
        options = level, joint, self.method == "normal", self.engine.draws
        if len(every) > 1:
            parts = cast(list[Shifts], every)
            pieces = (piece.values(rows) for values, rows in parts for piece in values.split(PART))
            cuts = np.cumsum([len(part.values) for part in parts])[:-1]
            return streamed_offsets(pieces, *options).split(cuts)
        if isinstance(shifts := every[0], Shifts):
            return [replicate_offsets(shifts.values, shifts.rows, *options)]
        return [streamed_offsets(shifts, *options)]

    def spread(self, engine: Engine, question: Question) -> tuple[Array, Array, Array]:
        """Return the limits' own fit, R such that R'R is its covariance, and its two slacks."""
        estimate = question.values(engine.model).ravel()
        if self.method not in _PAPERS:
            pivots = engine.pivots(question, self.method)
            slack = np.array([side + 0 * estimate for side in pivots.slack])
            return estimate + pivots.centre, pivots.root(), slack
        shifts = engine.shifts(question)
        assert isinstance(shifts, Shifts)
        root = np.asarray(np.linalg.qr(covariance_root(shifts.rows), mode="r"))
        return estimate, shifts.values.values(root), np.zeros((2, len(estimate)))

    def review(self, question: Question, has_width: bool = True) -> None:
        def in_one(engine: Engine) -> None:
            evidence = engine.evidence(question)
            review_answer(Answer(engine, self.method, evidence, question, self._ranges, has_width))

        self.channels.map(in_one)

    def limits(
        self, engine: Engine, estimate: Array, offsets: Offsets, span: Span | None = None
    ) -> Limits:
        lower, upper = (estimate + part.reshape(estimate.shape) for part in offsets[:2])
        if span is not None:
            centre = estimate + np.reshape(
                offsets.centre, estimate.shape if np.ndim(offsets.centre) else ()
            )
            lower, upper = (span.within_range(limit, centre) for limit in (lower, upper))
            if not span.is_difference:
                # To follow a step, a spline can dive further than the data could ever confirm.
                least = tuning.UNSEEN_PSEUDO_EVENTS * engine.pseudo_rate
                lower = np.minimum(lower, span.unit * (span.family.highest - least))
                upper = np.maximum(upper, span.unit * least)
        if self.method not in _PAPERS:
            # Limits that belong to an undersmoothed fit are stretched to contain the estimate.
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return estimate, lower, upper, offsets.se.reshape(estimate.shape)
