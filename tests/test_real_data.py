"""The three public data sets, as pandas reads them, through every procedure that applies."""

import numpy as np
import pytest

from skfunc import (
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    WildBootstrap,
)
from tests import real_data
from tests.helpers import pipeline

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
OPTIONS = {"n_resamples": 199, "random_state": 0}


def growth():
    table = real_data.growth()
    return table, table["zlen"], None


@pytest.mark.parametrize(
    ("load", "covariate", "others"),
    [
        (real_data.heart_failure, "age", [LinearTerms(["bmi", "gender"])]),
        (real_data.dti, "pasat", [LinearTerms(["sex"])]),
        (growth, "male", []),
    ],
)
def test_the_procedures_agree_with_each_other(load, covariate, others):
    X, Y, grid = load()
    null, alternative = (
        pipeline(SplineBasis(), *others, *effect, grid=grid, long=grid is None)
        for effect in ([], [SplineBasis(by=covariate, name="effect")])
    )
    bootstraps = [WildBootstrap, SubjectBootstrap, ResidualBootstrap]
    if covariate == "pasat":
        with pytest.raises(ValueError, match="'pasat' varies within subject"):
            bootstraps.pop()(alternative).fit(X, Y, groups=X["id"])
    bands = [
        b(alternative, **OPTIONS).fit(X, Y, groups=X["id"]).term_band("effect") for b in bootstraps
    ]
    errors = [np.median(band.se) for band in bands]
    assert max(errors) < 1.5 * min(errors)
    test = NoCovariateEffectTest(null, alternative, covariate=covariate, **OPTIONS)
    pvalue = test.fit(X, Y, groups=X["id"]).pvalue_
    assert pvalue > 0.005 if bands[0].contains(0.0) else pvalue < 0.2
