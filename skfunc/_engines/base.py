"""The one interface through which bands and tests get a fit and its replicates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.nodes import Nodes
from skfunc._design.parametrization import Parametrization
from skfunc._engines.replicates.pivots import SumsPivots
from skfunc._engines.replicates.scheme import SCHEMES, Scheme
from skfunc._engines.sums.clusters import ClusteredSandwich
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.linear_maps import LinearMap, ValueMap
from skfunc._fit.solved import SumsModel
from skfunc._fit.solver import Fit
from skfunc._fit.sums import Sums
from skfunc._input.study import Study
from skfunc._models.basis.check import BasisCheck
from skfunc._models.view.fitted import FittedModel
from skfunc._numerics.arrays import Array, evenly
from skfunc._numerics.draws import Draws
from skfunc._questions.base import Question
from skfunc._questions.domain import Domain
from skfunc._questions.hypotheses import Hypothesis
from skfunc._questions.layout import Layout
from skfunc._questions.standardized import ResidualVariance
from skfunc._statistics.band import Part
from skfunc._statistics.null_test import Departure
from skfunc._storage import Stored

#: Gives the domain of the paper's statistic, from rows of covariates and the weights of their data.
DomainOf = Callable[[pd.DataFrame, Array], Domain | None]


class Shifts(NamedTuple):
    """The paper's replicates less the estimate, as the `values` of each of `rows`."""

    values: ValueMap
    rows: Array


class FitBehindAnswer(NamedTuple):
    """A sample of an answer's values, as a linear map of an undersmoothed fit from sums."""

    fit: SumsModel
    linear_map: LinearMap
    se: Array
    #: The fit with the smoothing that the user chose.
    smoothed: Fit
    basis_check: BasisCheck | None = None
    map_for: Callable[[Parametrization], LinearMap] | None = None
    #: Gives the number of B-splines in time that the answer needs, if it clearly has too few.
    needed_in_time: Callable[[], dict[str, int]] = dict
    #: The sandwich, if the units are not simply independent.
    clusters: ClusteredSandwich | None = None
    #: Gives the coefficients' covariance under correlation="within", if that could be smaller.
    covariance_within: Callable[[], Array | None] = lambda: None

    def loadings(self, inverse: Array, most: int) -> Array:
        """Return L `inverse` for some of the map's rows L that are not zero."""
        real = np.flatnonzero(self.se > 1e-9 * self.se.max())
        return self.linear_map.values(inverse)[:, real[evenly(len(real), most)]].T


class Settings(NamedTuple):
    scheme: str
    n_resamples: int
    seed: int
    #: The model at whose fit a family's weights are taken.
    anchor: int = 0


class Engine(Stored, ABC):
    """Clones of some estimators, fitted to one study. Questions are put to the first."""

    models: list[FittedModel]
    #: The study's numbers for the subjects with data, in the order in which they are drawn.
    subjects: Array
    draws: Draws
    #: The band method that "auto" stands for.
    default_method: str
    #: Whether the fit's insides are known: its curves are smooth, and its answers can be diagnosed.
    is_transparent: ClassVar[bool]

    def __init__(self, settings: Settings) -> None:
        self.scheme_name, self.n_resamples = settings.scheme, settings.n_resamples
        self.n_usable = self.n_resamples

    @property
    def model(self) -> FittedModel:
        return self.models[0]

    @property
    def scheme(self) -> type[Scheme]:
        return SCHEMES[self.scheme_name]

    @property
    def pseudo_rate(self) -> float:
        """The pseudo-events that were added to each observation."""
        return 0.0

    @property
    def nodes(self) -> Nodes | None:
        """The times at which `departures` has its curves, if it has any."""
        return None

    @property
    def finest_bandwidth(self) -> float:
        """The least smoothing, in steps between nodes, that the data bear."""
        return 0.0

    def fit_behind(self, asked: Question | Hypothesis) -> FitBehindAnswer | None:
        """Return what diagnostics need to judge the answer, if the fit's insides are known."""
        return None

    def noise_without_misfit(self, noise: float) -> float:
        """Take from the mean squared residual what a finer fit in time would explain."""
        return noise

    def residual_variance(self) -> ResidualVariance | None:
        """Return the variance of single curves over time, if it is known."""
        return None

    @property
    def neutral_model(self) -> FittedModel:
        """The model with an estimate that no choice of reference level or origin moves."""
        return self.model

    @abstractmethod
    def resolve(self, method: str) -> str:
        """Return the method that is meant, or refuse one that this engine lacks."""

    @abstractmethod
    def estimates(self, question: Question) -> list[Part]:
        """Return the record that a default band needs, in parts if it is large."""

    @abstractmethod
    def departures(self, hypothesis: Hypothesis) -> list[Departure]:
        """Return what the default test needs."""

    @abstractmethod
    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        """Return sets of the study's subjects, and the fit without each, or None if it fails."""

    @abstractmethod
    def layout(self) -> Layout:
        """Return how the study's data lie among the columns of a model with terms."""

    # For the methods that are asked for by name.

    def pivots(self, question: Question) -> SumsPivots:
        """Return the replicates of method="studentized", if `resolve` allows it."""
        raise NotImplementedError

    def shifts(self, question: Question) -> Shifts | Iterator[Array]:
        """Return the paper's replicates; if they are too large, a block of values at a time."""
        raise NotImplementedError

    def coef_replicates(self) -> Array | None:
        """Return the replicates of the last step's `coef_`, up to a constant, if they are alike."""
        return None


class Fitting(ABC):
    """An engine together with its study, which it does not keep."""

    engine: Engine
    study: Study

    @abstractmethod
    def row_mass(self) -> Array:
        """Return the weight of the data in each row of the study."""

    @abstractmethod
    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        """Return the columns of each model, which must have terms, and sums on their features."""

    @abstractmethod
    def residual_variances(self) -> Array:
        """Return one or more measures of the size of each subject's residuals."""

    @abstractmethod
    def essential_subjects(self, used: list[str]) -> Array:
        """Return those without whom a model of the `used` columns cannot be fitted."""

    @abstractmethod
    def integrated(self, domain_of: DomainOf) -> tuple[float, Array]:
        """Return the paper's statistic for the difference of two models, and its replicates."""

    @abstractmethod
    def prepare_bands(self) -> None:
        """Give the engine all that later bands need of the study."""
