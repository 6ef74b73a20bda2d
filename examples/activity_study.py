"""Does age change the daily profile of activity, where, and how sure are we?

Runs on a simulated study, or on a CSV file with one row per day and the columns id, age, bmi,
gender (optional) and min_1, min_2, ...: equal epochs from midnight to midnight.
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from csv_input import (
    command_line,
    numbered_columns,
    read_table,
    require_filled,
    require_one_per_id,
    to_numbers,
)
from sklearn.pipeline import make_pipeline, make_union

from skfunc import (
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
)
from skfunc.datasets import make_activity_study
from skfunc.plot import ResidualDisplay


def load(path, encoding, decimal):
    """Return the covariates, curves and subjects in a CSV file."""
    table = read_table(path, ["id", "age", "bmi"], encoding)
    epochs = numbered_columns(table, "min", 15)
    require_filled(table, [name for name in ("age", "bmi", "id", "gender") if name in table])
    numbers = to_numbers(table[["age", "bmi", *epochs]], decimal)
    X = numbers[["age", "bmi"]]
    if "gender" in table:
        require_one_per_id(table, "gender")
        X = X.assign(gender=table["gender"].astype("category"))
    return X, numbers.iloc[:, 2:].to_numpy(), table["id"]


def analyse(X, Y, subject, n_resamples, folder):
    hours = pd.Index(np.linspace(0, 24, Y.shape[1], endpoint=False), name="hour of day")
    has_gender = "gender" in X and X["gender"].nunique() > 1

    def model(mean):
        terms = [mean, SplineBasis("t", by="bmi", n_basis=15, name="bmi")]
        terms += [LinearTerms(["gender"])] if has_gender else []
        regressor = PenalizedFunctionalRegressor()
        return make_pipeline(LongFormatFlattener(hours), make_union(*terms), regressor)

    alternative = model(TensorSplineBasis(["t", "age"], n_basis=(15, 5)))
    null = model(SplineBasis("t", n_basis=15))
    resampling = {"n_resamples": n_resamples, "random_state": 0, "n_jobs": -1}

    # Nothing says that activity is equally variable at all ages, so take the wild bootstrap.
    boot = WildBootstrap(alternative, **resampling).fit(X, Y, groups=subject)
    print(f"{boot.n_subjects_} subjects, {len(Y)} days, {Y.shape[1]} points a day\n")
    print(boot.estimator_[-1].summary().to_string(na_rep="", float_format="{:.3g}".format), "\n")
    if has_gender:
        print(boot.summary().round(3), "\n")

    test = NoCovariateEffectTest(null, alternative, covariate="age", **resampling)
    print(test.fit(X, Y, groups=subject), "\n")

    def at(ages):
        rows = pd.DataFrame({"age": ages, "bmi": X["bmi"].mean()})
        return rows.assign(gender=X["gender"].mode()[0]) if has_gender else rows

    young, middle, old = np.quantile(X["age"], [0.15, 0.5, 0.85]).round()
    focus = 60 if X["age"].min() <= 60 <= X["age"].max() else middle
    surface = boot.confidence_band(at(np.linspace(X["age"].min(), X["age"].max(), 30)))
    profile = boot.confidence_band(at([focus]))
    bmi = boot.term_band("bmi")
    contrast = boot.contrast_band(at([old]), at([young]))
    print(f"Surface: {surface}\nAge {focus:g}: {profile}\nBMI: {bmi}")
    print(f"Age {old:g} less age {young:g}: {contrast}")

    activity = "activity (log scale)"
    pointwise = boot.confidence_band(at([focus]), kind="pointwise")
    displays = {
        "test": test.plot(),
        "surface": surface.plot(value_label=activity),
        "limits": surface.plot(limits=True, value_label=activity),
        "profiles": boot.confidence_band(at([young, middle, old])).plot(ylabel=activity),
        "one_age": profile.plot(pointwise=pointwise, ylabel=f"{activity} at age {focus:g}"),
        "bmi": bmi.plot(ylabel="change in activity per unit of BMI"),
        "contrast": contrast.plot(ylabel=f"activity at age {old:g} less that at {young:g}"),
        "residuals": ResidualDisplay.from_estimator(boot, X, Y, groups=subject, covariate="age"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, display in displays.items():
        display.figure_.savefig(folder / f"activity_{name}.png", dpi=150)
        plt.close(display.figure_)


def main():
    options = command_line(__doc__)
    start = time.perf_counter()
    try:
        if options.csv is None:
            print("Simulated data: no real person was measured.")
            data = make_activity_study(random_state=0)
            study = data.X, data.Y, data.groups
        else:
            study = load(options.csv, options.encoding, options.decimal)
        analyse(*study, options.resamples, options.figures)
    except (OSError, ValueError) as error:
        sys.exit(f"{options.csv or 'error'}: {error}")
    print(f"\nSaved the figures in {options.figures}/", flush=True)
    print(f"Took {time.perf_counter() - start:.1f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
