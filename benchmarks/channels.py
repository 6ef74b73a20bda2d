"""Joint bands and pooled tests over channels, and for covariates that are curves."""

from functools import cache, partial

import numpy as np
import pandas as pd
from factorial import T, bump, smooth
from random_studies import with_warned
from real_populations import DATA
from runs import Store, means_of, print_table
from scipy.integrate import trapezoid

from skfunc import WildBootstrap, make_curve_model

Rng = np.random.Generator


@cache
def population(name: str) -> np.ndarray:
    """Return real curves as (subjects, curves, channels, times)."""
    if name == "emotion":
        table = pd.read_csv(DATA / "emotion_eeg_emg.csv").sort_values("subject", kind="stable")
        curves = np.stack([table.filter(like=prefix) for prefix in ("eeg_", "emg_")], axis=1)
        return curves.reshape(-1, 8, 2, 96, 4).mean(axis=-1)
    if name == "gait":
        table = pd.read_csv(DATA / "gait_children.csv").sort_values(["child", "t"])
        return table[["hip", "knee"]].to_numpy(float).reshape(-1, 1, 20, 2).swapaxes(2, 3)
    table, grid = pd.read_csv(DATA / "snooker_vector.csv").sort_values("t"), np.linspace(0, 1, 20)
    players = [
        [
            [np.interp(grid, rows["t"], rows["y"]) for _, rows in shot.groupby("component")]
            for _, shot in shots.groupby("curve")
        ][:6]
        for _, shots in table.groupby("player")
    ]
    return np.array([shots for shots in players if len(shots) == 6])


def several(source: str | int, n: int, rng: Rng) -> dict[str, float]:
    """A real population, or so many correlated channels in units of their own. Only x acts."""
    if isinstance(source, int):
        own, passing = (smooth(k * (source + 1), rng).reshape(k, -1, len(T)) for k in (n, 3 * n))
        curves = own[:, None] + passing.reshape(n, 3, -1, len(T))
        curves = curves[:, :, 1:] + curves[:, :, :1] + rng.normal(0, 0.3, (n, 3, source, len(T)))
        units = np.geomspace(1, 1000, source)[:, None]
        curves, truth = curves * units, 2 * bump(0.5, 0.1) * units
    else:
        people = population(source)
        curves, truth = rng.choice(people, n), people.mean(axis=(0, 1)) / 4
    groups = np.arange(n).repeat(curves.shape[1])
    X = {"x": groups % 2, "z": rng.uniform(size=n)[groups]}
    Y = curves.reshape(len(groups), *truth.shape) + X["x"][:, None, None] * truth
    model = make_curve_model("x + z", np.arange(truth.shape[1]), channels=list(range(len(truth))))

    def answers() -> dict[str, float]:
        boot = WildBootstrap(model, n_resamples=199, random_state=rng).fit(X, Y, groups=groups)
        size = boot.anova().pvalue["z"] <= 0.05
        return {"covered": boot.term_band("x").contains(truth), "size": size}

    return with_warned(answers)


@cache
def mice() -> list[np.ndarray]:
    """Return each mouse's trials, as (trials, licks and signal, times)."""
    table = pd.read_csv(DATA / "photometry_lick_concurrent.csv")
    patterns = r"^lick_\d+$", r"^photometry_\d+$"
    parts = (
        np.stack([rows.filter(regex=p) for p in patterns], 1) for _, rows in table.groupby("id")
    )
    return [trials[~np.isnan(trials).any(axis=(1, 2))] for trials in parts]


def covariate(term: str, source: str, n: int, rng: Rng) -> dict[str, float]:
    """Real licks and real signals are drawn apart, so only the planted effect acts."""
    groups = np.arange(n).repeat(20)
    if source == "simulated":
        z, noise = (smooth(n, rng)[groups] + smooth(len(groups), rng) for _ in range(2))
        noise += rng.normal(0, 0.3, noise.shape)
    else:
        z, noise = (
            np.concatenate([rng.choice(mice()[k], 20)[:, part] for k in rng.integers(8, size=n)])
            for part in range(2)
        )
    t = np.linspace(0, 1, z.shape[1])
    height = bump(0.5, 0.15, t)
    signal = z * height if term == "z" else np.outer(trapezoid(z * (1 + t), t), height)

    def boot(Y: np.ndarray) -> WildBootstrap:
        boot = WildBootstrap(make_curve_model(term, t), n_resamples=199, random_state=rng)
        return boot.fit({"z": z}, Y, groups=groups)

    def answers() -> dict[str, float]:
        band = boot(noise + signal).term_band(term)
        truth = height if term == "z" else np.outer(1 + band.to_frame()["s"].unique(), height)
        return {"covered": band.contains(truth), "size": boot(noise).anova().pvalue[term] <= 0.05}

    return with_warned(answers)


def report(store: Store) -> None:
    sources = [2, 8, 32, *(["emotion", "gait", "snooker"] if DATA.is_dir() else [])]
    rows = [
        {"channels": source, "subjects": n}
        | means_of(store.results(f"channels {source} {n}", partial(several, source, n)))
        for source in sources
        for n in (10, 30)
    ]
    print_table("Channels", rows)
    rows = [
        {"term": term, "curves": source, "subjects": n}
        | means_of(store.results(f"{term} {source} {n}", partial(covariate, term, source, n)))
        for term in ("z", "curve(z)")
        for source in ["simulated", *["photometry"] * DATA.is_dir()]
        for n in (10, 30)
    ]
    print_table("Curves as covariates", rows)
