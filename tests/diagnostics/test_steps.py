import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skfunc as sf

RNG = np.random.default_rng(0)
X, Y = pd.DataFrame({"age": RNG.uniform(30, 80, 40)}), RNG.normal(size=(40, 8))


def booted(function):
    model = make_pipeline(FunctionTransformer(function), sf.make_curve_model("age", n_basis=4))
    return sf.WildBootstrap(model, n_resamples=19).fit(X, Y, groups=np.arange(40))


@pytest.mark.parametrize("function", [lambda d: d - d.mean(), lambda d: d.rank(pct=True)])
def test_a_step_that_looks_across_rows_warns(function):
    with pytest.warns(sf.CoverageWarning, match="FunctionTransformer.*beside other rows"):
        booted(function)


def test_a_step_that_takes_each_row_alone_does_not():
    assert not booted(np.log).warnings
