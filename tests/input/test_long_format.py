import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skfunc import curves_from_long
from tests.helpers import as_long, study

DATA = study()
LONG = as_long(DATA)
TABLE = LONG.X.assign(id=LONG.groups, day=LONG.curve, y=LONG.Y).sample(frac=1, random_state=0)
NAMES = {"subject": "id", "curve": "day", "time": "t", "value": "y", "covariates": ["x", "sex"]}


@pytest.mark.parametrize("table", [TABLE, pl.from_pandas(TABLE)])
def test_a_shuffled_table_gives_back_the_curves(table):
    X, Y, grid, groups = curves_from_long(table, **NAMES)
    assert_array_equal(Y, DATA.Y)
    assert_array_equal(X, DATA.X[["x", "sex"]])
    assert_array_equal(grid, DATA.grid)
    assert_array_equal(groups, DATA.groups)
    assert X.index.equals(groups.index)


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (TABLE, {"curve": None}, r"time .* in column 't' occurs twice in the curve id=\d"),
        (TABLE.assign(x=TABLE["y"]), {}, r"'x' varies within the curve id=\d+, day=\d"),
        (TABLE.assign(id=np.nan), {}, "'id' has missing values"),
        (TABLE.assign(t=TABLE["t"].astype(str)), {}, "'t' cannot serve as the grid"),
        (TABLE.assign(y="1,5"), {}, "'y' holds numbers as text"),
        (TABLE, {"value": "steps"}, "no column 'steps'"),
    ],
)
def test_ambiguous_tables_are_refused(table, changes, message):
    with pytest.raises(ValueError, match=message):
        curves_from_long(table, **NAMES | changes)
