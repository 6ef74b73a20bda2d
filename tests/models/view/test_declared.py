"""A formula's time= and factor() give what a column "t" and a categorical column give."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.utils import Bunch

from skfunc import (
    CoverageWarning,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    WildBootstrap,
    make_curve_model,
)
from skfunc.plot import ResidualDisplay
from tests.helpers import FEW_FOLDS, Refitted, as_long, fit, pipeline, study

pytestmark = [FEW_FOLDS, pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")]

DATA = study(n_points=8)
DATA.X["session"] = DATA.groups % 3 + 1
LONG = as_long(DATA)
OWN = Bunch(X=LONG.X.rename(columns={"t": "minute"}), Y=LONG.Y, groups=LONG.groups)
PLAIN = Bunch(X=LONG.X.astype({"session": "category"}), Y=LONG.Y, groups=LONG.groups)
FEW = {"n_resamples": 19, "random_state": 0}


def formula(text, time="minute", refit=False):
    model = make_curve_model(text, time=time, n_basis=5, smoothing=1.0)
    return model.set_params(regressor=Refitted(1.0)) if refit else model


def explicit(*columns, long=True, refit=False):
    terms = (SplineBasis(n_basis=5, by=by) for by in (None, *columns))
    return pipeline(*terms, smoothing=1.0, long=long, refit=refit)


@pytest.mark.parametrize(("kind", "refit"), [(WildBootstrap, False), (ResidualBootstrap, True)])
def test_bands_take_either_name_and_show_the_users(kind, refit):
    ours = fit(kind(formula("z + factor(session)", refit=refit), **FEW), OWN)
    theirs = fit(kind(explicit("z", "session", refit=refit), **FEW), PLAIN)
    ours, new = pickle.loads(pickle.dumps(ours)), {"z": 0.0, "session": 2}
    expected = theirs.confidence_band(new | {"t": [0.2, 0.6]}).upper
    for name in ("minute", "t"):
        band = ours.confidence_band(new | {name: [0.2, 0.6]})
        assert_allclose(band.upper, expected)
        assert band.to_frame()["minute"].tolist() == [0.2, 0.6]
    contrast = ours.contrast_band(new | {"minute": 0.2}, new | {"minute": 0.6})
    assert "minute (reference)" in contrast.to_frame()
    band = ours.term_band("z")
    assert_frame_equal(
        band.to_frame(), theirs.term_band("s(t):z").to_frame().rename(columns={"t": "minute"})
    )
    assert band.plot().ax_.get_xlabel() == "minute"
    plt.close("all")
    assert ours.feature_names_in_.tolist() == OWN.X.columns.tolist()
    assert OWN.X["session"].dtype.kind == "i"


@pytest.mark.parametrize("statistic", ["integrated", "studentized"])
@pytest.mark.parametrize("tested", ["session", "z"])
def test_the_test_integrates_over_the_time_and_the_levels(tested, statistic):
    options, other = (
        FEW | {"covariate": tested, "statistic": statistic},
        {"session", "z"} - {tested},
    )
    null = formula("z" if tested == "session" else "factor(session)")
    polars = Bunch(**OWN | {"X": pl.DataFrame(OWN.X.to_dict("list"))})
    ours = fit(NoCovariateEffectTest(null, formula("z + factor(session)"), **options), polars)
    theirs = fit(
        NoCovariateEffectTest(explicit(*other), explicit("z", "session"), **options), PLAIN
    )
    assert ours.statistic_ == pytest.approx(theirs.statistic_)
    assert_allclose(ours.null_distribution_, theirs.null_distribution_)


@pytest.mark.parametrize("table", [DATA.X, pl.DataFrame(DATA.X.to_dict("list"))])
def test_one_model_of_a_test_may_take_as_numbers_what_the_other_calls_a_factor(table):
    null, alternative = explicit("session", long=False), formula("factor(session)", time=None)
    test = NoCovariateEffectTest(null, alternative, **FEW).fit(table, DATA.Y, groups=DATA.groups)
    assert_allclose(test.null_.predict(DATA.X), null.fit(DATA.X, DATA.Y).predict(DATA.X))


def test_wrong_times_are_refused_by_the_test():
    with pytest.raises(ValueError, match="covariate='minute' is the time"):
        fit(NoCovariateEffectTest(formula("1"), formula("z"), covariate="minute"), OWN)
    with pytest.raises(ValueError, match="different columns, 'visit', 'minute'"):
        fit(NoCovariateEffectTest(formula("1"), formula("z", time="visit")), OWN)


def test_a_declared_factor_has_a_range_within_each_level():
    X = DATA.X.assign(x=DATA.X["x"] + 3 * DATA.X["session"])
    boot = WildBootstrap(formula("x * factor(session)", time=None), **FEW)
    boot.fit(X, DATA.Y, groups=DATA.groups)
    with pytest.warns(CoverageWarning, match="'x' where 'session' is 1"):
        boot.confidence_band({"x": 9.5, "session": 1})


def test_the_residual_display_finds_the_time():
    ours, theirs = (
        ResidualDisplay.from_estimator(
            model.fit(data.X, data.Y), data.X, data.Y, groups=data.groups, covariate="session"
        )
        for model, data in [(formula("factor(session)"), OWN), (explicit("session"), PLAIN)]
    )
    assert_allclose(ours.correlation, theirs.correlation)
    assert ours.ax_[0].get_xlabel() == "minute"
    assert np.array_equal(ours.ax_[1].get_xticks(), theirs.ax_[1].get_xticks())
    plt.close("all")
