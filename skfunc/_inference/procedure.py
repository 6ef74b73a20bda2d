"""The pipeline of every answer: question, engine, calibration, diagnostics."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from skfunc import _tuning as tuning
from skfunc._diagnostics.advice import correlation_advice
from skfunc._diagnostics.base import Answer, Ranges, review_answer
from skfunc._engines.base import Engine, Shifts
from skfunc._engines.channels import Channels
from skfunc._engines.sums.sandwich import MOST_GROUPS
from skfunc._fit.families import Family
from skfunc._inference.limits import (
    Offsets,
    enough_replicates,
    replicate_offsets,
    streamed_offsets,
    studentized_offsets,
)
from skfunc._input.parameters import check_choice, check_level
from skfunc._models.view.fitted import FittedModel, remembering
from skfunc._numerics.arrays import CACHE, PART, Array
from skfunc._numerics.linalg import covariance_root
from skfunc._questions.base import Question
from skfunc._questions.transformed import Linked
from skfunc._statistics.band import band

_PAPERS = ("normal", "percentile")
#: The names of the default band where it allows for bias, and then where it cannot.
BIAS_CORRECTED = ("moderated", "undersmoothed", "cross-fitted")
DEFAULT_METHODS = (*BIAS_CORRECTED, "jackknife")
#: The methods that fit a wrapped estimator again, every step of it.
REFITTING = ("jackknife", *_PAPERS)
METHODS = ("moderated", "undersmoothed", "jackknife", "studentized", *_PAPERS)


class Limits(NamedTuple):
    estimate: Array
    lower: Array
    upper: Array
    se: Array
    centre: Array
    df: Array
    pvalue: Array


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
        return linked._replace(below=below, above=above, se=slope * linked.se, centre=centre)


class Procedure:
    """One request's level, kind and method, applied to whatever is asked, in all its channels."""

    def __init__(
        self,
        channels: Channels,
        ranges: Ranges,
        level: float,
        kind: str,
        method: str,
        is_neutral: bool = False,
        obstacle: str = "",
    ) -> None:
        """If `is_neutral`, default estimates do not depend on reference levels or origins."""
        check_choice("kind", kind, ["joint", "pointwise"])
        check_choice("method", method, ["auto", *METHODS])
        self.channels, self.engine, self._ranges = channels, channels.engines[0], ranges
        self.level, self.kind, self.method = check_level(level), kind, self.engine.resolve(method)
        self.model, self.is_joint = self.engine.model, kind == "joint"
        #: What `review` has found worth printing with the answer.
        self.advice, self._obstacle = "", obstacle
        self._is_neutral = is_neutral and self.method in BIAS_CORRECTED
        tail = (1 - self.level) / (2 if (method, kind) == ("percentile", "pointwise") else 1)
        if self.engine.n_usable < enough_replicates(tail):
            raise ValueError(
                f"level={level} needs at least {enough_replicates(tail)} replicates, and there "
                f"are {self.engine.n_usable}. Fit again with a larger n_resamples."
            )

    def model_of(self, engine: Engine) -> FittedModel:
        """Return the fit that gives the estimate."""
        model = engine.neutral_model if self._is_neutral else engine.model
        return (
            remembering(model)
            if engine.is_transparent and self.method in DEFAULT_METHODS
            else model
        )

    def answer(self, question: Question, span: Span | None = None) -> list[Limits]:
        """Return the limits in each channel."""
        engines = self.channels.engines
        estimates = self.channels.map(lambda engine: question.values(self.model_of(engine)))
        if not estimates[0].size:
            return [Limits(*[each] * 7) for each in estimates]
        if span is None or span.is_difference or self.method not in BIAS_CORRECTED:
            offsets = self.offsets([(e, question) for e in engines], self.level, self.is_joint)
        else:
            # These methods compare values with their neighbours, which makes sense on the link.
            asked = [(engine, Linked(question, span.unit)) for engine in engines]
            linked = self.offsets(asked, self.level, self.is_joint)
            offsets = list(map(span.from_link, map(np.ravel, estimates), linked))
        self.review(question, [each.se for each in offsets])
        limits = partial(self.limits, span=span, is_number=question.is_summary)
        return self.channels.map(limits, estimates, offsets)

    def offsets(
        self, asked: Sequence[tuple[Engine, Question]], level: float, joint: bool
    ) -> list[Offsets]:
        """Put a question to each of some engines. Joint limits hold for all the answers at once."""
        if self.method in DEFAULT_METHODS:
            return self._default_offsets(asked, level, joint)
        if self.method == "studentized":
            return studentized_offsets(
                [engine.pivots(each) for engine, each in asked], level, joint
            )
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

    def _default_offsets(
        self, asked: Sequence[tuple[Engine, Question]], level: float, joint: bool
    ) -> list[Offsets]:
        by_engine = [engine.estimates(question) for engine, question in asked]
        size = sum(question.size(engine.model) for engine, question in asked)
        is_small = size * min(self.engine.draws.n_subjects, MOST_GROUPS) < CACHE
        parts = [cache(part) if is_small else part for own in by_engine for part in own]
        found, offsets = iter(band(parts, level, joint, self.engine.n_resamples)), []
        for (engine, question), own in zip(asked, by_engine, strict=True):
            centre, lower, upper, se, df, *rest = np.hstack([next(found) for _ in own])
            estimate = question.values(self.model_of(engine)).ravel()
            offsets.append(
                Offsets(lower - estimate, upper - estimate, se, centre - estimate, df, *rest)
            )
        return offsets

    def spread(self, engine: Engine, question: Question) -> tuple[Array, Array, Array]:
        """Return the limits' centre, R such that R'R is its covariance, and its bias bounds."""
        if self.method in DEFAULT_METHODS:
            parts = [make()[0] for make in engine.estimates(question)]
            bounds = [p.bias_bound + p.unseen_se + np.zeros((2, len(p.centre))) for p in parts]
            centre, root = (
                np.hstack(each)
                for each in zip(*((p.centre, p.influence) for p in parts), strict=True)
            )
            return centre, root, np.hstack(bounds)
        estimate = question.values(engine.model).ravel()
        if self.method == "studentized":
            return estimate, engine.pivots(question).root(), np.zeros((2, len(estimate)))
        shifts = engine.shifts(question)
        assert isinstance(shifts, Shifts)
        root = np.asarray(np.linalg.qr(covariance_root(shifts.rows), mode="r"))
        return estimate, shifts.values.values(root), np.zeros((2, len(estimate)))

    def review(self, question: Question, errors: Sequence[Array] = ()) -> None:
        """`errors` has each channel's standard errors, if the question was answered as it is."""
        has_width = not errors or any(each.any() for each in errors)

        def in_one(engine: Engine, se: Array | None) -> None:
            behind = engine.fit_behind(question)
            if engine is self.engine and self.method != "cross-fitted":
                self.advice = self.advice or correlation_advice([("this answer", behind)])
            given = question, self._ranges, has_width, self._obstacle, se
            review_answer(Answer(engine, self.method, behind, *given))

        self.channels.map(in_one, errors or [None] * len(self.channels.engines))

    def limits(
        self,
        engine: Engine,
        estimate: Array,
        offsets: Offsets,
        span: Span | None = None,
        is_number: bool = False,
    ) -> Limits:
        """The default estimate of a single number is its centre."""
        below, above, se, centre, df, _, pvalue = (
            np.broadcast_to(each, estimate.size).reshape(estimate.shape) for each in offsets
        )
        lower, upper, centre = estimate + below, estimate + above, estimate + centre
        if span is not None:
            lower, upper, centre = (
                span.within_range(each, centre) for each in (lower, upper, centre)
            )
            if not span.is_difference:
                # To follow a step, a spline can dive further than the data could ever confirm.
                least = tuning.UNSEEN_PSEUDO_EVENTS * engine.pseudo_rate
                lower = np.minimum(lower, span.unit * (span.family.highest - least))
                upper = np.maximum(upper, span.unit * least)
        if is_number and self.method in DEFAULT_METHODS:
            estimate = centre
        if self.method not in _PAPERS:
            # Limits that belong to another fit are stretched to contain the estimate.
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        found = Limits(estimate, lower, upper, se.copy(), centre, df.copy(), pvalue)
        if span is not None and not span.is_difference:
            # A family's mean cannot be 0.
            return found._replace(pvalue=np.full(estimate.shape, np.nan))
        return found._replace(pvalue=self._agreeing(found))

    def _agreeing(self, limits: Limits) -> Array:
        """Return p-values that are at most 1 - level just where the limits exclude 0."""
        estimate, lower, upper, _, centre, df, pvalue = limits
        if np.isnan(pvalue).any():
            # Take the limit on the side of 0 for one of Student's t, or else of the normal law.
            df, reach = (
                np.nan_to_num(df, nan=1e9),
                np.where(centre > 0, centre - lower, upper - centre),
            )
            size = (
                special.stdtrit(df, (1 - self.level) / 2)
                * np.abs(centre)
                / np.maximum(reach, 1e-100 * np.abs(centre) + 1e-300)
            )
            pvalue = np.where(np.isnan(pvalue), 2 * special.stdtr(df, size), pvalue)
        excludes, alpha = (lower > 0) | (upper < 0), round(1 - self.level, 12)
        pvalue = np.where(
            excludes, np.minimum(pvalue, alpha), np.maximum(pvalue, alpha * (1 + 1e-9))
        )
        # Limits are stretched to contain the estimate, at any level.
        return np.where((estimate * centre > 0) | excludes, pvalue, 1.0)
