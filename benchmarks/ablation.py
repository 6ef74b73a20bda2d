"""What each tuned constant of the defaults buys: the same studies with it, and switched off."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import random_studies
import real_populations
import refitted
import repeated_measures
from factorial import bump, smooth
from random_studies import watched
from runs import Store, print_table

from skfunc import WildBootstrap, _tuning, make_curve_model

#: The value of each constant at which it does nothing, or its mechanism is gone.
OFF = {
    "UNDERSMOOTHING": 1.0,
    "PENALTY_CAP": 1e3,
    "LEAST_PENALTY_ACROSS": 0.0,
    "HALF_POOLED_LEVERAGE": 1e9,
    "VARIANCE_RIDGE": 1e-6,
    "LOCAL_SHARE_OF_POOL": 0.0,
    "WEIGHT_OF_CONCENTRATION": 0.0,
    "FEWEST_DF": 0.5,
    "MOST_OBSERVED_LEVERAGE": 0.0,
    "AFFORDABLE_WIDTH": 1.0,
    "FALSE_DETAIL_RATE": 1e-200,
    "SUSPECT_DETAIL": 1e9,
    "EXCESS_LEVERAGE": (1e8, 1e9),
    "LEAST_TRUST": -1.0,
    "EVENTS_FOR_DETAIL": (0.0, 1e-200),
    "FEW_AT_A_NODE": 1e9,
    "STEADYING": 0.0,
    "STEADYING_STEPS": 0,
    "STEADYING_FROM_AFAR": 0.0,
    "STEADYING_CEILING": 1.0,
    "SKEW": 0.0,
    "TEST_SMOOTHING": 0.0,
    "CAUTION_IN_TESTS": 0.0,
    "UNSEEN_PSEUDO_EVENTS": 0,
    "HALVES_MARGIN": 1.0,
    "ROUGH_RATIO": 1e9,
    "WIDENING_FOR_CONCENTRATION": 0.0,
    "MOST_WIDENING_OF_REFITS": 1e9,
    "SUBJECTS_SHARE": 1.0,
    "MOST_LEVERAGE_FOR_RISK": 0.0,
    "FIRST_SIZES_IN_TIME": (10, 10),
    "FIRST_SIZES_ACROSS": (5, 5),
}
OF_TESTS = ("TEST_SMOOTHING", "CAUTION_IN_TESTS")


class Trial(NamedTuple):
    model: Any
    X: Any
    Y: np.ndarray
    groups: np.ndarray
    #: Gives a bootstrap's band, and the truth.
    band: Callable[[WildBootstrap], tuple[Any, Any]]
    #: The response without the effect, if tests are to be judged too.
    null: np.ndarray | None = None


def real(labels: list[str], rng: np.random.Generator) -> Trial:
    people = real_populations.population(rng.choice([*real_populations.POPULATIONS][:4]))
    study = real_populations.draw(people, real_populations.DESIGNS[rng.choice(labels)], rng)
    groups = np.arange(len(study.Y)).repeat(study.Y.shape[1])
    Y, null = (each.reshape(len(groups), -1) for each in (study.Y, study.null))
    X, model = {"x": study.x.ravel()}, make_curve_model("x")
    return Trial(model, X, Y, groups, lambda boot: (boot.term_band("x"), study.truth), null)


def simulated(fixed: dict[str, Any], rng: np.random.Generator) -> Trial:
    while True:
        design = random_studies.draw_design(rng) | {"smoothing": "auto"}
        if fixed.items() <= design.items():
            break
    data, model = random_studies.simulate(design, rng), random_studies.models(design)[1]
    band = partial(random_studies.band_and_truth, design=design, data=data)
    return Trial(model, data.X, data.Y, data.groups, band)


def auto_surface(rng: np.random.Generator) -> Trial:
    n = rng.integers(15, 80)
    groups, t = np.arange(n).repeat(3), np.linspace(0, 1, 20)
    x = rng.uniform(size=n)
    rows = np.quantile(x, np.linspace(0, 1, 9))
    height, waves = rng.uniform(0, 2), rng.uniform(2, 9)
    noise = rng.normal(size=(n, 2))[groups] @ [t**0, np.cos(3 * t)] + rng.normal(size=(3 * n, 20))

    def mean(x: np.ndarray) -> np.ndarray:
        return height * np.outer(np.sin(waves * x), 1 + t)

    def band(boot: WildBootstrap) -> tuple[Any, Any]:
        return boot.confidence_band({"x": rows}), mean(rows)

    Y = mean(x[groups]) + noise / 2
    return Trial(make_curve_model("s(x)", n_basis=6), {"x": x[groups]}, Y, groups, band)


def ends_of_a_surface(rng: np.random.Generator) -> Trial:
    """No effect, with the most noise among the few subjects in a covariate's long tail."""
    n = rng.integers(20, 51)
    x = rng.lognormal(0, 0.6, n)
    Y = smooth(n, rng)[:, ::3] * (0.3 + 1.7 * x.argsort().argsort()[:, None] / n)
    model, rows = make_curve_model("s(x, 6)", n_basis=7), {"x": np.linspace(x.min(), x.max(), 8)}
    return Trial(model, {"x": x}, Y, np.arange(n), lambda boot: (boot.confidence_band(rows), 0.0))


def artifact(rng: np.random.Generator) -> Trial:
    """No effect, and a moment of noise twenty times the usual, as a stimulus can cause."""
    x, Y = np.arange(20) % 2, smooth(20, rng)
    Y += 20 * np.outer(rng.normal(size=20), bump(0.3, 0.025))
    model = make_curve_model("x")
    return Trial(model, {"x": x}, Y, np.arange(20), lambda boot: (boot.term_band("x"), 0.0))


def events(rng: np.random.Generator) -> Trial:
    """Paired counts of very unlike subjects, or a chance that drops to next to nothing."""
    groups, x, t = np.arange(20).repeat(2), np.tile([0, 1], 20), repeated_measures.GRID
    latent = rng.normal(size=(20, 1))[groups] + 0.5 * repeated_measures._smooth(40, rng)
    if rng.uniform() < 0.5:
        model, Y = make_curve_model("x", t, family="poisson"), rng.poisson(np.exp(2 + latent))
        return Trial(model, {"x": x}, Y, groups, lambda boot: (boot.term_band("x"), 0.0))
    chance = np.where(t < 0.6, 0.4, 0.002)
    model = make_curve_model("1", t, family="binomial", n_basis=10)
    Y = rng.uniform(size=latent.shape) < chance

    def band(boot: WildBootstrap) -> tuple[Any, Any]:
        return boot.confidence_band(None, window=(0.7, 1)), 0.002

    return Trial(model, None, Y, groups, band)


def quiet_night(rng: np.random.Generator) -> Trial:
    """Counts with no effect, and no events at all in the first third of the curve."""
    groups, t = np.arange(20).repeat(3), np.linspace(0, 1, 24)
    Y = rng.poisson(np.outer(rng.lognormal(0.5, 0.3, 20)[groups], t > 0.33))
    model = make_curve_model("x", t, family="poisson", n_basis=8)
    return Trial(model, {"x": groups % 2}, Y, groups, lambda boot: (boot.term_band("x"), 0.0))


def uneven_times(rng: np.random.Generator) -> Trial:
    """A sharp mean and no effect, with one group sampled half as often or not at all for a time."""
    x, t = np.arange(40) % 2, np.linspace(0, 1, 61)
    Y = 5 * (t > 0.7) + rng.normal(size=(40, 2)) @ [t**0, np.cos(4 * t)] / 8
    Y += rng.normal(0, 0.05, Y.shape)
    has_gap = rng.uniform() < 0.5
    Y[np.ix_(x == 1, np.abs(t - 0.3) < 0.08 if has_gap else np.arange(61) % 2 > 0)] = np.nan

    def band(boot: WildBootstrap) -> tuple[Any, Any]:
        return boot.term_band("x"), 0.0

    return Trial(make_curve_model("x", t, n_basis=20), {"x": x}, Y, np.arange(40), band)


def busy_subjects(rng: np.random.Generator) -> Trial:
    """Paired counts, of which three subjects in twenty have nearly all."""
    groups, x = np.arange(20).repeat(2), np.tile([0, 1], 20)
    rates = np.repeat([5, 500], [17, 3])[groups, None] * rng.lognormal(0, 0.3, (40, 1))
    model, Y = make_curve_model("x", n_basis=5, family="poisson"), rng.poisson(rates, (40, 12))
    return Trial(model, {"x": x}, Y, groups, lambda boot: (boot.term_band("x", of="mean"), 0.0))


def refit(make: Callable[[], Any], rng: np.random.Generator) -> Trial:
    truth = (
        refitted.expected_boosting(20)
        if make is refitted.boosting
        else refitted.true_mean(refitted.ROWS)
    )
    X, Y, groups = refitted.simulate(20, rng)
    return Trial(make(), X, Y, groups, lambda boot: (boot.confidence_band(refitted.ROWS), truth))


#: Each study, and its number of runs as a multiple of the usual one.
STUDIES = {
    "few real subjects": (partial(real, ["8 subjects", "20 subjects"]), 0.5),
    "many real subjects": (partial(real, ["60, a clear effect", "a slope, 40", "holes, 30"]), 0.5),
    "sharp effects": (partial(simulated, {"effect": "sharp", "model": "coefficient"}), 0.4),
    "sparse curves": (partial(simulated, {"sampling": "sparse", "model": "coefficient"}), 0.4),
    "lopsided groups": (partial(simulated, {"covariate": "lopsided", "model": "coefficient"}), 0.4),
    "uneven times": (uneven_times, 0.2),
    "surfaces": (auto_surface, 0.3),
    "ends of a surface": (ends_of_a_surface, 0.3),
    "an artifact": (artifact, 0.2),
    "events": (events, 0.4),
    "a quiet night": (quiet_night, 0.2),
    "busy subjects": (busy_subjects, 0.3),
    "a Ridge surface": (partial(refit, refitted.ridge_surface), 0.2),
    "boosting": (partial(refit, refitted.boosting), 0.1),
}


@contextmanager
def noting_reads() -> Iterator[set[str]]:
    """Collect the constants that are read, since switching off any other can change nothing."""
    read: set[str] = set()

    class Noting(ModuleType):
        def __getattribute__(self, name: str) -> Any:
            read.add(name)
            return super().__getattribute__(name)

    _tuning.__class__ = Noting
    try:
        yield read
    finally:
        _tuning.__class__ = ModuleType


def run(make: Callable[[np.random.Generator], Trial], rng: np.random.Generator) -> dict[str, float]:
    trial, seed = make(rng), int(rng.integers(2**31))

    def fitted(Y: np.ndarray) -> WildBootstrap:
        boot = WildBootstrap(trial.model, n_resamples=199, random_state=seed)
        return boot.fit(trial.X, Y, groups=trial.groups)

    def of_band(boot: WildBootstrap) -> dict[str, float]:
        band, truth = trial.band(deepcopy(boot))
        return {
            "misses": not band.contains(truth),
            "width": np.log(np.median(band.upper - band.lower)),
            "error": np.log(np.mean((band.estimate - truth) ** 2)),
        }

    def of_tests() -> dict[str, float]:
        power, size = (each.term_tests().pvalue["x"] <= 0.05 for each in (boot, null))
        return {"power": power, "size": size}

    def changes() -> dict[str, float]:
        nonlocal boot, null
        with noting_reads() as in_fit:
            boot = fitted(trial.Y)
        with noting_reads() as in_band:
            usual = of_band(boot)
        if trial.null is not None:
            null = fitted(trial.null)
            usual |= of_tests()
        found = {}
        for name in OFF.keys() & {*in_fit, *in_band, *(OF_TESTS if null else ())}:
            with patch.object(_tuning, name, OFF[name]):
                off = (
                    of_tests()
                    if name in OF_TESTS
                    else of_band(fitted(trial.Y) if name in in_fit else boot)
                )
            found |= {f"{name} {key}": float(value) - usual[key] for key, value in off.items()}
        return found

    boot = null = None
    return watched(changes)[0] or {}


def report(store: Store) -> None:
    means = pd.DataFrame(
        {
            label: store.results(f"ablation {label}", partial(run, make), multiple).fillna(0).mean()
            for label, (make, multiple) in STUDIES.items()
            if "real" not in label or real_populations.DATA.is_dir()
        }
    ).drop("run")
    rows = []
    for name in OFF:
        rows.append({"constant": name})
        for key in ("misses", "width", "error", "size", "power"):
            if (label := f"{name} {key}") in means.index:
                change = 100 * means.loc[label].dropna()
                change = 100 * np.expm1(change / 100) if key in ("width", "error") else change
                worst = change.idxmin() if key == "power" else change.idxmax()
                rows[-1][key] = f"{change[worst]:+.1f} ({worst})"
    print_table(
        "Switched off: the worst change, in points or in % of width and squared error", rows
    )
