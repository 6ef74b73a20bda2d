"""Every ordinary form of the data gives the result of the clean one."""

import copy

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from skfunc import (
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    TensorSplineBasis,
)
from tests.helpers import NEW, pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore:method='subject' has")
CLEAN = study()
# Whole numbers, so that integer and float32 forms are exact.
CLEAN.Y, CLEAN.grid = np.round(100 * CLEAN.Y), np.arange(16) * 90
X, Y, GROUPS, N = CLEAN.X, CLEAN.Y, CLEAN.groups, len(CLEAN.X)


def analyse(data, x="x"):
    def model(mean):
        return pipeline(mean, LinearTerms(["z", "sex"]), grid=data.grid)

    null, alternative = (
        model(SplineBasis(n_basis=6)),
        model(TensorSplineBasis(["t", x], n_basis=(6, 4))),
    )
    options = {"n_resamples": 19, "random_state": 0}
    boot = ResidualBootstrap(alternative, **options).fit(data.X, data.Y, groups=data.groups)
    test = NoCovariateEffectTest(null, alternative, covariate=x, method="subject", **options)
    band = boot.confidence_band(data.get("new", NEW))
    return band, test.fit(data.X, data.Y, groups=data.groups).null_distribution_


@pytest.fixture(scope="module")
def expected():
    return analyse(CLEAN)


def indexed(index):
    return {"X": X.set_axis(index), "Y": pd.DataFrame(Y, index), "groups": pd.Series(GROUPS, index)}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_empty_curves():
    extra = X[:3].assign(x=[5.0, 5.0, -2.0], z=0.0, sex=["f", "f", "other"])
    blank = np.full((3, 16), np.nan)
    return {"X": pd.concat([extra, X]), "Y": np.vstack([blank, Y]), "groups": [98, 98, 99, *GROUPS]}


def masked(values):
    return np.ma.array(np.nan_to_num(values, nan=999).astype(int), mask=np.isnan(values))


def dates(values):
    return pd.Timestamp("1950-01-01") + pd.to_timedelta(values * 1e4, unit="D")


FORMS = {
    "text labels": {"groups": [f"s{29 - g}" for g in GROUPS]},
    "categorical labels": {"groups": pd.Categorical(GROUPS, categories=range(50, -1, -1))},
    "labels in a column": {"groups": pd.DataFrame({"id": GROUPS})},
    "shuffled index": indexed(np.random.default_rng(0).permutation(N)),
    "duplicated index": indexed(GROUPS),
    "lists": {"Y": np.where(np.isnan(Y), None, Y).tolist()},
    "float32": {"Y": Y.astype(np.float32)},
    "fortran order": {"Y": np.asfortranarray(Y)},
    "masked integers": {"Y": masked(Y)},
    "masked rows": {"Y": list(masked(Y))},
    "masked constants": {"Y": [list(row) for row in masked(Y)]},
    "masked chunks": {"Y": da.from_array(masked(Y), chunks=(20, 5))},
    "masks that hide nothing": {"groups": masked(GROUPS), "grid": masked(CLEAN.grid)},
    "a column of polars arrays": {"Y": pl.Series(Y)},
    "a column of lists": {"Y": pl.DataFrame({"y": Y.tolist()})},
    "a dict of columns": {"X": {"x": X["x"], "z": X["z"].to_numpy(), "sex": pl.Series(X["sex"])}},
    "an arrow table": {"X": pa.table(dict(X.items())), "new": pa.table(dict(NEW.items()))},
    "tuples as labels": {"groups": [divmod(g, 7) for g in GROUPS]},
    "read-only": {"Y": read_only(Y), "groups": read_only(GROUPS)},
    "nullable": {"X": X.convert_dtypes(), "Y": pd.DataFrame(Y).astype("Int64")},
    "objects": {"X": X.astype(object), "Y": pd.DataFrame(Y).astype("Int64").astype(object)},
    "arrow": {
        "X": X.convert_dtypes(dtype_backend="pyarrow"),
        "Y": pd.DataFrame(Y).astype("double[pyarrow]"),
        "groups": pd.Series(GROUPS).astype(str).astype("string[pyarrow]"),
    },
    "polars": {
        "X": pl.from_pandas(X),
        "Y": pl.DataFrame(Y).fill_nan(None),
        "groups": pl.Series(GROUPS),
        "new": pl.from_pandas(NEW),
    },
    "unused columns": {"X": X.assign(note="?", empty=np.nan, tags=[[1]] * N)},
    "other order": {"new": NEW[["sex", "z", "x"]].assign(extra=1)},
    "boolean factor": {"X": X.assign(sex=X["sex"] == "m"), "new": NEW.assign(sex=False)},
    "categorical factor": {"X": X.astype({"sex": "category"})},
    "timedeltas": {"grid": pd.to_timedelta(CLEAN.grid, unit="min")},
    "datetimes": {"grid": pd.date_range("2021-03-01", periods=16, freq="90min", tz="UTC")},
    "clock times": {"grid": pd.date_range("2021-03-01", periods=16, freq="90min").time},
    "epoch seconds": {"grid": 1_700_000_000 + 60 * CLEAN.grid},
    "dates as covariate": {"X": X.assign(x=dates(X["x"])), "new": NEW.assign(x=dates(NEW["x"]))},
    "empty curves and subjects": with_empty_curves(),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(form, expected):
    data = Bunch(**(CLEAN | FORMS[form]))
    before = copy.deepcopy(data)
    band, null_distribution = analyse(data)
    assert_allclose(band.upper, expected[0].upper, rtol=1e-6)
    assert_allclose(null_distribution, expected[1], rtol=1e-5)
    assert repr(data) == repr(before)


def test_names_may_have_spaces_and_accents(expected):
    names = {"x": "âge (années)"}
    data = Bunch(**CLEAN | {"X": X.rename(columns=names), "new": NEW.rename(columns=names)})
    band, _ = analyse(data, names["x"])
    assert_allclose(band.upper, expected[0].upper)
    assert names["x"] in band.to_frame()


def test_a_descending_grid_mirrors_the_band(expected):
    band, null_distribution = analyse(Bunch(**CLEAN | {"Y": Y[:, ::-1], "grid": CLEAN.grid[::-1]}))
    assert_allclose(band.upper[:, ::-1], expected[0].upper, rtol=1e-6)
    assert_allclose(null_distribution, expected[1], rtol=1e-5)


def test_empty_time_points_equal_an_uneven_grid_without_them():
    kept, holed = np.delete(np.arange(16), [0, 7, 8]), Y.copy()
    holed[:, [0, 7, 8]] = np.nan
    full = pipeline(SplineBasis(), grid=CLEAN.grid).fit(X, holed)
    uneven = pipeline(SplineBasis(), grid=CLEAN.grid[kept]).fit(X, Y[:, kept])
    assert_allclose(full.predict(NEW)[:, kept], uneven.predict(NEW))
