"""A wrapper must not change the answer: seeded combinations of tables, steps and wrappers."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skfunc import (
    CurveRegressor,
    LinearTerms,
    LongFormatFlattener,
    NoCovariateEffectTest,
    PenalizedFunctionalRegressor,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    WildBootstrap,
)
from skfunc._models.wrapping.steps import fitted_parts
from tests.helpers import FEW_FOLDS, as_long, pipeline, study

pytestmark = [FEW_FOLDS, pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")]

DATA = study(n_subjects=16, n_points=6, ragged=False)
GRID = np.array([0.0, 1, 2, 3, 10, 24])
SITE = (DATA.groups // 2) % 2
#: A number, and a factor that becomes a slope if it loses its type.
CLEAN = pd.DataFrame({"x": DATA.X["x"], "site": pd.Categorical(SITE + 1)})
TEXT = CLEAN.assign(site=np.array(["a", "b"])[SITE])
HALF = np.arange(len(CLEAN) // 2)
OPTIONS = {"n_resamples": 19, "random_state": 0}

TABLES = {
    "pandas": CLEAN,
    "indexed": CLEAN.set_axis(pd.Index(100 + DATA.groups, name="id")),
    "numbered": CLEAN.set_axis([0, 1], axis=1),
    "x0": CLEAN.set_axis(["x0", "x1"], axis=1),
    "polars": pl.from_pandas(TEXT).cast({"site": pl.Enum(["a", "b"])}),
    "arrow": pa.table(dict(TEXT.items())),
    "objects": TEXT.to_numpy(),
    "floats": CLEAN.to_numpy(dtype=float),
}


def kind_of(table):
    if isinstance(table, pd.DataFrame):
        return repr([*table.dtypes.astype(str).items(), table.index.name])
    return repr([type(table), table.dtype if isinstance(table, np.ndarray) else table.schema])


def doubled(table):
    """Double the first column in the table's own idiom, in place wherever that is possible."""
    if isinstance(table, pa.Table):
        return table.set_column(0, "x", pc.multiply(table["x"], 2))
    if isinstance(table, pl.DataFrame):
        return table.replace_column(0, 2 * table["x"])
    (table.iloc if isinstance(table, pd.DataFrame) else table)[:, 0] *= 2
    return table


def doubled_if_of_kind(table, kind):
    # Not a ValueError, which would pass for a failed replicate.
    assert kind_of(table) == kind
    return doubled(table)


class Unknown(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):
    def __init__(self, kind):
        self.kind = kind

    def fit(self, X, y):
        return self

    def transform(self, X):
        return doubled_if_of_kind(X, self.kind)


class Cubed(Pipeline):
    def fit(self, X, y, **params):
        return super().fit(X, np.cbrt(y), **params)

    def predict(self, X):
        return super().predict(X) ** 3


STEPS = {
    "none": lambda kind: "passthrough",
    "held": lambda kind: FunctionTransformer(doubled_if_of_kind, kw_args={"kind": kind}),
    "unknown": Unknown,
}
ENDINGS = {"penalized": PenalizedFunctionalRegressor(1.0), "ridge": CurveRegressor(Ridge())}


def with_frozen_flattener(model, X):
    name, flattener = model.steps[1]
    return model.set_params(**{name: FrozenEstimator(flattener.fit(X, DATA.Y))})


WRAPPERS = {
    "plain": lambda model, X: model,
    "nested": lambda model, X: make_pipeline(model[:2], model[2:]),
    "subclass": lambda model, X: Cubed(model.steps),
    "target": lambda model, X: TransformedTargetRegressor(
        model, transformer=StandardScaler(copy=False), check_inverse=False
    ),
    "search": lambda model, X: GridSearchCV(model, {}, cv=[(HALF, HALF)], error_score="raise"),
    "frozen": with_frozen_flattener,
}
RESAMPLERS = {
    "wild": WildBootstrap,
    "residual": ResidualBootstrap,
    "subject": SubjectBootstrap,
    "test": NoCovariateEffectTest,
}


def combinations(n_cases, *choices):
    """Deal each list of choices evenly over the cases, in an order of its own."""
    rng = np.random.default_rng(0)
    dealt = [rng.permutation(np.resize(list(each), n_cases)).tolist() for each in choices]
    return list(zip(*dealt, strict=True))


# Random combinations seldom take the path from sums, so each table also gets one that does.
CASES = combinations(12, TABLES, STEPS, ENDINGS, WRAPPERS, RESAMPLERS, [False, True])
CASES += combinations(8, TABLES, ["held"], ["penalized"], ["plain", "nested"], RESAMPLERS, [False])


def estimator(X, step, ending, wrapper, is_null=False):
    terms = [SplineBasis(n_basis=4), LinearTerms(1), SplineBasis(n_basis=4, by=0)]
    steps = [STEPS[step](kind_of(X)), LongFormatFlattener(GRID), make_union(*terms[: 3 - is_null])]
    return WRAPPERS[wrapper](make_pipeline(*steps, clone(ENDINGS[ending])), X)


def factors(fitted):
    return [terms.get_feature_names_out().tolist() for terms in fitted_parts(fitted, LinearTerms)]


def analyse(X, Y, resampler, *layout):
    """Return the estimator as fitted inside, and numbers that depend on every replicate."""
    model = estimator(X, *layout)
    before = pickle.dumps(model)
    if resampler == "test":
        test = NoCovariateEffectTest(estimator(X, *layout, True), model, covariate=0, **OPTIONS)
        test.fit(X, Y, groups=DATA.groups)
        fitted, numbers = test.alternative_, [test.statistic_, *test.null_distribution_]
    else:
        boot = RESAMPLERS[resampler](model, **OPTIONS).fit(X, Y, groups=DATA.groups)
        band = pickle.loads(pickle.dumps(boot)).confidence_band(X[:4], method="percentile")
        assert_array_equal(band.to_frame()["t"][: len(GRID)], GRID)
        fitted, numbers = boot.estimator_, [band.estimate, band.upper]
    assert pickle.dumps(model) == before
    return fitted, numbers


@pytest.mark.parametrize(("table", "step", "ending", "wrapper", "resampler", "routing"), CASES)
def test_a_wrapper_does_not_change_the_answer(table, step, ending, wrapper, resampler, routing):
    original, layout = TABLES[table], (step, ending, wrapper)
    X, Y = copy.deepcopy((original, DATA.Y))
    with config_context(enable_metadata_routing=routing):
        inside, numbers = analyse(X, Y, resampler, *layout)
        assert_array_equal(Y, DATA.Y)
        assert pd.DataFrame(np.asarray(X)).equals(pd.DataFrame(np.asarray(original)))
        alone = estimator(X, *layout).fit(copy.deepcopy(X), Y.copy())
        assert_allclose(inside.predict(copy.deepcopy(X)), alone.predict(copy.deepcopy(X)), 1e-8)
    assert factors(inside) == factors(alone)
    # With two levels, the slope that an array of floats gets is the same model as the factor.
    assert_allclose(numbers, analyse(CLEAN, Y, resampler, *layout)[1], rtol=1e-6)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap, SubjectBootstrap])
def test_a_step_may_look_rows_up_by_their_labels(bootstrap, long):
    data = as_long(DATA) if long else DATA
    X = data.X.set_axis(data.groups[::-1])
    ages = X.groupby(level=0)["z"].first()
    model = pipeline(SplineBasis(n_basis=4), LinearTerms("age"), long=long, refit=True)
    joining = make_pipeline(FunctionTransformer(lambda rows: rows.assign(age=ages)), *model)
    summaries = (
        bootstrap(each, **OPTIONS).fit(table, data.Y, groups=data.groups).summary(method="normal")
        for each, table in [(joining, X), (model, X.assign(age=ages))]
    )
    assert_allclose(*summaries)
