"""Factorial designs: the size of each row of the table, the bands that follow it, and spm1d."""

import inspect
from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import real_populations
from random_studies import watched, with_warned
from runs import Store, means_of, print_table
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import expit

from skfunc import WildBootstrap, make_curve_model

Rng = np.random.Generator
T = np.linspace(0, 1, 50)
REAL = ("erp", "hip", "activity", "wear")


def bump(centre: Any, width: float, t: np.ndarray = T) -> np.ndarray:
    return np.exp(-(((t - centre) / width) ** 2))


def smooth(n: int, rng: Rng) -> np.ndarray:
    shapes = np.array([bump(centre, 0.12) for centre in np.linspace(-0.1, 1.1, 16)])
    return rng.normal(size=(n, len(shapes))) @ (shapes / np.linalg.norm(shapes, axis=0))


def errors(kind: str, groups: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Return curves of mean 0, and their standard deviation at each time, which averages 1."""
    n = groups.max() + 1
    if kind == "simulated":
        white = rng.normal(size=(len(groups), len(T)))
        return 0.7 * smooth(n, rng)[groups] + 0.7 * smooth(
            len(groups), rng
        ) + 0.02**0.5 * white, T**0
    people = real_populations.population(rng.choice(REAL))
    people = people[..., np.linspace(0, people.shape[2] - 1, len(T)).round().astype(int)]
    spread, drawn = people.std(axis=(0, 1)), people[rng.integers(len(people), size=n)]
    drawn = np.array([rng.permutation(curves) for curves in drawn]) - people.mean(axis=(0, 1))
    visit = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    return drawn[groups, visit] / spread.mean(), spread / spread.mean()


class Design(NamedTuple):
    """Two variables, each "between" or "within" subjects with so many levels, or a "covariate"."""

    first: tuple[str, int]
    second: tuple[str, int]
    n_subjects: int
    is_balanced: bool = True
    family: str = "gaussian"

    def table(self, rng: Rng) -> tuple[pd.DataFrame, np.ndarray]:
        variables, n = {"a": self.first, "b": self.second}, self.n_subjects
        between, within = (
            {name: range(count) for name, (role, count) in variables.items() if role == wanted}
            for wanted in ("between", "within")
        )
        cells = pd.DataFrame(list(product(*between.values())), columns=list(between))
        cell = np.arange(n) % len(cells)
        if not self.is_balanced:
            # Every cell keeps three subjects, and the first gets half of the rest.
            cell[3 * len(cells) :: 2] = 0
        subjects = cells.iloc[cell].assign(id=np.arange(n))
        if self.second[0] == "covariate":
            subjects["b"] = rng.uniform(50, 80, n)
        visits = pd.DataFrame(list(product(*within.values())), columns=list(within))
        X = subjects.merge(visits, how="cross")
        if within and not self.is_balanced:
            X = X[(rng.uniform(size=len(X)) > 0.2) | (X["id"] < 3 * len(cells))]
        return X.reset_index(drop=True), pd.factorize(X["id"])[0]

    def effects(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each row's effect for a size of 1, all orthogonal with equal weights on cells."""
        a, b = (
            (X[name] - 65) / 15 if role == "covariate" else 2 * X[name] / (count - 1) - 1
            for name, (role, count) in {"a": self.first, "b": self.second}.items()
        )
        return {"a": a.to_numpy(), "b": b.to_numpy(), "a:b": (a * b).to_numpy()}

    def boot(self, X: pd.DataFrame, Y: np.ndarray, groups: np.ndarray, rng: Rng) -> WildBootstrap:
        formula = "factor(a) * " + ("b" if self.second[0] == "covariate" else "factor(b)")
        model = make_curve_model(formula, T, family=self.family)
        return WildBootstrap(model, n_resamples=199, random_state=rng).fit(X, Y, groups)


MIXED = ("between", 2), ("within", 3)
DESIGNS = {
    "2 x 2 within, 8": Design(("within", 2), ("within", 2), 8),
    "2 groups x 3 visits, 8": Design(*MIXED, 8),
    "the same, 20, unequal, visits missing": Design(*MIXED, 20, False),
    "2 x 3 between, 60, unequal": Design(("between", 2), ("between", 3), 60, False),
    "3 groups x age, 30, unequal": Design(("between", 3), ("covariate", 0), 30, False),
    "2 groups x 3 visits, 20, binomial": Design(*MIXED, 20, family="binomial"),
    "2 groups x 3 visits, 20, Poisson": Design(*MIXED, 20, family="poisson"),
}
SHAPES = {"a": bump(0.3, 0.15), "b": bump(0.6, 0.08), "a:b": bump(0.5, 0.3)}


def response(mean: np.ndarray, noise: np.ndarray, family: str, rng: Rng) -> np.ndarray:
    if family == "gaussian":
        return mean + noise
    if family == "poisson":
        return rng.poisson(np.exp(1 + mean / 3 + noise / 2))
    # Ranks keep the dependence, while the chance stays exactly that of the model.
    return stats.norm.cdf((noise + rng.normal(size=noise.shape)) / 2**0.5) < expit(mean / 2)


def sizes(design: Design, kind: str, rng: Rng) -> dict[str, float]:
    """Test each row while it is null, and the other two are two standard deviations in size."""
    X, groups = design.table(rng)
    noise, effects, found = errors(kind, groups, rng)[0], design.effects(X), {"warned": 0.0}
    for term in effects:
        mean = sum(
            2 * np.outer(effects[other], SHAPES[other]) for other in effects if other != term
        )
        Y = response(mean, noise, design.family, rng)
        table, said = watched(lambda Y=Y: design.boot(X, Y, groups, rng).anova())
        found[term] = table is not None and table.pvalue[term] <= 0.05
        found["warned"] += bool(said) / len(effects)
    return found


def bands(n_subjects: int, kind: str, rng: Rng) -> dict[str, float]:
    design = Design(*MIXED, n_subjects, n_subjects < 20)
    X, groups = design.table(rng)
    noise, spread = errors(kind, groups, rng)
    cells = pd.DataFrame(list(product(range(2), range(3))), columns=["a", "b"])
    mean, truth = (
        sum(np.outer(effect, SHAPES[term]) for term, effect in design.effects(rows).items()) / 2
        for rows in (X, cells)
    )
    boot, grid = design.boot(X, mean + noise, groups, rng), truth.reshape(2, 3, -1)
    weights = np.array([[1, 0, -1, -1, 0, 1], [-1, 0, 1, -1, 0, 1]]) / [[1], [2]]
    later, earlier = grid[:, [1, 2, 2]], grid[:, [0, 0, 1]]
    early, late = T <= 0.2, (T >= 0.4) & (T <= 0.6)
    first, second = cells.iloc[[5]], cells.iloc[[3]]
    interaction = np.outer(design.effects(cells)["a:b"], SHAPES["a:b"]) / 2

    def average(curves: np.ndarray, inside: np.ndarray) -> np.ndarray:
        return trapezoid(curves[:, inside], T[inside]) / np.ptp(T[inside])

    def answers() -> dict[str, bool]:
        contrast = partial(boot.contrast_band, cells)
        crossing = boot.contrast_band(first, second).first_crossing(1.0, side="above").iloc[0]
        crosses_at = T[np.argmax(truth[5] - truth[3] >= 1.0)]
        return {
            "effect": boot.effect_band("a:b").contains(interaction),
            "simple effects": boot.pairwise_band("b", by="a").contains(
                (later - earlier).reshape(6, -1)
            ),
            "weights": contrast(weights=weights).contains(weights @ truth),
            "their peaks": contrast(weights=weights, of="peak").contains(
                weights @ truth.max(axis=1)
            ),
            "baseline": contrast(of="mean", window=(0.4, 0.6), reference_window=(0, 0.2)).contains(
                average(truth, late) - average(truth, early)
            ),
            "d, within": boot.contrast_band(first, second, scale="standardized").contains(
                (truth[5] - truth[3]) / spread
            ),
            "d, between": boot.contrast_band(first, cells.iloc[[2]], scale="standardized").contains(
                (truth[5] - truth[2]) / spread
            ),
            "crossing": crossing["lower"] <= crosses_at and not crossing["upper"] < crosses_at,
        }

    return with_warned(answers)


LATENCIES = {
    "one peak": lambda t: bump(0, 0.1, t),
    "a slow decay": lambda t: (late := (t / 0.08 + 1).clip(0)) ** 2 * np.exp(2 - 2 * late),
    "two peaks": lambda t: bump(-0.15, 0.08, t) + 0.97 * bump(0.15, 0.08, t),
    "nearly flat": lambda t: np.exp(-((t / 0.25) ** 6) - (t / 1.5) ** 2),
}


def lags(shape: str, n_subjects: int, rng: Rng) -> dict[str, float]:
    """Subjects have latencies of their own, with an SD of 0.05, and are 0.025 later under x."""
    t, groups, x = (
        np.linspace(0, 1, 101),
        np.arange(n_subjects).repeat(2),
        np.tile([0, 1], n_subjects),
    )
    latency = rng.normal(0.45, 0.05, n_subjects)[groups] + rng.normal(0.025 * x, 0.007)
    Y = LATENCIES[shape](t - latency[:, None]) + rng.normal(0, 0.02, (len(x), len(t)))
    boot = WildBootstrap(make_curve_model("x", t), n_resamples=199, random_state=rng)
    band, said = watched(
        lambda: boot.fit({"x": x}, Y, groups).contrast_band({"x": 1}, {"x": 0}, of="peak_time")
    )
    own = t[Y.argmax(axis=1)]
    return {
        "covers": band.contains(0.025),
        "finds": not band.contains(0),
        "t-test of own peaks finds": stats.ttest_rel(own[x == 1], own[x == 0]).pvalue <= 0.05,
        "warned": bool(said),
    }


BALANCED = {
    "2 x 2 within, 8": DESIGNS["2 x 2 within, 8"],
    "2 x 3 within, 20": Design(("within", 2), ("within", 3), 20),
    "2 groups x 3 visits, 10": Design(*MIXED, 10),
    "2 groups x 3 visits, 30": Design(*MIXED, 30),
    "2 x 3 between, 24": Design(("between", 2), ("between", 3), 24),
    "2 x 3 between, 60": Design(("between", 2), ("between", 3), 60),
}


def power(design: Design, width: float, rng: Rng) -> dict[str, float]:
    from spm1d import stats as spm

    X, groups = design.table(rng)
    Y, roles = errors("simulated", groups, rng)[0], (design.first[0], design.second[0])
    for term, effect in design.effects(X).items():
        is_between = "within" not in [
            role for role, name in zip(roles, "ab", strict=True) if name in term
        ]
        se = np.sqrt(0.49 * is_between * len(X) / design.n_subjects + 0.51) / np.linalg.norm(effect)
        Y += np.outer(3.2 * se * effect, bump(0.5, width))
    test = {0: spm.anova2, 1: spm.anova2onerm, 2: spm.anova2rm}[roles.count("within")]
    columns = [X["a"].to_numpy(), X["b"].to_numpy(), *[groups] * ("within" in roles)]
    theirs = watched(lambda: test(Y, *columns, equal_var=True).inference(0.05))[0]
    ours = watched(lambda: design.boot(X, Y, groups, rng).anova().pvalue <= 0.05)[0]
    return dict(ours) | {
        f"spm1d {term}": f.h0reject for term, f in zip(ours.index, theirs, strict=True)
    }


def _kinds() -> list[str]:
    return ["simulated", "real"] if real_populations.DATA.is_dir() else ["simulated"]


def report_sizes(store: Store) -> None:
    rows = [
        {"design": name, "errors": kind}
        | means_of(store.results(f"anova {name} {kind}", partial(sizes, design, kind)))
        for name, design in DESIGNS.items()
        for kind in _kinds()
        if design.family == "gaussian" or kind == "simulated"
    ]
    print_table("The size of each row of anova", rows)


def report_bands(store: Store) -> None:
    rows = [
        {"subjects": n, "errors": kind}
        | means_of(store.results(f"factorial bands {n} {kind}", partial(bands, n, kind)))
        for n in (8, 20, 60)
        for kind in _kinds()
    ]
    print_table("Bands in a factorial design", rows)
    rows = [
        {"peak": shape, "subjects": n}
        | means_of(store.results(f"lag {shape} {n}", partial(lags, shape, n)))
        for shape, n in [
            ("one peak", 8),
            *((shape, 20) for shape in LATENCIES),
            ("a slow decay", 60),
        ]
    ]
    print_table("A paired difference of peak times", rows)


def report_power(store: Store) -> None:
    rows = []
    for (name, design), (effect, width) in product(
        BALANCED.items(), {"brief": 0.05, "broad": 0.25}.items()
    ):
        found = store.results(f"anova power {name} {effect}", partial(power, design, width)).mean()
        cells = {term: f"{found[term]:.2f} / {found[f'spm1d {term}']:.2f}" for term in SHAPES}
        rows.append({"design": name, "effect": effect} | cells)
    print_table("Power of anova / of spm1d", rows)


def _beside_spm1d(test: str, dataset: type) -> list[dict[str, Any]]:
    from spm1d import stats as spm

    Y, *labels = dataset().get_data()
    theirs, refusal = watched(
        lambda: getattr(spm, test)(Y, *labels, equal_var=True).inference(0.05)
    )
    if theirs is None:
        print(f"spm1d refuses {dataset.__name__}: {refusal[0][:80]!r}")
        return []
    groups = labels.pop() if test.endswith("rm") else np.arange(len(Y))
    X = pd.DataFrame(dict(zip("ABC", labels, strict=False))).astype("category")
    boot = WildBootstrap(make_curve_model(" * ".join(X)), random_state=0)
    ours, said = watched(lambda: boot.fit(X, Y, groups).anova())
    terms = [":".join(names) for k in (1, 2, 3) for names in combinations(X.columns, k)]
    return [
        {
            "data": dataset.__name__,
            "subjects": len(set(groups)),
            "term": term,
            "our p": np.nan if ours is None else round(ours.pvalue[term], 3),
            "their F / threshold": round(field.z.max() / field.zstar, 2),
            "share of times with p < 0.05": round(
                np.mean(field.z > stats.f.isf(0.05, *field.df)), 2
            ),
            "warned": said[0][:40] if said else "",
        }
        for term, field in zip(terms, theirs if X.shape[1] > 1 else [theirs], strict=True)
    ]


def report_spm1d(store: Store) -> None:
    """Run both on the data sets that ship with spm1d, and list the rows on which they differ."""
    from spm1d.data import uv1d

    rows = [
        row
        for test, module in inspect.getmembers(uv1d, inspect.ismodule)
        for name, dataset in inspect.getmembers(module, inspect.isclass)
        if test.startswith("anova") and "nested" not in test and not name.startswith("_")
        for row in _beside_spm1d(test, dataset)
    ]
    differ = [row for row in rows if (row["our p"] <= 0.05) != (row["their F / threshold"] > 1)]
    print_table(f"Rows that disagree with spm1d, out of {len(rows)}", differ)
