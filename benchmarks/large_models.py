"""Hundreds of coefficients and few subjects, timed against Cholesky factorisations of that size."""

import time
from functools import partial

import numpy as np
import pandas as pd
from runs import print_table
from threadpoolctl import threadpool_limits
from timing import best_time, peak_megabytes

from skfunc import NoCovariateEffectTest, WildBootstrap, make_curve_model

GRID = np.linspace(0, 1, 200)
N_CURVES = 25


def simulate(
    n_subjects: int, n_levels: int, layout: str
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(n_subjects), N_CURVES)
    level = {
        "in turn": np.arange(len(groups)) % n_levels,
        "at random": rng.integers(n_levels, size=len(groups)),
        "by subject": groups % n_levels,
    }[layout]
    habits = rng.normal(size=(n_subjects, 3))[groups] @ [GRID**0, GRID, np.sin(3 * GRID)]
    Y = rng.normal(np.sin(6 * GRID) * (1 + level[:, None] / n_levels) + habits)
    return pd.DataFrame({"level": pd.Categorical(level)}), Y, groups


def band(n_basis: int, study: tuple) -> None:
    model = make_curve_model("level", GRID, n_basis=n_basis)
    WildBootstrap(model, random_state=0).fit(*study).term_band("level")


def test(n_basis: int, study: tuple) -> None:
    models = (make_curve_model(formula, GRID, n_basis=n_basis) for formula in ("1", "level"))
    NoCovariateEffectTest(*models, random_state=0).fit(*study)


def cholesky_time(size: int) -> float:
    matrix = np.cov(np.random.default_rng(0).normal(size=(size, 2 * size)))
    with threadpool_limits(1):
        return (
            best_time(
                lambda: [np.linalg.cholesky(matrix)[0, 0] for _ in range(20)], 3, time.process_time
            )
            / 20
        )


def report() -> None:
    rows = []
    for n_subjects, n_levels, n_basis, layout in [
        (12, 5, 50, "in turn"),
        (12, 5, 50, "at random"),
        (12, 5, 50, "by subject"),
        (30, 10, 100, "at random"),
        (30, 10, 100, "by subject"),
    ]:
        study, size = simulate(n_subjects, n_levels, layout), n_levels * n_basis
        of_band, of_test = (
            best_time(partial(work, n_basis, study), 5 if size < 500 else 1, time.process_time)
            for work in (band, test)
        )
        rows.append(
            {
                "subjects": n_subjects,
                "levels x B-splines": f"{n_levels} x {n_basis}",
                "levels given": layout,
                "fit and band, s": f"{of_band:.2f}",
                "Cholesky factorisations": f"{of_band / cholesky_time(size):,.0f}",
                "MB": f"{peak_megabytes(partial(band, n_basis, study)):.0f}",
                "test, s": f"{of_test:.2f}",
            }
        )
    print_table("Large models: processor time on one core", rows)
