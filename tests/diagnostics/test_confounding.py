"""Effects within subjects that differ from those between them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils import Bunch

from skfunc import CoverageWarning, NoCovariateEffectTest
from tests.helpers import as_long, fit
from tests.repeated_measures import booted, changed, varying

pytestmark = pytest.mark.filterwarnings("ignore:The basis is too coarse", "ignore:After x = 0")

MIXES = r"effect of 'x' within subjects clearly differs.*correlation='within'"


def dropout(returning=range(4, 12)):
    """Every subject falls by 0.5 at the second visit, which the four lowest miss."""
    groups, x = np.r_[0:12, returning], np.repeat([0.0, 1.0], [12, len(returning)])
    grid, noise = np.linspace(0, 1, 41), np.random.default_rng(0).normal(0, 0.1, (len(x), 41))
    Y = (np.linspace(-3, 3, 12)[groups] - 0.5 * x)[:, None] + 2 * np.sin(2 * np.pi * grid) + noise
    return Bunch(X=pd.DataFrame({"x": x}), Y=Y, groups=groups, grid=grid)


@pytest.mark.parametrize("long", [False, True])
def test_within_recovers_the_fall_that_dropout_hides(long):
    data = as_long(dropout()) if long else dropout()
    band = booted(varying("x", correlation="within", long=long), data).term_band("x", of="mean")
    # The mean of 8 differences of 41 points has a standard error of 0.008.
    assert band.estimate[0] == pytest.approx(-0.5, abs=0.025)
    assert 0.004 < band.se[0] < 0.016


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("correlation", ["independent", "exchangeable", 0.5])
def test_the_other_settings_warn(correlation, long):
    data = as_long(dropout()) if long else dropout()
    with pytest.warns(CoverageWarning, match=MIXES):
        booted(varying("x", correlation=correlation, long=long), data)


def test_a_test_warns_too():
    with pytest.warns(CoverageWarning, match=MIXES):
        fit(NoCovariateEffectTest(varying(), varying("x"), n_resamples=19), dropout())


@pytest.mark.parametrize("returning", [range(12), [0, 1, 3, 5, 6, 8, 10, 11]])
def test_there_is_no_warning_if_those_who_return_are_typical(returning):
    band = booted(varying("x"), dropout(returning)).term_band("x", of="mean")
    assert band.estimate[0] == pytest.approx(-0.5, abs=0.025)


def test_a_family_warns_and_is_mended_in_the_same_way():
    data = dropout()
    # Evenly spread levels give counts so skewed that 12 subjects leave the difference unclear.
    level = np.linspace(0, 0.5, 12) + 2 * (np.arange(12) >= 4)
    link = (level[data.groups] - 0.5 * data.X["x"].to_numpy())[:, None]
    data = changed(data, Y=np.random.default_rng(0).poisson(np.exp(link), (20, 41)))
    with pytest.warns(CoverageWarning, match=MIXES):
        booted(varying("x", family="poisson"), data)
    boot = booted(varying("x", family="poisson", correlation="within"), data)
    band = boot.term_band("x", of="mean")
    assert abs(band.estimate[0] + 0.5) < 3 * band.se[0]


def test_dropout_in_one_arm_warns_and_within_leaves_the_arms_alike():
    level = np.tile(np.linspace(-3, 3, 20), 2)
    groups = np.r_[0:40, 0:20, 30:40]
    X = pd.DataFrame({"arm": 1.0 * (groups >= 20), "x": 1.0 * (np.arange(70) >= 40)})
    Y = level[groups, None] + np.random.default_rng(0).normal(0, 0.1, (70, 12))
    data = Bunch(X=X.assign(both=X["arm"] * X["x"]), Y=Y, groups=groups)
    with pytest.warns(CoverageWarning, match=MIXES):
        booted(varying("arm", "x", "both"), data)
    boot = booted(varying("arm", "x", "both", correlation="within"), data)
    # Three standard errors of the noise; both arms hold the same levels.
    assert boot.term_band("arm", of="mean").estimate[0] == pytest.approx(0, abs=0.03)


def test_within_warns_if_subjects_have_too_few_points_to_show_their_own_curve():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(40), 6)
    visit = np.resize([0.0, 0, 0, 1, 1, 1], 240)
    X = pd.DataFrame({"t": rng.uniform(size=240), "x": visit + rng.normal(size=40)[groups]})
    data = Bunch(X=X.assign(visit=visit), Y=rng.normal(size=240), groups=groups)
    booted(varying("visit", correlation="within", long=True), data)
    with pytest.warns(CoverageWarning, match="only 3 function"):
        booted(varying("x", correlation="within", long=True), data)
