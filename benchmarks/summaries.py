"""Intervals for summaries of curves, pairs of levels, and the table of p-values."""

from functools import partial

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, print_table

from skfunc import WildBootstrap, make_curve_model

GRID = np.linspace(0, 1, 41)
WINDOW = slice(10, 31)
#: The effect of x. Each lies in the span of the basis, or nearly so.
EFFECTS = {
    "one peak": 2 * np.sin(np.pi * GRID) ** 4,
    "two peaks": 2 * np.sin(2 * np.pi * GRID) ** 2,
    "flat": np.ones(len(GRID)),
    "at the edge": 2 * GRID**2,
}
SLOPE = 8 * np.pi * np.sin(np.pi * GRID) ** 3 * np.cos(np.pi * GRID)


def simulate(
    n: int, effect: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    groups = np.repeat(np.arange(n), rng.integers(2, 7, n))
    X = pd.DataFrame({"x": groups % 2, "condition": np.resize(list("abc"), len(groups))})
    waves = [GRID**0] + [f(2 * np.pi * k * GRID) / k for k in (1, 2) for f in (np.sin, np.cos)]
    scores = rng.normal(0, 0.4, (n, 5))[groups] + rng.normal(0, 0.3, (len(X), 5))
    return (
        X,
        rng.normal(np.sin(np.pi * GRID) + X[["x"]].to_numpy() * effect + scores @ waves, 0.5),
        groups,
    )


def _fit(formula: str, study: tuple, rng: np.random.Generator) -> WildBootstrap:
    return WildBootstrap(
        make_curve_model(formula, GRID, n_basis=15), n_resamples=199, random_state=rng
    ).fit(*study)


def linear_run(n: int, rng: np.random.Generator) -> dict[str, float]:
    effect = EFFECTS["one peak"]
    boot, window = _fit("x + condition", simulate(n, effect, rng), rng), (0.25, 0.75)
    area = np.sum((effect[WINDOW][1:] + effect[WINDOW][:-1]) / 2 * np.diff(GRID[WINDOW]))
    return {
        "mean": boot.term_band("x", of="mean", window=window).contains(area / 0.5),
        "area": boot.term_band("x", of="area").contains(0.75),
        "derivative": boot.term_band("x", of="derivative").contains(SLOPE),
        "pairs": boot.pairwise_band("condition").contains(0),
        "averaged": boot.contrast_band(
            {"x": 1}, {"x": 0}, others="average", window=window
        ).contains(effect[WINDOW]),
    }


def table_run(n: int, rng: np.random.Generator, own_effects: float = 0.0) -> dict[str, float]:
    X, Y, groups = simulate(n, 0 * GRID, rng)
    if own_effects:
        sizes = rng.normal(0, own_effects, (n, 3, 2))[groups, pd.factorize(X["condition"])[0]]
        Y += sizes @ [GRID**0, np.cos(np.pi * GRID)]
    table = _fit("x + condition", (X, Y, groups), rng).term_tests()
    sizes = {f"size, {term}": pvalue <= 0.05 for term, pvalue in table["pvalue"].items()}
    return sizes | {"size, table": table["adjusted_pvalue"].min() <= 0.05}


def peak_run(n: int, effect: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    boot, times = _fit("x", simulate(n, effect, rng), rng), GRID[effect > effect.max() - 1e-9]
    when, base = boot.term_band("x", of="peak_time"), np.sin(np.pi * GRID)
    return {
        "peak": boot.term_band("x", of="peak").contains(effect.max()),
        "time of every highest point": all(map(when.contains, times)),
        "difference of peaks": boot.contrast_band({"x": 1}, {"x": 0}, of="peak").contains(
            (base + effect).max() - 1
        ),
    }


def _quietly(run, *arguments) -> dict[str, float]:
    result, said = watched(lambda: run(*arguments))
    return result | {"warned": bool(said)}


def _shares(store: Store, cell: str, *work) -> dict[str, str]:
    runs = store.results(cell, partial(_quietly, *work)).drop(columns="run")
    return {name: f"{share:.3f}" for name, share in runs.mean().items()}


def report(store: Store) -> None:
    for title, run in [
        ("95% intervals for linear summaries", linear_run),
        ("term_tests at 5%", table_run),
    ]:
        print_table(
            title,
            [
                {"subjects": n} | _shares(store, f"summaries {run.__name__} {n}", run, n)
                for n in (10, 40)
            ],
        )
    varied = _shares(store, "summaries own effects 10", partial(table_run, own_effects=0.5), 10)
    print_table(
        "term_tests where each subject has its own effects of condition",
        [{"subjects": 10} | varied],
    )
    rows = [
        {"effect": name, "subjects": n} | _shares(store, f"peaks {name} {n}", peak_run, n, effect)
        for name, effect in EFFECTS.items()
        for n in ((10, 40) if name == "one peak" else (10,))
    ]
    print_table("95% intervals for peaks", rows)
