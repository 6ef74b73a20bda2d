"""Bands and tests under each working correlation and each family."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, print_table
from scenarios import ACTIVITY_FILE
from scipy import special
from sklearn.utils import Bunch

from skfunc import NoCovariateEffectTest, WildBootstrap, make_curve_model

GRID = np.linspace(0, 1, 48)
EFFECT = 0.4 * np.sin(np.pi * GRID) ** 2
CORRELATIONS = ("independent", "exchangeable", "within")


def _smooth(n: int, rng: np.random.Generator) -> np.ndarray:
    """Return normal curves of variance 1 at every time."""
    waves = [GRID**0] + [f(2 * np.pi * k * GRID) / k for k in (1, 2) for f in (np.sin, np.cos)]
    return rng.normal(size=(n, 5)) @ waves / 1.5


@cache
def _real_curves(source: str) -> np.ndarray:
    """Return (subjects, curves, times), less the mean curve."""
    if source == "activity":
        table = pd.read_csv(ACTIVITY_FILE).sort_values("id", kind="stable")
        curves = table.filter(regex="^min_").to_numpy().reshape(-1, 7, 48, 30).mean(axis=3)
        return curves - curves.mean(axis=(0, 1))
    from spm1d.data.uv1d.regress import SpeedGRF

    walkers = [SpeedGRF(subj=number) for number in range(10)]
    design = np.vander(np.concatenate([walker.x for walker in walkers]), 2)
    forces = np.vstack([walker.Y[:, 2:98:2] for walker in walkers])
    return (forces - design @ np.linalg.lstsq(design, forces, rcond=None)[0]).reshape(10, -1, 48)


def gaussian_study(n: int, errors: str, covariate: str, rng: np.random.Generator) -> Bunch:
    groups = np.repeat(np.arange(n), 7)
    by_visit = 0.7**0.5 * rng.normal(size=n)[groups] + 0.3**0.5 * rng.normal(size=len(groups))
    x = 1.0 * (groups % 2) if covariate == "by subject" else by_visit
    if errors in ("activity", "gait"):
        curves = _real_curves(errors)
        visits = rng.permuted(np.tile(np.arange(curves.shape[1]), (n, 1)), axis=1)[:, :7]
        drawn = curves[rng.integers(len(curves), size=(n, 1)), visits] * rng.choice(
            [-1, 1], (n, 1, 1)
        )
        noise = drawn.reshape(len(groups), -1)
    else:
        share = {"correlated": 0.6, "uncorrelated": 0.0}[errors]
        noise = share**0.5 * _smooth(n, rng)[groups] + (1 - share) ** 0.5 * _smooth(len(x), rng)
        noise = rng.normal(noise, 0.5)
    if covariate == "own slopes":
        noise += 0.4 * x[:, None] * _smooth(n, rng)[groups]
    null = np.cos(np.pi * GRID) + noise
    return Bunch(X={"x": x}, Y=null + x[:, None] * EFFECT, null=null, groups=groups)


def family_study(n: int, kind: str, rng: np.random.Generator) -> Bunch:
    """The mean over subjects has exactly the model's form, whatever each subject's own level."""
    groups = np.repeat(np.arange(n), 5)
    x, latent = groups % 2, 0.6 * _smooth(n, rng)[groups] + 0.4 * _smooth(len(groups), rng)
    base = 1.0 if "counts" in kind else special.logit(0.05 if kind == "rare events" else 0.5)
    exposure = rng.lognormal(0, 1.5, n)[groups] if "exposures" in kind else np.ones(len(groups))
    links = [base + 0.3 * np.cos(np.pi * GRID) + x[:, None] * effect for effect in (EFFECT, 0)]
    if "counts" in kind:
        frailty = np.exp(latent - 0.26) * rng.gamma(2, 0.5, latent.shape)
        rates = (np.exp(link) * frailty for link in links)
        Y, null = (rng.poisson(rate * exposure[:, None]) / exposure[:, None] for rate in rates)
    else:
        uniform = special.ndtr(rng.normal(latent, 0.48**0.5))
        Y, null = (uniform < special.expit(link) for link in links)
    return Bunch(X={"x": x}, Y=Y, null=null, groups=groups, weight=exposure)


def judge(data: Bunch, rng: np.random.Generator, **settings: Any) -> dict[str, float]:
    null, alternative = (make_curve_model(f, GRID, n_basis=10, **settings) for f in ("1", "x"))
    boot = WildBootstrap(alternative, n_resamples=199, random_state=rng)
    test = NoCovariateEffectTest(null, alternative, n_resamples=99, random_state=rng)
    rest = data.groups, data.get("weight")
    band, said = watched(lambda: boot.fit(data.X, data.Y, *rest).term_band("x"))
    pvalue, _ = watched(lambda: test.fit(data.X, data.null, *rest).pvalue_)
    width = np.mean(band.upper - band.lower)
    return {
        "covered": band.contains(EFFECT),
        "width": width,
        "size": pvalue <= 0.05,
        "warned": bool(said),
    }


def correlation_run(
    n: int, errors: str, covariate: str, rng: np.random.Generator
) -> dict[str, float]:
    data, result = gaussian_study(n, errors, covariate, rng), {}
    for name in CORRELATIONS[: 2 if covariate == "by subject" else 3]:
        result |= {
            f"{name} {key}": value for key, value in judge(data, rng, correlation=name).items()
        }
    return result


def correlations(store: Store) -> None:
    rows = []
    for n, errors, covariate in [
        (8, "correlated", "by visit"),
        (8, "correlated", "own slopes"),
        (8, "correlated", "by subject"),
        (30, "uncorrelated", "by visit"),
        (40, "activity", "by visit"),
        (40, "gait", "by visit"),
    ]:
        if errors == "activity" and not ACTIVITY_FILE.exists():
            print("Skipping activity errors: heart_failure_activity.csv was not found.")
            continue
        runs = store.results(
            f"correlation {n} {errors} {covariate}", partial(correlation_run, n, errors, covariate)
        )
        rows.append({"subjects": n, "errors": errors, "x": covariate})
        for name in (name for name in CORRELATIONS if f"{name} width" in runs):
            covered, size = (runs[f"{name} {key}"].mean() for key in ("covered", "size"))
            ratio = (runs[f"{name} width"] / runs["independent width"]).median()
            rows[-1][name] = f"{covered:.3f}, {ratio:.2f}, {size:.3f}"
        rows[-1]["most warned"] = f"{runs.filter(like='warned').mean().max():.3f}"
    print_table("Working correlations: coverage, width against independence, size", rows)


def family_run(kind: str, correlation: str, rng: np.random.Generator) -> dict[str, float]:
    family = "poisson" if "counts" in kind else "binomial"
    return judge(family_study(20, kind, rng), rng, family=family, correlation=correlation)


def families(store: Store) -> None:
    rows = []
    for kind, correlation in [
        ("common events", "independent"),
        ("rare events", "independent"),
        ("overdispersed counts", "independent"),
        ("counts with very unequal exposures", "independent"),
        ("common events", "exchangeable"),
    ]:
        runs = store.results(f"family {kind} {correlation}", partial(family_run, kind, correlation))
        shares = {key: f"{runs[key].mean():.3f}" for key in ("covered", "size", "warned")}
        rows.append({"response": kind, "correlation": correlation} | shares)
    print_table("Families, 10 subjects against 10", rows)
