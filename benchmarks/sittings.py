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
from timing import best_time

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


SITTINGS = {
    "heart failure / one Cholesky factorisation of size 250": heart_failure,
    "walking speed / spm1d's permutation ANOVA": walking,
    "a binomial fit and its tests / Gaussian ones": binary_tests,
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
