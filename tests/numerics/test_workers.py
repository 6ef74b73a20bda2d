import threading

import pytest
from numpy.testing import assert_array_equal

from skfunc import WildBootstrap
from skfunc._design import curve_blocks
from skfunc._numerics import arrays, workers
from tests.helpers import NEW, SMALL_AND_COARSE, fit, study, surface

pytestmark = SMALL_AND_COARSE


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_results_keep_their_order_and_use_threads_only_if_asked(n_jobs):
    with workers.working(n_jobs, verbose=False):
        results = list(workers.on_threads(lambda k: (k, threading.get_ident()), range(11)))
    assert [k for k, _ in results] == list(range(11))
    assert ({own for _, own in results} == {threading.get_ident()}) == (n_jobs == 1)


def test_reading_the_response_on_threads_changes_nothing(monkeypatch):
    monkeypatch.setattr(curve_blocks, "blocks", lambda n, width: arrays.blocks(n, 1, 7))
    boots = (WildBootstrap(surface(), n_resamples=19, random_state=0, n_jobs=n) for n in (1, 2))
    assert_array_equal(*(fit(boot, study()).confidence_band(NEW).upper for boot in boots))


@pytest.mark.parametrize("refit", [False, True])
def test_long_steps_show_progress_by_the_setting_of_the_moment(refit, monkeypatch, capsys):
    monkeypatch.setattr(workers, "PATIENCE", 0)
    boot = fit(WildBootstrap(surface(refit=refit, smoothing=1.0), n_resamples=19), study(8, 6))
    assert not capsys.readouterr().err
    assert boot.set_params(verbose=True).covariance_.any()
    assert "resampling" in capsys.readouterr().err
    fit(boot.set_params(estimator=surface(refit=refit)), study(8, 6))
    shown = capsys.readouterr().err
    assert "reading Y" in shown and "smoothing" in shown
