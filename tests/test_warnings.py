import pickle

import numpy as np
import pandas as pd
import pytest

from skfunc import CoverageWarning, NoCovariateEffectTest, SubjectBootstrap, WildBootstrap
from tests.helpers import NEW, fit, study, surface, time_only

OPTIONS = {"n_resamples": 39, "random_state": 0}


def test_a_band_keeps_its_own_warnings_and_those_of_the_fit():
    with pytest.warns(CoverageWarning) as of_fit:
        boot = fit(SubjectBootstrap(time_only(), **OPTIONS), study(15))
    with pytest.warns(CoverageWarning) as of_band:
        band = boot.confidence_band(NEW.assign(z=9.0))
    table = pd.DataFrame(pickle.loads(pickle.dumps(band)).warnings)
    assert table.columns.tolist() == ["kind", "message", "remedy"]
    assert {"too_few_to_draw", "extrapolation"} <= set(table["kind"])
    raised = [str(warning.message) for warning in [*of_fit, *of_band]]
    assert (table["message"] + " " + table["remedy"]).tolist() == raised
    assert all(text in str(band) for text in raised)
    assert [each.kind for each in boot.warnings] == ["too_few_to_draw"]
    assert {warning.filename for warning in of_band} == {__file__}


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
def test_tests_keep_their_warnings_though_those_are_filtered():
    test = fit(NoCovariateEffectTest(time_only(), surface(), method="subject", **OPTIONS), study())
    table = fit(SubjectBootstrap(surface(), **OPTIONS), study()).term_tests()
    for result in (test, table, pickle.loads(pickle.dumps(table))):
        assert "too_few_to_draw" in [each.kind for each in result.warnings]
        assert "warning (too_few_to_draw): " in str(result)
    assert "resamples leave parts" in table._repr_html_()
    assert type(table.round(2)) is pd.DataFrame
    assert np.isfinite(table.to_numpy(dtype=float)).all()


def test_a_sound_result_has_none():
    boot = fit(WildBootstrap(time_only(), **OPTIONS), study())
    for result in (boot, boot.confidence_band(NEW), boot.term_tests()):
        assert result.warnings == ()
        assert "warning" not in str(result)
