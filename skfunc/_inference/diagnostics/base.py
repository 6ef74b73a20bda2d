"""What a diagnostic is, and what it is shown. Each subclass is one diagnostic."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import LinearMap
from skfunc._fit.solver import Fit
from skfunc._fit.sums_model import SumsModel
from skfunc._inference.bands.estimands import Estimand
from skfunc._input.study import Study
from skfunc._models.basis_check import BasisCheck
from skfunc._models.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly
from skfunc._resampling.paths import Path
from skfunc._resampling.runner import CoverageWarning, Runner
from skfunc._resampling.scheme import Scheme
from skfunc._resampling.sums_path import SumsPath

#: The range of a numeric column by its name, and within one level by (name, factor, level).
Ranges = dict[Any, tuple[float, float]]


class Analysis(NamedTuple):
    """A bootstrap or test that is about to resample; `used` lists the columns its models read."""

    path: Path
    scheme: type[Scheme]
    runner: Runner
    study: Study
    used: list[str]
    #: How its user names a scheme.
    spelling: str

    def spell(self, scheme: type[Scheme]) -> str:
        return self.spelling.format(name=scheme.name, title=scheme.name.title())

    def observed(self) -> tuple[pd.DataFrame, Array]:
        """Return rows of covariates that have data, and their weights."""
        if isinstance(self.path, SumsPath):
            return self.path.observed(self.study)
        return self.path.data.frame, self.path.data.point_weights().sum(axis=1)


class Evidence(NamedTuple):
    """A sample of an answer's values, as a linear map of an undersmoothed fit from sums."""

    light: SumsModel
    linear_map: LinearMap
    se: Array
    #: The fit with the smoothing that the user chose.
    smoothed: Fit
    basis_check: BasisCheck | None = None
    map_for: Callable[[Parametrization], LinearMap] | None = None

    def loadings(self, inverse: Array, most: int) -> Array:
        """Return L `inverse` for some of the map's rows L that are not zero."""
        real = np.flatnonzero(self.se > 1e-9 * self.se.max())
        return self.linear_map.values(inverse)[:, real[evenly(len(real), most)]].T


class Answer(NamedTuple):
    """A band, with its `estimand`, or a test."""

    model: FittedModel
    scheme: type[Scheme]
    method: str
    n_subjects: int
    evidence: Evidence | None
    estimand: Estimand | None = None
    ranges: Ranges | None = None
    has_width: bool = True


class Diagnostic:
    """Each method returns a warning or None, or raises if going on would be meaningless."""

    def of_study(self, analysis: Analysis) -> str | None:
        return None

    def of_answer(self, answer: Answer) -> str | None:
        return None


def review_study(analysis: Analysis) -> None:
    _warn(diagnostic().of_study(analysis) for diagnostic in Diagnostic.__subclasses__())


def review_answer(answer: Answer) -> None:
    _warn(diagnostic().of_answer(answer) for diagnostic in Diagnostic.__subclasses__())


def _warn(messages: Iterable[str | None]) -> None:
    # Pointing at the user's own line keeps Python from showing a warning only once in all.
    package, level, frame = __name__.partition(".")[0], 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        level, frame = level + 1, frame.f_back
    for message in filter(None, messages):
        warnings.warn(message, CoverageWarning, stacklevel=level)
