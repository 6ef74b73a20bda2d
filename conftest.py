"""Nothing heavy is imported here, since the workers start only once this file is read."""

import gc
import os
import sys

import pytest
from threadpoolctl import threadpool_limits


def pytest_configure(config):
    os.environ["MPLBACKEND"] = "agg"
    if sys.dont_write_bytecode:
        # Each process that a test starts would compile SciPy and scikit-learn again.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(config.rootpath / "build" / "bytecode")


def pytest_collection_finish():
    """Spare the garbage collector the imported modules and the collected tests."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The workers fill the cores, so waiting OpenMP and BLAS threads only slow them down."""
    import sklearn  # noqa: F401  (loads OpenMP, so that it can be limited)

    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            patch.setenv(name, "1")  # For the processes that tests start.
        yield


@pytest.fixture
def few_folds(monkeypatch):
    """Spare most of the fits that a refitted estimator makes for its default band."""
    monkeypatch.setattr("skfunc._tuning.MOST_FOLDS", 4)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of the release on one worker, so that it is unpacked and run only once."""
    for item in items:
        if item.path.parent.name == "release":
            item.add_marker(pytest.mark.xdist_group("release"))
            item.add_marker(pytest.mark.slow)
