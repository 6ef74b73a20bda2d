"""How likely is a person to be active at each time of day, and do age and gender change that?

Runs on a simulated study, or on a CSV file with one row per person and minute, and the columns id,
age, gender, index (the minute, 1 to 1440 from midnight) and value (1 if active, 0 if not). Such
data were collected by the US National Center for Health Statistics in NHANES 2003-2004, and are
shipped as `nhanes` in the R package registr (MIT).
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from csv_input import (
    UnreadableFile,
    command_line,
    read_table,
    require_among,
    require_filled,
    require_one_per_id,
    to_numbers,
)
from scipy.special import expit

from skfunc import WildBootstrap, curves_from_long, make_curve_model
from skfunc.plot import FitDisplay, TermsDisplay

DAYTIME = (8, 22)


def load(path, encoding, decimal):
    """Return the long table in a CSV file."""
    table = read_table(path, ["id", "age", "gender", "index", "value"], encoding)
    require_filled(table, ["id", "age", "gender", "index"])
    data = table[["id", "gender"]].join(to_numbers(table[["age", "index", "value"]], decimal))
    require_among(data["index"], range(1, 1441))
    require_among(data["value"], range(2))
    for name in ("age", "gender"):
        require_one_per_id(data, name)
    repeated = data.duplicated(["id", "index"])
    if repeated.any():
        raise UnreadableFile(
            f"Line {repeated.idxmax()} repeats the id and index of an earlier line. Keep one day "
            "for each id, and each minute once."
        )
    return data


def simulate(n_people=60):
    """Every tenth minute of a day. Older people are less active in the evening."""
    rng, minute = np.random.default_rng(0), np.arange(1, 1441, 10)
    people = pd.DataFrame({"id": range(n_people), "age": rng.integers(20, 70, n_people)})
    people["gender"] = np.resize(["female", "male"], n_people)
    night, evening = (np.exp(2 * np.cos(2 * np.pi * (minute / 60 - h) / 24) - 2) for h in (3, 19))
    logit = 0.3 - 3 * night - 0.04 * np.outer(people["age"] - 45, evening)
    active = rng.random(logit.shape) < expit(logit + rng.normal(0, 0.4, (n_people, 1)))
    data = people.merge(pd.DataFrame({"index": minute}), how="cross")
    return data.assign(value=active.ravel().astype(float))


def analyse(data, n_resamples, folder):
    data = data.assign(hour=(data["index"] - 1) / 60, gender=data["gender"].astype("category"))
    X, Y, grid, person = curves_from_long(
        data, subject="id", time="hour", value="value", covariates=["age", "gender"]
    )
    model = make_curve_model("age + gender", grid, periodic=24, family="binomial")
    boot = WildBootstrap(model, n_resamples=n_resamples, random_state=0).fit(X, Y, groups=person)
    print(f"{boot.n_subjects_} people, {len(grid)} minutes each, {np.nanmean(Y):.0%} active\n")
    print(boot.term_tests().round(3), "\n")

    # Terms are log odds ratios, while mean curves and their contrasts are probabilities.
    young, old = X["age"].quantile([0.15, 0.85]).round()
    ages = {"age": [young, old]}
    contrast = boot.contrast_band({"age": old}, {"age": young}, others="average")
    print(f"Age {old:g} less age {young:g}: {contrast}")
    print(contrast.intervals_excluding(0)[["start", "end", "side"]].round(1), "\n")
    hours = boot.confidence_band(ages, others="average", of="area")
    print(f"Active hours a day: {hours}\n")
    print(f"By day: {boot.pairwise_band('gender', of='mean', window=DAYTIME)}")

    chance = "probability of being active"
    displays = {
        "profiles": boot.confidence_band(ages, others="average").plot(ylabel=chance),
        "hours": hours.plot(xlabel="active hours a day"),
        "terms": TermsDisplay.from_bootstrap(boot),
        "fit": FitDisplay.from_estimator(boot, X, Y, groups=person, covariate="age", ylabel=chance),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, display in displays.items():
        display.figure_.savefig(folder / f"active_{name}.png", dpi=150)
        plt.close(display.figure_)


def main():
    options = command_line(__doc__)
    try:
        if options.csv is None:
            print("Simulated data: no real person was measured.")
            data = simulate()
        else:
            data = load(options.csv, options.encoding, options.decimal)
        analyse(data, options.resamples, options.figures)
    except (OSError, ValueError) as error:
        sys.exit(f"{options.csv or 'error'}: {error}")
    print(f"\nSaved the figures in {options.figures}/")


if __name__ == "__main__":
    main()
