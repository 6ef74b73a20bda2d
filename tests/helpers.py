"""Small studies, pipelines and slow dense fits that the tests share."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils import Bunch

from skfunc import (
    LinearTerms,
    LongFormatFlattener,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
)
from skfunc._engines.base import Settings
from skfunc._engines.choice import fit_engines
from skfunc._input.study import Study

#: For tests of numbers, whose small studies and coarse bases rightly draw these warnings.
SMALL_AND_COARSE = pytest.mark.filterwarnings(
    "ignore:The basis is too coarse", "ignore:In effect only", "ignore:SubjectBootstrap has"
)
#: For tests of refitted estimators that do not depend on their default band's level or width.
FEW_FOLDS = pytest.mark.usefixtures("few_folds")


class Refitted(PenalizedFunctionalRegressor):
    """The same regressor; being a subclass sends it down the refit engine."""


def study(n_subjects=30, n_points=16, seed=0, ragged=True):
    """Curves with subject effects; if ragged, 1 to 4 a subject with 15% of points missing."""
    rng = np.random.default_rng(seed)
    visits = rng.integers(1, 5, n_subjects) if ragged else np.full(n_subjects, 3)
    groups, t = np.repeat(np.arange(n_subjects), visits), np.linspace(0, 1, n_points)
    subjects = {
        "x": rng.permutation(np.linspace(0, 1, n_subjects)),
        "z": rng.normal(size=n_subjects),
        "sex": np.resize(["f", "m"], n_subjects),
    }
    X = pd.DataFrame(subjects).iloc[groups].reset_index(drop=True)
    X["visit"] = rng.uniform(size=len(X))
    x, z = X[["x"]].to_numpy(), X[["z"]].to_numpy()
    mean = np.sin(2 * np.pi * t) * (1 + np.sin(3 * x)) + 0.5 * z * t
    habits = rng.normal(scale=0.3, size=(n_subjects, 2))[groups] @ [np.ones(n_points), t]
    Y = mean + habits + rng.normal(scale=0.4, size=mean.shape)
    if ragged:
        Y[rng.uniform(size=Y.shape) < 0.15] = np.nan
    return Bunch(X=X, Y=Y, groups=groups, grid=t)


def as_long(data):
    curve, point = np.nonzero(~np.isnan(data.Y))
    X = data.X.iloc[curve].reset_index(drop=True).assign(t=data.grid[point])
    return Bunch(X=X, Y=data.Y[curve, point], groups=data.groups[curve], curve=curve)


def pipeline(*terms, smoothing="gcv", grid=None, long=False, refit=False):
    regressor = (Refitted if refit else PenalizedFunctionalRegressor)(smoothing)
    flattener = [] if long else [LongFormatFlattener(grid)]
    return make_pipeline(*flattener, make_union(*terms), regressor)


def surface(**options):
    """h(t, x) + z, on a fixed basis."""
    tensor = TensorSplineBasis(["t", "x"], n_basis=(6, 4), bounds=[(0, 1), (0, 1)], name="h")
    return pipeline(tensor, LinearTerms(["z"]), **options)


def time_only(**options):
    """f(t) + z, on a fixed basis."""
    spline = SplineBasis("t", n_basis=6, bounds=(0, 1), name="f")
    return pipeline(spline, LinearTerms(["z"]), **options)


def fit(estimator, data, **params):
    return estimator.fit(data.X, data.Y, groups=data.groups, **params)


def solved(model, data):
    """The solver and its fit, and the per-subject sums."""
    study = Study.read(data.X, data.Y, data.groups, None)
    sums = (
        fit_engines([model], study, Settings("wild", 19, seed=0), lambda *_: None)[0]
        .engines[0]
        .sums
    )
    return sums, sums.data


NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9], "z": [0.0, 1.0, -1.0], "sex": "f", "visit": 0.5})


def overlap(context, meanwhile=lambda: None):
    """Enter a context in two threads, which stay alive; the first to enter is first to leave."""
    entered, released = ([threading.Event(), threading.Event()] for _ in range(2))

    def stay(number):
        with context():
            entered[number].set()
            assert released[number].wait(60)

    pool, stays = ThreadPoolExecutor(2), []
    for number in range(2):
        stays.append(pool.submit(stay, number))
        assert entered[number].wait(60)
    try:
        meanwhile()
    finally:
        for event, future in zip(released, stays, strict=True):
            event.set()
            future.result()
    return pool


def bsplines(values, size):
    knots = np.arange(-3, size + 1) / (size - 3)
    return BSpline.design_matrix(values, knots, 3, extrapolate=True).toarray()


def difference_penalty(size):
    differences = np.diff(np.eye(size), 2, axis=0)
    return differences.T @ differences


def dense_design(long_X):
    """The design of `surface`, from SciPy alone."""
    rows = np.einsum("ij,ik->ijk", bsplines(long_X["t"], 6), bsplines(long_X["x"], 4))
    return np.column_stack([rows.reshape(len(rows), -1), long_X["z"]])


def dense_penalty(lambdas):
    penalty = lambdas[0] * np.kron(difference_penalty(6), np.eye(4))
    return np.pad(penalty + lambdas[1] * np.kron(np.eye(6), difference_penalty(4)), (0, 1))


def dense_fit(M, y, penalty, weight=1.0):
    return np.linalg.solve((M.T * weight) @ M + penalty, (M.T * weight) @ y)
