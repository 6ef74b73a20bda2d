"""Studies whose every feature is drawn at random, so that no list of cases can be tuned to."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from runs import Store, print_table
from scipy.interpolate import BSpline
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.utils import Bunch

from skfunc import (
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
    WildBootstrap,
)

FACTORS = {
    "subjects": [(6, 11), (12, 24), (25, 59), (60, 200)],
    "most curves": [1, 4, 12, 40],
    "sampling": ["dense", "holes", "sparse"],
    "covariate": ["balanced", "lopsided", "uniform", "long-tailed"],
    "varies": ["by subject", "by visit", "own slopes"],
    "error shape": ["white", "mixed", "smooth"],
    "error law": [
        "normal",
        "skewed",
        "heavy-tailed",
        "unequal",
        "follows the mean",
        "flat at first",
    ],
    "effect": ["none", "faint", "brief", "sharp", "strong"],
    "model": ["coefficient", "adjusted", "surface"],
    "n_basis": [10, 20, "auto"],
    "smoothing": ["auto", "gcv", "reml", "subject-cv"],
}
#: Subject CV is slow, and few use it.
CHANCES = {"smoothing": [0.5, 0.35, 0.12, 0.03], "varies": [0.5, 0.25, 0.25]}
GRID = np.linspace(0, 1, 60)


def draw_design(rng: np.random.Generator) -> dict[str, Any]:
    """Draw a level of each factor, again and again until they make sense together."""
    while True:
        design = {n: own[rng.choice(len(own), p=CHANCES.get(n))] for n, own in FACTORS.items()}
        is_small = design["subjects"] == FACTORS["subjects"][0]
        if not (
            (design["most curves"] == 1 and design["varies"] != "by subject")
            or (design["model"] == "surface" and design["covariate"] in ("balanced", "lopsided"))
            or (design["model"] == "surface" and is_small)
        ):
            return design


def _covariate(design: dict[str, Any], groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n, kind = groups.max() + 1, design["covariate"]
    unit = groups if design["varies"] == "by subject" else np.arange(len(groups))
    size = unit.max() + 1
    if kind in ("balanced", "lopsided"):
        share = 0.5 if kind == "balanced" else rng.uniform(0.08, 0.25)
        return 1.0 * (rng.permutation(size) < max(3, round(share * size)))[unit]
    normal = 0.7**0.5 * rng.normal(size=n)[groups] + 0.3**0.5 * rng.normal(size=size)[unit]
    if kind == "long-tailed":
        return np.exp(0.7 * normal)
    return (
        20 + 60 * (0.7 * rng.uniform(size=n)[groups] + 0.3 * rng.uniform(size=size)[unit])
        if unit is not groups
        else rng.uniform(20, 80, n)[groups]
    )


def _noise(law: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if law in ("skewed", "follows the mean"):
        return rng.exponential(size=shape) - 1
    return rng.standard_t(4, shape) / 2**0.5 if law == "heavy-tailed" else rng.normal(size=shape)


def _smooth(law: str, t: np.ndarray, owner: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random function of unit variance for each owner, at the times in its rows."""
    waves = [np.ones_like(t)] + [
        f(2 * np.pi * k * t) / k for k in (1, 2, 3) for f in (np.sin, np.cos)
    ]
    scores = _noise(law, (len(waves), owner.max() + 1), rng)[:, owner, None]
    return (scores * waves).sum(axis=0) / (2 + 1 / 4 + 1 / 9) ** 0.5


def _effect(design: dict[str, Any], rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """Return the effect along time, in rough standard errors."""
    place, height = rng.uniform(0.2, 0.7), rng.uniform(3, 20)
    n_intervals = 7 if design["n_basis"] == 10 else 17
    one_spline = BSpline.basis_element(
        (np.arange(5) + int(place * n_intervals) - 1) / n_intervals, False
    )
    return {
        "none": lambda t: 0 * t,
        "faint": lambda t: 1.5 * np.sin(2 * np.pi * (t - place)),
        "brief": lambda t: 5 * np.nan_to_num(one_spline(t)),
        "sharp": lambda t: height * (late := (t - place).clip(0) / 0.05) * np.exp(1 - late),
        "strong": lambda t: 15 * np.sin(np.pi * t) ** 2,
    }[design["effect"]]


def simulate(design: dict[str, Any], rng: np.random.Generator) -> Bunch:
    """Return a study, with its response both with the effect (`Y`) and without (`null`)."""
    n, most = round(np.exp(rng.uniform(*np.log(design["subjects"])))), design["most curves"]
    groups = np.repeat(np.arange(n), rng.integers(1, most + 1, n))
    x, law = _covariate(design, groups, rng), design["error law"]
    is_sparse, standard = design["sampling"] == "sparse", (x - x.mean()) / x.std()
    t = rng.uniform(size=(len(x), rng.integers(4, 9))) if is_sparse else np.tile(GRID, (len(x), 1))
    of_subject, of_curve, white = {
        "white": (0, 0, 1),
        "mixed": (0.6, 0.4, 0.7),
        "smooth": (0.85, 0.5, 0.1),
    }[design["error shape"]]
    errors = of_subject * _smooth(law, t, groups, rng) + white * _noise(law, t.shape, rng)
    errors += of_curve * _smooth(law, t, np.arange(len(x)), rng)
    if law == "unequal":
        errors *= 2.5 ** (
            rng.choice([-1, 1])
            * (
                pd.Series(x).rank(pct=True).to_numpy()[:, None] * (2 if len(set(x)) == 2 else 1)
                - 0.5
            )
        )
    variance = of_subject**2 / n + (of_curve**2 + white**2 * 15 / t.shape[1]) / len(x)
    if design["varies"] == "own slopes":
        errors += 0.5 * standard[:, None] * _smooth(law, t, groups, rng)
        variance += 0.25 / n
    if design["sampling"] == "holes":
        errors[(t - rng.uniform(size=(len(x), 1))) % 1 < rng.uniform(0, 0.4, (len(x), 1))] = np.nan
    shape, centre, scale = _effect(design, rng), x.mean(), x.std()

    def onset(t: np.ndarray) -> np.ndarray:
        """Where it is 0, so is every curve."""
        return np.clip((t - 0.15) / 0.15, 0, 1) if law == "flat at first" else np.ones_like(t)

    def slope(t: np.ndarray) -> np.ndarray:
        return onset(t) * shape(t) * variance**0.5 / scale

    def mean(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        place = (x - centre) / scale
        return onset(t) * np.cos(np.pi * t) + slope(t) * scale * (
            2 * np.tanh(place / 2) if design["model"] == "surface" else place
        )

    X = pd.DataFrame({"x": x, "z": rng.normal(size=n)[groups], "visit": rng.normal(size=len(x))})
    errors += 0.3 * X[["z"]].to_numpy() * t * (design["model"] == "adjusted")
    errors *= 1.2 + np.cos(np.pi * t) if law == "follows the mean" else onset(t)
    data = Bunch(
        X=X,
        Y=mean(t, x[:, None]) + errors,
        null=onset(t) * np.cos(np.pi * t) + errors,
        groups=groups,
        slope=slope,
        mean=mean,
    )
    if is_sparse:
        data.X = X.loc[X.index.repeat(t.shape[1])].reset_index(drop=True).assign(t=t.ravel())
        data.Y, data.null, data.groups = (
            data.Y.ravel(),
            data.null.ravel(),
            groups.repeat(t.shape[1]),
        )
    return data


def models(design: dict[str, Any]) -> tuple[Pipeline, Pipeline]:
    """Return the model without x, and with it."""
    size = design["n_basis"]
    head = [] if design["sampling"] == "sparse" else [LongFormatFlattener(GRID)]
    null = [SplineBasis("t", n_basis=size)]
    if design["model"] == "adjusted":
        null += [SplineBasis("t", by=name, n_basis=size) for name in ("z", "visit")]
    alternative = [*null, SplineBasis("t", by="x", n_basis=size, name="x")]
    if design["model"] == "surface":
        alternative = [TensorSplineBasis(["t", "x"], n_basis=(size, 5))]
    regressor = PenalizedFunctionalRegressor(design["smoothing"])
    return tuple(make_pipeline(*head, make_union(*own), regressor) for own in (null, alternative))


def band_and_truth(
    boot: Any, design: dict[str, Any], data: Bunch, **options: Any
) -> tuple[Any, np.ndarray]:
    if design["model"] != "surface":
        band = boot.term_band("x", **options)
        return band, data.slope(band.to_frame()["t"].to_numpy())
    rows = pd.DataFrame({"x": data.X["x"].quantile(np.linspace(0, 1, 9)).to_numpy()})
    if "t" in data.X:
        rows = rows.merge(
            pd.DataFrame({"t": np.linspace(data.X["t"].min(), data.X["t"].max(), 60)}), "cross"
        )
    band = boot.confidence_band(rows, **options)
    points = band.to_frame()
    return band, data.mean(points["t"].to_numpy(), points["x"].to_numpy()).reshape(band.se.shape)


def watched(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    """Return the result and the warnings; a refusal counts as a warning, with no result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return work(), [str(warning.message) for warning in caught]
        except ValueError as error:
            return None, [str(error)]


def outcome(work: Callable[[], Any]) -> tuple[Any, dict[str, bool]]:
    """Return the result, and whether the work warned, was refused, or crashed."""
    flags = dict.fromkeys(["warned", "refused", "crashed"], False)
    try:
        result, said = watched(work)
    except Exception:
        return None, flags | {"crashed": True}
    # NumPy and SciPy raise ValueError too, but name no remedy in a second sentence.
    is_explained = bool(said) and ". " in said[0]
    kind = "warned" if result is not None else "refused" if is_explained else "crashed"
    return result, flags | {kind: bool(said)}


def with_warned(work: Callable[[], dict[str, Any]]) -> dict[str, float]:
    """Return a run's figures, and whether it warned. A refused run has no other figure."""
    found, said = watched(work)
    return (found or {}) | {"warned": bool(said)}


def run(rng: np.random.Generator) -> dict[str, float]:
    design = draw_design(rng)
    data, (null, alternative) = simulate(design, rng), models(design)

    def covers() -> bool:
        boot = WildBootstrap(alternative, n_resamples=199, random_state=rng)
        band, truth = band_and_truth(boot.fit(data.X, data.Y, groups=data.groups), design, data)
        return band.contains(truth)

    test = NoCovariateEffectTest(null, alternative, covariate="x", n_resamples=99, random_state=rng)
    covered, flags = outcome(covers)
    pvalue, of_test = outcome(lambda: test.fit(data.X, data.null, groups=data.groups).pvalue_)
    flags |= {f"test {name}": flag for name, flag in of_test.items()}
    return (
        {name: FACTORS[name].index(level) for name, level in design.items()}
        | flags
        | {
            "missed": covered is False,
            "rejected": pvalue is not None and pvalue <= 0.05,
            "holds": design["effect"] != "sharp" or design["n_basis"] == "auto",
        }
    )


def _row(name: str, runs: pd.DataFrame) -> dict[str, object]:
    shares = {
        "silent misses": runs["missed"] * (1 - runs["warned"]),
        "band warns": runs.loc[runs["holds"] > 0, "warned"],
        "size": runs["rejected"],
        "test warns": runs["test warned"],
        "refused": runs[["refused", "test refused"]].max(axis=1),
        "crashed": runs[["crashed", "test crashed"]].max(axis=1),
    }
    return {"level": name, "studies": len(runs)} | {k: f"{v.mean():.3f}" for k, v in shares.items()}


def report(store: Store) -> None:
    runs = store.results("random studies", run, multiple=8)
    rows = [_row("all", runs)]
    for factor, levels in FACTORS.items():
        for code, level in enumerate(levels):
            shown = "{} to {}".format(*level) if isinstance(level, tuple) else level
            rows.append(_row(f"{factor}: {shown}", runs[runs[factor] == code]))
    print_table("Random studies: the default band and test", rows)
