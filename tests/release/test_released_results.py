"""Today's code gives the release's numbers, from the same seed and from the release's pickles."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skfunc
from tests.release.analyses import ANALYSES, STORED, ask_stored, fit, plain

pytestmark = pytest.mark.filterwarnings("ignore")

TOLERANCE = 1e-7
# These limits are simulated from a QR factor of the replicated curves, which are linearly
# dependent, so rounding decides the factor: a change of 1e-14 in Y moves them by their Monte Carlo
# error. Their estimate and se, and the same band on long rows, are held to TOLERANCE.
SIMULATED = tuple(f"normal joint refitted on a grid / {side}" for side in ("lower", "upper"))
MONTE_CARLO_TOLERANCE = 0.02


def assert_same(new, old, where):
    """Compare answers. A table or the parameters may have gained entries."""
    if isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key in old:
            assert_same(new[key], old[key], f"{where} / {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for number, pair in enumerate(zip(new, old, strict=True)):
            assert_same(*pair, f"{where} / {number}")
    elif isinstance(old, np.ndarray | float):
        assert np.shape(new) == np.shape(old), where
        # An entry near zero carries the rounding of the largest, so it is held to that scale.
        scale = np.max(np.abs(old), where=np.isfinite(old), initial=0)
        tolerance = MONTE_CARLO_TOLERANCE if where.endswith(SIMULATED) else TOLERANCE
        assert_allclose(new, old, rtol=tolerance, atol=tolerance * scale, err_msg=where)
    else:
        assert new == old, where


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_gives_the_released_numbers(released, name):
    assert_same(plain(ANALYSES[name]()), released["analyses"][name], name)


def load(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


@pytest.mark.parametrize("suffix", ["pickle", "joblib"])
@pytest.mark.parametrize("name", STORED)
def test_a_pickle_gives_the_same_answers(released, saved, name, suffix):
    item = load(saved / f"{name}.{suffix}")
    assert_same(plain(ask_stored(name, item)), released["stored"][name], name)


@pytest.mark.parametrize("name", STORED)
def test_a_pickle_can_be_stored_again(released, saved, name, tmp_path):
    item = pickle.loads(pickle.dumps(load(saved / f"{name}.pickle")))
    joblib.dump(item, tmp_path / "again.joblib")
    item = load(tmp_path / "again.joblib")
    assert_same(plain(ask_stored(name, item)), released["stored"][name], name)


@pytest.mark.parametrize("name", [name for name, (case, _) in STORED.items() if case])
def test_a_pickled_estimator_can_be_fitted_again(released, saved, name):
    item = fit(load(saved / f"{name}.joblib"), STORED[name][0])
    assert_same(plain(ask_stored(name, item)), released["stored"][name], name)


FRESH = """
import pickle, sys
assert "skfunc" not in sys.modules
with open(sys.argv[1], "rb") as file:
    boot = pickle.load(file)
from tests.release.analyses import ask_stored, plain, sf
with open(sys.argv[2], "wb") as file:
    pickle.dump((sf.__file__, plain(ask_stored("wild-factor", boot))), file)
"""


def test_a_pickle_loads_before_skfunc_is_imported(released, saved, tmp_path):
    command = [sys.executable, "-c", FRESH, saved / "wild-factor.pickle", tmp_path / "answers"]
    settings = {"PYTHONPATH": str(Path(__file__).parents[2]), "MPLBACKEND": "agg"}
    subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=True)
    file, answers = load(tmp_path / "answers")
    assert Path(file).samefile(skfunc.__file__)
    assert_same(answers, released["stored"]["wild-factor"], "fresh")
