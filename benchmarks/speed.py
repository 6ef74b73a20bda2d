"""Time skfunc beside mgcv and pyGAM, and at the size of a biobank; print Markdown tables.

    python benchmarks/speed.py [SECTION ...]

Every time is the best of several runs. The last section writes a 4 GB temporary file.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import large_models
import numpy as np
import pandas as pd
import peers
import sittings
from runs import print_table
from scipy import special
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.utils import Bunch
from timing import best_time, peak_megabytes

from skfunc import (
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    TensorSplineBasis,
    WildBootstrap,
    make_curve_model,
)
from skfunc.datasets import make_activity_study, make_paper_simulation

BOOTSTRAPS = (WildBootstrap, ResidualBootstrap, SubjectBootstrap)
APPLICATION = {"t": 15, "age": 5}


def model(data: Bunch, sizes: dict[str, int] = APPLICATION, by: str | None = "bmi") -> Pipeline:
    terms = [SplineBasis("t", by=by, n_basis=sizes["t"])] if by else []
    if len(sizes) > 1:
        terms.insert(0, TensorSplineBasis(list(sizes), n_basis=tuple(sizes.values())))
    else:
        terms.insert(0, SplineBasis("t", n_basis=sizes["t"]))
    flattener = [LongFormatFlattener(data.grid)] if data.Y.ndim == 2 else []
    return make_pipeline(*flattener, make_union(*terms), PenalizedFunctionalRegressor())


def as_long(data: Bunch) -> Bunch:
    X = LongFormatFlattener(data.grid).fit_transform(data.X).to_frame()
    return Bunch(X=X, Y=data.Y.ravel(), groups=np.repeat(data.groups, len(data.grid)))


def fit_time(estimator: Pipeline, data: Bunch, repeats: int = 10) -> float:
    return best_time(lambda: estimator.fit(data.X, data.Y), repeats)


def replicate_time(bootstrap: type, estimator: Pipeline, data: Bunch, n_jobs: int = 2) -> float:
    """Time `fit` and the selection of lambda in 1,000 replicates, and divide by 1,000."""
    boot = bootstrap(estimator, n_resamples=1000, random_state=0, n_jobs=n_jobs)
    return best_time(lambda: boot.fit(data.X, data.Y, groups=data.groups).covariance_, 3) / 1000


def analysis(bootstrap: type, data: Bunch, correlation: str = "independent") -> None:
    """A fit, the default joint band at 60 ages and the default test, from 1,000 replicates."""
    options, covariates = {"n_resamples": 1000, "random_state": 0, "n_jobs": 2}, data.X
    null, alternative = (
        estimator.set_params(penalizedfunctionalregressor__correlation=correlation)
        for estimator in (model(data, {"t": 15}), model(data))
    )
    boot = bootstrap(alternative, **options).fit(covariates, data.Y, groups=data.groups)
    ages = np.linspace(covariates["age"].min(), covariates["age"].max(), 60)
    boot.confidence_band({"age": ages, "bmi": 26})
    test = NoCovariateEffectTest(null, alternative, covariate="age", **options)
    test.fit(covariates, data.Y, groups=data.groups)


def against_peers() -> None:
    studies = {
        "100 x 5 x 101, 7 x 7": (make_paper_simulation(random_state=0), {"t": 7, "x": 7}, None),
        "378 x 5 x 288, 15 x 5 + 15": (
            make_activity_study(n_days=5, random_state=0),
            APPLICATION,
            "bmi",
        ),
    }
    for title, (data, sizes, by) in studies.items():
        long, ours = as_long(data), model(data, sizes, by)
        table = long.X.assign(y=long.Y)
        bam = peers.mgcv(table, sizes, by, "bam", repeats=15)
        times = {
            "mgcv bam(discrete=TRUE), one fit": bam,
            "mgcv gam, one fit": peers.mgcv(table, sizes, by, "gam", repeats=2),
            "pyGAM, one fit at fixed smoothing": peers.pygam(table, sizes, by, repeats=2),
            "skfunc, one fit": fit_time(ours, data),
            "skfunc, one fit to long data": fit_time(model(long, sizes, by), long),
        } | {f"{b.__name__}, one replicate": replicate_time(b, ours, data) for b in BOOTSTRAPS}
        rows = [
            {
                "work": work,
                "ms": f"{1000 * seconds:,.2f}",
                "speed against bam": f"{bam / seconds:.3g}" if bam else "",
                "1,000 of them, s": f"{1000 * seconds:,.1f}"
                + ("" if "replicate" in work else " (extrapolated)"),
            }
            for work, seconds in times.items()
            if seconds is not None
        ]
        print_table(title, rows)


def forms() -> None:
    data, rng = make_activity_study(n_days=5, random_state=0), np.random.default_rng(0)
    gappy = np.where(rng.uniform(size=data.Y.shape) < 0.2, np.nan, data.Y)
    by_visit = data.X.assign(age=data.X["age"] + rng.uniform(size=len(data.X)))
    cases = {
        "complete": (data, 2),
        "complete, n_jobs=1": (data, 1),
        "20% of points missing": (Bunch(**data | {"Y": gappy}), 2),
        "age varies by visit": (Bunch(**data | {"X": by_visit}), 2),
        "long data": (as_long(data), 2),
    }
    rows = [
        {"data": name, "fit": f"{1000 * fit_time(model(case), case):.1f}"}
        | {
            b.__name__: f"{1000 * replicate_time(b, model(case), case, n_jobs):.2f}"
            for b in BOOTSTRAPS
            if b is not ResidualBootstrap or case.X is not by_visit
        }
        for name, (case, n_jobs) in cases.items()
    ]
    print_table("378 x 5 x 288: ms for a fit, and for a replicate", rows)


def requests() -> None:
    data = make_activity_study(n_days=5, random_state=0)
    minutes = make_activity_study(n_days=5, n_points=1440, random_state=0)
    ages = {"age": np.linspace(data.X["age"].min(), data.X["age"].max(), 60), "bmi": 26}
    options = {"n_resamples": 1000, "random_state": 0, "n_jobs": 2}

    def band(study: Bunch) -> WildBootstrap:
        boot = WildBootstrap(model(study), **options).fit(study.X, study.Y, study.groups)
        boot.confidence_band(ages)
        return boot

    test = NoCovariateEffectTest(model(data, {"t": 15}), model(data), covariate="age", **options)
    automatic, boot = model(data, {"t": "auto", "age": "auto"}).fit(data.X, data.Y), band(minutes)
    chosen = dict(zip(APPLICATION, automatic[1].transformer_list[0][1].n_basis_, strict=True))
    pairs = {
        "the default test / a fit and the default band at 60 ages": (
            partial(test.fit, data.X, data.Y, data.groups),
            partial(band, data),
        ),
        f'a fit with n_basis="auto" / one with its choice, {chosen["t"]} x {chosen["age"]}': (
            partial(automatic.fit, data.X, data.Y),
            partial(model(data, chosen).fit, data.X, data.Y),
        ),
        "the pointwise band at 1,440 times x 60 ages / the joint one": (
            partial(boot.confidence_band, ages, kind="pointwise"),
            partial(boot.confidence_band, ages),
        ),
    }
    rows = []
    for name, works in pairs.items():
        first, second = (best_time(work, 5) for work in works)
        rows.append(
            {"requests": name, "s": f"{first:.2f} / {second:.2f}", "ratio": f"{first / second:.1f}"}
        )
    print_table("Requests at the application's size", rows)


def binary() -> None:
    data = make_activity_study(30_000, n_days=5, n_points=120, random_state=0)
    Y = 1.0 * (np.median(data.Y) < data.Y)
    rows = []

    def band(n_basis: int | str) -> WildBootstrap:
        curves = make_curve_model("age + bmi", data.grid, n_basis=n_basis, family="binomial")
        boot = WildBootstrap(curves, random_state=0, n_jobs=2).fit(data.X, Y, data.groups)
        boot.term_band("age")
        return boot

    for n_basis in (15, "auto"):
        seconds = best_time(partial(band, n_basis), 3)
        ratio = seconds / best_time(partial(special.expit, Y), 7)
        size = len(band(n_basis).estimator_[-1].coef_)
        rows.append(
            {
                "n_basis": n_basis,
                "coefficients": size,
                "s": f"{seconds:.1f}",
                "times expit(Y)": f"{ratio:.0f}",
            }
        )
    print_table("150,000 binary curves of 120 points: a fit and a joint band", rows)


def biobank() -> None:
    rows = []
    for n_subjects, n_points in [(1000, 1440), (10_000, 144), (10_000, 1440)]:
        data = make_activity_study(n_subjects, n_days=7, n_points=n_points, random_state=0)
        del data["mean"]
        total = best_time(data.Y.sum, 7)
        works = {"fit": partial(model(data).fit, data.X, data.Y)}
        works |= {f"analysis, {b.__name__}": partial(analysis, b, data) for b in BOOTSTRAPS}
        works["analysis, WildBootstrap, exchangeable"] = partial(
            analysis, WildBootstrap, data, "exchangeable"
        )
        for name, work in works.items():
            seconds = best_time(work, 5 if name == "fit" else 2)
            rows.append(
                {
                    "subjects x days x points": f"{n_subjects:,} x 7 x {n_points:,}",
                    "work": name,
                    "s": f"{seconds:.2f}",
                    "times Y.sum()": f"{seconds / total:.0f}",
                    "MB beyond Y": f"{peak_megabytes(work):.0f}",
                }
            )
    print_table("Growing to a biobank", rows)


def memory_map() -> None:
    n_batches, n_subjects, frames = 50, 2000, []
    with tempfile.TemporaryDirectory() as folder:
        path, shape = Path(folder) / "Y.npy", (n_batches * n_subjects * 7, 1440)
        Y = np.lib.format.open_memmap(path, "w+", np.float32, shape)
        for seed, rows in enumerate(np.split(Y, n_batches)):
            data = make_activity_study(n_subjects, n_days=7, n_points=1440, random_state=seed)
            rows[...] = data.Y
            frames.append(data.X)
        Y.flush()
        X, groups = pd.concat(frames, ignore_index=True), np.arange(len(Y)) // 7
        data = Bunch(X=X, Y=np.load(path, mmap_mode="r"), groups=groups, grid=data.grid)
        works = {
            "fit": partial(model(data).fit, data.X, data.Y),
            "analysis, WildBootstrap": partial(analysis, WildBootstrap, data),
        }
        rows = [
            {
                "work": name,
                "s": f"{best_time(work, 1):.1f}",
                "MB allocated": f"{peak_megabytes(work):.0f}",
            }
            for name, work in works.items()
        ]
    print_table("100,000 x 7 x 1,440 as a float32 memory map (4 GB)", rows)


SECTIONS = {
    "sittings": sittings.report,
    "peers": against_peers,
    "forms": forms,
    "large-models": large_models.report,
    "requests": requests,
    "binary": binary,
    "biobank": biobank,
    "memmap": memory_map,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    chosen = parser.parse_args().sections
    for unknown in set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {unknown!r}")
    for name in chosen or SECTIONS:
        SECTIONS[name]()
