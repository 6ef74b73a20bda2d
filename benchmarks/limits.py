"""Time and memory of demanding requests, at their usual size and at ten times that.

    python benchmarks/limits.py

Times are processor seconds on one thread, the best of three. Memory is tracemalloc's peak.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from runs import print_table
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from threadpoolctl import threadpool_limits
from timing import best_time, peak_megabytes

from skfunc import (
    CoverageWarning,
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    PenalizedFunctionalRegressor,
    SplineBasis,
    WildBootstrap,
    compare_models,
    make_curve_model,
)

Work = Callable[[], object]
RNG = np.random.default_rng(0)


def model(*terms: object, smoothing: str | float = "gcv", long: bool = False) -> Pipeline:
    flattener = [] if long else [LongFormatFlattener()]
    return make_pipeline(*flattener, make_union(*terms), PenalizedFunctionalRegressor(smoothing))


def varying_covariate(n_rows: int) -> Work:
    X = pd.DataFrame({"t": RNG.uniform(size=n_rows), "z": RNG.normal(size=n_rows)})
    terms = SplineBasis(n_basis=20), SplineBasis(n_basis=20, by="z")
    return partial(model(*terms, long=True).fit, X, RNG.normal(size=n_rows))


def fine_basis(n_curves: int) -> Work:
    Y = RNG.normal(size=(n_curves, 1440))
    Y[:, 0][::60] = np.nan
    return partial(model(SplineBasis(n_basis=700), smoothing=1.0).fit, None, Y)


def many_times(n_times: int) -> Work:
    boot = WildBootstrap(model(SplineBasis(n_basis=40), long=True), n_resamples=19, random_state=0)
    boot.fit({"t": np.linspace(0, 1, 3000)}, RNG.normal(size=3000), groups=np.arange(3000) % 60)
    return partial(boot.confidence_band, {"t": np.linspace(0, 1, n_times)})


def slopes(n_resamples: int) -> tuple[WildBootstrap, Work]:
    x = np.linspace(0, 1, 100)
    Y = x[:, None] + RNG.normal(size=(100, 24))
    terms = SplineBasis(), SplineBasis(by="x")
    boot = WildBootstrap(model(*terms), n_resamples=n_resamples, random_state=0)
    return boot, partial(boot.fit, {"x": x}, Y, groups=np.arange(100))


def many_replicates(n_resamples: int) -> Work:
    boot, fit = slopes(n_resamples)
    return lambda: (fit(), boot.confidence_band({"x": 0.5}))


def printing(n_curves: int) -> Work:
    boot, fit = slopes(19)
    fit()
    return partial(str, boot.contrast_band({"x": np.linspace(0, 1, n_curves)}, {"x": 0}))


def subject_factor(n_subjects: int) -> Work:
    groups = np.repeat(np.arange(n_subjects), 2)
    boot = WildBootstrap(model(SplineBasis(), LinearTerms("id")))
    X, Y = {"id": pd.Categorical(groups)}, RNG.normal(size=(len(groups), 48))

    def until_the_warning() -> None:
        with warnings.catch_warnings(), suppress(CoverageWarning):
            warnings.simplefilter("error", CoverageWarning)
            boot.fit(X, Y, groups=groups)

    return until_the_warning


def two_groups(groups: np.ndarray, *shape: int, **options: object) -> tuple[WildBootstrap, Work]:
    boot = WildBootstrap(make_curve_model("x", n_basis=20, **options), random_state=0)
    x, Y = groups.reshape(len(groups), -1)[:, 0] % 2, RNG.normal(size=(len(groups), *shape))
    return boot, partial(boot.fit, {"x": x}, Y, groups=groups)


def channels(count: int) -> Work:
    boot, fit = two_groups(np.arange(30).repeat(20), count, 100, channels=list(range(count)))
    return lambda: (fit().anova(), boot.term_band("x"))


def crossed(n_items: int) -> Work:
    boot, fit = two_groups(np.column_stack(np.divmod(np.arange(40 * n_items), n_items)), 100)
    return lambda: (fit().anova(), boot.term_band("x"))


def planning(n_subjects: int) -> Work:
    boot = two_groups(np.arange(20).repeat(10), 100)[1]()
    return partial(boot.power, "x", effect=0.1, n_subjects=n_subjects, verbose=False)


def new_curves(n_subjects: int) -> Work:
    boot, fit = two_groups(np.arange(n_subjects).repeat(4), 100)
    return lambda: (fit(), boot.prediction_band({"x": [0, 1]}))


def concurrent(n_curves: int) -> Work:
    z = RNG.normal(size=(n_curves, 1000))
    boot, groups = WildBootstrap(make_curve_model("z"), random_state=0), np.arange(n_curves) // 10
    return partial(boot.fit, {"z": z}, z + RNG.normal(size=z.shape), groups=groups)


def paired(n_subjects: int, *shape: int, **options: object) -> WildBootstrap:
    """Fit a study in which each subject has two curves in each of two conditions."""
    groups = np.arange(n_subjects).repeat(4)
    Y = RNG.normal(size=(n_subjects, *shape))[groups] + RNG.normal(size=(len(groups), *shape))
    boot = WildBootstrap(make_curve_model("factor(x)", n_basis=20, **options), random_state=0)
    return boot.fit({"x": np.arange(len(groups)) % 2}, Y, groups=groups)


def windows(count: int) -> Work:
    named = {start: (start / 50, start / 50 + 0.05) for start in range(count)}
    return partial(paired(30, 200).anova, of="mean", window=named)


def clusters(count: int) -> Work:
    boot = paired(20, count, 200, channels=list(range(count)))
    return partial(boot.clusters, "x", adjacency=np.eye(count, k=1))


def own_curves(n_subjects: int) -> Work:
    boot, pairs = paired(n_subjects, 100), np.arange(4 * n_subjects) // 2
    return lambda: (
        boot.subject_effects("x"),
        boot.influence("x"),
        boot.variance_band("icc"),
        boot.agreement_band("x", pairs=pairs),
    )


def next_curve(n_subjects: int) -> Work:
    seen = {"x": [0, 1]}, RNG.normal(size=(2, 100))
    return partial(paired(n_subjects, 100).prediction_band, {"x": 0}, seen=seen)


def around_ridge(n_subjects: int) -> tuple[Pipeline, tuple]:
    groups, terms = np.arange(n_subjects).repeat(4), [SplineBasis(by=n) for n in (None, "x", "z")]
    X = pd.DataFrame({"x": groups % 2, "z": RNG.normal(size=n_subjects)[groups]})
    ridge = make_pipeline(LongFormatFlattener(), make_union(*terms), CurveRegressor(Ridge()))
    return ridge, (X, RNG.normal(size=(len(groups), 100)), groups)


def cross_fitting(n_subjects: int) -> Work:
    ridge, study = around_ridge(n_subjects)
    return lambda: WildBootstrap(ridge, random_state=0).fit(*study).pairwise_band("x")


def comparison(n_subjects: int) -> Work:
    ridge, (X, Y, groups) = around_ridge(n_subjects)
    models = {"mean": make_curve_model("1"), "ridge": ridge}
    return partial(compare_models, models, X, Y, groups=groups, random_state=0)


REQUESTS: dict[str, tuple[Callable[[int], Work], int, str]] = {
    "fit, a covariate that varies along the curve": (varying_covariate, 50_000, "rows"),
    "fit, 700 B-splines on 1,440 points with gaps": (fine_basis, 60, "curves"),
    "band, 40 B-splines and 19 replicates": (many_times, 100_000, "times"),
    "bootstrap and band, 100 subjects": (many_replicates, 1000, "replicates"),
    "fit, table and band, 600 curves of 100 points": (channels, 4, "channels"),
    "the same, 40 subjects crossed with items": (crossed, 40, "items"),
    "power, 100 studies of 10 curves a subject": (planning, 40, "subjects"),
    "fit and prediction band, 4 curves a subject": (new_curves, 40, "subjects"),
    "fit, a covariate that is a curve of 1,000 points": (concurrent, 200, "curves"),
    "a table of windows, 30 subjects": (windows, 4, "windows"),
    "clusters, 20 subjects and 200 times": (clusters, 32, "channels"),
    "own effects, influence, ICC and agreement": (own_curves, 40, "subjects"),
    "a prediction band with seen=": (next_curve, 40, "subjects"),
    "fit and cross-fitted band around Ridge": (cross_fitting, 40, "subjects"),
    "compare_models, two models": (comparison, 40, "subjects"),
    "printing a band": (printing, 2500, "curves"),
    "the warning for subject labels as a factor": (subject_factor, 100, "levels"),
}


def measure(work: Work) -> tuple[float, float]:
    return best_time(work, 3, time.process_time), peak_megabytes(work)


if __name__ == "__main__":
    rows = []
    with threadpool_limits(1):
        for name, (prepare, size, unit) in REQUESTS.items():
            usual, large = measure(prepare(size)), measure(prepare(10 * size))
            rows.append(
                {
                    "request": name,
                    "size": f"{size:,} / {10 * size:,} {unit}",
                    "s": f"{usual[0]:.3f} / {large[0]:.3f}",
                    "MB": f"{usual[1]:,.0f} / {large[1]:,.0f}",
                }
            )
    print_table("Ten times the usual size", rows)
