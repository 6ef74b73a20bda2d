"""Bands and tests for crossed groups and for surveys."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from factorial import T, bump, smooth
from random_studies import with_warned
from runs import Store, means_of, print_table

from skfunc import WildBootstrap, make_curve_model

Rng = np.random.Generator
EFFECT = bump(0.5, 0.15)
#: The standard deviations of subjects' and of items' own curves; that of a single curve is 1.
SPREADS = {
    "both": (0.7, 0.7),
    "subjects dominate": (1.0, 0.2),
    "items dominate": (0.2, 1.0),
    "items have none": (0.7, 0.0),
}


def booted(formula: str, X: Any, Y: np.ndarray, rng: Rng, **design: Any) -> WildBootstrap:
    boot = WildBootstrap(make_curve_model(formula, T), n_resamples=199, random_state=rng)
    return boot.fit(X, Y, **design)


def crossed(shape: tuple[int, int], spreads: tuple[float, float], rng: Rng) -> dict[str, float]:
    """One property of the subjects, and one of the items. A tenth of the cells are empty."""
    cells = np.flatnonzero(rng.uniform(size=shape[0] * shape[1]) > 0.1)
    groups = pd.DataFrame(dict(zip(("subject", "item"), np.divmod(cells, shape[1]), strict=True)))
    noise, X = smooth(len(cells), rng) + rng.normal(0, 0.3, (len(cells), len(T))), groups % 2
    for (_, level), count, spread in zip(groups.items(), shape, spreads, strict=True):
        noise += spread * smooth(count, rng)[level]
    Y, formula = noise + np.outer(X.sum(axis=1), EFFECT), "subject + item"

    def answers() -> dict[str, float]:
        boot, found = booted(formula, X, Y, rng, groups=groups), {}
        pvalues = booted(formula, X, noise, rng, groups=groups).anova().pvalue
        with_effects = boot.anova().pvalue
        bands = {name: boot.term_band(name) for name in groups}
        for name, band in bands.items():
            found |= {
                f"{name}, covered": band.contains(EFFECT),
                f"{name}, size": pvalues[name] <= 0.05,
                f"{name}, power": with_effects[name] <= 0.05,
            }
        if not spreads[1]:
            plain = booted(formula, X, Y, rng, groups=groups["subject"]).term_band("subject")
            both, one = (np.mean(band.upper - band.lower) for band in (bands["subject"], plain))
            found["width over one-way"] = both / one
        return found

    return with_warned(answers)


def survey(n_strata: int, n_units: int, is_subgroup: bool, rng: Rng) -> dict[str, float]:
    """Units have 10 to 40 people with unequal weights, and curves and slopes of their own."""
    count = n_strata * n_units
    unit = np.arange(count).repeat(rng.integers(10, 41, count))
    stratum, weight = unit // n_units, rng.lognormal(0, 0.6, len(unit))
    weight *= rng.lognormal(0, 0.4, n_strata)[stratum]
    weight *= rng.uniform(size=len(unit)) < (0.3 if is_subgroup else 1)
    x = rng.normal(size=len(unit)) + rng.normal(0, 0.5, count)[unit]
    noise = smooth(len(unit), rng) + 0.4 * smooth(count, rng)[unit]
    noise += 0.15 * x[:, None] * smooth(count, rng)[unit]
    design = {"groups": unit % n_units, "strata": stratum, "sample_weight": weight}

    def answers() -> dict[str, float]:
        boot = booted("x", {"x": x}, noise + np.outer(x, EFFECT / 4), rng, **design)
        pvalue = booted("x", {"x": x}, noise, rng, **design).anova().pvalue["x"]
        return {
            "covered": boot.term_band("x").contains(EFFECT / 4),
            "size": pvalue <= 0.05,
            "power": boot.anova().pvalue["x"] <= 0.05,
        }

    return with_warned(answers)


def report(store: Store) -> None:
    rows = [
        {"subjects x items": f"{shape[0]} x {shape[1]}", "own curves": name}
        | means_of(store.results(f"crossed {shape} {name}", partial(crossed, shape, spreads)))
        for shape in [(10, 10), (12, 100), (30, 16), (60, 200)]
        for name, spreads in SPREADS.items()
    ]
    print_table("Crossed groups", rows)
    rows = [
        dict(zip(("strata", "units in each", "a subgroup"), design, strict=True))
        | means_of(store.results(f"survey {design}", partial(survey, *design)))
        for design in [(15, 2, False), (15, 2, True), (15, 4, False), (50, 2, False)]
    ]
    print_table("Surveys", rows)
