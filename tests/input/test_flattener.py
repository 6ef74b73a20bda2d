import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfunc import LongFormatFlattener

X = pd.DataFrame({"age": [40, 65], "sex": ["f", "m"]}, index=[7, 3])


def test_the_light_table_and_the_frame_agree():
    flattener = LongFormatFlattener()
    table = flattener.fit_transform(X, np.zeros((2, 3)))
    expected = {"age": [40] * 3 + [65] * 3, "sex": list("fffmmm"), "t": [0, 0.5, 1] * 2}
    assert table.shape == (6, 3)
    assert table.to_frame().to_dict("list") == expected
    assert np.asarray(table).T.tolist() == list(expected.values())
    assert flattener.get_feature_names_out().tolist() == list(expected)


def test_matching_columns_by_position_warns():
    with pytest.warns(UserWarning, match="matched by position"):
        table = LongFormatFlattener([0, 1]).fit(X).transform(X.to_numpy())
    assert table.columns == ["age", "sex", "t"]


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_the_choice_of_output_survives_cloning(container):
    flattener = clone(LongFormatFlattener([0, 1]).set_output(transform=container))
    output = flattener.fit_transform(X)
    assert type(output).__module__.startswith(container)
    assert list(output["t"]) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("grid", "covariates", "Y", "message"),
    [
        ([0, 1], X, np.zeros((2, 3)), "grid has 2 times but Y has 3"),
        ([0, 1, 1], X, np.zeros((2, 3)), "repeats the time 1"),
        ([0, 1, np.nan], X, np.zeros((2, 3)), "grid has 1 missing"),
        (["0", "1", "2"], X, np.zeros((2, 3)), "grid holds numbers as text"),
        (["08:00", "09:00"], X, np.zeros((2, 2)), "pd.to_timedelta"),
        (None, X, np.zeros((3, 2)), "transposed"),
        (None, X, np.zeros((4, 3)), "2 and 4 rows"),
        (None, X, np.zeros(2), "leave the flattener out"),
        (None, X, None, "pass Y to fit, or set grid"),
        (None, X, pd.DataFrame(np.zeros((2, 3)), index=[3, 7]), "indexes of X and Y disagree"),
        (None, X.rename(columns={"age": "t"}), np.zeros((2, 3)), "already has a column 't'"),
    ],
)
def test_mismatched_input_is_refused(grid, covariates, Y, message):
    with pytest.raises(ValueError, match=message):
        LongFormatFlattener(grid).fit(covariates, Y)
