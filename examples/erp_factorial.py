"""Do a face's visibility, emotion and side change the brain's response to it, and when?

Runs on a simulated study, or on a CSV file with one row per person and condition, and the columns
id, visibility, emotion, direction and erp_-200, ..., erp_600: the signal at each time in ms. Such
data were collected by Tipura, Renaud and Pegna (2019, NeuroReport), and are in the R package
permuco.
"""

import re
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from csv_input import UnreadableFile, read_table, require_filled, run_example, to_numbers

from skfunc import WildBootstrap, make_curve_model
from skfunc.plot import AnovaDisplay

FACTORS = ["visibility", "emotion", "direction"]


def load(path, encoding, decimal):
    """Return the conditions, curves, times and people in a CSV file."""
    table = read_table(path, ["id", *FACTORS], encoding)
    names = [name for name in table.columns if name.startswith("erp")]
    matches = [re.fullmatch(r"erp[_ ]?(-?\d+([.,]\d+)?)", name) for name in names]
    if len(names) < 20 or not all(matches):
        raise UnreadableFile("Name 20 or more columns by their time in ms, such as erp_-199.5.")
    times = pd.Series([float(match[1].replace(",", ".")) for match in matches], names).sort_values()
    steps = times.diff().dropna()
    if steps.max() > 1.5 * steps.min():
        raise UnreadableFile(
            f"The times are unevenly spaced near {steps.idxmin()}. Have names lost a minus sign?"
        )
    require_filled(table, ["id", *FACTORS])
    if (repeated := table.duplicated(["id", *FACTORS])).any():
        raise UnreadableFile(f"Line {repeated.idxmax()} repeats a person's condition. Delete it.")
    curves = to_numbers(table[times.index], decimal).to_numpy()
    return table[FACTORS].astype("category"), curves, pd.Index(times, name="ms"), table["id"]


def simulate(n_people=15):
    """Each person has waves at 100 and 160 ms. The second is deeper for a visible face."""
    rng, grid = np.random.default_rng(0), pd.Index(np.arange(-200, 601, 4), name="ms")
    levels = ["166ms", "16ms"], ["angry", "neutral"], ["left", "right"]
    X = pd.DataFrame(list(product(*levels)) * n_people, columns=FACTORS)
    person = np.repeat(np.arange(n_people), 8)
    peaks = np.array([100, 160])[:, None, None] + rng.normal(0, 8, n_people)[person, None]
    first, second = np.exp(-(((grid.to_numpy() - peaks) / 25) ** 2))
    depth = rng.normal(2, 1, n_people)[person] + 5 * (X["visibility"] == "166ms").to_numpy()
    drift = rng.normal(0, 0.1, first.shape).cumsum(axis=1)
    return X, 8 * first - depth[:, None] * second + drift, grid, person


def analyse(X, Y, grid, person, n_resamples, folder):
    model = make_curve_model(" * ".join(FACTORS), grid)
    boot = WildBootstrap(model, n_resamples=n_resamples, random_state=0).fit(X, Y, groups=person)
    display = AnovaDisplay.from_bootstrap(boot, clusters=True)
    print(display.table, "\n")

    print(f"Clusters of visibility:\n{display.clusters['visibility']}\n")

    simple = boot.pairwise_band("visibility", by="emotion")
    print(f"Visibility, for each emotion: {simple}\n")
    start = boot.pairwise_band("visibility", window=(0, None)).first_crossing(1)
    print(f"When it first reaches 1 microvolt:\n{start.to_string(index=False)}\n")
    size = boot.pairwise_band("visibility", scale="standardized", of="mean", window=(130, 180))
    print(f"Cohen's d: {size}")

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in {"anova": display.figure_, "simple": simple.plot().figure_}.items():
        figure.savefig(folder / f"erp_{name}.png", dpi=150)
        plt.close(figure)


def main():
    run_example(__doc__, "no real person", simulate, load, analyse)


if __name__ == "__main__":
    main()
