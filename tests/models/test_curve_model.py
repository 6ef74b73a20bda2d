import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline

from skfunc import LinearTerms, SplineBasis, TensorSplineBasis, WildBootstrap, make_curve_model
from skfunc._engines.sums.fixed_steps import works_from_sums
from tests.helpers import as_long, fit, pipeline, study

DATA = study(n_subjects=36)
DATA.X["session"] = DATA.groups % 3 + 1
DATA.X["body mass"] = DATA.X["z"]
X, Y, LONG = DATA.X, DATA.Y, as_long(DATA)
LABELLED, MINUTES = X.astype({"session": "category"}), LONG.X.rename(columns={"t": "minute"})


def curves(by=None, **options):
    return SplineBasis("t", n_basis=6, by=by, **options)


def surface(size, **options):
    return TensorSplineBasis(["t", "x"], n_basis=(6, size), **options)


def model(formula, **options):
    return make_curve_model(formula, **{"n_basis": 6, "smoothing": 2.0} | options)


@pytest.mark.parametrize(
    ("formula", "options", "terms"),
    [
        ("`body mass` + const(sex)", {}, [curves(), curves("z"), LinearTerms(["sex"])]),
        (
            "sex * factor(session)",
            {"reference": {"session": 2}},
            [
                curves(),
                curves("sex"),
                curves("session", reference=2),
                curves(("sex", "session"), reference={"session": 2}),
            ],
        ),
        (
            "const(z * C(session))",
            {"reference": {"session": 3}},
            [curves(), LinearTerms(["z", "session", ("z", "session")], reference={"session": 3})],
        ),
        ("s(x, 5) + s(x, 4):sex", {}, [curves(), surface(5), surface(4, by="sex")]),
        ("s(x)", {"periodic": 2}, [curves(periodic=2), surface("auto", periodic={"t": 2})]),
    ],
)
def test_a_formula_fits_as_the_explicit_pipeline(formula, options, terms):
    ours = model(formula, **options).fit(X, Y)
    explicit = pipeline(*terms, smoothing=2.0).fit(LABELLED, Y)
    assert_allclose(ours[-1].coef_, explicit[-1].coef_, atol=1e-9)
    assert_allclose(ours.predict(X), explicit.predict(LABELLED), atol=1e-9)
    assert X["session"].dtype.kind == "i"


def test_the_defaults_are_an_automatic_basis_and_smoothing():
    ours = make_curve_model("z", 10 * DATA.grid).fit(X, Y)
    terms = SplineBasis(n_basis="auto"), SplineBasis(n_basis="auto", by="z")
    expected = pipeline(*terms, smoothing="auto", grid=10 * DATA.grid)
    assert_allclose(ours.predict(X), expected.fit(X, Y).predict(X))
    assert type(ours) is Pipeline
    assert list(ours.named_steps) == ["flatten", "terms", "regressor"]


@pytest.mark.parametrize("formula", ["", "1"])
def test_a_mean_curve_needs_no_covariates(formula):
    explicit = pipeline(curves(), smoothing=2.0).fit(None, Y)
    assert_allclose(model(formula).fit(None, Y).predict(None), explicit.predict(None))


@pytest.mark.parametrize("table", [pd.DataFrame, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_long_data_fit_as_curves_do_and_later_tables_may_use_either_name(table):
    formula, new = "z + factor(session)", {"z": 1.0, "session": 2}
    expected = model(formula).fit(table(X), Y).predict(new)[0]
    long = model(formula, time="minute").fit(table(MINUTES), LONG.Y)
    assert "minute" in long.feature_names_in_
    for name in ("minute", "t"):
        rows = table(pd.DataFrame(new | {name: DATA.grid}))
        assert_allclose(long.predict(rows), expected, atol=1e-8)
    with pytest.raises(ValueError, match="no column 'minute'"):
        long.predict(new)
    with pytest.raises(ValueError, match="level 7, which was not seen"):
        long.predict(new | {"t": 0.5, "session": 7})


def test_it_clones_pickles_searches_and_ignores_a_global_output_setting():
    base, folds = model("z + factor(session)"), GroupKFold(2)
    choices = {"terms__n_basis": [4, 7], "regressor__smoothing": [5.0]}
    with config_context(transform_output="pandas"):
        search = GridSearchCV(base, choices, cv=folds).fit(X, Y, groups=DATA.groups)
    terms = [SplineBasis(n_basis=7, by=by) for by in (None, "z", "session")]
    explicit = pipeline(*terms, smoothing=5.0)
    scores = cross_val_score(explicit, LABELLED, Y, groups=DATA.groups, cv=folds)
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(scores.mean())
    best = search.best_estimator_
    assert_array_equal(pickle.loads(pickle.dumps(best)).predict(X), best.predict(X))
    assert_allclose(clone(best).fit(X, Y).predict(X), best.predict(X))


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_bands_come_from_sums_and_find_terms_by_name():
    ours = model("z * sex + s(x, 4)")
    assert works_from_sums(ours)
    terms = curves(), curves("z"), curves("sex"), curves(("z", "sex")), surface(4)
    first, second = (
        fit(WildBootstrap(each, n_resamples=19, random_state=0), DATA)
        for each in (ours, pipeline(*terms, smoothing=2.0))
    )
    for name, explicit in {"z:sex": "s(t):z:sex", "s(x)": "te(t, x)", "s(t)": "s(t)"}.items():
        assert_allclose(first.term_band(name).upper, second.term_band(explicit).upper)


def test_shifts_have_a_family_and_their_coefficients_keep_their_names():
    fitted = model("const(factor(session))").fit(X, Y)
    assert fitted[-1].summary().index.tolist() == ["s(t)", "session[2]", "session[3]"]
    families = [block.spec.family for block in fitted[:-1].transform(X).blocks]
    assert families == ["s(t)", "const(session)", "const(session)"]


def test_linear_terms_stored_without_a_name_are_called_after_their_columns():
    terms = LinearTerms(["z", ("z", "sex")]).fit(X)
    del vars(terms)["name"], vars(terms._specs[0])["given_name"]
    loaded = pickle.loads(pickle.dumps(terms))
    assert [block.spec.family for block in loaded.transform(X).blocks] == ["z", "z:sex"]
    assert clone(loaded).name is None


def with_values(values):
    return X.assign(v=np.resize(values, len(X)))


@pytest.mark.parametrize("values", [range(1, 7), [0.0, 1.0, 2.0], [1, 2, 3, 5, 6]])
@pytest.mark.parametrize("formula", ["v", "const(v)"])
def test_codes_fitted_as_a_slope_get_a_warning(formula, values):
    with pytest.warns(UserWarning, match=r"'v' holds the whole numbers.*factor\(v\).*numeric\(v\)"):
        model(formula).fit(with_values(values), Y)


@pytest.mark.parametrize(
    "values", [[0, 1], [1, 2], range(8, 13), range(20, 70), range(1, 30), [0, 5, 10], [0, 0.5, 1]]
)
def test_amounts_get_no_warning(values):
    model("v").fit(with_values(values), Y)


@pytest.mark.parametrize("table", [X, LABELLED])
def test_numeric_keeps_the_slope_and_explicit_pipelines_are_not_warned(table):
    explicit = pipeline(curves(), curves("session"), smoothing=2.0).fit(X, Y)
    assert_allclose(model("numeric(session)").fit(table, Y).predict(table), explicit.predict(X))
    model("s(session, 4)").fit(X, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": [0, 1], "time": "minute"}, "grid and time were both given"),
        ({"grid": "minute"}, "pass time='minute'"),
        ({"time": [0, 1]}, "as grid="),
        ({"smoothin": 1}, "no argument 'smoothin'.*smoothing"),
        ({"reference": "f"}, "must map columns to levels"),
        ({"reference": {"site": "a"}}, "'site', which is not in the formula"),
        ({"formula": ["sex"]}, "formula must be text"),
        ({"formula": "log(z)"}, "function 'log'"),
    ],
)
def test_wrong_arguments_are_refused_at_once(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_curve_model(**{"formula": "sex"} | arguments)


@pytest.mark.parametrize(
    ("unfitted", "data", "message"),
    [
        (model("factor(sesion)"), (X, Y), "no column 'sesion'. Did you mean 'session'"),
        (model("sex:factor(session)"), (X, Y), r"write sex \* factor\(session\)"),
        (model("s(sex)"), (X, Y), "Write sex without s"),
        (model("numeric(sex)"), (X, Y), "'sex' holds labels"),
        (model("session", reference={"session": 2}), (X, Y), r"Write factor\(session\)"),
        (model("z", time="x"), (X, Y), "give grid= in place of time="),
        (model("z", time="minute"), (LONG.X, LONG.Y), "no column 'minute'"),
        (model("z", time="minute"), (MINUTES.assign(t=1), LONG.Y), "both 'minute'"),
    ],
)
def test_data_that_do_not_suit_the_formula_are_refused(unfitted, data, message):
    with pytest.raises(ValueError, match=message):
        unfitted.fit(*data)
