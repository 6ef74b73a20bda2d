"""The bands and tests that are asked for by name, the paper's among them, in every scenario."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from runs import Store, print_table, with_error
from scenarios import (
    EXTRA_SCENARIOS,
    SCENARIOS,
    Scenario,
    curved_mean,
    pipeline,
    surface,
    time_only,
    varying_coefficient,
    visit_covariate,
)
from sklearn.utils import Bunch

from skfunc import (
    CoverageWarning,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SubjectBootstrap,
    WildBootstrap,
)

N_RESAMPLES = 199
#: A bootstrap test is exact at 5% with 99 replicates as with more; it only loses a little power.
N_TEST_RESAMPLES = 99
METHODS = ("studentized", "normal")
BOOTSTRAPS = {"wild": WildBootstrap, "residual": ResidualBootstrap, "subject": SubjectBootstrap}
CRITERIA = ("gcv", "subject-cv", "undersmoothed-cv")
SMOOTHING_SCENARIOS = {
    "curved mean, real errors, 47": replace(SCENARIOS["real errors, 47"], mean=curved_mean),
    "curved mean, 20": Scenario(20, mean=curved_mean),
    "curved mean, 100": SCENARIOS["curved mean, 100"],
    "100 subjects": SCENARIOS["100 subjects"],
    "unequal variance, 50": SCENARIOS["unequal variance, 50"],
    "skewed errors, 50": SCENARIOS["skewed errors, 50"],
    "two groups, 10": SCENARIOS["two groups, 10"],
}


def _band_methods(scenario: Scenario) -> dict[str, tuple[str, ...]]:
    """List each bootstrap's methods; to save time, the paper's run in some scenarios only."""
    if scenario.power_delta or scenario.terms is not surface:
        return {"wild": METHODS[:1], "residual": METHODS, "subject": METHODS}
    if scenario.draw is visit_covariate:
        return {"wild": METHODS[:1]}
    return {"wild": METHODS[:1], "residual": METHODS[:1]}


def _test_methods(scenario: Scenario) -> list[str]:
    return list(BOOTSTRAPS) if scenario.power_delta else ["wild"]


def available(scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
    for name, scenario in scenarios.items():
        if not scenario.is_available:
            print(f"Skipping {name!r}: heart_failure_activity.csv was not found.")
    return {name: scenario for name, scenario in scenarios.items() if scenario.is_available}


def judge(boot, scenario: Scenario, data: Bunch, label: str, **options) -> dict[str, float]:
    if scenario.terms is varying_coefficient:
        band, truth = boot.term_band("x", **options), data.truth[-1] - data.truth[0]
    else:
        band, truth = boot.confidence_band(data.X_new, **options), data.truth
    inside = (band.lower <= truth) & (truth <= band.upper)
    return {
        f"{label} covered": inside.all() if band.kind == "joint" else inside.mean(),
        f"{label} width": (band.upper - band.lower).mean(),
        f"{label} error": ((band.estimate - truth) ** 2).mean(),
    }


def band_run(scenario: Scenario, rng: np.random.Generator) -> dict[str, float]:
    data, result = scenario.simulate(rng), {}
    for scheme, methods in _band_methods(scenario).items():
        model = pipeline(*scenario.terms())
        boot = BOOTSTRAPS[scheme](model, n_resamples=N_RESAMPLES, random_state=rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CoverageWarning)
            boot.fit(data.X, data.Y, groups=data.groups)
            for kind in ("joint", "pointwise"):
                for method in methods:
                    label = f"{scheme} {kind} {method}"
                    result |= judge(boot, scenario, data, label, kind=kind, method=method)
    return result


def coverage_cell(runs, label: str) -> str:
    if f"{label} covered" not in runs:
        return ""
    return f"{runs[f'{label} covered'].mean():.3f} ({runs[f'{label} width'].median():.1f})"


def bands(store: Store) -> None:
    results = {
        name: store.results(f"bands {name}", partial(band_run, scenario))
        for name, scenario in available(SCENARIOS | EXTRA_SCENARIOS).items()
    }
    for kind in ("joint", "pointwise"):
        rows = [
            {"scenario": name}
            | {
                f"{scheme}, {method}": coverage_cell(runs, f"{scheme} {kind} {method}")
                for scheme in BOOTSTRAPS
                for method in (METHODS[:1] if scheme == "wild" else METHODS)
            }
            for name, runs in results.items()
        ]
        print_table(f"95% {kind} bands: coverage (median width)", rows)


def test_run(scenario: Scenario, delta: float, rng: np.random.Generator) -> dict[str, float]:
    data = scenario.simulate(rng, delta)
    models = pipeline(time_only()), pipeline(*scenario.terms())
    test = NoCovariateEffectTest(
        *models,
        covariate="x",
        statistic="integrated",
        n_resamples=N_TEST_RESAMPLES,
        random_state=rng,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoverageWarning)
        return {
            method: test.set_params(method=method).fit(data.X, data.Y, groups=data.groups).pvalue_
            for method in _test_methods(scenario)
        }


def power_at_true_size(null, alternative, size: float = 0.05) -> float:
    """Reject below the p-value that gives exactly `size` under the null, splitting ties."""
    cut = np.quantile(null, size, method="inverted_cdf")
    share_of_ties = (size - (null < cut).mean()) / (null == cut).mean()
    return (alternative < cut).mean() + share_of_ties * (alternative == cut).mean()


def tests(store: Store) -> None:
    rows = []
    for name, scenario in available(SCENARIOS).items():
        if scenario.mean is curved_mean:
            continue  # Without an effect, this is the first scenario again.
        methods = _test_methods(scenario)
        # Where only the default runs, the time saved goes into more runs.
        multiple = 4 if len(methods) == 1 else 1
        null = store.results(f"size {name}", partial(test_run, scenario, 0.0), multiple)
        row = {"scenario": name} | {f"size, {m}": with_error(null[m] <= 0.05) for m in methods}
        if scenario.power_delta:
            effect = store.results(
                f"power {name}", partial(test_run, scenario, scenario.power_delta)
            )
            row |= {f"power, {m}": f"{power_at_true_size(null[m], effect[m]):.2f}" for m in methods}
        rows.append(row)
    print_table("The 5% test: size, and power at a true size of 5%", rows)


def smoothing_run(scenario: Scenario, rng: np.random.Generator) -> dict[str, float]:
    data, result = scenario.simulate(rng), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoverageWarning)
        for criterion in CRITERIA:
            model = pipeline(*scenario.terms(), smoothing=criterion)
            boot = WildBootstrap(model, n_resamples=N_RESAMPLES, random_state=rng)
            result |= judge(
                boot.fit(data.X, data.Y, groups=data.groups),
                scenario,
                data,
                criterion,
                method="studentized",
            )
    return result


def smoothing(store: Store) -> None:
    rows = []
    for name, scenario in available(SMOOTHING_SCENARIOS).items():
        runs = store.results(f"smoothing {name}", partial(smoothing_run, scenario))
        rows.append(
            {"scenario": name}
            | {criterion: coverage_cell(runs, criterion) for criterion in CRITERIA}
            | {"squared error": " / ".join(f"{runs[f'{c} error'].mean():.2f}" for c in CRITERIA)}
        )
    print_table(
        "WildBootstrap's studentized joint band by smoothing: coverage (median width)", rows
    )
