"""Ordinary studies that trip a naive method. Each function says whether the answer was right."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, print_table
from scipy.interpolate import BSpline
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from skfunc import (
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
)

GRID = np.linspace(0, 1, 41)


class Case:
    """The random stream of one run, and what the cases do with it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def pairs(self, n_subjects: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the groups and errors of two curves a subject."""
        groups, angle = np.arange(2 * n_subjects) // 2, 2 * np.pi * GRID
        shapes = np.array(
            [GRID**0, np.sin(angle), np.cos(angle), np.sin(2 * angle) / 2, np.cos(2 * angle) / 2]
        )
        scores = self.rng.normal(0, 2 / 3, (n_subjects, 5))[groups] + self.rng.normal(
            0, 1 / 3, (len(groups), 5)
        )
        return groups, scores @ shapes + self.rng.normal(0, 0.5, (len(groups), len(GRID)))

    def boot(
        self, terms: list[Any], X: Any, Y: Any, groups: Any, grid: Any = GRID
    ) -> WildBootstrap:
        boot = WildBootstrap(_model(terms, grid), n_resamples=199, random_state=self.rng)
        return boot.fit(X, Y, groups=groups)

    def rejects(self, null: list[Any], alternative: list[Any], covariate: Any, *study: Any) -> bool:
        models = _model(null, GRID), _model(alternative, GRID)
        test = NoCovariateEffectTest(
            *models, covariate=covariate, n_resamples=99, random_state=self.rng
        )
        return test.fit(*study).pvalue_ <= 0.05


def _model(terms: list[Any], grid: Any) -> Pipeline:
    steps = [make_union(*terms), PenalizedFunctionalRegressor()]
    return (
        make_pipeline(*steps) if grid is None else make_pipeline(LongFormatFlattener(grid), *steps)
    )


def _curves(*names: Any, n_basis: Any = 10) -> list[SplineBasis]:
    return [SplineBasis("t", by=name, name=name, n_basis=n_basis) for name in (None, *names)]


def brief_effect_in_white_noise(case: Case) -> bool:
    t, x = np.linspace(0, 1, 101), np.arange(20) // 10
    effect = 0.75 * BSpline(np.arange(-3, 21) / 17, np.eye(20)[6], 3)(t)
    Y = case.rng.normal(np.sin(6 * t) + x[:, None] * effect)
    return (
        case.boot(_curves("x", n_basis=20), {"x": x}, Y, np.arange(20), t)
        .term_band("x")
        .contains(effect)
    )


def four_points_a_subject(case: Case) -> bool:
    groups, t = np.arange(400) // 4, case.rng.uniform(size=400)
    level, swing = case.rng.normal(0, [[0.7], [0.5]], (2, 100))[:, groups]
    X = pd.DataFrame({"t": t, "x": groups % 2})
    y = case.rng.normal(
        (2 + 0.6 * X["x"]) * np.sin(2 * np.pi * t) + level + swing * np.cos(2 * np.pi * t)
    )
    band = case.boot(_curves("x"), X, y, groups, None).term_band("x")
    return band.contains(0.6 * np.sin(2 * np.pi * band.to_frame()["t"]))


def five_against_five_at_scattered_times(case: Case) -> bool:
    groups, t = np.arange(450) // 45, case.rng.uniform(size=450)
    shapes = np.array([t**0, np.sin(6 * t), np.cos(6 * t)])
    own = np.sum(case.rng.normal(0, 0.6, (3, 10))[:, groups] * shapes, axis=0)
    X, y = pd.DataFrame({"t": t, "x": groups % 2}), case.rng.normal(shapes[1] + own, 0.6)
    return case.boot(_curves("x"), X, y, groups, None).anova()["pvalue"]["x"] > 0.05


def cohens_d_at_scattered_times(case: Case) -> bool:
    def spread(t: Any) -> Any:
        return 1 + 2 * np.exp(-(((t - 0.5) / 0.1) ** 2))

    groups, t = np.arange(720) // 12, case.rng.uniform(size=720)
    errors = case.rng.normal(case.rng.normal(0, 0.6, 60)[groups], 0.8)
    X, y = pd.DataFrame({"t": t, "x": groups % 2}), 2 * (groups % 2) + spread(t) * errors
    boot = case.boot(_curves("x"), X, y, groups, None)
    band = boot.contrast_band({"x": 1}, {"x": 0}, scale="standardized")
    return band.contains(2 / spread(band.to_frame()["t"]))


def evoked_response(case: Case, n_basis: Any = 10) -> bool:
    t, trial = np.linspace(-2, 3, 126), np.arange(240)
    response = np.where(t > 0, 16 * t * np.exp(1 - 4 * t), 0.0)
    strength = case.rng.normal(1, 0.2, 12)[trial // 20] * (trial % 2)
    Y = case.rng.normal(strength[:, None] * response, 0.5)
    boot = case.boot(_curves("x", n_basis=n_basis), {"x": trial % 2}, Y, trial // 20, t)
    return boot.term_band("x").contains(response)


def three_patients(case: Case, is_test: bool = False) -> bool:
    groups, errors = case.pairs(23)
    x = 1.0 * (groups < 3)
    study = {"x": x}, 2 * np.sin(2 * np.pi * GRID) + errors * (1 + x[:, None]), groups
    if is_test:
        return not case.rejects(_curves(), _curves("x"), "x", *study)
    return case.boot(_curves("x"), *study).term_band("x").contains(0)


def sixteen_subjects_four_adjustments(case: Case) -> bool:
    groups, errors = case.pairs(16)
    X = pd.DataFrame(
        {name: case.rng.normal(size=16)[groups] for name in "abcd"} | {"x": groups % 2}
    )
    null, alternative = _curves(*"abcd", n_basis=6), _curves(*"abcdx", n_basis=6)
    return not case.rejects(
        null, alternative, "x", X, 2 * np.sin(2 * np.pi * GRID) + errors, groups
    )


def strong_effect_with_an_outlying_covariate(case: Case) -> bool:
    groups, errors = case.pairs(60)
    x = np.where(groups == 0, 25, case.rng.lognormal(0, 0.6, 60)[groups])
    Y = 2 * np.sin(2 * np.pi * GRID) + 0.8 * x.clip(max=4)[:, None] + errors
    return case.rejects(
        _curves(n_basis=7), [TensorSplineBasis(["t", "x"])], "x", {"x": x}, Y, groups
    )


def ill_matched_models(case: Case, null: list[Any], alternative: list[Any], covariate: Any) -> bool:
    groups, errors = case.pairs(60)
    X = pd.DataFrame({"x": groups % 2, "z": case.rng.normal(size=60)[groups]})
    mean = X[["z"]].to_numpy() ** 2 if covariate else 4 * np.exp(-((GRID - 0.4) ** 2) / 0.0032)
    return not case.rejects(null, alternative, covariate, X, mean + errors, groups)


def shift_listed_beside_its_curve(case: Case) -> bool:
    groups, errors = case.pairs(60)
    x = groups % 2
    return (
        case.boot([LinearTerms("x"), *_curves("x")], {"x": x}, 3 * x[:, None] + errors, groups)
        .term_band("x")
        .contains(3)
    )


def smooth_of_a_covariate_listed_first(case: Case) -> bool:
    groups, errors = case.pairs(60)
    terms, age = [SplineBasis("age", n_basis=5), *_curves()], case.rng.uniform(20, 80, 60)[groups]
    return case.boot(terms, {"age": age}, 10 + errors, groups).term_band("s(age)").contains(0)


def change_between_two_times(case: Case) -> bool:
    Y = case.rng.normal(2 * GRID, 0.1, (12, len(GRID)))
    boot = case.boot(_curves("x"), {"x": np.arange(12) % 2}, Y, np.arange(12))
    return boot.contrast_band({"x": 1, "t": 0.7}, {"x": 1, "t": 0.2}).contains(1)


def far_outside_the_data(case: Case) -> bool:
    groups, errors = case.pairs(30)
    boot = case.boot(_curves("x"), {"x": case.rng.uniform(20, 80, 30)[groups]}, errors, groups)
    return boot.confidence_band({"x": 200}).contains(0)


CASES = {
    "a brief effect in white noise": brief_effect_in_white_noise,
    "four points a subject": four_points_a_subject,
    "test of 5 against 5 at scattered times": five_against_five_at_scattered_times,
    "Cohen's d at scattered times": cohens_d_at_scattered_times,
    "an evoked response, 10 B-splines": evoked_response,
    'the same, n_basis="auto"': partial(evoked_response, n_basis="auto"),
    "3 noisy patients against 20": three_patients,
    "the same, test": partial(three_patients, is_test=True),
    "test with 16 subjects and 4 adjustments": sixteen_subjects_four_adjustments,
    "test of a strong effect, one outlying x": strong_effect_with_an_outlying_covariate,
    '`LinearTerms("x")` beside the curve of x, which overlap': shift_listed_beside_its_curve,
    "a smooth of age listed before the mean curve": smooth_of_a_covariate_listed_first,
    "the change between two times": change_between_two_times,
    "far outside the data": far_outside_the_data,
    "a test of x whose alternative also adds z": partial(
        ill_matched_models,
        null=_curves(),
        alternative=[*_curves("x"), SplineBasis("z", n_basis=5)],
        covariate="x",
    ),
    "a test whose null has a coarser basis in time": partial(
        ill_matched_models,
        null=_curves(),
        alternative=[*_curves(n_basis=20), SplineBasis("t", by="x")],
        covariate=None,
    ),
    "a test with the null and the alternative swapped": partial(
        ill_matched_models,
        null=[TensorSplineBasis(["t", "z"])],
        alternative=_curves(),
        covariate=None,
    ),
}


def run(study: Any, rng: np.random.Generator) -> dict[str, float]:
    is_right, said = watched(lambda: study(Case(rng)))
    return {"right": bool(is_right), "warned or refused": bool(said)}


def report(store: Store) -> None:
    rows = []
    for name, study in CASES.items():
        runs = store.results(f"hard {name}", partial(run, study)).drop(columns="run")
        rows.append({"study": name} | {key: f"{share:.3f}" for key, share in runs.mean().items()})
    print_table("Hard cases", rows)
