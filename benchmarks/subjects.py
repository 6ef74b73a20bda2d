"""Variance components, agreement, predictions from seen curves, and the dropout warning."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from factorial import T, smooth
from random_studies import watched
from real_populations import DATA, population
from runs import Store, means_of, print_table

from skfunc import WildBootstrap, make_curve_model

Rng = np.random.Generator


def booted(
    formula: str, X: Any, Y: np.ndarray, groups: Any, rng: Rng, **options: Any
) -> WildBootstrap:
    model = make_curve_model(
        formula, np.arange(Y.shape[1]), **{"smoothing": 1.0, "n_basis": 12} | options
    )
    return WildBootstrap(model, n_resamples=199, random_state=rng).fit(X, Y, groups=groups)


def icc(source: str, n: int, rng: Rng) -> dict[str, float]:
    """Subjects have 2 to 5 curves, with a tenth of their points missing.

    A real subject's curves are drawn from its own with replacement, so the truth is known.
    """
    groups = np.arange(n).repeat(rng.integers(2, 6, n))
    if source == "simulated":
        between, within = 0.2 + 2 * T, np.ones(len(T))
        Y = smooth(n, rng)[groups] * between**0.5 + smooth(len(groups), rng)
    else:
        people = population(source)
        between, within = people.mean(axis=1).var(axis=0), people.var(axis=1).mean(axis=0)
        Y = people[
            rng.integers(len(people), size=n)[groups],
            rng.integers(people.shape[1], size=len(groups)),
        ]
    Y[rng.uniform(size=Y.shape) < 0.1] = np.nan
    boot, _ = watched(lambda: booted("1", None, Y, groups, rng))
    truths, found = {"icc": between / (between + within), "between": between, "within": within}, {}
    for name, truth in truths.items():
        if (band := watched(partial(boot.variance_band, name))[0]) is not None:
            found[name] = band.contains(truth)
            found |= {"width of the ICC": np.mean(band.upper - band.lower)} if name == "icc" else {}
    return found | {"refused": not found}


@cache
def hip_differences() -> list[np.ndarray]:
    table = pd.read_csv(DATA / "hip_two_devices.csv").set_index(["device", "subject", "stride"])
    return [rows.to_numpy() for _, rows in (table.loc["TWO"] - table.loc["ONE"]).groupby("subject")]


def agreement(source: str, n: int, rng: Rng) -> dict[str, float]:
    """The share of the differences of all the population's other subjects that the limits hold."""
    if source == "simulated":
        people = list(
            smooth(n + 200, rng)[:, None] + smooth(5 * (n + 200), rng).reshape(-1, 5, len(T))
        )
    else:
        pool = (
            hip_differences()
            if source == "hip"
            else [c[::2][: len(c) // 2] - c[1::2] for c in population(source)[:300]]
        )
        people = [pool[k] for k in rng.permutation(len(pool))]
    differences, groups = (
        np.concatenate(people[:n]),
        np.arange(n).repeat([len(p) for p in people[:n]]),
    )
    X = {"device": ["a"] * len(groups) + ["b"] * len(groups)}
    boot = booted("device", X, np.r_[0 * differences, differences], np.tile(groups, 2), rng)
    band, others = (
        boot.agreement_band("device", pairs=np.tile(range(len(groups)), 2)),
        np.concatenate(people[n:]),
    )
    held = np.mean((others >= band.lower) & (others <= band.upper), axis=0)
    return {f"time {k}": share for k, share in enumerate(held)}


def next_curve(source: str, n_seen: int, rng: Rng) -> dict[str, float]:
    """Hold out a subject, and predict a day from some before it, or from its first half."""
    people = population(source)
    held, day = rng.integers(len(people)), rng.integers(n_seen, people.shape[1])
    others, target = np.delete(people, held, axis=0), people[held, day]
    groups = np.arange(len(others)).repeat(others.shape[1])
    boot = booted("1", None, others.reshape(len(groups), -1), groups, rng, n_basis=24)
    is_new = np.arange(len(target)) >= (0 if n_seen else len(target) // 2)
    seen = people[held, day - n_seen : day] if n_seen else np.where(is_new, np.nan, target)[None]
    plain, own = (boot.prediction_band(None, seen=each) for each in (None, (None, seen)))
    means = {
        "mean curve": plain.estimate[0],
        "own mean": seen.mean(axis=0),
        "seen=": own.estimate[0],
    }
    widths = [np.mean((band.upper - band.lower)[0, is_new]) for band in (own, plain)]
    errors = {
        name: np.mean((mean - target)[is_new] ** 2) / people.var() for name, mean in means.items()
    }
    return errors | {"held": own.contains(target), "width": widths[0] / widths[1]}


def dropout(kind: str, rng: Rng) -> dict[str, float]:
    """Thirty animals' tumours grow for 14 visits, more slowly in one arm."""
    days, arm = np.arange(0, 42, 3.0), np.arange(30) % 2
    Y = rng.normal(4, 0.2, (30, 1)) + np.outer(rng.normal(0.12 - 0.04 * arm, 0.025), days)
    Y += rng.normal(0, 0.1, Y.shape)
    if kind == "removed at a limit":
        Y[:, 1:][np.maximum.accumulate(Y > 7.6, axis=1)[:, :-1]] = np.nan
    elif kind == "points missing at random":
        Y[rng.uniform(size=Y.shape) < 0.2] = np.nan
    else:
        Y = np.exp(Y) if "skewed" in kind else Y
        Y[np.arange(14) > rng.integers(4, 20 - 6 * arm)[:, None]] = np.nan
    _, said = watched(lambda: booted("arm", {"arm": arm}, Y, np.arange(30), rng, n_basis=6))
    return {"warned": any("no further data" in each for each in said)}


def report(store: Store) -> None:
    real = DATA.is_dir()
    rows = [
        {"curves": source, "subjects": n}
        | means_of(store.results(f"icc {source} {n}", partial(icc, source, n)))
        for source in ["simulated", *["activity", "load", "erp", "hip"] * real]
        for n in (15, 40)
    ]
    print_table("Coverage of joint bands for variance components", rows)
    rows = []
    for source, n in [("simulated", 10), *[("hip", 10), ("erp", 10), ("activity", 20)] * real]:
        held = (
            store.results(f"agreement {source}", partial(agreement, source, n))
            .drop(columns="run")
            .mean()
        )
        rows.append(
            {
                "curves": source,
                "subjects": n,
                "mean": f"{held.mean():.3f}",
                "worst time": f"{held.min():.3f}",
            }
        )
    print_table("New subjects' differences within the limits of agreement", rows)
    rows = [
        {"curves": source, "seen": {0: "half a day", 1: "1 day"}.get(count, f"{count} days")}
        | means_of(store.results(f"seen {source} {count}", partial(next_curve, source, count)))
        for source in ["load", "activity"] * real
        for count in (0, 1, 5)
    ]
    print_table("Predictions from seen curves", rows)
    kinds = ["removed at a limit", "points missing at random", "ends at random", "the same, skewed"]
    rows = [
        {"study": kind} | means_of(store.results(f"dropout {kind}", partial(dropout, kind)))
        for kind in kinds
    ]
    print_table("The warning of dropout", rows)
