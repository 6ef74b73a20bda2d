"""Studies drawn from real people's curves, with a known effect planted in them.

A file's subjects are the population. A study draws some with replacement, and multiplies each curve
by 1 + delta x, so the true effect of x is delta times the population's mean curve. The rival is a
max-t band with no basis: a regression of subjects' curves at each time, with a sign-flip bootstrap.
"""

from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, means_of, print_table
from scipy.ndimage import gaussian_filter1d
from sklearn.utils import Bunch

from skfunc import WildBootstrap, make_curve_model

DATA = Path(__file__).parents[2] / "shared/data"


class Source(NamedTuple):
    file: str
    subject: str
    prefix: str
    #: The number of neighbouring times that are averaged into one.
    step: int = 1
    rows: str | None = None

    def read(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the file's rows that have whole curves, and those curves."""
        table = pd.read_csv(DATA / self.file)
        table = table if self.rows is None else table.query(self.rows)
        fine = table.filter(like=self.prefix).dropna()
        n_times = fine.shape[1] // self.step
        curves = fine.to_numpy(float)[:, : n_times * self.step].reshape(-1, n_times, self.step)
        return table.loc[fine.index], pd.DataFrame(curves.mean(axis=-1), fine.index)


#: Constants were chosen on the first five.
POPULATIONS = {
    "activity": Source("heart_failure_activity.csv", "id", "min_", 10),
    "erp": Source("erp_factorial.csv", "id", "erp_", 4),
    "looks": Source("eye_looks.csv", "id", "look_", 3, "picture == 'Cohort'"),
    "load": Source("electricity_load.csv", "id", "load_"),
    "wear": Source("nhanes_wear_survey.csv", "person", "worn_"),
    "tracts": Source("dti_tracts.csv", "id", "cca_", rows="visit == 1"),
    "emg": Source("emotion_eeg_emg.csv", "subject", "emg_", 2),
    "hip": Source("hip_two_devices.csv", "subject", "hip_"),
}


class Design(NamedTuple):
    kind: str
    n_subjects: int
    #: The effect at its clearest time, in rough standard errors.
    strength: float = 4


DESIGNS = {
    "8 subjects": Design("groups", 8),
    "20 subjects": Design("groups", 20),
    "60, a clear effect": Design("groups", 60, 12),
    "200, a clear effect": Design("groups", 200, 12),
    "paired, 15": Design("paired", 15),
    "a slope, 40": Design("slope", 40),
    "holes, 30": Design("holes", 30),
}
_LARGEST_DELTA = 1.5


@cache
def population(name: str) -> np.ndarray:
    """Return (subjects, curves, times), with as many whole curves as nine subjects in ten have."""
    source = POPULATIONS[name]
    table, curves = source.read()
    by_subject = curves.groupby(table[source.subject])
    n_curves = int(by_subject.size().quantile(0.1))
    return np.array([rows[:n_curves] for _, rows in by_subject if len(rows) >= n_curves])


def draw(people: np.ndarray, design: Design, rng: np.random.Generator) -> Bunch:
    """Return a study whose curves, (subjects, curves, times), are still without the effect."""
    n, n_curves, spread = design.n_subjects, people.shape[1], people.mean(axis=1).std(axis=0)
    curves, x = people[rng.integers(len(people), size=n)], np.arange(n)[:, None] % 2
    if design.kind == "paired":
        curves = np.array([rng.permutation(each) for each in curves])[:, : n_curves // 2 * 2]
        x, spread = np.arange(curves.shape[1]) % 2, np.sqrt(people.var(axis=1).mean(0) / n_curves)
    if design.kind == "slope":
        x = rng.uniform(size=(n, 1))
    if design.kind == "holes":
        places = np.arange(curves.shape[2]) / curves.shape[2]
        curves[(places - rng.uniform(size=(n, n_curves, 1))) % 1 < 0.2] = np.nan
    x, mean = np.broadcast_to(x, curves.shape[:2]), people.mean(axis=(0, 1))
    clearest = np.max(np.abs(mean) / (spread + 1e-12)) * x.std() * np.sqrt(n)
    delta = min(design.strength / clearest, _LARGEST_DELTA)
    return Bunch(null=curves, Y=curves * (1 + delta * x[..., None]), x=x, truth=delta * mean)


def rival(study: Bunch, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the raw estimate, and the half-width of its joint 95% band."""
    if np.ptp(study.x, axis=1).any():
        values = study.Y[:, 1::2].mean(axis=1) - study.Y[:, ::2].mean(axis=1)
        design = np.ones((len(values), 1))
    else:
        values = np.ma.masked_invalid(study.Y).mean(axis=1).filled(np.nan)
        design = np.column_stack([np.ones(len(values)), study.x[:, 0]])
    design = ~np.isnan(values.T)[..., None] * design
    solver, values = np.linalg.pinv(design), np.nan_to_num(values.T)[..., None]
    loadings = solver[:, -1, :, None]
    inflation = (
        loadings**2 / np.maximum(1 - np.einsum("tik,tki->ti", design, solver), 1e-9)[..., None]
    )

    def fitted(values: np.ndarray) -> tuple[np.ndarray, ...]:
        coef = solver @ values
        residuals = values - design @ coef
        se = np.sqrt(inflation.swapaxes(1, 2) @ residuals**2)[:, 0] + 1e-12
        return coef[:, -1], se, residuals

    estimate, se, residuals = fitted(values)
    shifts, errors, _ = fitted(residuals * rng.choice([-1, 1], (len(study.x), 199)))
    return estimate[:, 0], np.quantile(np.max(np.abs(shifts) / errors, axis=0), 0.95) * se[:, 0]


def booted(
    study: Bunch, Y: np.ndarray, rng: np.random.Generator, **options: object
) -> WildBootstrap:
    model = make_curve_model("x", np.arange(Y.shape[2]), **options)
    groups = np.arange(len(Y)).repeat(Y.shape[1])
    boot = WildBootstrap(model, n_resamples=199, random_state=rng)
    return boot.fit({"x": study.x.ravel()}, Y.reshape(len(groups), -1), groups=groups)


def run(name: str, design: Design, rng: np.random.Generator) -> dict[str, float]:
    study = draw(population(name), design, rng)

    def analysis() -> tuple:
        boot = booted(study, study.Y, rng)
        return boot.term_band("x"), boot.term_tests().pvalue["x"]

    (band, pvalue), said = watched(analysis)
    null_pvalue, _ = watched(lambda: booted(study, study.null, rng).term_tests().pvalue["x"])
    raw, half_width = rival(study, rng)
    return {
        "silent": not (said or band.contains(study.truth)),
        "warned": bool(said),
        "rival misses": np.any(np.abs(raw - study.truth) > half_width),
        "width": np.mean(band.upper - band.lower) / np.mean(2 * half_width),
        "band finds": not band.contains(0),
        "test finds": pvalue <= 0.05,
        "size": null_pvalue <= 0.05,
        "error": np.sum((band.estimate - study.truth) ** 2),
        "raw error": np.sum((raw - study.truth) ** 2),
    }


def report(store: Store) -> None:
    if not DATA.is_dir():
        print("Real populations are skipped: their files are absent.")
        return
    cells = {
        (label, name): store.results(f"real {name} {label}", partial(run, name, design)).mean()
        for label, design in DESIGNS.items()
        for name in POPULATIONS
        if design.kind != "paired" or population(name).shape[1] > 1
    }
    table = pd.DataFrame(cells).T.drop(columns="run")
    table["error"] /= table.pop("raw error")
    table["test less band"] = table["test finds"] - table["band finds"]
    means = table.groupby(level=0, sort=False).mean()
    means.loc["all"] = table.mean()
    tables = {"Real populations, by design": means}
    for figure in ("silent", "width", "size", "test less band", "error"):
        tables[f"Real populations: {figure}"] = (
            table[figure].unstack().loc[[*DESIGNS], [*POPULATIONS]]
        )
    for title, figures in tables.items():
        text = figures.map(lambda value: "" if np.isnan(value) else f"{value:.3f}")
        print_table(title, text.rename_axis("design").reset_index().to_dict("records"))


def quiet_place(name: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    """Add a bump of 4 standard errors to one group, where the subjects' curves vary least."""
    study, spread = (
        draw(population(name), Design("groups", n), rng),
        population(name).mean(1).std(0),
    )
    size = len(spread)
    place = np.argmin(np.where(spread > 0, gaussian_filter1d(spread, 0.04 * size), np.inf))
    bump = np.exp(-0.5 * ((np.arange(size) - place) / (0.04 * size)) ** 2)
    study.Y = study.null + study.x[..., None] * bump * 4 * 2 * spread[place] / np.sqrt(n)
    band, _ = watched(lambda: booted(study, study.Y, rng).term_band("x"))
    raw, half_width = rival(study, rng)
    near = bump > 0.1
    return {
        "band": np.any(band.lower[near] > 0),
        "raw max-t": np.any(raw[near] > half_width[near]),
    }


def report_quiet_places(store: Store) -> None:
    if not DATA.is_dir():
        print("Quiet places are skipped: their files are absent.")
        return
    rows = []
    for name in POPULATIONS:
        row: dict[str, object] = {"population": name}
        for n in (20, 60):
            runs = store.results(f"quiet {name} {n}", partial(quiet_place, name, n))
            row |= {f"{method}, {n} subjects": share for method, share in means_of(runs).items()}
        rows.append(row)
    print_table("Power for an effect where curves vary least", rows)
