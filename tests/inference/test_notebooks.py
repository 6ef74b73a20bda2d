"""What a notebook does to an object when it shows it or completes its name."""

import inspect

import pytest

from skfunc import WildBootstrap
from tests.helpers import Refitted, fit, study, time_only

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


@pytest.mark.parametrize("look", [dir, inspect.getmembers, lambda boot: boot._repr_mimebundle_()])
def test_looking_at_a_bootstrap_starts_no_replicates(monkeypatch, look):
    boot = fit(WildBootstrap(time_only(refit=True), n_resamples=19), study(10, 8))
    fits, original = [], Refitted._solve
    monkeypatch.setattr(Refitted, "_solve", lambda *args: fits.append(1) or original(*args))
    look(boot)
    assert not fits
    assert boot.covariance_.shape == (7, 7)
    assert len(fits) >= 19
