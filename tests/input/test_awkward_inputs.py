"""Names that are like ours, conversions that could lose something, and requests that are huge."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skfunc import WildBootstrap, make_curve_model
from skfunc._input.arrow_tables import to_arrow
from tests.helpers import as_long, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
DATA = study(20, 21, ragged=False)


def booted(formula, X=DATA.X, Y=DATA.Y, groups=DATA.groups, **options):
    model = make_curve_model(formula, n_basis=6, **options)
    return WildBootstrap(model, n_resamples=39, random_state=0).fit(X, Y, groups=groups)


@pytest.mark.parametrize(("hour", "kind"), [(0, pa.date32()), (18, pa.timestamp("us"))])
def test_a_time_becomes_an_arrow_date_only_if_nothing_is_lost(hour, kind):
    frame = pd.DataFrame({"visit": pd.Series([datetime(2024, 1, 2, hour)], dtype="M8[us]")})
    column = to_arrow(frame, {"visit": pa.date32()})["visit"]
    assert column.type == kind
    assert column[0].as_py() == (datetime(2024, 1, 2, hour) if hour else date(2024, 1, 2))


@pytest.mark.parametrize("start", [0, 100])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_window_has_both_its_ends_on_a_grid_of_single_precision(start, kind):
    boot = booted("x", grid=(start + DATA.grid).astype(np.float32).astype(kind))
    for low in np.arange(19) / 20 + start:
        assert boot.term_band("x", window=(low, low + 0.1)).estimate.shape == (3,)


@pytest.mark.parametrize("name", ["t'", "x'", "आयु", "น้ำหนัก", "سن\u200cپدر"])
def test_a_covariates_name_changes_nothing(name):
    long = as_long(DATA)

    def statistics(name):
        written = f"`{name}`" if "'" in name else name
        X = long.X.rename(columns={"x": name})
        return booted(f"s({written}, 4)", X, long.Y, long.groups, time="t").term_tests()

    assert_allclose(statistics(name), statistics("x"))


@pytest.mark.parametrize("name", ["side", "start", "estimate", "note"])
def test_a_covariate_named_like_a_result_keeps_its_own_column(name):
    boot = booted(name, DATA.X.rename(columns={"sex": name}))
    curves, means = (boot.confidence_band({name: "m"}, of=of) for of in ("curve", "mean"))
    tables = [curves.first_crossing(0.5)]
    for band in (curves, means):
        tables += [band.to_frame(), band.intervals_excluding(-9), band.intervals_within(-9, 9)]
    for table in tables:
        assert table.columns.is_unique
        assert table.iloc[0, 0] == "m"
        assert table.columns[0] in (name, f"{name} (covariate)")


def test_changing_a_query_afterwards_changes_no_band():
    query = np.array([[0.2], [0.7]])
    band = booted("x0", DATA.X[["x"]].to_numpy()).confidence_band(query)
    query += 1
    assert band.to_frame()["x0"].unique().tolist() == [0.2, 0.7]


@pytest.mark.parametrize("table", [pd.DataFrame, lambda rows: pl.DataFrame(rows, orient="row")])
def test_true_false_and_null_are_one_zero_and_missing(table):
    is_active, is_missing = DATA.Y > 0, np.random.default_rng(0).uniform(size=DATA.Y.shape) < 0.1
    found, expected = (
        make_curve_model("x", n_basis=5, family="binomial").fit(DATA.X, Y).predict(DATA.X)
        for Y in (
            table(np.where(is_missing, None, is_active).tolist()),
            np.where(is_missing, np.nan, is_active),
        )
    )
    assert_allclose(found, expected)


def test_a_huge_product_is_refused_before_it_is_multiplied_out():
    with pytest.raises(ValueError, match="over 2,000 terms"):
        make_curve_model(" * ".join(f"a{k}" for k in range(40)))


def test_a_long_sum_is_read_and_refused_for_its_coefficients():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DATA.Y), 600))).add_prefix("a")
    with pytest.raises(ValueError, match="2,404 coefficients"):
        make_curve_model(" + ".join(X.columns), n_basis=4).fit(X, DATA.Y)


@pytest.mark.parametrize("container", ["pandas", "polars"])
@pytest.mark.parametrize("n_basis", ["auto", 6])
def test_table_output_on_a_formula_model_is_blamed(container, n_basis):
    model = make_curve_model("x", n_basis=n_basis).set_output(transform=container)
    with pytest.raises(ValueError, match="set_output"):
        clone(model).fit(DATA.X, DATA.Y)


def test_a_transposed_response_is_blamed_where_there_are_no_covariates():
    with pytest.raises(ValueError, match=r"Y\.T"):
        booted("1", None, DATA.Y.T)


def test_changing_the_curves_in_cells_afterwards_changes_no_band():
    curves = np.random.default_rng(0).normal(size=DATA.Y.shape)
    boot = booted("x + lick", DATA.X.assign(lick=list(curves)))
    before = boot.confidence_band({"x": 0.5}, others="average").estimate
    curves += 1
    assert_allclose(boot.confidence_band({"x": 0.5}, others="average").estimate, before)
