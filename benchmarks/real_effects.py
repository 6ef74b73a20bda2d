"""Power for the differences that real studies show, beside two permutation tests.

A study draws a file's subjects with replacement, each with a mean curve for every condition that
it has. Its size gives the better rival about even odds. For the size of a test, the conditions are
shuffled. The rivals are the largest F, as in spm1d, and the largest cluster's mass, as in MNE.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from random_studies import watched
from real_populations import DATA, POPULATIONS, Source
from runs import Store, means_of, print_table
from scipy import ndimage, stats

from skfunc import WildBootstrap, make_curve_model

N_RESAMPLES = 199


class Effect(NamedTuple):
    source: Source
    #: An expression in the file's columns, whose values are the conditions.
    condition: str
    n_subjects: int


def _effects() -> dict[str, Effect]:
    erp, emg, looks, tracts, wear, activity, hip = map(
        POPULATIONS.get, ["erp", "emg", "looks", "tracts", "wear", "activity", "hip"]
    )
    eeg = emg._replace(prefix="eeg_")
    rhyme, no_target, target = (
        looks._replace(rows=f"picture {rule}")
        for rule in ("in ['Rhyme', 'Unrelated']", "!= 'Target'", "== 'Target'")
    )
    return {
        "ERP: visibility": Effect(erp, "visibility", 8),
        "ERP: side": Effect(erp, "direction", 16),
        "ERP: emotion": Effect(erp, "emotion", 12),
        "EEG: outcome": Effect(eeg, "game_outcome", 12),
        "EEG: power": Effect(eeg, "power", 10),
        "EMG: outcome": Effect(emg, "game_outcome", 12),
        "EMG: control": Effect(emg, "control", 16),
        "looks: rhyme": Effect(rhyme, "picture", 20),
        "looks: three pictures": Effect(no_target, "picture", 8),
        "hip: device": Effect(hip, "device", 10),
        "photometry: cue": Effect(Source("photometry_cue.csv", "id", "photometry."), "cs", 7),
        "wear: weekend": Effect(wear, "weekday in [1, 7]", 20),
        "wear: seven days": Effect(wear, "weekday", 20),
        "activity: weekend": Effect(activity, "day in ['Sat', 'Sun']", 16),
        "first tract: case": Effect(tracts, "case", 10),
        "second tract: case": Effect(tracts._replace(prefix="rcst_"), "case", 40),
        "looks: hearing": Effect(looks, "hearing", 10),
        "looks at target: hearing": Effect(target, "hearing", 12),
        "wear: age": Effect(wear, "age > 60", 40),
        "activity: gender": Effect(activity, "gender", 40),
        "activity: age": Effect(activity, "age > 60", 30),
    }


@cache
def mean_curves(effect: Effect) -> pd.DataFrame:
    """Return a row for each subject and condition."""
    table, curves = effect.source.read()
    conditions = pd.Series(pd.factorize(table.eval(effect.condition), sort=True)[0], table.index)
    return curves.groupby([table[effect.source.subject], conditions]).mean()


def is_paired(effect: Effect) -> bool:
    return mean_curves(effect).index.get_level_values(0).has_duplicates


def draw(effect: Effect, is_null: bool, rng: np.random.Generator) -> np.ndarray:
    """Return curves as (subjects, conditions, times); if unpaired, each is another subject's."""
    means, n = mean_curves(effect), effect.n_subjects
    if is_paired(effect):
        wide = means.unstack().dropna().swaplevel(axis=1).sort_index(axis=1).to_numpy()
        curves = rng.choice(wide, n).reshape(n, -1, means.shape[1])
        return np.array([rng.permutation(each) for each in curves]) if is_null else curves
    pools = [means if is_null else rows for _, rows in means.groupby(level=1)]
    return np.stack([rng.choice(pool.to_numpy(), n // len(pools)) for pool in pools], axis=1)


def permutation_pvalues(
    curves: np.ndarray, paired: bool, rng: np.random.Generator
) -> tuple[float, float]:
    n, k, n_times = curves.shape
    if paired:
        curves = curves - curves.mean(axis=1, keepdims=True)
    rows = (curves - curves.mean(axis=(0, 1))).reshape(n * k, n_times)
    df, total = (k - 1, (n - 1) * (k - paired)), np.sum(rows**2, axis=0)
    order, threshold, found = np.arange(n * k).reshape(n, k), stats.f.isf(0.05, *df), []
    for _ in range(N_RESAMPLES + 1):
        explained = n * np.sum(rows[order].mean(axis=0) ** 2, axis=0)
        ratios = explained / np.maximum(total - explained, 1e-12) * df[1] / df[0]
        clusters, _ = ndimage.label(ratios > threshold)
        masses = np.bincount(clusters, np.sqrt(ratios) if k == 2 else ratios)[1:]
        found.append([ratios.max(), masses.max(initial=0)])
        order = rng.permuted(order, axis=1 if paired else None)
    return tuple(np.mean(np.array(found) >= np.array(found[0]) * (1 - 1e-9), axis=0))


def run(effect: Effect, is_null: bool, rng: np.random.Generator) -> dict[str, float]:
    curves, paired = draw(effect, is_null, rng), is_paired(effect)
    n, k, n_times = curves.shape
    model = make_curve_model("factor(x)", np.arange(n_times))
    boot = WildBootstrap(model, n_resamples=N_RESAMPLES, random_state=rng)
    X, groups = {"x": np.tile(np.arange(k), n)}, np.arange(n * k) // (k if paired else 1)
    table, _ = watched(lambda: boot.fit(X, curves.reshape(n * k, -1), groups=groups).anova())
    pvalues = [table["pvalue"].iloc[0], *permutation_pvalues(curves, paired, rng)]
    return dict(
        zip(["skfunc", "largest F", "cluster mass"], np.less_equal(pvalues, 0.05), strict=True)
    )


def report(store: Store) -> None:
    if not DATA.is_dir():
        print("Real effects are skipped: their files are absent.")
        return
    rows = {}
    for name, effect in _effects().items():
        power, size = (
            store.results(f"effect {name} {is_null}", partial(run, effect, is_null)).mean()
            for is_null in (False, True)
        )
        design = "within" if is_paired(effect) else "between"
        rows[design, name] = {**power.drop("run"), "size": size["skfunc"]}
    table = pd.DataFrame(rows).T
    table.insert(3, "better rival", table[["largest F", "cluster mass"]].max(axis=1))
    means = table.groupby(level=0, sort=False).mean()
    means.loc["all"] = table.mean()
    for title, figures in {"by design": means, "one by one": table.droplevel(0)}.items():
        text = figures.map("{:.3f}".format).rename_axis("effects").reset_index()
        print_table(f"Real effects, {title}", text.to_dict("records"))


@cache
def _trials(covariate: str) -> list[np.ndarray]:
    """Return each mouse's trials, with the covariate in the first column."""
    table = pd.read_csv(DATA / "photometry_lick_concurrent.csv")
    columns = table[[covariate]].join(table.filter(regex=r"^photometry_\d+$")).dropna()
    return [rows.to_numpy() for _, rows in columns.groupby(table["id"])]


def mice(covariate: str, rng: np.random.Generator) -> dict[str, float]:
    """Sixty trials of each of the 8 mice. The rival changes the signs of the mice's own slopes."""
    trials = np.array([rng.choice(own, 60, replace=len(own) < 60) for own in _trials(covariate)])
    x, Y, groups = trials[..., 0], trials[..., 1:], np.arange(8).repeat(60)

    def rejects(x: np.ndarray, correlation: str) -> bool:
        model = make_curve_model("x", correlation=correlation)
        boot = WildBootstrap(model, n_resamples=N_RESAMPLES, random_state=rng)
        table, _ = watched(lambda: boot.fit({"x": x.ravel()}, np.vstack(Y), groups).anova())
        return table["pvalue"].item() <= 0.05

    centred = x - x.mean(axis=1, keepdims=True)
    slopes = np.einsum("ij,ijt->it", centred, Y) / np.sum(centred**2, axis=1, keepdims=True)
    return {
        "independent": rejects(x, "independent"),
        "within": rejects(x, "within"),
        "permutation test": permutation_pvalues(np.stack([0 * slopes, slopes], 1), True, rng)[0]
        <= 0.05,
        "size, within": rejects(rng.permuted(x, axis=1), "within"),
    }


def report_mice(store: Store) -> None:
    rows = [
        {"covariate": name} | means_of(store.results(f"mice {name}", partial(mice, name)))
        for name in ["iri", "lick_rate_050", "trial", "session"] * DATA.is_dir()
    ]
    print_table("Covariates of single trials in 8 mice", rows)
