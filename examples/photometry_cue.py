"""How does dopamine release differ between a rewarded and an unrewarded cue, and when?

Runs on a simulated study, or on a CSV file with one row per trial and the columns id, cs (0 for a
rewarded cue, 1 for an unrewarded one) and photometry.1, photometry.2, ...: samples at 25 Hz, with
the cue 2 s after the first. Such data were collected by Jeong et al. (2022, Science), and prepared
by Loewinger et al. as binary.csv in photometry_FLMM (CC0).
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from csv_input import (
    UnreadableFile,
    numbered_columns,
    read_table,
    require_among,
    require_filled,
    run_example,
    to_numbers,
)

from skfunc import WildBootstrap, make_curve_model
from skfunc.plot import FitDisplay

HERTZ, CUE_AT = 25, 2
CUES = np.array(["rewarded", "unrewarded"])


def seconds(samples):
    return pd.Index((np.array(samples) - 1 - CUE_AT * HERTZ) / HERTZ, name="seconds after the cue")


def load(path, encoding, decimal):
    """Return the cues, curves, times and mice in a CSV file."""
    table = read_table(path, ["id", "cs"], encoding)
    samples = numbered_columns(table, "photometry", (CUE_AT + 1) * HERTZ + 1)
    if min(samples.values()) != 1:
        raise UnreadableFile("Number the samples from photometry.1: their numbers give the times.")
    require_filled(table, ["id", "cs"])
    numbers = to_numbers(table[["cs", *samples]], decimal)
    require_among(numbers["cs"], range(2))
    X = pd.DataFrame({"cue": CUES[numbers["cs"].astype(int)]}, table.index)
    return X, numbers[list(samples)].to_numpy(), seconds(list(samples.values())), table["id"]


def simulate(n_mice=8, n_trials=40):
    """Each mouse answers a rewarded cue with a burst of its own size, which peaks at 0.4 s."""
    rng, grid = np.random.default_rng(1), seconds(range(1, 126))
    mouse, cs = np.repeat(np.arange(n_mice), n_trials), np.resize([0, 1], n_mice * n_trials)
    rise = np.maximum(grid.to_numpy(), 0) / 0.4
    size = rng.normal([5, 1], [0.8, 0.3], (n_mice, 2))[mouse, cs]
    noise = rng.normal(0, 0.5, (len(cs), len(grid)))
    drift = 0.2 * rng.normal(0, 0.5, noise.shape).cumsum(axis=1)
    Y = np.outer(size, (rise * np.exp(1 - rise)) ** 3) + noise + drift
    return pd.DataFrame({"cue": CUES[cs]}), Y, grid, mouse


def analyse(X, Y, grid, mouse, n_resamples, folder):
    # The response is brief, so let the data say how many B-splines it takes.
    model = make_curve_model("cue", grid, n_basis="auto", reference={"cue": "rewarded"})
    boot = WildBootstrap(model, n_resamples=n_resamples, random_state=0).fit(X, Y, groups=mouse)
    print(f"{boot.n_subjects_} mice, {len(Y)} trials, {len(grid)} samples a trial\n")
    print(boot.estimator_[-1].summary().to_string(float_format="{:.3g}".format), "\n")

    effect = boot.term_band("cue")
    print(f"Unrewarded less rewarded: {effect}\n")
    # With few mice a joint band is wide. One number, chosen beforehand, is a sharper question.
    print(f"The first second: {boot.term_band('cue', of='mean', window=(0, 1))}\n")
    # The difference is negative, so where it is largest is its trough.
    print(f"At its largest: {boot.term_band('cue', of='trough', window=(0, None))}\n")
    print(f"When: {boot.term_band('cue', of='trough_time', window=(0, None))}\n")
    rewarded, unrewarded = (np.nanmean(Y[X["cue"] == cue], axis=0) for cue in CUES)
    raw = pd.Series(unrewarded - rewarded, grid)
    print(f"The raw difference reaches {raw.min():.1f} at {raw.idxmin():g} s.")

    pointwise = boot.term_band("cue", kind="pointwise")
    displays = {
        "effect": effect.plot(pointwise=pointwise, ylabel="signal, unrewarded less rewarded"),
        "fit": FitDisplay.from_estimator(
            boot, X, Y, groups=mouse, covariate="cue", ylabel="signal"
        ),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, display in displays.items():
        display.figure_.savefig(folder / f"photometry_{name}.png", dpi=150)
        plt.close(display.figure_)


def main():
    run_example(__doc__, "no real mouse", simulate, load, analyse)


if __name__ == "__main__":
    main()
