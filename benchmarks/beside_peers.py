"""Our default bands on the very studies on which the R packages were measured."""

import runpy
from functools import cache, partial
from typing import Any

import numpy as np
from random_studies import watched
from runs import Store, print_table
from scenarios import ACTIVITY_FILE

from skfunc import WildBootstrap, make_curve_model

DESIGNS_FILE = ACTIVITY_FILE.parents[1] / "cases/peer_designs.py"
DESIGNS = {"between": "10 against 10", "visit": "x varies by visit, 30", "slopes": "own slopes, 8"}
CORRELATIONS = ("independent", "exchangeable")
N_PEER_RUNS = 100


@cache
def _designs() -> dict[str, Any]:
    return runpy.run_path(str(DESIGNS_FILE))


def run(design: str, correlation: str, rng: np.random.Generator) -> dict[str, float]:
    groups, x, Y = _designs()["study"](design, rng)
    model = make_curve_model("x", _designs()["T"], n_basis=10, correlation=correlation)
    boot = WildBootstrap(model, random_state=rng)
    band, said = watched(lambda: boot.fit({"x": x}, Y, groups).term_band("x"))
    width = np.mean(band.upper - band.lower)
    return {"covered": band.contains(_designs()["BETA"]), "width": width, "warned": bool(said)}


def report(store: Store) -> None:
    if not (DESIGNS_FILE.exists() and ACTIVITY_FILE.exists()):
        print(f"Skipping the peers' studies: {DESIGNS_FILE.name} or its data were not found.")
        return
    rows = []
    for design, title in DESIGNS.items():
        rows.append({"study": title})
        for name in CORRELATIONS:
            work = partial(run, design, name)
            runs = store.results(f"peers {design} {name}", work, seed_by_number=True)
            same = runs[:N_PEER_RUNS]
            rows[-1][name] = f"{same['covered'].mean():.2f} ({same['width'].median():.2f})"
            rows[-1][f"{name}, all runs"] = (
                f"{runs['covered'].mean():.3f}, {runs['warned'].mean():.0%} warn"
            )
    print_table("The peers' studies: coverage (median width) of the 95% joint band", rows)
