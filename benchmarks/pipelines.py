"""True effects around learners, bands and tests after a search, and comparisons of models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, means_of, print_table
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Bunch

from skfunc import (
    CurveRegressor,
    LongFormatFlattener,
    WildBootstrap,
    compare_models,
    make_curve_model,
)

T = np.linspace(0, 1, 24)
BRIEF = 1.5 * np.exp(-(((T - 0.4) / 0.06) ** 2))
LEARNERS: dict[str, Callable[[], Any]] = {
    "shallow boosting": partial(HistGradientBoostingRegressor, max_iter=30, max_depth=3),
    "default boosting": HistGradientBoostingRegressor,
    "a forest": partial(RandomForestRegressor, 30, min_samples_leaf=5),
    "nearest neighbours": lambda: make_pipeline(StandardScaler(), KNeighborsRegressor(10)),
    "Ridge": Ridge,
}
TREES = ("shallow boosting", "default boosting", "a forest")
#: How x is assigned, and the number of subjects.
DESIGNS = [(kind, n) for kind in ("at random", "confounded") for n in (30, 100)]
DESIGNS += [("numeric", 30), ("numeric", 100), ("within", 30), ("uneven effect", 100)]


def noise(subject: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    walks = rng.normal(size=(subject.max() + 1, len(T))).cumsum(axis=1) / 6
    return walks[subject] + rng.normal(0, 0.3, (len(subject), len(T)))


def simulate(kind: str, n: int, rng: np.random.Generator) -> Bunch:
    """Age acts in a curve. `idle` is assigned as x is, and has no effect."""
    subject = np.arange(n).repeat(2)
    age = rng.uniform(-1, 1, n)[subject]

    def assigned() -> np.ndarray:
        unit = np.arange(2 * n) if kind == "within" else subject
        if kind == "numeric":
            return (age + 2 * rng.uniform(-1, 1, 2 * n)[unit]) / 2
        odds = {"at random": 0 * age, "uneven effect": 2 * age - 1}.get(kind, 1.5 * age)
        return 1.0 * (rng.uniform(size=2 * n)[unit] < expit(odds))

    X = pd.DataFrame({"x": assigned(), "idle": assigned(), "age": age})
    dose = np.tanh(1.5 * X["x"]) if kind == "numeric" else X["x"]
    dose = dose * (0.5 + age + 1.5 * age**2) if kind == "uneven effect" else dose
    Y = 2 * np.sin(6 * T) + np.outer(2 * age**2 + age + np.sin(4 * age) / 2, 1 + T)
    sides, size = ((0.5, -0.5), 2 * np.tanh(0.75)) if kind == "numeric" else ((1.0, 0.0), 1.0)
    Y += np.outer(dose, BRIEF) + noise(subject, rng)
    return Bunch(X=X, Y=Y, groups=subject, sides=[{"x": v} for v in sides], truth=size * BRIEF)


def around(name: str, kind: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    data = simulate(kind, n, rng)

    def booted(model: Any) -> WildBootstrap:
        boot = WildBootstrap(model, n_resamples=199, random_state=rng)
        return boot.fit(data.X, data.Y, groups=data.groups)

    def answers() -> tuple:
        boot = booted(make_pipeline(LongFormatFlattener(T), CurveRegressor(LEARNERS[name]())))
        return boot.contrast_band(*data.sides, others="average"), boot.anova()["pvalue"]

    (band, pvalues), said = watched(answers)
    widths = [np.mean(band.upper - band.lower), np.nan]
    if rng.uniform() < 0.2:
        formula = "s(x) + idle + s(age)" if kind == "numeric" else "x + idle + s(age)"
        splines, _ = watched(
            lambda: booted(make_curve_model(formula, T)).contrast_band(
                *data.sides, others="average"
            )
        )
        widths[1] = np.mean(splines.upper - splines.lower)
    return {
        "covered": band.contains(data.truth),
        "width": widths[0] / widths[1],
        "band finds": not band.contains(0),
        "test finds": pvalues["x"] <= 0.05,
        "size": pvalues["idle"] <= 0.05,
        "warned": bool(said),
    }


def report_learners(store: Store) -> None:
    rows = [
        {"learner": name, "x": kind, "subjects": n}
        | means_of(
            store.results(
                f"learner {name} {kind} {n}",
                partial(around, name, kind, n),
                multiple=0.4 if name in TREES else 1,
            )
        )
        for kind, n in DESIGNS
        for name in LEARNERS
    ]
    print_table("The average effect around a learner", rows)


def faint_study(n: int, rng: np.random.Generator) -> Bunch:
    """The effect of z is about as often chosen as not, and x, which goes with z, has none."""
    subject = np.arange(n).repeat(2)
    z, other, idle = rng.normal(size=(3, n))[:, subject]
    X = pd.DataFrame({"x": 0.7 * z + 0.7 * other, "z": z, "idle": idle})
    truth = 1.5 * T / np.sqrt(n)
    Y = np.sin(6 * T) + np.outer(z, truth) + noise(subject, rng)
    return Bunch(X=X, Y=Y, groups=subject, truth=truth)


def searched(n: int, rng: np.random.Generator) -> dict[str, float]:
    data, formulas = faint_study(n, rng), {"terms__formula": ["1", "x", "z", "x + idle"]}
    search = GridSearchCV(make_curve_model("1", T), formulas, cv=GroupKFold(3))
    boot = WildBootstrap(search, n_resamples=199, random_state=rng)
    boot.fit(data.X, data.Y, groups=data.groups)
    return {
        "chose z": boot.estimator_.best_params_["terms__formula"] == "z",
        "covered": boot.term_band("z").contains(data.truth),
        "size": boot.anova()["pvalue"]["x"] <= 0.05,
    }


def compared(n: int, rng: np.random.Generator) -> dict[str, float]:
    data = faint_study(n, rng)
    data.Y += np.outer(data.X["z"], 2 * data.truth)
    models = {formula: make_curve_model(formula, T) for formula in ("z", "z + idle", "1")}
    result = compare_models(models, data.X, data.Y, groups=data.groups, random_state=rng)
    return {
        "idle improves": result.table.loc["z + idle", "upper"] < 0,
        "idle improves somewhere": np.any(result.band.upper[0] < 0),
        "z improves": result.table.loc["1", "lower"] > 0,
    }


def report_searches(store: Store) -> None:
    for title, run in {
        "After a search over formulas": searched,
        "Comparing models": compared,
    }.items():
        rows = [
            {"subjects": n} | means_of(store.results(f"{run.__name__} {n}", partial(run, n)))
            for n in (15, 30, 100)
        ]
        print_table(title, rows)
