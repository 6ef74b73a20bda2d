"""The power that pilots of 20 subjects foretell, beside that of studies from their population."""

from functools import partial
from typing import NamedTuple

import numpy as np
import real_populations
from factorial import T, bump, smooth
from random_studies import watched
from runs import Store, print_table

from skfunc import WildBootstrap, make_curve_model

Rng = np.random.Generator
N_PILOT, SIZES = 20, (10, 40, 200)


class Setting(NamedTuple):
    population: str
    is_within: bool = False
    correlation: str = "independent"
    #: The curves of each subject in the planned study; the pilot has 4.
    n_curves: int | None = None

    def study(self, n: int, n_curves: int, rng: Rng) -> tuple[np.ndarray, ...]:
        """Return x, curves without an effect, and their subjects."""
        if self.population == "simulated":
            groups = np.arange(n).repeat(n_curves)
            Y = smooth(n, rng)[groups] / 2 + smooth(len(groups), rng)
            Y += rng.normal(0, 0.5, Y.shape)
        else:
            people = real_populations.population(self.population)
            people = people[..., np.linspace(0, people.shape[2] - 1, len(T)).round().astype(int)]
            drawn = [rng.permutation(each)[:n_curves] for each in rng.choice(people, n)]
            groups, Y = np.arange(n).repeat(len(drawn[0])), np.concatenate(drawn)
        return (np.arange(len(Y)) if self.is_within else groups) % 2, Y, groups

    def effect(self, n: int) -> np.ndarray:
        """Return a bump of about 3 standard errors in a study of this size."""
        x, Y, groups = self.study(2000, self.n_curves or 4, np.random.default_rng(0))
        signed = Y * (2 * x - 1)[:, None] if self.is_within else Y
        spread = signed.reshape(groups.max() + 1, -1, len(T)).mean(axis=1).std(axis=0)
        return bump(0.6, 0.15) * 6 * np.average(spread, weights=bump(0.6, 0.15)) / np.sqrt(n)

    def boot(self, n: int, n_curves: int, effect: np.ndarray, rng: Rng) -> WildBootstrap:
        x, Y, groups = self.study(n, n_curves, rng)
        model = make_curve_model("x", T, correlation=self.correlation)
        boot = WildBootstrap(model, n_resamples=199, random_state=rng)
        return boot.fit({"x": x}, Y + np.outer(x, effect), groups=groups)


SETTINGS = {
    "between": Setting("simulated"),
    "within, exchangeable": Setting("simulated", True, "exchangeable"),
    "between, 16 curves": Setting("simulated", n_curves=16),
    "within, 16 curves": Setting("simulated", True, n_curves=16),
    "activity, between": Setting("activity"),
    "load, between": Setting("load"),
    "tracts, between": Setting("tracts"),
    "wear, within": Setting("wear", True),
}


def direct(setting: Setting, n: int, effect: np.ndarray, rng: Rng) -> dict[str, float]:
    table = watched(lambda: setting.boot(n, setting.n_curves or 4, effect, rng).anova())[0]
    return {"power": table.pvalue["x"] <= 0.05}


def planned(setting: Setting, n: int, effect: np.ndarray, rng: Rng) -> dict[str, float]:
    boot = watched(lambda: setting.boot(N_PILOT, 4, effect, rng))[0]
    options = {"n_subjects": n, "n_curves": setting.n_curves, "verbose": False}
    null = boot.power("x", effect=0, n_simulations=10, **options)["power"].iloc[0]
    return dict(boot.power("x", effect=effect, n_simulations=20, **options).iloc[0]) | {
        "size": null
    }


def report(store: Store) -> None:
    rows = []
    for name, setting in SETTINGS.items():
        if setting.population != "simulated" and not real_populations.DATA.is_dir():
            continue
        for n in SIZES:
            arguments = setting, n, setting.effect(n)
            truth = store.results(f"power {name} {n}", partial(direct, *arguments))["power"].mean()
            plans = store.results(f"plans {name} {n}", partial(planned, *arguments), 0.1)
            figures = {
                "direct": truth,
                "planned": plans["power"].mean(),
                "limits cover": np.mean((plans["lower"] <= truth) & (truth <= plans["upper"])),
                "with no effect": plans["size"].mean(),
            }
            rows.append(
                {"study": name, "subjects": n} | {k: f"{v:.3f}" for k, v in figures.items()}
            )
    print_table("Power, by direct simulation and as planned from pilots", rows)
