"""The analyses of what 3d2beaf added: formulas, families, correlations, windows and summaries.

Left out of new fits on purpose is what may improve: `method="auto"` and the three methods it stands
for, `term_tests`, a test's default statistic, `n_basis="auto"` and a formula's default smoothing.
So is what the release got wrong: `correlation="within"` on unequal subjects, and the limits of
`others="average"`, of `pairwise_band` and of a contrast of peak times.
"""

from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

import skfunc as sf
from tests.release import analyses
from tests.release.analyses import BOOTSTRAPS, CHOICES, LEVEL, RESAMPLING, ask_new, parameters

#: Near the 12 points of a curve, so that default limits hardly depend on what the basis leaves out.
N_BASIS = 9
#: Of 19 replicates, a higher quantile would make the widths of two sound methods differ by chance.
LOOSE_LEVEL = 0.8
FORMULA = "rain + site + const(age)"

#: The form of the data, the formula, and the other arguments of make_curve_model.
FAST = {
    "formula": ("complete", FORMULA, {"periodic": True}),
    "surface": ("ragged", "rain + site + s(age, 5)", {"reference": {"site": "west"}}),
    "product": ("weighted", "numeric(rain) * gender + site", {"smoothing": "reml"}),
    "time": ("long", FORMULA, {"time": "minute"}),
    "declared": ("ragged", "rain + factor(room) + const(site)", {}),
    "dated": ("datetime", FORMULA, {}),
    "polars": ("polars", FORMULA, {}),
    "binomial": ("ragged", FORMULA, {"family": "binomial", "periodic": True}),
    "poisson": ("weighted", FORMULA, {"family": "poisson"}),
    "poisson-time": ("long", FORMULA, {"family": "poisson", "time": "minute"}),
    "exchangeable": ("complete", FORMULA, {"correlation": "exchangeable"}),
    "exchangeable-ragged": ("ragged", FORMULA, {"correlation": "exchangeable"}),
    "numeric": ("complete", FORMULA, {"correlation": 0.4}),
    "numeric-ragged": ("ragged", FORMULA, {"correlation": 0.4}),
    "within": ("complete", FORMULA, {"correlation": "within"}),
    "both": ("complete", FORMULA, {"family": "binomial", "correlation": "exchangeable"}),
}
#: Only their pickles are pinned.
CHANGING = {
    "auto": ("complete", "rain + site + s(age)", {"n_basis": "auto"}),
    "within-ragged": ("ragged", FORMULA, {"correlation": "within"}),
}
REFITTED = {
    "adapter": ("few", "rain + site", {}),
    "derived": ("few", "rain + site", {"smoothing": 0.5}),
    "scorer": ("few", "site + const(rain)", {}),
}
#: The residual scheme needs covariates that are constant within a subject, as in these variants.
STEADY = "steady-"
for models, cases in [
    (FAST, ["formula", "time", "exchangeable-ragged", "numeric", "within"]),
    (CHANGING, ["within-ragged"]),
    (REFITTED, ["adapter"]),
]:
    models.update({STEADY + case: models[case] for case in cases})
MODELS = FAST | CHANGING | REFITTED


@cache
def study(form, family, is_steady):
    """Add rain, which may vary by day, and two factors of three levels to the earlier study."""
    data = Bunch(**analyses.study("complete" if form == "polars" else form))
    rng = np.random.default_rng(1)
    day = 0 if is_steady else np.arange(len(data.X)) % 3
    rain = rng.uniform(size=(data.groups.max() + 1, 3))[data.groups, day]
    site, room = np.array(["east", "north", "west"])[data.groups % 3], 1 + data.groups // 2 % 3
    data.X, data.Y = data.X.assign(rain=rain, site=site, room=room), (data.Y.T + rain).T
    data.rows = data.rows.assign(rain=0.8, site="west", room=2)
    data.reference = data.reference.assign(rain=0.2, site="north", room=3)
    if family != "gaussian":
        y = data.Y
        values = y > np.nanmedian(y) if family == "binomial" else np.exp(y / 2) // 1
        data.Y = np.where(np.isnan(y), np.nan, values)
    if form == "long":
        for name in ("X", "rows", "reference"):
            data[name] = data[name].rename(columns={"t": "minute"})
    if form == "polars":
        import polars as pl

        site = pl.col("site").cast(pl.Enum(["west", "north", "east"]))
        data.X = pl.DataFrame(data.X.to_dict("list")).with_columns(site)
    return data


def data_of(case):
    form, _, options = MODELS[case]
    return study(form, options.get("family", "gaussian"), case.startswith(STEADY))


def model(case, formula=None):
    options = {"smoothing": "gcv", "n_basis": N_BASIS} | MODELS[case][2]
    made = sf.make_curve_model(formula or MODELS[case][1], data_of(case).grid, **options)
    if case.endswith("adapter"):
        return made.set_params(regressor=sf.CurveRegressor(Ridge(0.1)))
    if case == "derived":
        return made.set_params(regressor=analyses.Subclass(options["smoothing"]))
    if case == "scorer":
        choices, scoring = {"regressor__smoothing": [0.01, 1.0]}, sf.neg_mean_squared_error
        return GridSearchCV(made, choices, scoring=scoring, cv=GroupKFold(2))
    return made


def fit(estimator, case):
    data = data_of(case)
    if isinstance(estimator, GridSearchCV):
        return estimator.fit(data.X, data.Y, groups=data.groups)
    return analyses.fit_to(estimator, data)


def fitted(case):
    return fit(model(case), case)


def bootstrap(case, scheme):
    return fit(BOOTSTRAPS[scheme](model(case), **RESAMPLING), case)


def after_resampling(case, scheme):
    """Ask for the replicates that wait until they are used."""
    boot, rows = bootstrap(case, scheme), data_of(case).rows
    for method in ("auto", "percentile"):
        boot.confidence_band(rows, level=LEVEL, method=method)
    return boot


def schemes(case):
    if case == "surface":
        # Redrawn subjects leave part of its basis empty, where rounding decides the fit.
        return ["wild"]
    return ["residual"] if case.startswith(STEADY) else ["wild", "subject"]


def effect_test(case, method, statistic, covariate="rain"):
    null = model(case, MODELS[case][1].replace("rain + ", ""))
    options = {"covariate": covariate, "method": method, "statistic": statistic, **RESAMPLING}
    return fit(sf.NoCovariateEffectTest(null, model(case), **options), case)


def curves(case):
    """Return rows and a reference without times, which stand for whole curves."""
    data = data_of(case)
    tables = (data.rows, data.reference)
    return [table.drop(columns="minute", errors="ignore").drop_duplicates() for table in tables]


def questions(boot, case):
    """Return the questions whose named methods keep their limits."""
    data, (rows, reference), options = data_of(case), curves(case), MODELS[case][2]
    times = np.arange(0, 1440, 120) if data.grid is None else data.grid
    window = (times[9], times[4]) if options.get("periodic") else (times[2], times[9])
    confidence = partial(boot.confidence_band, rows)
    contrast = partial(boot.contrast_band, rows, reference)
    found = {
        "confidence": confidence,
        "window": partial(contrast, window=window),
        "mean": partial(contrast, of="mean", window=window),
        "points": partial(
            boot.confidence_band, rows.assign(t=times[3] + (times[4] - times[3]) / 3)
        ),
        "derivative": partial(confidence, of="derivative"),
        "area": partial(confidence, of="area"),
        "peak": partial(contrast, of="peak"),
        "peak_time": partial(confidence, of="peak_time"),
        "trough": partial(confidence, of="trough", window=window),
        "trough_time": partial(confidence, of="trough_time", window=window),
    }
    if "family" in options:
        found["link"] = partial(confidence, scale="link")
        found["link mean"] = partial(contrast, scale="link", of="mean")
    if not case.endswith(("adapter", "scorer")):
        found["levels"] = partial(boot.term_band, "room" if case == "declared" else "site")
        found["term mean"] = partial(boot.term_band, "rain", of="mean", window=window)
    if "s(age" in MODELS[case][1]:
        found["surface"] = partial(boot.term_band, "s(age)")
    if "const" in MODELS[case][1] and case != "scorer":
        found["summary"] = boot.summary
    return found


def averaged_questions(boot):
    """Return questions that keep only their estimates, whatever the method."""
    return {
        "average": partial(boot.confidence_band, {"rain": [0.8]}, others="average"),
        "pairwise": partial(boot.pairwise_band, "site"),
    }


def ask_bootstrap(boot, case, every_question=False):
    answers = {"predict": boot.predict(data_of(case).rows)}
    answers["counts"] = [boot.n_subjects_, boot.n_failed_]
    is_refitted, asked = case in REFITTED, questions(boot, case)
    choices = [choice for choice in CHOICES if not is_refitted or choice[0] != "studentized"]
    # The questions take the choices in turn, from another start for each scheme.
    start = list(BOOTSTRAPS.values()).index(type(boot))
    names = list(asked)
    if is_refitted:
        names = ["confidence", "mean"]
    elif not every_question:
        # To save time the cases share out the questions, and each still gets all three methods.
        start += 2 * list(MODELS).index(case)
        own = "surface" if "surface" in asked else "levels"
        others = [name for name in names if name not in ("confidence", own)]
        names = ["confidence", own, others[start % len(others)]]
    for turn, name in enumerate(names, start):
        method, kind = choices[turn % len(choices)]
        note = " refitted on a grid" if is_refitted and name == "confidence" else ""
        answers[f"{name} {method} {kind}{note}"] = asked[name](
            level=LEVEL, kind=kind, method=method
        )
    return answers if case == "scorer" else answers | {"covariance_": boot.covariance_}


def ask_everything(boot, case):
    shift = partial(boot.contrast_band, *curves(case), of="peak_time")
    asked = averaged_questions(boot) | {"shift of the peak": shift}
    answers = {name: ask(level=LEVEL, method="percentile").estimate for name, ask in asked.items()}
    return answers | ask_bootstrap(boot, case, every_question=True)


def ask_defaults(boot, case):
    """Ask by the methods that may change. The answers are held only to be like the release's."""
    kept = ["confidence", "levels", "summary"]
    asked = {name: ask for name, ask in questions(boot, case).items() if name in kept}
    asked |= averaged_questions(boot)
    answers = {"bands": {name: ask(level=LOOSE_LEVEL) for name, ask in asked.items()}}
    if case.endswith(("adapter", "derived", "scorer")):
        # These are now cross-fitted, and allow for a bias that the release's jackknife ignored.
        answers["rough"] = {name: answers["bands"].pop(name) for name in averaged_questions(boot)}
    return answers | {"term_tests": boot.term_tests()} if "levels" in asked else answers


def ask_model(model, case):
    if isinstance(model, GridSearchCV):
        data, scores = data_of(case), model.cv_results_["mean_test_score"]
        answers = {"predict": model.predict(data.rows), "score": model.score(data.X, data.Y)}
        return answers | {"scores": scores}
    answers = analyses.ask_pipeline(model, case, data_of)
    return (
        answers if case.endswith("adapter") else answers | {"correlation_": model[-1].correlation_}
    )


ask_test = partial(analyses.ask_test, data_of=data_of)

#: Each kind of model is stored with every scheme that it allows, and its variants with one.
KINDS = ["formula", "binomial", "poisson", "exchangeable-ragged", "numeric", "within-ragged"]
KINDS += [STEADY + case for case in KINDS if STEADY + case in MODELS]
RESAMPLED = [(case, scheme) for case in KINDS for scheme in schemes(case)]
RESAMPLED += [(case, "wild") for case in ("time", "auto", "polars", "within", "derived")]
RESAMPLED += [(case, "subject") for case in ("declared", "exchangeable", "scorer")]
RESAMPLED += [("steady-adapter", "residual")]
#: These get every question. The first three together ask each of them by all three methods.
THOROUGH = [("formula", "wild"), ("steady-formula", "residual"), ("formula", "subject")]
THOROUGH += [("binomial", "wild"), ("poisson", "subject"), ("dated", "wild"), ("time", "subject")]
TESTED = ["formula", "time", "binomial", "poisson", "exchangeable-ragged", "within"]
TESTED += ["steady-formula", "steady-exchangeable-ragged"]
ANALYSES = {f"fit-{case}": partial(ask_new, ask_model, fitted, case) for case in FAST | REFITTED}
ANALYSES |= {
    f"bands-{case}-{scheme}": partial(
        ask_new,
        ask_everything if (case, scheme) in THOROUGH else ask_bootstrap,
        bootstrap,
        case,
        scheme,
    )
    for case in FAST
    for scheme in schemes(case)
    # The stored ones are fitted again, which asks them the same questions.
    if (case, scheme) in THOROUGH or (case, scheme) not in RESAMPLED
}
ANALYSES |= {
    f"test-{case}-{method}-{statistic}": partial(
        ask_new, ask_test, effect_test, case, method, statistic, None if case == "time" else "rain"
    )
    for case in TESTED
    for method in schemes(case)
    for statistic in ("integrated", "studentized")
}


def band(case, question, **options):
    boot = bootstrap(case, "wild")
    return (questions(boot, case) | averaged_questions(boot))[question](level=LEVEL, **options)


#: These are stored after their replicates were made.
USED = [("formula", "wild"), ("binomial", "subject"), ("steady-within", "residual")]
USED += [("numeric-ragged", "wild"), ("adapter", "wild")]
STORED_BOOTSTRAPS = {
    f"{scheme}-{case}": (case, partial(bootstrap, case, scheme)) for case, scheme in RESAMPLED
}
STORED_BOOTSTRAPS |= {
    f"used-{scheme}-{case}": (case, partial(after_resampling, case, scheme))
    for case, scheme in USED
}

#: What the earlier release stored, in this one's format, but for most of the bootstraps.
EARLIER = {
    name: entry
    for name, entry in analyses.STORED.items()
    if not name.startswith((*BOOTSTRAPS, "search", "before")) or name == "wild-factor"
}
STORED = {
    **EARLIER,
    **STORED_BOOTSTRAPS,
    **{f"unfitted-{case}": (case, partial(model, case)) for case in ("declared", "time", "both")},
    **{f"model-{case}": (case, partial(fitted, case)) for case in MODELS if STEADY not in case},
    "test-integrated": ("poisson", partial(effect_test, "poisson", "subject", "integrated")),
    "test-studentized": (
        "steady-within",
        partial(effect_test, "steady-within", "residual", "studentized"),
    ),
    "test-binomial": ("binomial", partial(effect_test, "binomial", "wild", "studentized")),
    "test-default": ("formula", partial(effect_test, "formula", "wild", "auto")),
    "band-curves": (None, partial(band, "formula", "confidence")),
    "band-window": (None, partial(band, "formula", "window", method="studentized")),
    "band-minutes": (None, partial(band, "time", "window")),
    "band-levels": (None, partial(band, "declared", "levels")),
    "band-pairwise": (None, partial(band, "formula", "pairwise")),
    "band-average": (None, partial(band, "polars", "average")),
    "band-mean": (None, partial(band, "poisson", "mean")),
    "band-cycle": (None, partial(band, "formula", "peak_time")),
    "band-dated": (None, partial(band, "dated", "peak_time")),
    "band-link": (None, partial(band, "binomial", "link")),
}
MAY_FIT_OTHERWISE = ["test-default", *(name for name in STORED if STORED[name][0] in CHANGING)]
#: Their twins, or the models inside them, are fitted again in less time.
NOT_FITTED_AGAIN = ["subject-scorer", *(name for name in STORED if name.startswith("used-"))]


def ask_stored(name, item):
    if name in EARLIER:
        return analyses.ask_stored(name, item)
    if isinstance(item, sf.Band):
        return analyses.ask_band(item, "2020-03-01 02:00" if name == "band-dated" else 0)
    case = STORED[name][0]
    answers = {"parameters": parameters(item), "clone": parameters(clone(item))}
    if isinstance(item, sf.NoCovariateEffectTest):
        return answers | ask_test(item, case) | analyses.shown(item)
    if isinstance(item, Pipeline | GridSearchCV):
        is_fitted = not name.startswith("unfitted")
        return answers | ask_model(item if is_fitted else fit(clone(item), case), case)
    return answers | ask_bootstrap(item, case)


def refit(name, item):
    return (analyses.fit if name in EARLIER else fit)(item, STORED[name][0])


def attributes():
    data, boot = data_of("formula"), bootstrap("formula", "wild")
    displays = [
        sf.plot.TermsDisplay.from_bootstrap(boot),
        sf.plot.FitDisplay.from_estimator(boot, data.X, data.Y, groups=data.groups),
    ]
    plt.close("all")
    found = {type(display).__name__: analyses.attributes_of(display) for display in displays}
    found["a formula's terms"] = analyses.attributes_of(boot.estimator_["terms"])
    return analyses.attributes() | found
