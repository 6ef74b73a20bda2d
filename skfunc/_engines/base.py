"""The one interface through which bands and tests get a fit and its replicates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.parametrization import Parametrization
from skfunc._engines.replicates.scheme import SCHEMES, Scheme
from skfunc._engines.sums.clusters import ClusterInfluence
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
from skfunc._questions.excess import Layout
from skfunc._questions.standardized import ResidualVariance
from skfunc._storage import Stored

#: Gives the domain of the paper's statistic, from rows of covariates and the weights of their data.
DomainOf = Callable[[pd.DataFrame, Array], Domain | None]


class Pivots(ABC):
    """An answer's standard errors, and the t² of its values in each replicate."""

    #: The fit that the limits belong to, less the estimate.
    centre: Array | float = 0.0
    se: Array
    #: The units in which the lower and the upper limit lie from the centre: `se`, or a safer one.
    below: Array
    above: Array
    #: If t is Student's, each value's degrees of freedom, and those of the replicates.
    df: Array | None = None
    common_df = np.inf
    #: A small-sample factor for critical values.
    widening = 1.0
    #: Whether `se` has a part that the replicates know nothing of.
    has_floor = False
    #: How far below and above the centre its bias may lie, by the evidence of finer fits.
    slack: tuple[Array | float, Array | float] = (0.0, 0.0)

    @abstractmethod
    def largest(self) -> Array:
        """Return each replicate's largest t²."""

    @abstractmethod
    def mean(self, weights: Array) -> Array:
        """Return each replicate's weighted mean of t²."""

    def by_value(self, summary: Callable[[Array], Array]) -> Array:
        """Sum up the replicates of t² at each value, unless `df` gives their distribution."""
        raise NotImplementedError

    @abstractmethod
    def root(self) -> Array:
        """Return R, such that R'R is the covariance of the values."""


class Shifts(NamedTuple):
    """The paper's replicates less the estimate, as the `values` of each of `rows`."""

    values: ValueMap
    rows: Array


class Evidence(NamedTuple):
    """A sample of an answer's values, as a linear map of an undersmoothed fit from sums."""

    light: SumsModel
    linear_map: LinearMap
    se: Array
    #: The fit with the smoothing that the user chose.
    smoothed: Fit
    basis_check: BasisCheck | None = None
    map_for: Callable[[Parametrization], LinearMap] | None = None
    #: Gives the number of B-splines in time that the answer needs, if it clearly has too few.
    needed_in_time: Callable[[], dict[str, int]] = dict
    #: The units' influence, if they are not simply independent.
    clusters: ClusterInfluence | None = None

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
    #: Whether the fit's insides are known: its curves are smooth, and its answers have evidence.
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
    def test_method(self) -> str:
        """The method whose replicates the default test uses."""
        return self.scheme.default_method if self.is_transparent else "jackknife"

    @property
    def pseudo_rate(self) -> float:
        """The pseudo-events that were added to each observation."""
        return 0.0

    def evidence(self, question: Question) -> Evidence | None:
        """Return what diagnostics need to judge the answer, if the fit's insides are known."""
        return None

    def residual_variance(self) -> ResidualVariance | None:
        """Return the variance of single curves over time, if it is known."""
        return None

    def neutral(self) -> "Engine":
        """Return the engine with an estimate that no choice of reference level or origin moves."""
        return self

    # For use while fitting.

    @abstractmethod
    def row_mass(self, study: Study) -> Array:
        """Return the weight of the data in each row of the study."""

    @abstractmethod
    def common_sums(self) -> tuple[list[ColumnIndex], Sums]:
        """Return the columns of each model, which must have terms, and sums on their features."""

    @abstractmethod
    def residual_variances(self) -> Array:
        """Return one or more measures of the size of each subject's residuals."""

    @abstractmethod
    def essential_subjects(self) -> Array:
        """Return those without whom the model cannot be fitted."""

    @abstractmethod
    def integrated(self, study: Study, domain_of: DomainOf) -> tuple[float, Array]:
        """Return the paper's statistic for the difference of two models, and its replicates."""

    @abstractmethod
    def prepare_bands(self, study: Study) -> None:
        """Do all that later bands need the study for."""

    # For use afterwards.

    @abstractmethod
    def resolve(self, method: str) -> str:
        """Return the method that is meant, or refuse one that this engine lacks."""

    @abstractmethod
    def pivots(self, question: Question, method: str) -> Pivots:
        """Return the replicates of a studentized method."""

    @abstractmethod
    def shifts(self, question: Question) -> Shifts | Iterator[Array]:
        """Return the paper's replicates; if they are too large, a block of values at a time."""

    @abstractmethod
    def coef_replicates(self) -> Array | None:
        """Return the replicates of the last step's `coef_`, up to a constant, if they are alike."""

    @abstractmethod
    def left_out(self) -> list[tuple[Array, FittedModel | None]]:
        """Return sets of the study's subjects, and the fit without each, or None if it fails."""

    @abstractmethod
    def layout(self) -> Layout:
        """Return how the study's data lie among the columns of a model with terms."""
