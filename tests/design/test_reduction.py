"""Responses that are too large to copy: memory maps and Dask arrays."""

import tracemalloc

import dask.array as da
import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from skfunc import NoCovariateEffectTest, ResidualBootstrap, WildBootstrap
from tests.helpers import NEW, fit, study, surface, time_only


def test_a_float32_memory_map_is_read_in_blocks(tmp_path):
    data = study(n_subjects=1000, n_points=4000)
    np.save(tmp_path / "Y.npy", data.Y.astype(np.float32))
    Y = np.load(tmp_path / "Y.npy", mmap_mode="r")
    tracemalloc.start()
    mapped = surface().fit(data.X, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Y.nbytes / 2
    assert_allclose(mapped[-1].coef_, surface().fit(data.X, Y.astype(float))[-1].coef_, atol=1e-10)


def test_blocks_with_and_without_gaps_add_up():
    data = study(ragged=False)
    data.Y[40:44, 3] = np.nan
    chunked = surface().fit(data.X, da.from_array(data.Y, chunks=(20, 5)))
    assert_allclose(chunked[-1].coef_, surface().fit(data.X, data.Y)[-1].coef_, atol=1e-9)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap])
def test_a_cluster_gives_the_local_results(client, bootstrap):
    data, options = study(), {"n_resamples": 250, "random_state": 0}

    def analyse(**more):
        boot = fit(bootstrap(surface(), **options, **more), data)
        test = fit(NoCovariateEffectTest(time_only(), surface(), **options, **more), data)
        return boot.covariance_, boot.confidence_band(NEW).upper, test.null_distribution_

    local = analyse()
    data.Y = da.from_array(data.Y, chunks=(17, -1)).persist()
    before = {event["key"] for event in client.get_task_stream()}
    with joblib.parallel_config(backend="dask"):
        remote = analyse(n_jobs=-1)
    tasks = " ".join(str(e["key"]) for e in client.get_task_stream() if e["key"] not in before)
    assert "reduce_curves" in tasks
    assert "_on_one_thread" in tasks
    for actual, expected in zip(remote, local, strict=True):
        assert_allclose(actual, expected, rtol=1e-6, atol=1e-10)
