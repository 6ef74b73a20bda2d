"""Features and degenerate data, drawn together: each answer is sound, or is refused by name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import skfunc as sf

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("few_folds"),
]

T, SUBJECT = np.arange(8.0), np.arange(18).repeat(4)
FEATURES = {
    "formula": ["task", "group * task", "task + s(age, 4)", "task + const(age)"],
    "form": ["grid", "grid", "channels", "long"],
    "family": ["gaussian", "gaussian", "gaussian", "binomial", "poisson"],
    "correlation": ["independent", "independent", "exchangeable", "within"],
    "periodic": [False, 8],
    "units": ["subjects", "subjects", "weights", "crossed", "strata"],
    "wrapper": [None, None, None, "search", "learner"],
    "fault": [None, "holes", "flat start", "constant", "empty subject", "empty time", "copies"],
}
WINDOW = {"of": "mean", "window": (2, 5)}
QUESTIONS = [
    lambda boot: boot.anova(),
    lambda boot: boot.anova(time=True, window=(2, 7), reference_window=(0, 1)),
    lambda boot: boot.anova(**WINDOW),
    lambda boot: boot.anova(channels={"both": ["a", "b"]}),
    lambda boot: boot.term_tests(),
    lambda boot: boot.clusters("task"),
    lambda boot: boot.pairwise_band("task"),
    lambda boot: boot.pairwise_band("task", reference_window=(0, 1), **WINDOW),
    lambda boot: boot.pairwise_band("task", channels={"both": ["a", "b"]}),
    lambda boot: boot.pairwise_band("task", scale="paired"),
    lambda boot: boot.pairwise_band("task", scale="standardized"),
    lambda boot: boot.pairwise_band("task", of="peak"),
    lambda boot: boot.effect_band("time"),
    lambda boot: boot.influence("task"),
    lambda boot: boot.subject_effects("task", **WINDOW).dropna(),
    lambda boot: boot.variance_band(),
    lambda boot: boot.agreement_band("task", pairs="pair"),
    lambda boot: boot.methods_text(),
]


def analysis(rng, formula, form, family, correlation, periodic, units, wrapper, fault):
    """Return a bootstrap and what to fit it to. Nothing has any effect."""
    X = pd.DataFrame({"task": ["u", "v"] * 36, "group": np.where(SUBJECT % 3, "c", "p")})
    X = X.assign(age=rng.uniform(size=18)[SUBJECT], pair=np.arange(72) // 2)
    Y = rng.normal(size=(18, 2, 1))[SUBJECT] + rng.normal(size=(72, 2, 8))
    Y = {"gaussian": Y, "binomial": 1.0 * (Y > 0), "poisson": np.round(np.exp(Y / 2))}[family]
    index, value = {
        None: (np.s_[:0], 0),
        "holes": (rng.uniform(size=Y.shape) < 0.2, np.nan),
        "flat start": (np.s_[..., :3], 0),
        "constant": (np.s_[:, 0], 1),
        "empty subject": (np.s_[4:8], np.nan),
        "empty time": (np.s_[..., 3], np.nan),
        "copies": (np.s_[1::2], Y[::2]),
    }[fault]
    Y[index], rows = value, np.arange(72).repeat(8 if form == "long" else 1)
    options = {"family": family, "correlation": correlation, "periodic": periodic, "n_basis": 5}
    options |= {"time": "t"} if form == "long" else {"grid": T}
    model = sf.make_curve_model(
        formula, channels=["a", "b"] if form == "channels" else None, **options
    )
    if wrapper == "search":
        model = GridSearchCV(
            model.set_params(regressor__correlation="independent"),
            {"terms__formula": ["1", formula]},
            cv=GroupKFold(2),
            error_score="raise",
        )
    if wrapper == "learner":
        model = make_pipeline(model[:-1], sf.CurveRegressor(Ridge()))
    given = {
        "subjects": {},
        "weights": {"sample_weight": (SUBJECT % 5)[rows]},
        "crossed": {"groups": {"subject": SUBJECT[rows], "item": rows % 7}},
        "strata": {"strata": SUBJECT[rows] // 6},
    }[units]
    X, Y = X.iloc[rows].reset_index(drop=True), Y if form == "channels" else Y[:, 0]
    X, Y = (X.assign(t=np.tile(T, 72)), Y.ravel()) if form == "long" else (X, Y)
    return sf.WildBootstrap(model, n_resamples=39, random_state=0), {
        "X": X,
        "y": Y,
        "groups": SUBJECT[rows],
    } | given


def attempt(work):
    """A refusal must be our own, and end with a remedy."""
    try:
        return work()
    except ValueError as error:
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        is_ours = Path(sf.__file__).parent in Path(frame.tb_frame.f_code.co_filename).parents
        if not (is_ours and re.search(r"[.:] \w.*[.?]$", str(error), re.S)):
            raise
    return None


def check(seed):
    rng = np.random.default_rng(seed)
    chosen = {name: levels[rng.integers(len(levels))] for name, levels in FEATURES.items()}
    print(chosen)
    boot, data = analysis(rng, **chosen)
    if attempt(lambda: boot.fit(**data)) is None:
        return
    for number in rng.permutation(len(QUESTIONS))[:7]:
        answer = attempt(lambda number=number: QUESTIONS[number](boot))
        assert str(answer)
        if isinstance(answer, sf.Band):
            assert np.isfinite([answer.lower, answer.upper, answer.se]).all()
            assert np.all((answer.lower <= answer.estimate) & (answer.estimate <= answer.upper))
        elif isinstance(answer, pd.DataFrame) and "pvalue" in answer:
            assert answer["pvalue"].between(0, 1).all()
            # With no effect, that is as good as impossible.
            assert answer["pvalue"].min() > 1e-6 or answer.empty
            is_same = chosen["fault"] == "copies" and "task" in answer.index
            if is_same and chosen["units"] != "crossed":
                assert np.min(answer["pvalue"]["task"]) > 0.05


@pytest.mark.parametrize("seed", range(30))
def test_every_answer_is_sound_or_refused_by_name(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 130))
def test_more_combinations(seed):
    check(seed)
