"""The analyses that abcb537 and today's code both run, through the public interface alone.

Answers hold only built-in types and arrays, so that reading them does not need that version.

Left out on purpose are `method="auto"`, which may improve, and what the release got wrong:
`term_band` of a `by` term whose constant or slope another term owns; `term_band` in a model with
a smooth of a covariate, or with both s(t) and te(t, x); and a "t" in a query to a gridded model.
"""

import inspect
from functools import cache, partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.utils import Bunch

import skfunc as sf
import skfunc.plot

BOOTSTRAPS = {
    "wild": sf.WildBootstrap,
    "residual": sf.ResidualBootstrap,
    "subject": sf.SubjectBootstrap,
}
RESAMPLING = {"n_resamples": 19, "random_state": 1}
#: The highest level at which 19 replicates give every kind of band.
LEVEL = 0.9
#: Any three in a row have every method and both kinds.
CHOICES = [("studentized", "joint"), ("normal", "pointwise"), ("percentile", "joint")]
CHOICES += [("studentized", "pointwise"), ("normal", "joint"), ("percentile", "pointwise")]
BAND_FIELDS = ["estimate", "lower", "upper", "se", "level", "kind", "method"]


@cache
def study(form):
    """Return the data, and the rows at which models are queried."""
    # With 12 subjects or fewer, the wild bootstrap draws other weights.
    n_subjects, n_days = 10 if form == "few" else 24, 2 if form == "complete" else (1, 3)
    data = sf.datasets.make_activity_study(n_subjects, n_days=n_days, n_points=12, random_state=0)
    X, Y, grid, groups, weight = data.X, data.Y, data.grid, data.groups, None
    rows = pd.DataFrame({"age": [50.0, 70.0], "bmi": [25.0, 28.0], "gender": ["male", "female"]})
    reference = pd.DataFrame({"age": [60.0], "bmi": [26.0], "gender": ["female"]})
    rng = np.random.default_rng(0)
    if form in ("ragged", "long"):
        Y[rng.random(Y.shape) < 0.15] = np.nan
        Y[3], Y[5, 6:] = np.nan, np.nan
    if form == "weighted":
        weight = np.append(rng.uniform(0.5, 2, len(Y) - 1), 0)
    if form == "datetime":
        grid = pd.date_range("2020-03-01", periods=12, freq="2h", name="time")
    if form == "long":
        curve, point = np.nonzero(~np.isnan(Y))
        times = grid.to_numpy()[point] + rng.uniform(0, 100, len(point))
        X = X.iloc[curve].reset_index(drop=True).assign(t=times)
        Y, groups, grid = Y[curve, point], groups[curve], None
        rows = rows.merge(pd.DataFrame({"t": [200.0, 700.0, 1200.0]}), how="cross")
        reference = reference.assign(t=600.0)
    return Bunch(X=X, Y=Y, grid=grid, groups=groups, weight=weight, rows=rows, reference=reference)


class Subclass(sf.PenalizedFunctionalRegressor):
    """A subclass is refitted in full."""


s = partial(sf.SplineBasis, n_basis=6)
te = partial(sf.TensorSplineBasis, ["t", "age"], n_basis=(5, 4))
penalized, ridge = sf.PenalizedFunctionalRegressor, sf.CurveRegressor(Ridge(0.1))
# The tests ask for the band of the term called "asked", where there is one.
VARYING = [s("t"), s("t", by="bmi", name="asked"), sf.LinearTerms(["age"])]
SURFACE = [te(name="asked"), sf.LinearTerms(["bmi"])]
FACTOR = [s("t"), s("t", by="gender", reference="male", name="asked"), sf.LinearTerms(["age"])]
SHIFT = [s("t", name="asked"), sf.LinearTerms(["age"])]
PRODUCTS = [sf.LinearTerms(["t", "age", "gender", ("t", "age"), ("age", "gender")])]

#: The form of the data, the terms and the regressor.
FAST = {
    "complete": ("complete", SURFACE, penalized()),
    "ragged": ("ragged", VARYING, penalized()),
    "weighted": ("weighted", VARYING, penalized()),
    "long": ("long", VARYING, penalized()),
    "few": ("few", SHIFT, penalized()),
    "datetime": ("datetime", VARYING, penalized()),
    "factor": ("ragged", FACTOR, penalized()),
    "products": ("complete", PRODUCTS, penalized()),
    "periodic": ("complete", [te(periodic=True, name="asked")], penalized()),
    "additive": ("complete", [s("t", periodic=1440), s("age", bounds=(20, 100))], penalized()),
    "reml": ("ragged", SURFACE, penalized("reml")),
    "subject-cv": ("few", SHIFT, penalized("subject-cv")),
    "undersmoothed-cv": ("weighted", SURFACE, penalized("undersmoothed-cv")),
    "fixed": ("ragged", SURFACE, penalized([0.5, 20.0])),
    "unpenalized": ("complete", VARYING, penalized(0)),
}
REFITTED = {
    "ridge": ("ragged", [te()], ridge),
    "ridge-weighted": ("weighted", PRODUCTS, ridge),
    "ridge-long": ("long", [te()], ridge),
    "subclass": ("few", SHIFT, Subclass()),
}
MODELS = FAST | REFITTED


def data_of(case):
    return study(MODELS[case][0])


def pipeline(case, terms=None):
    grid = data_of(case).grid
    steps = [] if grid is None else [sf.LongFormatFlattener(grid)]
    terms = terms or MODELS[case][1]
    design = make_union(*terms) if len(terms) > 1 else terms[0]
    return clone(make_pipeline(*steps, design, MODELS[case][2]))


def fit(estimator, case):
    return fit_to(estimator, data_of(case))


def fit_to(estimator, data):
    params = {"groups": data.groups, "sample_weight": data.weight}
    if isinstance(estimator, Pipeline):
        params = {f"{estimator.steps[-1][0]}__{name}": value for name, value in params.items()}
    return estimator.fit(data.X, data.Y, **params)


def fitted(case):
    return fit(pipeline(case), case)


def bootstrap(case, scheme):
    return fit(BOOTSTRAPS[scheme](pipeline(case), **RESAMPLING), case)


def effect_test(case, method, covariate="age"):
    options = {"covariate": covariate, "method": method, **RESAMPLING}
    if method == "wild" and "statistic" in inspect.signature(sf.NoCovariateEffectTest).parameters:
        options["statistic"] = "integrated"
    periodic = case == "periodic"
    others = [sf.LinearTerms(["bmi"])] if case in FAST else []
    null, alternative = [s("t", n_basis=5, periodic=periodic)], [te(periodic=periodic)]
    if covariate == "gender":
        null, alternative = FACTOR[::2], FACTOR
    null, alternative = pipeline(case, null + others), pipeline(case, alternative + others)
    return fit(sf.NoCovariateEffectTest(null, alternative, **options), case)


def plain(value):
    """Reduce a result to dicts, lists, arrays and scalars."""
    if isinstance(value, sf.Band):
        value = {name: getattr(value, name) for name in BAND_FIELDS}
    if isinstance(value, pd.DataFrame):
        value = {"index": value.index, **dict(value.items())}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, pd.Series | pd.Index | np.ndarray):
        array = np.array(value)
        if array.dtype.kind == "m":
            # As text, a duration would have to keep its last nanosecond.
            return {"seconds": array / np.timedelta64(1, "s")}
        return array if array.dtype.kind in "fiub" else [str(item) for item in value]
    return value


def class_name(item):
    """Name an object's class, unless that is private and so free to change."""
    name, module = type(item).__name__, type(item).__module__
    return "private" if module.startswith("skfunc._") and name not in sf.__all__ else name


def parameters(estimator):
    """Describe every parameter, naming nested estimators, whose own parameters are listed too."""

    def described(value):
        if isinstance(value, list | tuple):
            return [described(item) for item in value]
        return class_name(value) if isinstance(value, BaseEstimator) else repr(value)

    return {name: described(value) for name, value in estimator.get_params().items()}


def drawn(display):
    """Return the labels and the data in a figure."""
    ax = np.ravel(display.ax_)[0]
    lines = [line.get_xydata() for line in ax.lines]
    fills = [fill.get_paths()[0].vertices for fill in getattr(display, "fills_", [])]
    meshes = [np.array(mesh.get_array()) for mesh in getattr(display, "meshes_", [])]
    plt.close(display.figure_)
    return [type(display).__name__, ax.get_xlabel(), ax.get_ylabel(), lines, fills, meshes]


def ask_pipeline(model, case, data_of=data_of):
    data, last = data_of(case), model[-1]
    answers = {"predict": model.predict(data.rows), "score": model.score(data.X, data.Y)}
    answers["features"] = model[:-1].get_feature_names_out()
    if isinstance(last, sf.CurveRegressor):
        return answers | {"coef_": last.estimator_.coef_}
    answers |= {name: getattr(last, name) for name in ("coef_", "intercept_", "edf_", "gcv_")}
    # In a list, each is compared on its own scale.
    return answers | {"lambdas_": last.lambdas_.tolist(), "summary": last.summary()}


def ask_bootstrap(boot, case, every_band=False):
    data, is_search = data_of(case), isinstance(boot.estimator, GridSearchCV)
    is_fast = case in FAST and not is_search
    answers = {"predict": boot.predict(data.rows), "counts": [boot.n_subjects_, boot.n_failed_]}
    questions = {
        "confidence": partial(boot.confidence_band, data.rows),
        "contrast": partial(boot.contrast_band, data.rows, data.reference),
    }
    if not is_search:
        questions["summary"] = boot.summary
        names = [getattr(term, "name", None) for term in MODELS[case][1]]
        if MODELS[case][2] is not ridge and "asked" in names:
            questions["term"] = partial(boot.term_band, "asked")
    choices = [choice for choice in CHOICES if is_fast or choice[0] != "studentized"]
    # To save time the questions take the choices in turn, from another start for each scheme.
    start = list(BOOTSTRAPS.values()).index(type(boot))
    for turn, (name, question) in enumerate(questions.items(), start):
        for method, kind in choices if every_band else [choices[turn % len(choices)]]:
            band = question(level=LEVEL, kind=kind, method=method)
            on_grid = name != "summary" and data.grid is not None
            note = " refitted on a grid" if on_grid and not is_fast else ""
            answers[f"{name} {method} {kind}{note}"] = band
    return answers if is_search else answers | {"covariance_": boot.covariance_}


def ask_test(test, case, data_of=data_of):
    names = ["statistic_", "pvalue_", "null_distribution_", "n_subjects_", "n_failed_"]
    answers = {name: getattr(test, name) for name in names} | {"summary": test.summary()}
    rows = data_of(case).rows
    return answers | {"fits": [test.null_.predict(rows), test.alternative_.predict(rows)]}


def shown(result):
    return {"str": str(result), "plot": drawn(result.plot())}


def ask_band(band, value=0):
    answers = {"band": band, "frame": band.to_frame(), "contains": band.contains(value)}
    return answers | shown(band) | {"intervals": band.intervals_excluding(value)}


def ask_bunch(data):
    return {**data, "true_mean": data.true_mean(data.X[:3])}


def ask_new(ask, make, case, *arguments, **options):
    return ask(make(case, *arguments), case, **options)


#: These are slow to resample, and get only some of the schemes.
SLOW = {
    "subject-cv": ["residual"],
    "undersmoothed-cv": ["wild"],
    "ridge": ["wild", "residual", "subject"],
    "ridge-weighted": ["residual"],
    "ridge-long": ["subject"],
    "subclass": ["wild"],
}
TESTED = [(case, "age") for case in ("complete", "ragged", "weighted", "long", "few", "datetime")]
TESTED += [(case, "age") for case in ("periodic", "reml", "subject-cv", "ridge", "ridge-long")]
TESTED += [("factor", "gender"), ("ragged", None), ("ridge-weighted", None)]

ANALYSES = {f"fit-{case}": partial(ask_new, ask_pipeline, fitted, case) for case in MODELS}
ANALYSES |= {
    f"bands-{case}-{scheme}": partial(
        ask_new, ask_bootstrap, bootstrap, case, scheme, every_band=case == "ragged"
    )
    for case in MODELS
    for scheme in SLOW.get(case, BOOTSTRAPS)
}
ANALYSES |= {
    f"test-{case}-{column}-{method}": partial(ask_new, ask_test, effect_test, case, method, column)
    for case, column in TESTED
    for method in SLOW.get(case, ["wild", "residual", "subject"])
}
ANALYSES["datasets"] = lambda: {name: ask_bunch(STORED[name][1]()) for name in BUNCHES}


def search_bootstrap():
    choices = {"penalizedfunctionalregressor__smoothing": [0.01, 1.0]}
    search = GridSearchCV(pipeline("complete", [te()]), choices, cv=GroupKFold(2))
    return fit(sf.SubjectBootstrap(search, **RESAMPLING), "complete")


def after_resampling():
    """Ask for the replicates, which under subject-CV are computed only then."""
    boot = bootstrap("subject-cv", "wild")
    boot.summary(level=LEVEL, method="percentile")
    return boot


def contrast(case, **rows):
    data = data_of(case)
    rows = data.reference.drop(columns=list(rows)).merge(pd.DataFrame(rows), how="cross")
    boot = bootstrap(case, "wild")
    return boot.contrast_band(rows, data.reference, level=LEVEL, method="studentized")


def reshaped():
    table = pd.DataFrame({"id": ["b", "a", "a"], "hour": [9, 8, 9], "y": [1, 2, 3], "x": [5, 6, 6]})
    return sf.curves_from_long(table, subject="id", time="hour", value="y", covariates=["x"])


def transformed(n_steps):
    data = data_of("ragged")
    return pipeline("ragged")[:n_steps].fit_transform(data.X, data.Y)


BUNCHES = ["activity", "paper"]
#: What gets pickled: its case, and how to make it.
STORED = {
    "unfitted": ("factor", partial(pipeline, "factor")),
    "unfitted-ridge": ("ridge", partial(pipeline, "ridge")),
    **{
        f"pipeline-{case}": (case, partial(fitted, case))
        for case in ("periodic", "datetime", "long", "factor", "products", "ridge")
    },
    **{
        f"{scheme}-{case}": (case, partial(bootstrap, case, scheme))
        for case, scheme in product(["factor", "ridge"], BOOTSTRAPS)
    },
    "wild-long": ("long", partial(bootstrap, "long", "wild")),
    "before-resampling": ("subject-cv", partial(bootstrap, "subject-cv", "wild")),
    "after-resampling": ("subject-cv", after_resampling),
    "search": ("complete", search_bootstrap),
    "test-wild": ("ragged", partial(effect_test, "ragged", "wild")),
    "test-subject": ("complete", partial(effect_test, "complete", "subject")),
    "test-refitted": ("ridge", partial(effect_test, "ridge", "residual")),
    "band-grid": (None, partial(contrast, "datetime", age=[85])),
    "band-surface": (None, partial(contrast, "complete", age=range(40, 80, 5))),
    "band-long": (None, partial(contrast, "long", age=[80, 80, 80, 40], t=[900, 300, 600, 300])),
    "activity": (None, partial(sf.datasets.make_activity_study, 4, n_points=6, random_state=0)),
    "paper": (None, partial(sf.datasets.make_paper_simulation, 4, n_points=6, random_state=0)),
    "curves": (None, reshaped),
    "table": (None, partial(transformed, 1)),
    "design": (None, partial(transformed, 2)),
    "warning": (None, partial(sf.CoverageWarning, "too few subjects")),
}


def ask_estimator(estimator, case):
    if isinstance(estimator, Pipeline):
        return ask_pipeline(estimator, case)
    if isinstance(estimator, sf.NoCovariateEffectTest):
        return ask_test(estimator, case) | shown(estimator)
    return ask_bootstrap(estimator, case)


def ask_stored(name, item):
    case = STORED[name][0]
    if case is not None:
        answers = {"parameters": parameters(item), "clone": parameters(clone(item))}
        is_fitted = not name.startswith("unfitted")
        return answers | ask_estimator(item if is_fitted else fit(clone(item), case), case)
    if isinstance(item, sf.Band):
        return ask_band(item)
    if name in BUNCHES:
        return ask_bunch(item)
    if name == "curves":
        return {"fields": item._fields, **item._asdict()}
    if name == "table":
        return {"frame": item.to_frame(), "design": np.array(te().fit_transform(item))}
    if name == "design":
        # These numbers change if the design has lost its penalty.
        regressor = penalized().fit(item, data_of("ragged").Y)
        return {"matrix": np.array(item), "predict": regressor.predict(item)}
    return {"is ours": type(item) is sf.CoverageWarning, "str": str(item)}


def refit(name, item):
    return fit(item, STORED[name][0])


def public(item):
    return [name for name in dir(item) if not name.startswith("_")]


def signatures():
    """Map each public name and method to its parameters, or to None where it has none to keep."""

    def listed(function):
        parameters = inspect.signature(function).parameters.values()
        return [(p.name, p.kind.name, repr(p.default)) for p in parameters]

    found = {}
    for module in (sf, sf.plot, sf.datasets):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            # Users are told not to build a Band.
            is_opaque = item in (sf.Band, sf.CoverageWarning, sf.datasets)
            found[path] = None if is_opaque else listed(item)
            for member in public(item) if inspect.isclass(item) else []:
                method = getattr(item, member)
                is_method = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{path}.{member}"] = listed(method) if is_method else None
    return found


def attributes_of(item):
    # An object may keep a costly property of its class out of `dir`.
    return [name for name in {*public(item), *public(type(item))} if hasattr(item, name)]


@cache
def attributes():
    """List the public attributes of one of each kind of result."""
    data, test = data_of("ragged"), effect_test("ragged", "subject")
    band, surface = STORED["band-grid"][1](), STORED["band-surface"][1]()
    residuals = sf.plot.ResidualDisplay.from_estimator(
        test.alternative_, data.X, data.Y, groups=data.groups, covariate="age"
    )
    flattener, union, regressor = fitted("ragged")
    items = [flattener, regressor, *dict(union.transformer_list).values(), te().fit(transformed(1))]
    items += [fitted("ridge")[-1], *(bootstrap("ragged", scheme) for scheme in BOOTSTRAPS)]
    items += [test, band, band.plot(), surface.plot(), test.plot(), residuals]
    plt.close("all")
    found = {type(item).__name__: attributes_of(item) for item in items}
    return found | {name: list(STORED[name][1]()) for name in BUNCHES}
