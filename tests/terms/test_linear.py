import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skfunc import LinearTerms

X = pd.DataFrame({"age": [1.0, 2, 3, 4], "site": list("bacb"), "smokes": [True, False] * 2})


def test_factors_and_products_are_coded_against_the_reference():
    terms = LinearTerms(["smokes", ("age", "site")], reference={"site": "b"})
    assert_array_equal(terms.fit_transform(X), [[1, 0, 0], [0, 2, 0], [1, 0, 3], [0, 0, 0]])
    assert terms.get_feature_names_out().tolist() == ["smokes[True]", "age:site[a]", "age:site[c]"]


def test_a_categorical_keeps_its_order_and_drops_unused_levels():
    site = pd.Categorical(X["site"], categories=["z", "c", "b", "a"])
    names = LinearTerms("site").fit(X.assign(site=site)).get_feature_names_out()
    assert names.tolist() == ["site[b]", "site[a]"]


def test_positions_address_arrays():
    array = np.arange(6.0).reshape(3, 2)
    assert_array_equal(LinearTerms([1, (0, 1)]).fit_transform(array), [[1, 0], [3, 6], [5, 20]])


def test_an_unseen_level_is_named():
    with pytest.raises(ValueError, match=r"'site' has the level 'd'.*'a', 'b', 'c'"):
        LinearTerms(["site"]).fit(X).transform(X.assign(site="d"))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (LinearTerms([]), "columns is empty"),
        (LinearTerms(["Age"]), "Did you mean 'age'"),
        (LinearTerms([5]), "position 5 is out of range"),
        (LinearTerms(["t"]), "LongFormatFlattener"),
        (LinearTerms(["site"], reference={"site": "q"}), "'q' is not a level of column 'site'"),
        (LinearTerms(["site"], reference="a"), "must map columns to levels"),
        (LinearTerms(["age"], reference={"age": 1}), "not a factor"),
        (LinearTerms(["age"], reference={"site": "a"}), "not in columns"),
    ],
)
def test_wrong_arguments_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        terms.fit(X)


def test_a_position_may_be_a_numpy_integer():
    names = LinearTerms(np.int64(1)).fit({"a": [1, 2], "b": [3, 5]}).get_feature_names_out()
    assert names.tolist() == ["b"]
