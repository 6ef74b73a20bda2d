"""The default bands and test in every scenario, and the narrowest band that there could be."""

from functools import partial

import numpy as np
from named_methods import (
    BOOTSTRAPS,
    N_RESAMPLES,
    N_TEST_RESAMPLES,
    available,
    coverage_cell,
    judge,
    power_at_true_size,
)
from random_studies import watched
from runs import Store, print_table, with_error
from scenarios import (
    EXTRA_SCENARIOS,
    HARD_SCENARIOS,
    SCENARIOS,
    Scenario,
    curved_mean,
    pipeline,
    surface,
    time_only,
)
from scipy.interpolate import BSpline

from skfunc import NoCovariateEffectTest, WildBootstrap

ALL_SCENARIOS = SCENARIOS | EXTRA_SCENARIOS | HARD_SCENARIOS
#: The studentized test's p-value does not depend on lambda, so fixing lambda saves the search.
ANY_LAMBDA = 1.0


#: The scenarios in which the other two bootstraps run beside the wild one.
OTHER_SCHEMES = {
    "100 subjects": ["residual", "subject"],
    "20 subjects": ["residual"],
    "real errors, 47": ["residual"],
    "two groups, 10": ["residual"],
    "f(t) + bx, 20": ["residual", "subject"],
}


def band_run(scenario: Scenario, schemes: list[str], rng: np.random.Generator) -> dict[str, float]:
    data, result = scenario.simulate(rng), {}
    # A default band depends on lambda alone, so one search serves all bootstraps.
    chosen = pipeline(*scenario.terms()).fit(data.X, data.Y)[-1].lambdas_
    for scheme in schemes:
        model = pipeline(*scenario.terms(), smoothing=chosen)
        boot = BOOTSTRAPS[scheme](model, n_resamples=N_RESAMPLES, random_state=rng)
        found, said = watched(
            lambda b=boot, s=scheme: judge(
                b.fit(data.X, data.Y, groups=data.groups), scenario, data, s
            )
        )
        result |= found | {f"{scheme} warned": bool(said)}
        if scheme == "wild" and len(schemes) > 1:
            result |= watched(partial(judge, boot, scenario, data, "pointwise", kind="pointwise"))[
                0
            ]
    return result


def bands(store: Store) -> None:
    rows = []
    for name, scenario in available(ALL_SCENARIOS).items():
        schemes = ["wild", *OTHER_SCHEMES.get(name, [])]
        runs = store.results(f"default bands {name}", partial(band_run, scenario, schemes))
        cells = {s: f"{coverage_cell(runs, s)}, {runs[f'{s} warned'].mean():.0%}" for s in schemes}
        rows.append(
            {
                "scenario": name,
                "wild": cells.pop("wild"),
                "wild, pointwise": coverage_cell(runs, "pointwise"),
            }
            | cells
        )
    print_table("Default 95% joint bands: coverage (median width), share warned", rows)


def _basis(values: np.ndarray) -> np.ndarray:
    position = 4 * (values - values.min()) / np.ptp(values)
    return BSpline.design_matrix(position, np.arange(-3.0, 8), 3, extrapolate=True).toarray()


def limit_run(scenario: Scenario, rng: np.random.Generator) -> dict[str, float]:
    """Compare the band with that of an almost unpenalized fit whose errors are simulated."""
    data = scenario.simulate(rng)
    boot = WildBootstrap(pipeline(*surface()), n_resamples=N_RESAMPLES, random_state=rng)
    found, _ = watched(
        lambda: judge(boot.fit(data.X, data.Y, groups=data.groups), scenario, data, "default")
    )
    observed = ~np.isnan(data.Y)
    along, across = _basis(np.arange(data.Y.shape[1])), _basis(data.X["x"].to_numpy())
    gram = np.einsum(
        "ct,ca,cb,tj,tk->ajbk", 1.0 * observed, across, across, along, along, optimize=True
    ).reshape(49, 49)
    differences = np.diff(np.eye(7), 2, axis=0)
    # A hundredth of a subject, across x, keeps the fit finite in the gaps between subjects.
    penalty = (
        np.kron(differences.T @ differences, np.eye(7))
        * 0.01
        * observed.sum()
        / scenario.n_subjects
        / 49
        / 6
    )
    scores = [across.T @ (scenario.other_errors(data, rng) * observed) @ along for _ in range(199)]
    errors = np.kron(_basis(data.X_new["x"].to_numpy()), along) @ np.linalg.solve(
        gram + penalty, np.reshape(scores, (199, 49)).T
    )
    se = np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    return {
        "width": found["default width"],
        "limit": 2 * se.mean() * np.quantile(np.abs(errors / se).max(axis=0), 0.95),
    }


def limits(store: Store) -> None:
    rows = []
    for name, scenario in available(ALL_SCENARIOS).items():
        if scenario.terms is surface and name != "curved mean, 100":
            runs = store.results(
                f"limit {name}", partial(limit_run, scenario), multiple=0.1
            ).median()
            rows.append(
                {
                    "scenario": name,
                    "limit": f"{runs['limit']:.1f}",
                    "ratio": f"{runs['width'] / runs['limit']:.2f}",
                }
            )
    print_table("A surface's median width against the known-variance limit", rows)


def test_run(scenario: Scenario, delta: float, rng: np.random.Generator) -> dict[str, float]:
    data = scenario.simulate(rng, delta)
    models = (pipeline(*terms, smoothing=ANY_LAMBDA) for terms in ([time_only()], scenario.terms()))
    test = NoCovariateEffectTest(
        *models, covariate="x", n_resamples=N_TEST_RESAMPLES, random_state=rng
    )
    return {"p": watched(lambda: test.fit(data.X, data.Y, groups=data.groups).pvalue_)[0]}


def tests(store: Store) -> None:
    rows = []
    for name, scenario in available(SCENARIOS).items():
        if scenario.mean is curved_mean:
            continue  # Without an effect, this is the first scenario again.
        null = store.results(f"default size {name}", partial(test_run, scenario, 0.0))["p"]
        rows.append({"scenario": name, "size": with_error(null <= 0.05)})
        if scenario.power_delta:
            effect = store.results(
                f"default power {name}", partial(test_run, scenario, scenario.power_delta)
            )["p"]
            rows[-1]["power"] = f"{power_at_true_size(null, effect):.2f}"
    print_table("The default 5% test: size, and power at a true size of 5%", rows)
