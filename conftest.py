import matplotlib
import pytest
import sklearn  # noqa: F401  (loads OpenMP, so that it can be limited)
from threadpoolctl import threadpool_limits

from skfunc import _tuning as tuning

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The workers fill the cores, so waiting OpenMP and BLAS threads only slow them down."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            patch.setenv(name, "1")  # For the processes that tests start.
        yield


@pytest.fixture
def few_folds(monkeypatch):
    """Spare most of the fits that a refitted estimator makes for its default band."""
    monkeypatch.setattr(tuning, "MOST_FOLDS", 4)
    monkeypatch.setattr(tuning, "N_HALVINGS", 1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of the release on one worker, so that it is unpacked and run only once."""
    for item in items:
        if item.path.parent.name == "release":
            item.add_marker(pytest.mark.xdist_group("release"))
            item.add_marker(pytest.mark.slow)
