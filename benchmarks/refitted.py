"""The jackknife band, which describes the own fit of an estimator that is refitted in full."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, print_table
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline, make_union

from skfunc import (
    CurveRegressor,
    LongFormatFlattener,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
    make_curve_model,
)

GRID = np.linspace(0, 1, 16)
ROWS = pd.DataFrame({"x": [0.1, 0.3, 0.5, 0.7, 0.9]})


def true_mean(X: pd.DataFrame) -> np.ndarray:
    return 4 * GRID * (1 - GRID) + X.to_numpy() * GRID**2


def simulate(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    groups = np.repeat(np.arange(n), rng.integers(1, 4, n))
    X = pd.DataFrame({"x": rng.uniform(size=n)[groups]})
    shapes = np.array([GRID**0, np.sin(2 * np.pi * GRID), np.cos(2 * np.pi * GRID)])
    scores = rng.normal(0, 0.5, (n, 3))[groups] + rng.normal(0, 0.3, (len(X), 3))
    return X, rng.normal(true_mean(X) + scores @ shapes, 0.5), groups


def ridge() -> Any:
    terms = make_union(SplineBasis(n_basis=6), SplineBasis(by="x", n_basis=6))
    return make_pipeline(LongFormatFlattener(), terms, CurveRegressor(Ridge(0.01)))


def ridge_surface() -> Any:
    surface = TensorSplineBasis(["t", "x"], n_basis=(6, 4), bounds={"x": (0, 1)})
    return make_pipeline(LongFormatFlattener(), surface, CurveRegressor(Ridge(0.01)))


def search() -> Any:
    model = make_curve_model("x", GRID, smoothing=0.0)
    return GridSearchCV(model, {"terms__n_basis": [4, 8]}, cv=GroupKFold(2))


def boosting() -> Any:
    trees = GradientBoostingRegressor(n_estimators=20, max_depth=2, learning_rate=0.2)
    return make_pipeline(LongFormatFlattener(), CurveRegressor(trees))


@cache
def expected_boosting(n: int) -> np.ndarray:
    """Boosting's bias is not ours to know, so its bands are judged against its own mean fit."""
    studies = (simulate(n, np.random.default_rng([n, seed])) for seed in range(1000))
    return np.mean([boosting().fit(X, Y).predict(ROWS) for X, Y, _ in studies], axis=0)


def run(make: Callable[[], Any], n: int, rng: np.random.Generator) -> dict[str, float]:
    truth = expected_boosting(n) if make is boosting else true_mean(ROWS)
    boot = WildBootstrap(make(), n_resamples=199, random_state=rng)
    band, said = watched(
        lambda: boot.fit(*simulate(n, rng)).confidence_band(ROWS, method="jackknife")
    )
    # A small sample of x may not reach the outer rows, which rightly warns.
    return {
        "covered": band.contains(truth),
        "warned": any("outside the fitted" not in each and "own fit" not in each for each in said),
    }


def report(store: Store) -> None:
    cells = {
        "Ridge, f(t) + x β(t)": (ridge, 20),
        "gradient boosting": (boosting, 20),
        "GridSearchCV over n_basis": (search, 20),
        "Ridge, 6 x 4 surface": (ridge_surface, 50),
    }
    rows = []
    for name, (make, n) in cells.items():
        runs = store.results(f"refitted {make.__name__} {n}", partial(run, make, n))
        rows.append(
            {"estimator": name, "subjects": n}
            | {k: f"{runs[k].mean():.3f}" for k in ("covered", "warned")}
        )
    print_table("Estimators that are refitted in full: the default 95% joint band", rows)
