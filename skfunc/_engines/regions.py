"""The mean of some channels, whose answers are the mean of theirs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from skfunc._engines.base import Engine, FitBehindAnswer, Settings
from skfunc._engines.sums.engine import SumsEngine
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, ratio, sum_by
from skfunc._questions.base import Question
from skfunc._questions.hypotheses import Hypothesis
from skfunc._questions.layout import Layout
from skfunc._statistics.band import Normals, Part
from skfunc._statistics.estimate import Estimate
from skfunc._statistics.null_test import Departure, NullScores


class RegionEngine(Engine):
    """It is made for one request. Its design is that of the channel with the most subjects."""

    is_transparent = True

    def __init__(self, members: Sequence[SumsEngine]) -> None:
        self.members = sorted(members, key=lambda each: -len(each.subjects))
        self.lead = lead = self.members[0]
        if not lead.model.family.is_identity:
            raise ValueError(
                f"A region of channels= is a mean of continuous curves, but the model has family="
                f"{lead.model.family.name!r}. Add the channels up before the fit."
            )
        if any(not _have_like_times(lead, each) for each in members):
            raise ValueError(
                "The channels of a region of channels= must be recorded at the same times. Put "
                "them on one grid, with curves_from_long."
            )
        super().__init__(Settings(lead.scheme_name, lead.n_resamples, lead.draws.seed))
        self.models = [_mean_of([each.model for each in members])]
        self.subjects, self.draws, self.default_method = (
            lead.subjects,
            lead.draws,
            lead.default_method,
        )

    @property
    def nodes(self) -> Any:
        return self.lead.nodes

    @property
    def finest_bandwidth(self) -> float:
        return self.lead.finest_bandwidth

    @cached_property
    def neutral_model(self) -> FittedModel:
        return _mean_of([each.neutral_model for each in self.members])

    def resolve(self, method: str) -> str:
        if method not in ("auto", "moderated", "undersmoothed"):
            raise ValueError(
                f"method={method!r} does not take the regions of channels=. Use method='auto', or "
                "average the channels before the fit."
            )
        return self.lead.resolve(method)

    def fit_behind(self, asked: Question | Hypothesis) -> FitBehindAnswer:
        return self.lead.fit_behind(asked)

    def layout(self) -> Layout:
        return self.lead.layout()._replace(noise=np.nan)

    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        folds = zip(*(each.left_out() for each in self.members), strict=True)
        return [
            (own[0][0], _mean_of(models) if all(models := [model for _, model in own]) else None)
            for own in folds
        ]

    def estimates(self, question: Question) -> list[Part]:
        # Averaging leaves less noise, so whatever one channel needs is no finer than the mean's.
        bandwidth = min(each.linearized(question.thinned()).bandwidth() for each in self.members)
        return [partial(self._estimate, part, bandwidth) for part in self.lead.split(question)]

    def _estimate(self, question: Question, bandwidth: float) -> tuple[Estimate, Normals]:
        linearized = [each.linearized(question) for each in self.members]
        parts = [
            own.estimate(own.borne(bandwidth), each.members)
            for own, each in zip(linearized, self.members, strict=True)
        ]
        slots, rows = _aligned(
            [p.influence for p in parts], [e.sandwich.slots for e in self.members]
        )
        influence, df = np.mean(rows, axis=0), np.min([each.df for each in parts], axis=0)
        if all(np.array_equal(each.sandwich.slots, slots) for each in self.members):
            df = np.min([own.df_of(influence, own.borne(bandwidth)) for own in linearized], axis=0)
        means = {
            name: np.mean([getattr(each, name) for each in parts], axis=0)
            for name in ("centre", "unseen_se", "bias_bound")
        }
        made = replace(parts[0], influence=influence, df=df, **means)
        return made, partial(self.draws.normals, slots)

    def departures(self, hypothesis: Hypothesis) -> list[Departure]:
        every = zip(*(each.departures(hypothesis) for each in self.members), strict=True)
        return list(map(_mean_departure, every))


def _have_like_times(first: SumsEngine, second: SumsEngine) -> bool:
    return not (first.nodes and second.nodes) or np.array_equal(
        first.nodes.times, second.nodes.times
    )


def _mean_of(models: Sequence[Any]) -> FittedModel:
    return replace(models[0], moved=np.mean([each.coef for each in models], axis=0))


def _aligned(arrays: Sequence[Array], slots: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Give arrays a row for every unit that any of them has, with 0 for those that they lack."""
    every = np.unique(np.concatenate(slots))
    pairs = zip(arrays, slots, strict=True)
    return every, [sum_by(np.searchsorted(every, own), rows, len(every)) for rows, own in pairs]


def _mean_departure(departures: Sequence[Departure]) -> Departure:
    """Each channel's scores are first put in the units of the first channel's."""
    lead, parts = departures[0], []
    for each in departures:
        assert lead.loadings is not None and each.loadings is not None
        scores, own, leverage = each.null
        turn, count = lead.loadings @ np.linalg.pinv(each.loadings), own.shape[1]
        scale = (
            1.0
            if lead.weights is None or each.weights is None
            else ratio(lead.weights, each.weights)
        )
        scores = np.concatenate([turn @ scores[:, :count], scores[:, count:]], axis=1) * scale
        first = leverage[..., :count] @ np.linalg.pinv(turn)
        parts.append((scores, turn @ own * scale, turn @ np.dstack([first, leverage[..., count:]])))
    slots = [each.slots for each in departures]
    (every, all_scores), (_, owns), (_, leverages) = (
        _aligned(each, slots) for each in zip(*parts, strict=True)
    )
    if all(
        each.shape == leverages[0].shape and np.allclose(each, leverages[0]) for each in leverages
    ):
        null = NullScores(np.mean(all_scores, axis=0), np.mean(owns, axis=0), leverages[0])
    else:
        # Each channel's fit takes from the units in its own way, so it keeps its own directions.
        count = owns[0].shape[1]
        shared = np.mean([each[..., :count] for each in leverages], axis=0)
        rest = (np.dstack([each[..., :count] - shared, each[..., count:]]) for each in leverages)
        null = NullScores(
            np.concatenate(
                [np.mean([each[:, :count] for each in all_scores], axis=0), *all_scores], axis=1
            ),
            np.mean(owns, axis=0),
            np.dstack([shared, *(each / len(leverages) for each in rest)]),
        )
    return lead._replace(null=null, slots=every, rounding=max(d.rounding for d in departures))
