import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from skfunc import make_curve_model
from tests.helpers import as_long, study


def fitted(formula, data, groups, **options):
    model = make_curve_model(formula, **options)
    return model.fit(data.X, data.Y, regressor__groups=groups).predict(data.X)


@pytest.mark.parametrize("formula", ["s(x)", "z + sex", "s(visit) + z", "s(dose) + s(x) + z"])
def test_a_covariate_of_the_subject_stands_in_for_it(formula):
    data = study()
    data.X["dose"] = np.resize([1.0, 2.0, 4.0, 8.0, 16.0], len(data.X))
    assert_allclose(fitted(formula, data, None), fitted(formula, data, data.groups), atol=1e-6)


@pytest.mark.parametrize("formula", ["sex", "s(dose)", "site"])
def test_factors_and_a_few_doses_leave_each_curve_to_itself(formula):
    data = study()
    data.X["dose"] = np.resize([1.0, 2.0, 4.0, 8.0, 16.0], len(data.X))
    data.X["site"] = np.resize(list("abcdefghij"), len(data.X))
    expected = fitted(formula, data, np.arange(len(data.Y)))
    for too_few in (None, data.groups % 2):
        assert_allclose(fitted(formula, data, too_few), expected, atol=1e-6)


@pytest.mark.parametrize("formula", ["sex", "s(x)"])
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("has_groups", [False, True])
def test_neither_the_order_of_rows_nor_the_labels_matter(formula, long, has_groups):
    data = study(200)
    data.Y = np.round(data.Y)  # Ties are what an order could break.
    data, options = (as_long(data), {"time": "t"}) if long else (data, {})
    order = np.random.default_rng(0).permutation(len(data.Y))
    shuffled = Bunch(X=data.X.iloc[order].reset_index(drop=True), Y=data.Y[order])
    labels = pd.Series(7 * data.groups[order] % 200).map("s{}".format).to_numpy()
    expected = fitted(formula, data, data.groups if has_groups else None, **options)
    found = fitted(formula, shuffled, labels if has_groups else None, **options)
    assert_allclose(found, expected[order], atol=1e-6)
