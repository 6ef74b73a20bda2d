"""The plain path: build each replicate's data, and fit a clone of the estimator to them."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skfunc._core.arrays import Array, sum_by
from skfunc._design.reduction import subject_order
from skfunc._input.frames import TIME
from skfunc._input.response import refuse_empty, refuse_infinite, typical_value
from skfunc._input.study import Study, check_subject_count, model_input
from skfunc._models.curves import CurveRegressorBase
from skfunc._models.steps import fitted_clone, regressor_of, unrolled
from skfunc._table.flattener import LongFormatFlattener

#: Gives the mean response for rows of covariates.
Mean = Callable[[pd.DataFrame], Array]


class Sample(NamedTuple):
    """A data set in memory. Subjects are numbered as the draws number them."""

    frame: pd.DataFrame
    Y: Array
    subject: Array
    weight: Array | None

    def take(self, rows: Array) -> "Sample":
        weight = None if self.weight is None else self.weight[rows]
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return Sample(frame, self.Y[rows], self.subject[rows], weight)

    def point_weights(self) -> Array:
        """Return the weight of each point, 0 if missing, with one row per row of Y."""
        observed = ~np.isnan(self.Y).reshape(len(self.Y), -1)
        return observed * (1.0 if self.weight is None else self.weight[:, None])

    def moments(self, values: Array) -> list[Array]:
        """Return each subject's total weight, and weighted sums of `values` and their squares."""
        weights, n_subjects = self.point_weights(), int(self.subject.max()) + 1
        values = np.nan_to_num(values).reshape(weights.shape)
        return [
            sum_by(self.subject, (weights * values**k).sum(axis=1), n_subjects) for k in range(3)
        ]


def load(study: Study) -> tuple[Sample, Array]:
    """Return the rows that have data, and the study's number for each of their subjects."""
    Y = np.asarray(study.Y, dtype=np.float64)
    refuse_infinite(Y)
    everything = Sample(study.frame, Y, study.subject, study.weight if study.is_weighted else None)
    rows = np.flatnonzero(everything.point_weights().any(axis=1))
    refuse_empty(len(rows))
    subjects = subject_order(*everything.moments(Y - typical_value(Y)))
    check_subject_count(len(subjects))
    rank = np.empty(len(study.labels), dtype=np.intp)
    rank[subjects] = np.arange(len(subjects))
    return everything._replace(subject=rank[study.subject]).take(rows), subjects


def predict(model: Any, frame: pd.DataFrame) -> Array:
    return np.asarray(model.predict(model_input(frame)), dtype=np.float64)


class Refitter:
    """Fits clones of an estimator, in any process, to the same result."""

    def __init__(self, estimator: Any, seed: int) -> None:
        if isinstance(unrolled(estimator)[-1], FrozenEstimator):
            raise ValueError(
                "The regressor is frozen, so every replicate would give the same fit and a band "
                "of width zero. Pass it without FrozenEstimator."
            )
        self.estimator, self.seed, self.config = estimator, seed, get_config()

    def fit(self, sample: Sample, replicate: int = -1) -> Any:
        unseeded = [
            name
            for name, value in self.estimator.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        seeds = np.random.default_rng([self.seed, 2, replicate + 1]).integers(
            2**31, size=len(unseeded)
        )
        seeded = clone(self.estimator).set_params(
            **dict(zip(unseeded, seeds.tolist(), strict=True))
        )
        X = model_input(sample.frame)
        try:
            return fitted_clone(seeded, X, sample.Y, sample.subject, sample.weight)
        except ValueError as error:
            *transformers, last = unrolled(seeded)
            flattens = any(isinstance(step, LongFormatFlattener) for step in transformers)
            if flattens and not isinstance(last, CurveRegressorBase):
                error.add_note(
                    f"After the flattener, wrap {type(last).__name__} in CurveRegressor."
                )
            raise

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Run a replicate with the caller's settings; the full fit has given the warnings."""
        with config_context(**self.config), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield

    def refit(self, sample: Sample, replicate: int, like: Any) -> Any:
        """Fit a replicate, which must keep the levels of the full fit `like`."""
        model = self.fit(sample, replicate)
        if _levels(model) != _levels(like):
            raise ValueError("A level of a factor is absent from the resample.")
        return model


def _levels(model: Any) -> set[tuple[Any, ...]]:
    last = regressor_of(model)
    if last is None or hasattr(model, "best_estimator_"):
        return set()
    return {encoding.levels for spec in last._model.specs for encoding in spec.encodings}


class _BySubject:
    def __init__(self, data: Sample) -> None:
        self.data = data
        order = np.argsort(data.subject, kind="stable")
        self.rows = np.split(order, np.flatnonzero(np.diff(data.subject[order])) + 1)

    def drawn(self, draw: Array) -> Sample:
        return self.data.take(np.concatenate([self.rows[subject] for subject in draw]))


class SubjectSamples(_BySubject):
    """Drawn subjects bring their covariates and their curves."""

    def __call__(self, draw: Array) -> Sample:
        return self.drawn(draw)


class ResidualSamples(_BySubject):
    """Each subject keeps its covariates and takes a drawn subject's errors, times and weights."""

    def __init__(self, errors: Sample, mean: Mean) -> None:
        super().__init__(errors)
        self.mean = mean

    def __call__(self, draw: Array) -> Sample:
        donated = self.drawn(draw)
        own = np.repeat([rows[0] for rows in self.rows], [len(self.rows[donor]) for donor in draw])
        frame = self.data.frame.iloc[own].reset_index(drop=True)
        if donated.Y.ndim == 1 and TIME in frame:
            frame[TIME] = donated.frame[TIME]
        return donated._replace(frame=frame, Y=self.mean(frame) + donated.Y)


@dataclass(frozen=True, eq=False)
class WildSamples:
    """Each subject keeps its mean and its own errors, times one multiplier."""

    errors: Sample
    mean: Array

    def __call__(self, draw: Array) -> Sample:
        flipped = (self.errors.Y.T * draw[self.errors.subject]).T
        return self.errors._replace(Y=self.mean + flipped)
