"""Responses that are too large to copy: memory maps and Dask arrays."""

import tracemalloc

import dask.array as da
import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from skfunc import NoCovariateEffectTest, ResidualBootstrap, SplineBasis, WildBootstrap
from skfunc._input import parameters
from tests.helpers import NEW, as_long, fit, pipeline, study, surface, time_only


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
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
@pytest.mark.xdist_group("cluster")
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


def peak_of(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_one_gap_in_a_fine_basis_takes_little_memory():
    Y = np.random.default_rng(0).normal(size=(4, 1440))
    Y[0, 0] = np.nan
    model = pipeline(SplineBasis(n_basis=300), smoothing=1.0)
    assert peak_of(lambda: model.fit(None, Y)) < 8 * 1440 * 300**2 / 20


def test_a_band_at_many_times_takes_memory_in_step_with_its_design():
    model = pipeline(SplineBasis(n_basis=40), long=True)
    boot = fit(WildBootstrap(model, n_resamples=19), as_long(study(n_points=50)))
    times = np.linspace(0, 1, 50_000)
    assert peak_of(lambda: boot.confidence_band({"t": times})) < 6 * (40 + 30) * times.nbytes


def test_a_covariate_that_is_a_curve_is_refused_only_over_its_own_limit(monkeypatch):
    z, Y = np.random.default_rng(0).normal(size=(2, 10, 30))
    model = pipeline(SplineBasis(), SplineBasis(by="z"), smoothing=1.0)
    monkeypatch.setattr(parameters, "MAX_SUMS", 5 * 10 * z.size)
    model.fit({"z": z}, Y)
    monkeypatch.setattr(parameters, "MAX_SUMS", 5 * 10 * z.size - 1)
    with pytest.raises(ValueError, match=r"300 combinations.*Lower n_basis, or round"):
        model.fit({"z": z}, Y)


@pytest.mark.parametrize("long", [False, True])
def test_sums_over_the_limit_are_refused(long, monkeypatch):
    monkeypatch.setattr(parameters, "MAX_SUMS", 2000)
    data = as_long(study()) if long else study()
    model = pipeline(SplineBasis(), SplineBasis(by="visit"), long=long)
    with pytest.raises(ValueError, match=r"10 functions of time.*Lower n_basis, or round"):
        model.fit(data.X, data.Y)


def test_a_band_over_the_limit_is_refused():
    boot = fit(WildBootstrap(surface(), n_resamples=19), study(n_points=1001))
    with pytest.raises(ValueError, match=r"100,100,000 points.*fewer rows"):
        boot.confidence_band({"x": np.linspace(0, 1, 10**5), "z": 0})
