"""The inputs of diagnostics, and the registries that list and run them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pandas as pd

from skfunc._engines.base import Engine, FitBehindAnswer
from skfunc._engines.replicates.scheme import Scheme
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array
from skfunc._questions.base import Question
from skfunc._warnings import report

#: The range of a numeric column by its name, and within one level by (name, factor, level).
Ranges = dict[Any, tuple[float, float]]
#: A message and a remedy, or None if all is well.
Finding = tuple[str, str] | None


class Analysis(NamedTuple):
    """A bootstrap or test that is about to resample; `used` lists the columns its models read."""

    #: Its engine is of the class that the diagnostic gave to `of_study`.
    fitting: Any
    #: The weight of the data in each row of the study.
    mass: Array
    used: list[str]
    #: A template for a scheme's name in messages: "{title}Bootstrap" or "method={name!r}".
    spelling: str
    #: The number of studies like this one, all of which share a diagnostic's false alarms.
    n_channels: int = 1

    @property
    def engine(self) -> Any:
        return self.fitting.engine

    @property
    def study(self) -> Study:
        return self.fitting.study

    def spell(self, scheme: type[Scheme] | None = None) -> str:
        name = (scheme or self.engine.scheme).name
        return self.spelling.format(name=name, title=name.title())

    @property
    def observed(self) -> pd.DataFrame:
        """The rows of covariates that have data."""
        return self.study.frame if self.mass.all() else self.study.frame[self.mass > 0]


class Answer(NamedTuple):
    """A band, with its `question`, or a test."""

    engine: Engine
    method: str
    behind: FitBehindAnswer | None
    question: Question | None = None
    ranges: Ranges | None = None
    has_width: bool = True
    #: Why this request cannot have the estimator's usual default, if it cannot.
    obstacle: str = ""
    #: The standard errors that a band ended with, in this channel.
    se: Array | None = None

    @property
    def n_subjects(self) -> int:
        return self.engine.draws.n_subjects


OF_STUDY: dict[str, tuple[type[Engine], Callable[[Analysis], Finding]]] = {}
OF_ANSWER: dict[str, Callable[[Answer], Finding]] = {}


def of_study(kind: str, engine: type[Engine] = Engine) -> Callable[[Any], Any]:
    """Register a diagnostic of studies on this engine. It may raise if the analysis is invalid."""
    return lambda diagnose: OF_STUDY.setdefault(kind, (engine, diagnose))[1]


def of_answer(kind: str) -> Callable[[Any], Any]:
    return lambda diagnose: OF_ANSWER.setdefault(kind, diagnose)


def review_study(analysis: Analysis) -> None:
    for kind, (engine, diagnose) in OF_STUDY.items():
        if isinstance(analysis.engine, engine) and (finding := diagnose(analysis)):
            report(kind, *finding)


def review_answer(answer: Answer, kinds: Iterable[str] | None = None) -> None:
    for kind in kinds or OF_ANSWER:
        if finding := OF_ANSWER[kind](answer):
            report(kind, *finding)
