import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skfunc import LinearTerms, LongFormatFlattener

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
        (np.ma.masked_equal([0, 1, 9], 9), X, np.zeros((2, 3)), "grid has 1 missing"),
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


def test_polars_output_keeps_a_factor_and_its_reference():
    sites = X.assign(site=pd.Categorical([1, 2], categories=[2, 1]))
    output = LongFormatFlattener([0, 1]).set_output(transform="polars").fit_transform(sites)
    assert LinearTerms("site").fit(output).get_feature_names_out().tolist() == ["site[1]"]


def test_our_own_names_are_names_when_the_user_gives_them():
    flattener = LongFormatFlattener([0, 1]).fit(np.zeros((2, 2)))
    table = flattener.transform({"x1": 5, "x0": 3}).to_frame()
    assert table.iloc[0].to_dict() == {"x0": 3, "x1": 5, "t": 0}
    assert flattener.transform({"x0": 3}).columns == ["x0", "t"]


def test_a_dict_of_dicts_keeps_every_row():
    assert LongFormatFlattener([0, 1]).fit(X).transform(X.to_dict()).shape == (4, 3)
