import _thread

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from skfunc._resampling.runner import Runner


def blas_threads(batch=None):
    return np.array(
        [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    )


@pytest.mark.parametrize("verbose", [False, True])
def test_the_progress_bar_shows_only_when_asked(verbose, capsys):
    results = Runner(25, 2, verbose).stack(np.array, 10, "resampling")
    assert results.tolist() == list(range(25))
    assert ("25/25" in capsys.readouterr().err) == verbose


def test_blas_has_one_thread_inside_and_is_restored():
    before = blas_threads()
    assert (Runner(20, 2, False).stack(blas_threads, 5, "") == 1).all()
    assert np.array_equal(blas_threads(), before)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_abandons_the_remaining_batches(n_jobs):
    started = []

    def job(batch):
        started.append(batch.start)
        if batch.start == 3:
            _thread.interrupt_main()
        return np.linalg.inv(np.eye(300))[0]

    with pytest.raises(KeyboardInterrupt):
        Runner(5000, n_jobs, False).stack(job, 1, "")
    assert len(started) < 2500
