"""The residual bootstrap."""

from dataclasses import replace

import numpy as np

from skfunc._engines.refits.rows import RowPopulation
from skfunc._engines.replicates.scheme import Scheme
from skfunc._engines.replicates.studentizer import Studentizer, refit_at_penalty
from skfunc._fit.column_index import ColumnIndex
from skfunc._fit.solver import Fit
from skfunc._fit.sums import Sums, Totals
from skfunc._input.frames import TIME
from skfunc._input.study import Study
from skfunc._numerics.arrays import Array
from skfunc._numerics.draws import Draws


class Residual(Scheme):
    """Each subject, a single cell, keeps its mean and takes a drawn subject's errors."""

    name, swaps_errors = "residual", True

    def swapped_errors(self, draw: Array) -> Sums:
        return self.errors.take(draw, self.errors.subject, self.errors.features)

    def sums(self, draw: Array) -> Sums:
        # Copies of a drawn subject's errors count as one subject, as in the other schemes.
        donor = np.unique(draw, return_inverse=True)[1]
        order = np.argsort(donor, kind="stable")
        replicate = self.swapped_errors(draw).plus(self.mean)
        return replicate.take(order, donor[order], replicate.features[order])

    def totals(self, draws: Array) -> Totals:
        return Totals.stack([self.swapped_errors(d).plus(self.mean).total() for d in draws])

    def studentizer(self, index: ColumnIndex, fit: Fit) -> Studentizer:
        return ResidualStudentizer(self, index, fit)

    @staticmethod
    def rows(population: RowPopulation, draw: Array) -> Study:
        data, by_subject, rows = population.data, population.subject_rows, population.rows_of(draw)
        kept = np.repeat([each[0] for each in by_subject], [len(by_subject[i]) for i in draw])
        donated, frame = data.take(rows), data.take(kept).frame
        if donated.is_long and TIME in frame:
            frame = frame.assign(**{TIME: donated.frame[TIME].array})
        return replace(
            donated,
            frame=frame,
            Y=population.mean_at(frame).reshape(donated.Y.shape) + population.errors[rows],
        )


class ResidualStudentizer(Studentizer):
    """A sandwich whose filling pools the residual covariance over subjects."""

    def __init__(self, scheme: Residual, index: ColumnIndex, fit: Fit) -> None:
        self._scheme, self._index, self._fit = scheme, index, fit
        inverse = refit_at_penalty(scheme.errors.total(), index, fit)[1][0]
        self.covariance = inverse @ self._filling(scheme.errors, scheme.errors.cross) @ inverse

    def __call__(self, draws: Draws, replicates: range) -> tuple[Array, Array]:
        drawn = draws(replicates)
        totals = Totals.stack([self._scheme.swapped_errors(draw).total() for draw in drawn])
        shift, inverse = refit_at_penalty(totals, self._index, self._fit)
        fillings = np.empty(inverse.shape)
        for filling, draw, change in zip(fillings, drawn, self._index.spread(shift), strict=True):
            errors = self._scheme.swapped_errors(draw)
            filling[...] = self._filling(
                errors, errors.cross - errors.project(errors.features @ change)
            )
        return shift, inverse @ fillings @ inverse

    def _filling(self, sums: Sums, residual_cross: Array) -> Array:
        # A subject's sum of residuals grows with its mass when its curves are alike.
        features = sums.features * (sums.mass / np.linalg.norm(sums.mass))[:, None]
        covariate, time = self._index.covariate, self._index.time
        design, pooled = features.T @ features, residual_cross.T @ residual_cross
        return design[covariate][:, covariate] * pooled[time][:, time]
