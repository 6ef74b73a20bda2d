"""How well smoothing="auto" predicts held-out subjects of real studies, and what it costs.

usage: python benchmarks/prediction.py [errors | costs]

The errors need the files in ../shared/data, and are skipped without them.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch
from timing import best_time

import skfunc as sf

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ACTIVITY_FORMULAS = ["1", "age", "s(age) + bmi", "s(age) + s(bmi)", "s(age) + bmi + gender + day"]
#: The column's name, the smoothing, and whether the fit is given the subjects.
RIVALS = [("auto", "auto", True), ("auto, no groups", "auto", False), ("gcv", "gcv", False)]


def real_studies() -> Iterator[tuple[str, Bunch, list[str]]]:
    if (file := DATA / "heart_failure_activity.csv").exists():
        table = pd.read_csv(file)
        Y = table.filter(regex="^min_").to_numpy().reshape(len(table), -1, 10).mean(axis=2)
        yield "heart failure", study_of(table, Y), ACTIVITY_FORMULAS
    if (file := DATA / "dti_tracts.csv").exists():
        table = pd.read_csv(file)
        patients = table.dropna(subset="pasat")
        for tract in ("cca", "rcst"):
            for rows, formulas in [
                (table, ["1", "case + sex"]),
                (patients, ["pasat", "s(pasat)", "s(pasat) + sex"]),
            ]:
                yield f"DTI {tract}", study_of(rows, rows.filter(like=f"{tract}_")), formulas


def study_of(table: pd.DataFrame, Y: Any) -> Bunch:
    X = table[[name for name in table if "_" not in name]].reset_index(drop=True)
    return Bunch(X=X, Y=np.asarray(Y), groups=X["id"].to_numpy())


def held_out_error(data: Bunch, formula: str, smoothing: str, has_groups: bool) -> float:
    errors = np.empty(data.Y.shape)
    for train, test in GroupKFold(5).split(data.X, groups=data.groups):
        model = sf.make_curve_model(formula, smoothing=smoothing)
        groups = data.groups[train] if has_groups else None
        model.fit(data.X.iloc[train], data.Y[train], regressor__groups=groups)
        errors[test] = data.Y[test] - model.predict(data.X.iloc[test])
    return float(np.nanmean(errors**2))


def errors() -> None:
    print("| data | formula | subject-cv | " + " | ".join(name for name, _, _ in RIVALS) + " |")
    print("|---" * (3 + len(RIVALS)) + "|")
    for name, data, formulas in real_studies():
        for formula in formulas:
            best = held_out_error(data, formula, "subject-cv", True)
            ratios = (held_out_error(data, formula, *rival[1:]) / best for rival in RIVALS)
            cells = " | ".join(f"{ratio:.3f}" for ratio in ratios)
            print(f"| {name} | `{formula}` | {best:.4g} | {cells} |", flush=True)


def simulated(n_subjects: int, form: str) -> tuple[Bunch, dict[str, Any]]:
    """Return a study of 3 curves of 96 points for each subject, and the options that it needs."""
    data = sf.datasets.make_activity_study(n_subjects, n_days=3, n_points=96, random_state=0)
    rng = np.random.default_rng(0)
    if form == "gaps":
        data.Y[rng.random(data.Y.shape) < 0.1] = np.nan
    if form == "binomial":
        data.Y = rng.binomial(1, expit(data.Y - data.Y.mean())).astype(float)
        return data, {"family": "binomial"}
    if form == "long":
        curve, point = np.indices(data.Y.shape).reshape(2, -1)
        X = data.X.iloc[curve].assign(t=point).reset_index(drop=True)
        return Bunch(X=X, Y=data.Y.ravel(), groups=data.groups[curve]), {"time": "t"}
    return data, {}


def costs() -> None:
    print("| subjects | data | formula | coefficients | gcv, s | auto / gcv | without groups |")
    print("|---" * 7 + "|")
    for n_subjects, form, formula, n_basis in [
        (50, "complete", "age", 15),
        (50, "complete", "s(age, 7) + s(bmi, 7)", 15),
        (200, "complete", "s(age, 12) + s(bmi, 12)", 40),
        (10_000, "complete", "gender", 15),
        (10_000, "complete", "s(age, 7) + bmi", 15),
        (10_000, "gaps", "gender", 15),
        (10_000, "gaps", "s(age, 7) + bmi", 15),
        (1000, "long", "gender", 15),
        (1000, "long", "s(age, 7) + bmi", 15),
        (50, "binomial", "s(age, 7) + bmi", 15),
        (10_000, "binomial", "gender", 15),
        (10_000, "binomial", "s(age, 7) + bmi", 15),
    ]:
        data, options = simulated(n_subjects, form)
        seconds = []
        for smoothing, groups in ("gcv", None), ("auto", data.groups), ("auto", None):
            model = sf.make_curve_model(formula, n_basis=n_basis, smoothing=smoothing, **options)
            fit = partial(model.fit, data.X, data.Y, regressor__groups=groups)
            seconds.append(best_time(fit, 2, time.process_time))
        print(
            f"| {n_subjects:,} | {form} | `{formula}` | {len(model[-1].coef_)} | {seconds[0]:.3f} "
            f"| {seconds[1] / seconds[0]:.1f} | {seconds[2] / seconds[0]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    for table in (errors, costs):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()
            print()
