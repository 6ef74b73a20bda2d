import matplotlib
import pytest
import sklearn  # noqa: F401  (loads OpenMP, so that it can be limited)
from threadpoolctl import threadpool_limits

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def no_openmp_threads():
    """On a busy machine, OpenMP's waiting threads make small boosted models very slow."""
    with threadpool_limits(1, user_api="openmp"):
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of the release on one worker, so that it is unpacked and run only once."""
    for item in items:
        if item.path.parent.name == "release":
            item.add_marker(pytest.mark.xdist_group("release"))
