"""The paper's coverage table, size table and power curves, with its own methods."""

import warnings
from functools import partial

import numpy as np
from runs import Store, print_table, with_error
from scenarios import partially_linear, pipeline, surface, time_only

from skfunc import CoverageWarning, LinearTerms, NoCovariateEffectTest, ResidualBootstrap
from skfunc.datasets import make_paper_simulation

N_RESAMPLES = 300
#: Enough for each of the three levels to be attained exactly.
N_TEST_RESAMPLES = 99
RHOS = (0.2, 0.9)
ALPHAS = (0.05, 0.10, 0.15)

COEFFICIENTS = {
    "a": {"intercept": 5, "t": 2, "x": 3, "z": 8},
    "b": {"intercept": 5, "t": 2, "x": 3, "t:x": 7},
}
#: The paper's coverage, and its lengths at each rho.
PUBLISHED_BANDS = {
    ("a", "intercept"): ("0.93-0.95", 0.54, 0.70),
    ("a", "t"): ("0.93-0.95", 1.06, 1.39),
    ("a", "x"): ("0.93-0.95", 0.14, 0.14),
    ("a", "z"): ("0.93-0.95", 0.14, 0.14),
    ("b", "intercept"): ("0.92-0.94", 1.04, 1.36),
    ("b", "t"): ("0.92-0.94", 2.07, 2.72),
    ("b", "x"): ("0.92-0.94", 1.08, 2.36),
    ("b", "t:x"): ("0.92-0.94", 3.60, 4.71),
    ("c", "pointwise"): ("0.93", 0.67, 0.87),
    ("c", "joint"): ("0.92 / 0.93", 0.95, 1.23),
    ("d", "pointwise"): ("0.94", 1.65, 2.18),
    ("d", "joint"): ("0.93", 3.23, 4.26),
}
PUBLISHED_SIZES = {
    (100, 0.2): (0.08, 0.14, 0.21),
    (100, 0.9): (0.09, 0.14, 0.20),
    (200, 0.2): (0.07, 0.13, 0.17),
    (200, 0.9): (0.08, 0.12, 0.18),
    (300, 0.2): (0.06, 0.11, 0.16),
    (300, 0.9): (0.06, 0.12, 0.16),
}
_TERMS = {
    "a": lambda: [LinearTerms(["t", "x", "z"])],
    "b": lambda: [LinearTerms(["t", "x", ("t", "x")])],
    "c": partially_linear,
    "d": surface,
}


def coverage_run(mean: str, rho: float, rng: np.random.Generator) -> dict[str, float]:
    tau = 8 if mean == "a" else 0
    data = make_paper_simulation(mean=mean, tau=tau, rho=rho, random_state=rng.integers(2**31))
    boot = ResidualBootstrap(pipeline(*_TERMS[mean]()), n_resamples=N_RESAMPLES, random_state=rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoverageWarning)
        boot.fit(data.X, data.Y, groups=data.groups)
    result = {"warned": bool(caught)}
    if mean in COEFFICIENTS:
        for name, row in boot.summary(method="normal").iterrows():
            result[f"{name} covered"] = row["lower"] <= COEFFICIENTS[mean][name] <= row["upper"]
            result[f"{name} length"] = row["upper"] - row["lower"]
        return result
    new = {"x": np.linspace(data.X["x"].min(), data.X["x"].max(), 15), "z": 0.0}
    truth = np.cos(2 * np.pi * data.grid) if mean == "c" else data.true_mean(new)
    ask = partial(boot.term_band, "f") if mean == "c" else partial(boot.confidence_band, new)
    for kind in ("pointwise", "joint"):
        band = ask(kind=kind, method="normal")
        inside = (band.lower <= truth) & (truth <= band.upper)
        result[f"{kind} covered"] = inside.all() if kind == "joint" else inside.mean()
        result[f"{kind} length"] = (band.upper - band.lower).mean()
    return result


def pvalue_run(
    n: int, rho: float, delta: float, tau: float, rng: np.random.Generator
) -> dict[str, float]:
    data = make_paper_simulation(n, delta=delta, tau=tau, rho=rho, random_state=rng.integers(2**31))
    others = [LinearTerms(["z"])] if tau else []
    models = pipeline(time_only(), *others), pipeline(*surface(), *others)
    test = NoCovariateEffectTest(
        *models, covariate="x", method="residual", n_resamples=N_TEST_RESAMPLES, random_state=rng
    )
    return {"p": test.fit(data.X, data.Y, groups=data.groups).pvalue_}


def _pvalues(store: Store, n: int, rho: float, delta: float, tau: float):
    cell = f"paper test n={n} rho={rho} delta={delta} tau={tau}"
    return store.results(cell, partial(pvalue_run, n, rho, delta, tau))["p"]


def coverage(store: Store) -> None:
    runs = {
        (mean, rho): store.results(
            f"paper bands {mean} rho={rho}", partial(coverage_run, mean, rho)
        )
        for mean in "abcd"
        for rho in RHOS
    }
    rows = []
    for (mean, name), (published, *lengths) in PUBLISHED_BANDS.items():
        cells = [runs[mean, rho] for rho in RHOS]
        rows.append(
            {
                "mean": f"({mean}) {name}",
                "coverage, rho 0.2": with_error(cells[0][f"{name} covered"]),
                "rho 0.9": with_error(cells[1][f"{name} covered"]),
                "paper": published,
                "length": " / ".join(f"{cell[f'{name} length'].mean():.2f}" for cell in cells),
                "paper's length": " / ".join(f"{length:.2f}" for length in lengths),
            }
        )
    print_table("The paper's coverage table", rows)
    warned = np.concatenate([cell["warned"] for cell in runs.values()])
    print(f"\nResidualBootstrap warned in {warned.sum():.0f} of these {len(warned)} runs.")


def size(store: Store) -> None:
    rows = []
    for n, rho, tau in [(*key, 0) for key in PUBLISHED_SIZES] + [(100, rho, 8) for rho in RHOS]:
        pvalues = _pvalues(store, n, rho, 0, tau)
        rates = {f"alpha {alpha:.2f}": with_error(pvalues <= alpha) for alpha in ALPHAS}
        published = ", ".join(f"{rate:.2f}" for rate in PUBLISHED_SIZES[n, rho])
        rows.append({"n": n, "rho": rho, "tau": tau, **rates, "paper, tau 0": published})
    print_table("The paper's size table", rows)


def power(store: Store) -> None:
    rows = [
        {"n": n, "rho": rho}
        | {f"delta {d}": with_error(_pvalues(store, n, rho, d, 0) <= 0.05) for d in (2, 4, 6)}
        for n, rho in PUBLISHED_SIZES
    ]
    print_table("The paper's power curves, at alpha 0.05", rows)
