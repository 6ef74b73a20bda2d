import _thread
import os
import signal
import threading
import warnings

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skfunc import WildBootstrap
from skfunc._engines.runner import run_batches
from skfunc._numerics.workers import working


def run(job, count, batch_size, n_jobs, verbose=False):
    with working(n_jobs, verbose):
        return np.concatenate(run_batches(job, count, batch_size, "resampling"))


def blas_threads(batch=None):
    return np.array(
        [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    )


@pytest.mark.parametrize("verbose", [False, True])
def test_the_progress_bar_shows_only_when_asked(verbose, capsys):
    results = run(np.array, 25, 10, 2, verbose)
    assert results.tolist() == list(range(25))
    assert ("25/25" in capsys.readouterr().err) == verbose


def test_blas_has_one_thread_inside_and_is_restored():
    with threadpool_limits(2, "blas"):
        assert (run(blas_threads, 20, 5, 2) == 1).all()
        assert (blas_threads() == 2).all()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_abandons_the_remaining_batches(n_jobs, request):
    # A process that a shell starts in the background ignores interrupts.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    started = []

    def job(batch):
        started.append(batch.start)
        if batch.start == 3:
            _thread.interrupt_main()
        return np.linalg.inv(np.eye(300))[0]

    filters = list(warnings.filters)
    with pytest.raises(KeyboardInterrupt):
        run(job, 5000, 1, n_jobs)
    assert len(started) < 2500
    assert warnings.filters == filters


def test_the_n_jobs_of_a_parallel_config_is_used():
    meeting = threading.Barrier(2, timeout=60)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run(lambda _: [meeting.wait()], 20, 10, None)) == [0, 1]
        assert set(run(lambda _: [threading.get_ident()], 20, 10, 1)) == {threading.get_ident()}


def with_process(batch):
    return np.array([[replicate, os.getpid()] for replicate in batch])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_multiprocessing_backend_is_used(n_jobs):
    with joblib.parallel_config(backend="multiprocessing", n_jobs=n_jobs):
        replicates, processes = run(with_process, 41, 2, None).T
    assert replicates.tolist() == list(range(41))
    assert (os.getpid() in processes) == (n_jobs == 1)


def test_too_many_resamples_are_refused_before_any_work():
    with pytest.raises(ValueError, match=r"n_resamples=1,000,000,000,000 is over the limit.*Lower"):
        WildBootstrap(None, n_resamples=10**12).fit(None, None)
