"""What a resampling scheme is. Each subclass is one scheme, for bands and tests on both engines."""

from typing import ClassVar, Self

from skfunc._engines.refits.rows import RowPopulation
from skfunc._engines.replicates.studentizer import Studentizer
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solved import Population
from skfunc._fit.solver import Fit, Refit, Solver
from skfunc._fit.sums import Sums, Totals
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array
from skfunc._numerics.draws import Draws

SCHEMES: dict[str, type["Scheme"]] = {}


class Scheme:
    """An instance redraws the sums of a population; `rows` redraws a data set in memory."""

    name: ClassVar[str]
    #: Whether a draw is a multiplier for each subject's own errors, and not a list of subjects.
    multiplies: ClassVar[bool] = False
    #: Whether errors move between subjects, which assumes that they ignore the covariates.
    swaps_errors: ClassVar[bool] = False
    #: Whether covariates are redrawn, so that a replicate may lack some of their values.
    redraws_covariates: ClassVar[bool] = False

    #: The band method that "auto" stands for. It takes its limits from an undersmoothed fit.
    default_method: ClassVar[str] = "undersmoothed"

    def __init_subclass__(cls) -> None:
        SCHEMES[cls.name] = cls

    def __init__(self, population: Population) -> None:
        self.data, self.mean, self.errors = population

    def sums(self, draw: Array) -> Sums:
        """Return one replicate, subject by subject."""
        raise NotImplementedError

    def totals(self, draws: Array) -> Totals:
        """Return the totals of a batch of replicates."""
        raise NotImplementedError

    def typical(self) -> Sums:
        """Return a data set that the replicates resemble."""
        return self.errors.plus(self.mean)

    def for_bands(self, index: ColumnIndex, fit: Fit) -> Self:
        """Return the scheme with the errors that it resamples for a band round this fit."""
        return self

    def studentizer(self, index: ColumnIndex, fit: Fit) -> Studentizer:
        raise NotImplementedError

    def moderated_studentizer(self, solver: Solver, fit: Fit) -> Studentizer:
        return self.studentizer(solver.index, fit)

    @staticmethod
    def rows(population: RowPopulation, draw: Array) -> Study:
        raise NotImplementedError

    @classmethod
    def sample(cls, population: RowPopulation, draws: Draws, replicate: int) -> Study:
        return cls.rows(population, draws(range(replicate, replicate + 1))[0])

    def refit(self, refits: list[Refit], draws: Array) -> tuple[list[Array], Totals]:
        """Return each model's coefficients in a batch of replicates, and the batch's totals."""
        totals = self.totals(draws)
        return [refit(totals, map(self.sums, draws)) for refit in refits], totals
