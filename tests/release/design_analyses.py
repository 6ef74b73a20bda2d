"""The analyses of what 3164274 added: designs, channels, curves as covariates, clocks and sizes.

Left out of new fits on purpose is what may improve: `smoothing="auto"`, `n_basis="auto"`, warnings,
and all that `ask_defaults` asks. Crossed groups and strata take only the default methods, so only
their fits are pinned. Also left out is what the release cannot do: the paper's statistic with
`covariate=` in a model that has a curve as another covariate.

The earlier releases import this module too, so nothing that they lack is used until it is called.
"""

from functools import cache, partial
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.utils import Bunch

import skfunc as sf
from tests.release import analyses, formula_analyses
from tests.release.analyses import BOOTSTRAPS, CHOICES, LEVEL, ask_new, parameters
from tests.release.formula_analyses import LOOSE_LEVEL, N_BASIS

HOURS = np.arange(0.0, 24, 2)
CHANNELS = ["hip", "knee"]
FACTORIAL, ADDITIVE = "group * task + const(age)", "group + task + const(age)"
#: Fewer would leave the width of a single interval to chance. The slowest cases get 19.
N_RESAMPLES = 99


class Case(NamedTuple):
    #: The words that `study` knows.
    form: str = ""
    formula: str = ADDITIVE
    #: The other arguments of make_curve_model.
    options: dict = {}  # noqa: RUF012


FAST = {
    "plain": Case("", FACTORIAL),
    "surface": Case("ragged", "group + task + s(age, 5)", {"smoothing": "reml"}),
    "weighted": Case("ragged weighted", FACTORIAL),
    "nested": Case("nested dated", options={"smoothing": "subject-cv"}),
    "large": Case("large"),
    "channels": Case("channels", options={"channels": CHANNELS}),
    "channels-ragged": Case("ragged channels dict", options={"channels": CHANNELS}),
    "channels-long": Case("channels long", options={"time": "hour", "channels": "joint"}),
    "channels-poisson": Case(
        "channels poisson", options={"channels": CHANNELS, "family": "poisson"}
    ),
    "binomial": Case("ragged binomial", options={"family": "binomial"}),
    "exchangeable": Case(options={"correlation": "exchangeable", "periodic": True}),
    "within": Case("ragged", FACTORIAL, {"correlation": "within"}),
    "within-long": Case("ragged long", "group + task", {"time": "hour", "correlation": "within"}),
    "concurrent": Case("emg", "group + task + emg"),
    "curve": Case("emg", "group + task + curve(emg, 5)"),
    "curve-basis": Case("emg", "group + task"),
    "long": Case("ragged long irregular", options={"time": "hour"}),
    "clock": Case("long stamps", options={"time": "hour", "periodic": "1D"}),
    "trials": Case("trials", options={"normalize_time": True}),
    "steady-channels": Case("steady channels", "group + const(age)", {"channels": CHANNELS}),
}
#: Their subjects are not independent.
TIED = {
    "crossed": Case("crossed"),
    "crossed-long": Case("crossed channels long", options={"time": "hour", "channels": "joint"}),
    "strata": Case("weighted strata"),
}
REFITTED = {
    "ridge": Case("few"),
    "derived": Case("few", options={"smoothing": 0.5}),
    "target": Case("few", options={"smoothing": 0.5}),
}
#: These variants have the default smoothing and basis, as most of what users stored does.
AUTO = "auto-"
MODELS = FAST | TIED | REFITTED
for case in ("plain", "channels", "crossed", "binomial"):
    form, formula, options = MODELS[case]
    MODELS[AUTO + case] = Case(form, formula, options | {"smoothing": "auto", "n_basis": "auto"})


def simulated(form, rng):
    """Return curves with two channels, on which the task and the group have clear effects."""
    # The large study has more subjects and curves than a bootstrap keeps one by one.
    n_subjects = 260 if "large" in form else 18 if "few" in form else 24
    n_curves = 8 if form & {"large", "crossed"} else 4
    subject, item = np.divmod(np.arange(n_subjects * n_curves), n_curves)
    group, is_hard = subject % 3, (item % 2 == 1) & ("steady" not in form)
    X = pd.DataFrame(
        {
            "group": np.array(["control", "mild", "severe"])[group],
            "task": np.where(is_hard, "hard", "easy"),
            "age": rng.uniform(30, 80, n_subjects)[subject],
        }
    )
    waves = np.cos(np.outer(range(4), HOURS) * np.pi / 24)
    scores = rng.normal(size=(n_subjects, 2, 4))[subject] + rng.normal(size=(len(X), 2, 4))
    scores += rng.normal(size=(n_curves, 2, 4))[item] / 2 * ("crossed" in form)
    peak = np.exp(2 * np.cos((HOURS - 11 - is_hard[:, None]) * np.pi / 12) - 2)
    mean = (3 + 1.5 * is_hard + group)[:, None] * peak
    Y = mean[:, None] + scores @ waves / 4 + rng.normal(0, 0.2, (len(X), 2, len(HOURS)))
    if "emg" in form:
        emg = rng.normal(size=(len(X), len(HOURS)))
        X["emg"], Y = list(emg), Y + (emg / 4 + emg.mean(axis=1, keepdims=True))[:, None]
    if "binomial" in form:
        Y = 1.0 * (rng.logistic(size=Y.shape) < Y - 2)
    if "poisson" in form:
        Y = 1.0 * rng.poisson(np.exp(Y / 3 + 1))
    if "ragged" in form:
        Y[rng.random(Y.shape) < 0.1] = np.nan
        # Subjects have unequal numbers of curves, and one lacks the second channel.
        Y[(item == 3) & (subject % 4 == 0)], Y[subject == 5, 1] = np.nan, np.nan
    return X, Y, subject, item


def as_long(data, form, rng):
    curve, channel, point = np.nonzero(~np.isnan(data.Y))
    hours = HOURS[point] + rng.uniform(0, 1.5, len(point)) * ("irregular" in form)
    if "stamps" in form:
        # The clocks go forward on the third day, after midnight and before its first reading.
        local = pd.Timestamp("2025-03-28 03:00") + pd.to_timedelta(curve % 4 * 24 + hours, "h")
        hours = local.tz_localize("Europe/Berlin")
    X = data.X.iloc[curve].reset_index(drop=True).assign(hour=hours)
    if "channels" in form:
        X["joint"] = np.array(CHANNELS)[channel]
    groups = data.groups.iloc[curve].reset_index(drop=True)
    return {"X": X, "Y": data.Y[curve, channel, point], "grid": None, "groups": groups}


@cache
def study(words):
    """Return the data, the rows at which models are queried, and two windows."""
    form, rng = set(words.split()), np.random.default_rng(0)
    X, Y, subject, item = simulated(form, rng)
    data = Bunch(X=X, Y=Y if "channels" in form else Y[:, :1], grid=HOURS, weight=None, strata=None)
    data.groups, data.window, data.baseline = pd.Series(subject), (6, 18), (0, 4)
    data.rows = pd.DataFrame({"group": ["mild", "severe"], "task": "hard", "age": [50.0, 60.0]})
    data.reference = pd.DataFrame({"group": ["control"], "task": "easy", "age": 55.0})
    if "emg" in form:
        data.rows["emg"], data.reference["emg"] = list(X["emg"][:2]), 0.0
    if "weighted" in form:
        data.weight = rng.uniform(0.5, 2, subject.max() + 1)[subject]
    if "crossed" in form:
        data.groups = pd.DataFrame({"subject": subject, "item": item})
    if "nested" in form:
        data.groups = pd.DataFrame({"subject": subject, "family": subject // 2})
    if "strata" in form:
        data.strata, data.groups = np.divmod(subject, 4)
    if "dated" in form:
        data.grid = pd.date_range("2025-06-01", periods=12, freq="2h", tz="Europe/Berlin")
        data.window, data.baseline = (data.grid[3], data.grid[9]), (None, data.grid[2])
    if "stamps" in form:
        data.window, data.baseline = ("9:00", "21:00"), ("23:00", "5:00")
    if "long" in form:
        data.update(as_long(data, form, rng))
    elif "trials" in form:
        lengths = rng.integers(10, 20, len(X))
        times = [np.linspace(0, HOURS[-1], length) for length in lengths]
        data.Y = [np.interp(own, HOURS, y) for own, y in zip(times, Y[:, 0], strict=True)]
        data.grid, data.window, data.baseline = None, (25, 80), (0, 20)
    elif "dict" in form:
        data.Y = dict(zip(CHANNELS, Y.transpose(1, 0, 2), strict=True))
    elif "channels" not in form:
        data.Y = Y[:, 0]
    return data


def data_of(case):
    return study(MODELS[case].form)


def points(case):
    """Return rows to predict, which in long data need times."""
    return data_of(case).X[:30] if has(case, "long") else data_of(case).rows


def has(case, *words):
    return not set(words).isdisjoint(MODELS[case].form.split())


def model(case, formula=None):
    grid, options = data_of(case).grid, {"smoothing": "gcv", "n_basis": N_BASIS}
    options |= MODELS[case].options
    if case == "curve-basis":
        terms = [analyses.s("t", by=by, name=by) for by in (None, "group", "task")]
        terms += [sf.CurveBasis("emg", grid=HOURS / 24, n_basis=(6, 4), name="history")]
        return make_pipeline(sf.LongFormatFlattener(grid), make_union(*terms), analyses.penalized())
    made = sf.make_curve_model(formula or MODELS[case].formula, grid, **options)
    if case == "ridge":
        return made.set_params(regressor=sf.CurveRegressor(Ridge(0.1)))
    if case == "derived":
        return made.set_params(regressor=analyses.Subclass(options["smoothing"]))
    if case == "target":
        return TransformedTargetRegressor(made, func=np.arcsinh, inverse_func=np.sinh)
    return made


def fit(estimator, case):
    data = data_of(case)
    if isinstance(estimator, Pipeline):
        return analyses.fit_to(estimator, data)
    return estimator.fit(data.X, data.Y, data.groups, data.weight, strata=data.strata)


def fitted(case):
    return fit(model(case), case)


def resampling(case):
    is_slow = case in REFITTED or case == "nested"
    return {"n_resamples": 19 if is_slow else N_RESAMPLES, "random_state": 1}


def bootstrap(case, scheme="wild"):
    return fit(BOOTSTRAPS[scheme](model(case), **resampling(case)), case)


def effect_test(case, method="wild", statistic="auto", **options):
    null = model(case, MODELS[case].formula.replace("group + ", "").replace("group * ", ""))
    covariate = None if has(case, "emg") and statistic == "integrated" else "group"
    options |= {"covariate": covariate, "method": method, "statistic": statistic}
    options |= analyses.RESAMPLING
    return fit(sf.NoCovariateEffectTest(null, model(case), **options), case)


OWN_TERMS = {"concurrent": "emg", "curve": "curve(emg)", "curve-basis": "history"}
OWN_TERMS |= {"surface": "s(age)"}


def questions(boot, case):
    """Return the questions that every method answers."""
    data = data_of(case)
    rows, window, baseline = data.rows, data.window, data.baseline
    if "periodic" in MODELS[case].options and not has(case, "stamps"):
        baseline = (22, 2)
    confidence, contrast = partial(boot.confidence_band, rows), partial(boot.contrast_band, rows)
    against = partial(contrast, data.reference)
    weights = {"difference": [-1, 1], "mean": [0.5, 0.5]}
    found = {
        "confidence": confidence,
        "average": partial(boot.confidence_band, {"group": ["mild"]}, others="average"),
        "pairwise": partial(boot.pairwise_band, "group"),
        "weights": partial(contrast, weights=weights, window=window),
        "baseline": partial(contrast, window=window, reference_window=baseline),
        "pairwise area": partial(boot.pairwise_band, "group", of="area", window=window),
        "weights mean": partial(against, weights=[1, -1], of="mean"),
        "baseline mean": partial(against, of="mean", window=window, reference_window=baseline),
        "derivative": partial(against, of="derivative", window=window),
        "peak": partial(confidence, of="peak"),
        "weights peak": partial(contrast, weights=[-1, 1], of="peak", window=window),
        "peak_time": partial(confidence, of="peak_time"),
        "shift peak_time": partial(against, of="peak_time", window=window),
    }
    if not has(case, "steady"):
        found["simple"] = partial(boot.pairwise_band, "task", by="group", window=window)
    if case not in ("ridge", "target"):
        found["term"] = partial(boot.term_band, "group")
        found["effect"] = partial(boot.effect_band, "group")
        found["effect mean"] = partial(boot.effect_band, "group", of="mean", window=window)
    if "*" in MODELS[case].formula:
        found["effect of both"] = partial(boot.effect_band, "group:task", window=window)
    if has(case, "channels"):
        found["own"] = partial(against, channels=["knee"])
    if has(case, "binomial", "poisson"):
        found["link"] = partial(boot.pairwise_band, "group", scale="link")
    if own := OWN_TERMS.get(case):
        found["own"] = partial(boot.term_band, own)
    if "const" in MODELS[case].formula and case != "target":
        found["summary"] = boot.summary
    return found


def share_of(asked, case, start=0):
    """Return the questions that are a case's own, and one of those that the cases share out."""
    own = [name for name in asked if name in ("own", "link", "summary")]
    others = [name for name in asked if name not in own]
    return [*own, others[(start + list(MODELS).index(case)) % len(others)]]


def labelled(result):
    """Return a band or table with the labels of its values."""
    if isinstance(result, pd.DataFrame):
        return {**analyses.plain(result), "names": list(result.index.names)}
    labels = result.to_frame().drop(columns=["estimate", "se", "lower", "upper"])
    return {**analyses.plain(result), "labels": labels}


def named_choices(case):
    if has(case, "crossed", "strata"):
        return []
    if case.startswith(AUTO):
        # The other two select the smoothing again in each replicate.
        return [choice for choice in CHOICES if choice[0] == "studentized"]
    return [choice for choice in CHOICES if case not in REFITTED or choice[0] != "studentized"]


def ask_bootstrap(boot, case, shift=None):
    """Ask by the named methods. With a `shift` in their turns, ask every question."""
    answers = {"predict": boot.predict(points(case)), "grouping_": boot.grouping_}
    answers["counts"] = [boot.n_subjects_, boot.n_failed_]
    asked, choices = questions(boot, case), named_choices(case)
    if not choices:
        return answers
    names = share_of(asked, case) if shift is None else list(asked)
    if case in REFITTED:
        names = ["confidence", "pairwise area"]
    start = list(BOOTSTRAPS.values()).index(type(boot)) + (shift or 0)
    for turn, name in enumerate(names, start):
        method, kind = choices[turn % len(choices)]
        note = " refitted on a grid" if case in REFITTED and name == "confidence" else ""
        result = asked[name](level=LEVEL, kind=kind, method=method)
        answers[f"{name} {method} {kind}{note}"] = labelled(result)
    has_covariance = case != "target" and not case.startswith(AUTO)
    return answers | {"covariance_": boot.covariance_} if has_covariance else answers


def ask_everything(boot, case, n_methods):
    return {shift: ask_bootstrap(boot, case, shift) for shift in range(n_methods)}


def plan(boot, **options):
    options = {"effect": 0.5, "n_subjects": 30} | options
    return boot.power("group", n_simulations=10, verbose=False, **options)


#: These get every question by default, and the next ones plan a study.
THOROUGH = ["weighted"]
PILOTS = {"channels": {"effect": {"knee": 0.5}, "n_curves": 2}, "large": {}}
#: These are asked for Cohen's d, and the next ones for a prediction band.
SIZED = ["plain", "channels-ragged", "crossed", "strata", "within", "long", AUTO + "plain"]
NORMS = ["plain", "channels-ragged", "large", "binomial", "curve", "trials", "ridge"]


def ask_defaults(boot, case):
    """Ask by the methods that may change. The answers are held only to be like the release's.

    The estimates of "bands" are the stored fit's, and those of "moving" belong to the method.
    The widths of the "rough" ones can jump: a peak's go by whole steps of time, and the paper's
    bands select the smoothing again, by whatever "auto" has become.
    """
    data, asked = data_of(case), questions(boot, case)
    is_wild = isinstance(boot, sf.WildBootstrap)
    if not (case in THOROUGH and is_wild):
        names = ["confidence"] if case in REFITTED else share_of(asked, case, 5)
        asked = {name: ask for name, ask in asked.items() if name in (*names, "effect")}
    if case in SIZED:
        size = partial(boot.pairwise_band, "group", scale="standardized", window=data.window)
        asked["standardized"] = size if case == "plain" else partial(size, of="mean")
    if case in NORMS:
        asked["prediction"] = partial(boot.prediction_band, data.rows)
    answers = {"bands": {}, "moving": {}, "rough": {}}
    for name, ask in asked.items():
        is_moving = "of" in getattr(ask, "keywords", {}) or name.startswith(("effect", "standard"))
        group = "rough" if "peak" in name else "moving" if is_moving else "bands"
        answers[group][name] = labelled(ask(level=LOOSE_LEVEL))
    if case.startswith(AUTO) and not has(case, "crossed"):
        normal = boot.confidence_band(data.rows, kind="pointwise", method="normal")
        answers["rough"]["normal"] = labelled(normal)
    if case not in ("ridge", "target"):
        answers |= {"term_tests": boot.term_tests(), "anova": boot.anova()}
    if has(case, "channels"):
        answers["anova of a channel"] = boot.anova(channels=["knee"])
    if case in PILOTS and is_wild:
        answers["power"] = plan(boot, **PILOTS[case])
    return answers


def after_answering(case, scheme):
    """Fill whatever waits until it is used."""
    boot = bootstrap(case, scheme)
    asked = questions(boot, case)
    asked.get("effect", asked["confidence"])(level=LEVEL)
    if named_choices(case):
        asked["confidence"](level=LEVEL, method="percentile")
    if "effect" in asked:
        boot.anova()
    return boot


def ask_model(model, case):
    data, last = data_of(case), model[-1]
    answers = {"predict": model.predict(points(case)), "score": model.score(data.X, data.Y)}
    answers |= {"features": model[:-1].get_feature_names_out(), "summary": labelled(last.summary())}
    names = ["coef_", "intercept_", "edf_", "gcv_", "correlation_"]
    answers |= {name: getattr(last, name) for name in names}
    # In a list, each is compared on its own scale.
    return answers | {"lambdas_": np.asarray(last.lambdas_).tolist()}


def ask_test(test, case):
    names = ["statistic_", "pvalue_", "null_distribution_", "n_subjects_", "n_failed_", "grouping_"]
    answers = {name: getattr(test, name) for name in names} | {"summary": test.summary()}
    rows = points(case)
    return answers | {"fits": [test.null_.predict(rows), test.alternative_.predict(rows)]}


def reshaped(**options):
    """Reshape long data with channels, whose trials differ in length."""
    data = data_of("channels-long")
    table = data.X.assign(y=data.Y, id=data.groups, trial=np.arange(len(data.Y)) // 24)
    table = table[(table["id"] < 2) & (table["hour"] < 22 - table["trial"])]
    names = {"subject": "id", "curve": "trial", "time": "hour", "value": "y", "channels": "joint"}
    return sf.curves_from_long(table, covariates=["task"], **names, **options)


def ask_curves(curves):
    return {**curves._asdict(), "fields": curves._fields, "channels": curves.channels}


RESAMPLED = [(case, "wild") for case in MODELS if "steady" not in case]
RESAMPLED += [(case, "residual") for case in MODELS if "steady" in case]
RESAMPLED += [(case, "subject") for case in ("channels", "ridge")]
#: These are stored again after they have answered.
USED = [(case, "wild") for case in ("plain", "channels-ragged", "crossed", "strata", "binomial")]
USED += [(case, "wild") for case in ("within", "curve", "long")]
USED += [("steady-channels", "residual"), ("ridge", "subject")]
NAMED_TESTS = [(case, "wild") for case in ("within", "curve", "clock", "trials")]
NAMED_TESTS += [("concurrent", "subject"), ("within", "subject")]
#: A pipeline alone takes one column of groups.
PIPELINES = [case for case in MODELS if case not in REFITTED and not has(case, "crossed", "nested")]

# The stored bootstraps are fitted again, which pins their share of the questions in new fits too.
ANALYSES = {
    f"fit-{case}": partial(ask_new, ask_model, fitted, case) for case in FAST if case in PIPELINES
}
ANALYSES |= {
    f"bands-{case}": partial(ask_new, partial(ask_everything, n_methods=n), bootstrap, case)
    for case, n in [("weighted", 3), ("channels", 1)]
}
ANALYSES |= {
    f"test-{case}-{method}-{statistic}": partial(
        ask_new, ask_test, effect_test, case, method, statistic
    )
    for case, method in NAMED_TESTS
    for statistic in ("integrated", "studentized")
}
ANALYSES["reshaped"] = lambda: ask_curves(reshaped())
ANALYSES["reshaped-normalized"] = lambda: ask_curves(reshaped(normalize_time=True))


@cache
def shared(case, scheme="wild"):
    """Return a bootstrap that is not stored itself, but gives results that are."""
    return bootstrap(case, scheme)


def band(case, question, **options):
    return questions(shared(case), case)[question](level=LEVEL, **options)


def answer(case, method, *arguments, **options):
    return getattr(shared(case), method)(*arguments, **options)


def prediction_band(case):
    return shared(case).prediction_band(data_of(case).rows[:1])


def warned(method, *arguments):
    """Ask a bootstrap that warned in fit, of too few subjects to draw."""
    return getattr(shared("plain", "subject"), method)(*arguments)


STORED_BOOTSTRAPS = {
    f"{scheme}-{case}": (case, partial(bootstrap, case, scheme)) for case, scheme in RESAMPLED
}
STORED_BOOTSTRAPS |= {
    f"used-{scheme}-{case}": (case, partial(after_answering, case, scheme)) for case, scheme in USED
}
DEFAULT_TESTS = ["plain", "crossed", "strata", "binomial", "curve", "long", "auto-plain"]
RESULTS = {
    "band-simple": partial(band, "plain", "simple"),
    "band-effect": partial(band, "plain", "effect of both"),
    "band-weights": partial(band, "plain", "weights", method="percentile"),
    "band-baseline": partial(band, "strata", "baseline mean"),
    "band-crossed": partial(band, "crossed", "effect"),
    "band-channels": partial(band, "channels", "pairwise"),
    "band-channels-area": partial(band, "channels-long", "pairwise area"),
    "band-curve": partial(band, "curve", "own"),
    "band-clock": partial(band, "clock", "baseline"),
    "band-clock-shift": partial(band, "clock", "shift peak_time"),
    "band-dated": partial(band, "nested", "weights"),
    "band-trials": partial(band, "trials", "peak"),
    "band-refitted": partial(band, "ridge", "confidence"),
    "band-standardized": partial(answer, "plain", "pairwise_band", "task", scale="standardized"),
    "band-prediction": partial(prediction_band, "plain"),
    "band-prediction-channels": partial(prediction_band, "channels"),
    "band-warned": partial(warned, "term_band", "task"),
    "table-anova": partial(answer, "plain", "anova"),
    "table-anova-crossed": partial(answer, "crossed-long", "anova"),
    "table-anova-warned": partial(warned, "anova"),
    "table-terms": partial(answer, "strata", "term_tests"),
    "table-terms-warned": partial(warned, "term_tests"),
    "table-summary": partial(answer, "channels", "summary"),
    "table-power": lambda: plan(shared("plain"), n_subjects=[12, 24], n_curves=4),
}
#: What the earlier releases stored besides bootstraps and bands, in this one's format.
EARLIER = ["unfitted", "unfitted-ridge", "pipeline-products", "pipeline-periodic", "test-wild"]
EARLIER += ["activity", "paper", "curves", "table", "design", "warning", "wild-factor"]
EARLIER += ["model-scorer", "model-polars", "model-declared", "test-studentized"]
STORED = {
    **{name: formula_analyses.STORED[name] for name in EARLIER},
    **STORED_BOOTSTRAPS,
    **{f"unfitted-{case}": (case, partial(model, case)) for case in ("curve-basis", "clock")},
    **{
        f"model-{case}": (case, partial(fitted, case))
        for case in PIPELINES
        if has(case, "channels", "emg", "stamps", "trials") or case == "auto-plain"
    },
    **{f"test-default-{case}": (case, partial(effect_test, case)) for case in DEFAULT_TESTS},
    "test-default-channels": ("channels", partial(effect_test, "channels", channels=["knee"])),
    "test-within": ("within", partial(effect_test, "within", "wild", "studentized")),
    "test-ridge": ("ridge", partial(effect_test, "ridge", "subject", "integrated")),
    "curves-channels": (None, partial(reshaped, normalize_time=True)),
    **{name: (None, make) for name, make in RESULTS.items()},
}
MAY_FIT_OTHERWISE = [name for name in STORED if AUTO in name or name.startswith("test-default")]
#: Each is paired with the same bootstrap as it was stored before it answered.
TWINS = {name: name.removeprefix("used-") for name in STORED if name.startswith("used-")}
ASKED_BY_DEFAULT = [name for name in STORED_BOOTSTRAPS if name not in TWINS]
#: The used bootstraps are of every kind, and hold all that these do.
NOT_STORED_AGAIN = [name for name in ASKED_BY_DEFAULT if name not in ("wild-large", "wild-derived")]


def warnings_of(item):
    return [[each.kind, each.message, each.remedy] for each in getattr(item, "warnings", ())]


def ask_band(band):
    answers = analyses.ask_band(band) | {"warnings": warnings_of(band)}
    if band.estimate.dtype.kind != "f":
        return answers
    answers["within"] = band.intervals_within(-1, 2)
    is_summary = "start" in answers["frame"]
    return answers if is_summary else answers | {"crossing": band.first_crossing(1)}


def ask_table(table):
    answers = {"table": labelled(table), "columns": list(table), "warnings": warnings_of(table)}
    # The notes below a table called its generalized eta squared the partial one.
    shown = {"str": str(table), "html": table._repr_html_()}
    answers |= {form: text.split(" replicates.")[0] for form, text in shown.items()}
    printed = {form: text.lower().count("warning") for form, text in shown.items()}
    answers["printed warnings"] = printed
    if "power" in table:
        answers["plot"] = analyses.drawn(sf.plot.PowerDisplay.from_table(table))
    return answers


def ask_stored(name, item):
    if name in EARLIER:
        return formula_analyses.ask_stored(name, item)
    if name in RESULTS:
        return ask_band(item) if isinstance(item, sf.Band) else ask_table(item)
    if (case := STORED[name][0]) is None:
        return ask_curves(item)
    answers = {"parameters": parameters(item), "clone": parameters(clone(item))}
    if isinstance(item, Pipeline):
        is_fitted = not name.startswith("unfitted")
        return answers | ask_model(item if is_fitted else fit(clone(item), case), case)
    answers["warnings"] = warnings_of(item)
    if isinstance(item, sf.NoCovariateEffectTest):
        answers |= ask_test(item, case) | analyses.shown(item)
        # Its warnings are printed below the first two lines.
        return answers | {"str": "\n".join(answers["str"].splitlines()[:2])}
    return answers | ask_bootstrap(item, case)


def refit(name, item):
    return formula_analyses.refit(name, item) if name in EARLIER else fit(item, STORED[name][0])


def attributes():
    boot, basis = bootstrap("channels"), fitted("curve-basis")[1].transformer_list[-1][1]
    table, power = boot.anova(), plan(boot)
    displays = [sf.plot.AnovaDisplay.from_bootstrap(boot), sf.plot.PowerDisplay.from_table(power)]
    displays += [boot.prediction_band(data_of("channels").rows).plot()]
    plt.close("all")
    items = [*displays, basis, boot, boot.estimator_[0], boot.estimator_[-1]]
    items += [effect_test("channels"), reshaped()]
    found = {f"{type(item).__name__} of channels": analyses.attributes_of(item) for item in items}
    tables = {"anova": table, "term_tests": boot.term_tests(), "power": power}
    found |= {
        name: [*each, *["warnings"] * hasattr(each, "warnings")] for name, each in tables.items()
    }
    return formula_analyses.attributes() | found
