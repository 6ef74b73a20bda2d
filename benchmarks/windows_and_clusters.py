"""The size of window tables and clusters on real errors, and the power of clusters beside MNE's."""

from functools import partial
from typing import Any

import numpy as np
from factorial import Design, T, bump, errors
from random_studies import watched
from real_populations import DATA
from runs import Store, means_of, print_table
from scipy import sparse, stats
from scipy.ndimage import gaussian_filter

from skfunc import WildBootstrap, make_curve_model

DESIGNS = {
    "2 within by 2 within, 8": Design(("within", 2), ("within", 2), 8),
    "2 groups by 3 within, 8": Design(("between", 2), ("within", 3), 8),
    "2 groups by 3 within, 16, unequal": Design(("between", 2), ("within", 3), 16, False),
    "3 groups by 2 within, 24, unequal": Design(("between", 3), ("within", 2), 24, False),
}


def booted(
    formula: str,
    X: Any,
    Y: np.ndarray,
    groups: np.ndarray,
    rng: np.random.Generator,
    **options: Any,
) -> WildBootstrap:
    """Neither kind of test depends on the smooth fit, so it is a quick one."""
    model = make_curve_model(formula, T, n_basis=8, smoothing=1.0, **options)
    return WildBootstrap(model, n_resamples=199, random_state=rng).fit(X, Y, groups=groups)


def sizes(design: Design, rng: np.random.Generator) -> dict[str, float]:
    X, groups = design.table(rng)

    def pvalues() -> dict[str, float]:
        boot = booted("factor(a) * factor(b)", X, errors("real", groups, rng)[0], groups, rng)
        table = boot.anova(of="mean", window=(0.4, 0.6))
        clusters = {term: min([1.0, *boot.clusters(term)["pvalue"]]) for term in table.index}
        found = {f"window, {term}": each for term, each in table["pvalue"].items()}
        found["window, any adjusted"] = table["adjusted_pvalue"].min()
        return found | {f"clusters, {term}": each for term, each in clusters.items()}

    return {name: pvalue <= 0.05 for name, pvalue in (watched(pvalues)[0] or {}).items()}


def beside_mne(side: int, height: float, rng: np.random.Generator) -> dict[str, float]:
    """16 pairs on a square of channels, whose real errors are shared in part by neighbours."""
    from mne.stats import permutation_cluster_1samp_test

    groups, count = np.arange(16).repeat(2), side**2
    noise = np.stack(
        [(own := errors("real", groups, rng))[0] / own[1].mean() for _ in range(count)], 1
    )
    noise = gaussian_filter(noise.reshape(32, side, side, -1), (0, 1, 1, 0)).reshape(32, count, -1)
    row, column = np.divmod(np.arange(count), side)
    effect = np.outer(np.hypot(row - side // 2, column - side // 2) < 1.5, bump(0.5, 0.1))
    Y = noise + height * noise.std() * (np.arange(32) % 2)[:, None, None] * effect
    touching = sparse.coo_array(np.hypot(row - row[:, None], column - column[:, None]) == 1)
    boot = booted("c", {"c": ["a", "b"] * 16}, Y, groups, rng, channels=range(count))
    ours, _ = watched(lambda: boot.clusters("c", adjacency=touching))
    theirs, _ = watched(
        lambda: permutation_cluster_1samp_test(
            (Y[1::2] - Y[::2]).swapaxes(1, 2),
            stats.t.isf(0.025, 15),
            200,
            adjacency=touching,
            rng=rng.integers(2**31),
            verbose=False,
        )[2]
    )
    return {"skfunc": min([1.0, *ours["pvalue"]]) <= 0.05, "MNE": min([1.0, *theirs]) <= 0.05}


def report(store: Store) -> None:
    if not DATA.is_dir():
        print("Windows and clusters are skipped: their files are absent.")
        return
    rows = [
        {"design": name} | means_of(store.results(f"windows {name}", partial(sizes, design)))
        for name, design in DESIGNS.items()
    ]
    print_table("The size of window tables and clusters", rows)
    rows = [
        {"channels": side**2}
        | means_of(store.results(f"mne {side}", partial(beside_mne, side, 0.8)))
        for side in (1, 8)
    ]
    print_table("The power of clusters", rows)
