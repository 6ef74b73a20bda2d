"""The cost of a whole analysis: a fit and the questions that follow it."""

import subprocess
import time
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from large_models import cholesky_time
from real_populations import DATA
from runs import print_table
from threadpoolctl import threadpool_limits
from timing import best_time, peak_megabytes

from skfunc import CoverageWarning, WildBootstrap, make_curve_model
from skfunc.datasets import make_activity_study
from skfunc.plot import TermsDisplay

#: spm1d's permutation tests need NumPy 1, so they run in the Python that has this name.
PEER = "python-spm1d"
PERMUTATIONS = """
import time, timeit, spm1d
data = spm1d.data.uv1d.anova1rm.SpeedGRFcategoricalRM().get_data()
work = lambda: spm1d.stats.nonparam.anova1rm(*data).inference(0.05, iterations=1000)
print(min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3)))
"""
seconds = partial(best_time, repeats=3, clock=time.process_time)


def heart_failure() -> tuple[float, float]:
    table = pd.read_csv(DATA / "heart_failure_activity.csv")
    X, Y = table[["age", "bmi", "gender", "day"]], table.filter(regex="^min_").to_numpy()
    model = make_curve_model("s(age) + bmi + gender + day", np.arange(1440), periodic=True)

    def sitting() -> None:
        boot = WildBootstrap(model, random_state=0).fit(X, Y, groups=table["id"])
        boot.term_tests()
        boot.pairwise_band("day")
        plt.close(TermsDisplay.from_bootstrap(boot).figure_)

    return seconds(sitting), cholesky_time(250)


def walking() -> tuple[float, float]:
    from spm1d.data.uv1d.anova1rm import SpeedGRFcategoricalRM

    theirs = float(subprocess.check_output([PEER, "-W", "ignore", "-c", PERMUTATIONS]))
    Y, speed, walker = SpeedGRFcategoricalRM().get_data()

    def sitting() -> None:
        boot = WildBootstrap(make_curve_model("factor(speed)"), random_state=0)
        boot.fit({"speed": speed}, Y, groups=walker).anova()
        boot.pairwise_band("speed")

    return seconds(sitting), theirs


def binary_tests() -> tuple[float, float]:
    data = make_activity_study(150, n_points=144, random_state=0)

    def tests(family: str) -> None:
        Y = data.Y if family == "gaussian" else 1.0 * (np.median(data.Y) < data.Y)
        model = make_curve_model("age + bmi + gender", data.grid, n_basis=20, family=family)
        WildBootstrap(model, random_state=0).fit(data.X, Y, groups=data.groups).term_tests()

    return seconds(partial(tests, "binomial")), seconds(partial(tests, "gaussian"))


def table_and_band(x: np.ndarray, Y: np.ndarray, groups: np.ndarray, **options: object) -> None:
    boot = WildBootstrap(make_curve_model("x", **options), random_state=0)
    boot.fit({"x": x}, Y, groups=groups).anova()
    boot.term_band("x")


def noise(groups: np.ndarray, *shape: int) -> np.ndarray:
    """Return white curves, with smooth ones of each group's own added."""
    rng, waves = np.random.default_rng(0), np.cos(np.outer(range(8), np.linspace(0, 3, shape[-1])))
    Y, own = (
        rng.normal(size=(len(groups), *shape)),
        rng.normal(size=(max(groups) + 1, *shape[:-1], 8)),
    )
    for group, curves in enumerate(own @ waves):
        Y[groups == group] += curves
    return Y


def electrodes() -> tuple[float, float]:
    groups = np.arange(30).repeat(200)
    x, Y = np.arange(len(groups)) % 2, noise(groups, 64, 250)
    joint = partial(table_and_band, x, Y, groups, channels=list(range(64)))
    print(f"All 64 channels take {peak_megabytes(joint):.0f} MB beyond Y.")
    return seconds(joint), seconds(lambda: [table_and_band(x, y, groups) for y in Y.swapaxes(0, 1)])


def beside_mne() -> tuple[float, float]:
    import mne

    Y, touching = noise(np.arange(40), 64, 200), mne.channels.read_ch_adjacency("biosemi64")[0]
    ours = partial(table_and_band, np.arange(40) % 2, Y, np.arange(40) // 2, channels=range(64))
    theirs = partial(
        mne.stats.permutation_cluster_1samp_test,
        (Y[1::2] - Y[::2]).swapaxes(1, 2),
        n_permutations=1000,
        adjacency=touching,
        verbose=False,
    )
    return seconds(ours), seconds(theirs)


def crossed() -> tuple[float, float]:
    groups = np.column_stack(np.divmod(np.arange(100 * 200), 200))
    work = partial(table_and_band, groups[:, 1] % 2, noise(groups[:, 0], 200))
    return seconds(partial(work, groups)), seconds(partial(work, groups[:, 1]))


def planning() -> tuple[float, float]:
    groups = np.arange(20).repeat(10)
    x, Y = groups % 2, noise(groups, 100)
    boot = WildBootstrap(make_curve_model("x"), random_state=0).fit({"x": x}, Y, groups=groups)
    plan = partial(boot.power, "x", effect=1, n_subjects=[10, 20, 50, 100, 200], verbose=False)
    return seconds(plan), seconds(partial(table_and_band, x, Y, groups))


SITTINGS = {
    "heart failure / one Cholesky factorisation of size 250": heart_failure,
    "walking speed / spm1d's permutation ANOVA": walking,
    "20 subjects x 2 conditions x 64 channels x 200 times / MNE's cluster test": beside_mne,
    "a binomial fit and its tests / Gaussian ones": binary_tests,
    "30 subjects x 200 trials x 64 channels x 250 times / each channel alone": electrodes,
    "100 subjects crossed with 200 items x 200 times / grouped by item alone": crossed,
    "power at 10, 20, 50, 100 and 200 subjects / its pilot of 20 x 10 x 100": planning,
}


def report() -> None:
    rows = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=CoverageWarning):
        for name, measure in SITTINGS.items():
            try:
                ours, unit = measure()
            except FileNotFoundError as error:
                print(f"Skipped {name}: {error}")
                continue
            figures = {"s": f"{ours:.3g} / {unit:.3g}", "ratio": f"{ours / unit:,.2f}"}
            rows.append({"work": name} | figures)
    print_table("Whole analyses", rows)
