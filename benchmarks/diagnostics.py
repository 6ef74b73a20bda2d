"""What each warning buys: how often it alone marks a wrong answer, in a study that it is for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from random_studies import watched
from runs import Store, print_table
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline, make_union

import skfunc as sf

T = np.linspace(0, 1, 20)
Rng = np.random.Generator
#: Whether the answer is wrong, and the result that holds its warnings.
Verdict = tuple[bool, Any]


def noise(groups: np.ndarray, rng: Rng) -> np.ndarray:
    own = rng.normal(size=(groups.max() + 1, 3)) @ [T**0, np.cos(3 * T), np.sin(6 * T)]
    return 0.6 * own[groups] + rng.normal(0, 0.5, (len(groups), len(T)))


def fit(model: Any, X: Any, Y: Any, groups: Any, scheme: type = sf.WildBootstrap) -> Any:
    model = sf.make_curve_model(model, T, n_basis=6) if isinstance(model, str) else model
    return scheme(model, n_resamples=99, random_state=0).fit(X, Y, groups=groups)


def judged(band: Any, truth: Any = 0.0) -> Verdict:
    return not band.contains(truth), band


def refitted(regressor: Any) -> Any:
    terms = make_union(sf.SplineBasis(n_basis=5), sf.SplineBasis(by="x", n_basis=5))
    return make_pipeline(sf.LongFormatFlattener(), terms, sf.CurveRegressor(regressor))


def two_groups(
    rng: Rng,
    sizes: tuple[int, int],
    model: Any = "x",
    scheme: type = sf.WildBootstrap,
    spread: float = 1,
    effect: float = 0,
) -> Verdict:
    x, groups = np.repeat([1, 0], sizes), np.arange(sum(sizes))
    Y = noise(groups, rng) * spread ** x[:, None] + effect * x[:, None]
    boot = fit(model, {"x": x == 1}, Y, groups, scheme)
    return judged(boot.contrast_band({"x": True}, {"x": False}), effect)


def surface(
    rng: Rng, n: int, tail: float, scheme: type = sf.WildBootstrap, bend: float = 0
) -> Verdict:
    x, groups = rng.lognormal(0, tail, n), np.arange(n)
    rows, Y = (
        np.quantile(x, [0.05, 0.25, 0.5, 0.75]),
        noise(groups, rng) + bend * np.log(x)[:, None],
    )
    band = fit("s(x, 5)", {"x": x}, Y, groups, scheme).confidence_band({"x": rows})
    return judged(band, bend * np.log(rows)[:, None])


def subject_factor(rng: Rng) -> Verdict:
    groups = np.arange(10).repeat(2)
    X = {"id": [f"s{number}" for number in groups]}
    terms = make_union(sf.SplineBasis(n_basis=5), sf.LinearTerms(["id"]))
    model = make_pipeline(sf.LongFormatFlattener(), terms, sf.PenalizedFunctionalRegressor())
    boot = fit(model, X, noise(groups, rng), groups)
    return judged(boot.confidence_band(None, others="average", method="studentized"))


def named_band(rng: Rng, truth: np.ndarray, **options: Any) -> Verdict:
    groups, model = np.arange(40), sf.make_curve_model("1", T, **options)
    boot = fit(model, None, truth + noise(groups, rng), groups)
    return judged(boot.confidence_band(None, method="studentized"), truth)


def extrapolation(rng: Rng) -> Verdict:
    x, groups = rng.uniform(size=40), np.arange(40)
    boot = fit("x", {"x": x}, noise(groups, rng) + x[:, None] ** 2, groups)
    return judged(boot.confidence_band({"x": 3.0}), 9.0)


def unobserved_times(rng: Rng) -> Verdict:
    x, groups, truth = np.arange(40) % 2, np.arange(40), 400 * (T - 0.5).clip(0) ** 2
    Y = np.where(np.outer(x, T > 0.5), np.nan, noise(groups, rng))
    return judged(fit(sf.make_curve_model("x", T), {"x": x}, Y, groups).term_band("x"), truth)


def confounded(rng: Rng, is_sparse: bool = False) -> Verdict:
    groups, usual = np.arange(150).repeat(3), rng.normal(size=150).repeat(3)
    x, Y = usual + rng.normal(0, 0.5, 450), noise(groups, rng) + np.outer(usual, 3 * np.sin(9 * T))
    if not is_sparse:
        return judged(fit("x", {"x": x}, Y, groups).term_band("x"))
    Y[np.arange(len(T)) != rng.integers(len(T), size=(450, 1))] = np.nan
    model = sf.make_curve_model("x", T, n_basis=10, correlation="within")
    return judged(fit(model, {"x": x}, Y, groups).term_band("x"))


def separation(rng: Rng) -> Verdict:
    x, groups = np.arange(20) % 2, np.arange(20)
    link = np.outer(x, -25 * T**2)
    Y = rng.uniform(size=link.shape) < 1 / (1 + np.exp(-link))
    model = sf.make_curve_model("x", T, n_basis=6, family="binomial")
    return judged(fit(model, {"x": x}, Y, groups).term_band("x"), link[1])


def ill_matched(rng: Rng, sizes: tuple[int, int]) -> Verdict:
    X, groups = pd.DataFrame({"x": np.arange(30) % 2}), np.arange(30)
    terms = [sf.SplineBasis(n_basis=sizes[0]), sf.SplineBasis(by="x", n_basis=sizes[1])]
    null, alternative = (
        make_pipeline(sf.LongFormatFlattener(), make_union(*own), sf.PenalizedFunctionalRegressor())
        for own in ([sf.SplineBasis(n_basis=4)], terms)
    )
    test = sf.NoCovariateEffectTest(
        null, alternative, covariate="x", n_resamples=99, random_state=0
    )
    test.fit(X, 2 * np.sin(14 * T) + noise(groups, rng), groups=groups)
    return test.pvalue_ <= 0.05, test


STUDIES: dict[str, Callable[[Rng], Verdict]] = {
    "few_effective_subjects": partial(two_groups, sizes=(2, 20), spread=3),
    "essential_subjects": partial(two_groups, sizes=(1, 20), model=refitted(Ridge(0.01))),
    "rare_level": partial(two_groups, sizes=(2, 20), model=refitted(Ridge(0.01))),
    "few_subjects_for_refits": partial(two_groups, sizes=(3, 4), model=refitted(Ridge(0.01))),
    "no_width": partial(two_groups, sizes=(10, 10), model=refitted(Lasso()), effect=0.5),
    "unequal_variance": partial(two_groups, sizes=(8, 32), scheme=sf.ResidualBootstrap, spread=3),
    "too_few_to_draw": partial(two_groups, sizes=(8, 8), scheme=sf.SubjectBootstrap),
    "emptied_basis": partial(surface, n=80, tail=1, scheme=sf.SubjectBootstrap),
    "crowded_covariate": partial(surface, n=60, tail=2.5, bend=0.5),
    "subject_factor": subject_factor,
    "coarse_basis": partial(named_band, truth=np.exp(-200 * (T - 0.5) ** 2), n_basis=6),
    "smoothing_bias": partial(
        named_band, truth=0.3 * np.sin(10 * T), n_basis=10, smoothing="subject-cv"
    ),
    "extrapolation": extrapolation,
    "unobserved_times": unobserved_times,
    "within_differs_from_between": confounded,
    "too_sparse_for_within": partial(confounded, is_sparse=True),
    "separation": separation,
    "not_nested": partial(ill_matched, sizes=(12, 12)),
    "finer_than_the_mean": partial(ill_matched, sizes=(4, 12)),
}


def run(kind: str, rng: Rng) -> dict[str, float]:
    is_wrong, result = watched(lambda: STUDIES[kind](rng))[0] or (False, None)
    kinds = {each.kind for each in getattr(result, "warnings", ())}
    return {"wrong": is_wrong, "warns": kind in kinds, "buys": is_wrong and kinds == {kind}}


def report(store: Store) -> None:
    rows = []
    for kind in STUDIES:
        runs = store.results(f"warning {kind}", partial(run, kind), 0.2).drop(columns="run")
        rows.append({"warning": f"`{kind}`"} | {k: f"{v:.2f}" for k, v in runs.mean().items()})
    print_table("Warnings: wrong answers, warned ones, and wrong ones that it alone marks", rows)
