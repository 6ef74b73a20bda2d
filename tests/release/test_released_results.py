"""Today's code gives each release's numbers, from the same seed and from its pickles."""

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
from tests.release import analyses, formula_analyses
from tests.release.analyses import plain
from tests.release.releases import RELEASES, Release, each

pytestmark = pytest.mark.filterwarnings("ignore")

TOLERANCE = 1e-7
# These limits are simulated from a QR factor of the replicated curves, which are linearly
# dependent, so rounding decides the factor: a change of 1e-14 in Y moves them by their Monte Carlo
# error. Their estimate and se, and the same band on long rows, are held to TOLERANCE.
SIMULATED = tuple(f"normal joint refitted on a grid / {side}" for side in ("lower", "upper"))
MONTE_CARLO_TOLERANCE = 0.02
#: The share by which a corrected method may change the mean width of a band.
WIDTH_TOLERANCE = 0.3

STORED = each(lambda release: release.analyses.STORED)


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


@pytest.mark.parametrize(("commit", "name"), each(lambda release: release.analyses.ANALYSES))
def test_an_analysis_gives_the_released_numbers(commit, released, name):
    answers = RELEASES[commit].analyses.ANALYSES[name]()
    assert_same(plain(answers), released["analyses"][name], name)


def load(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


def ask(commit, name, item):
    return plain(RELEASES[commit].analyses.ask_stored(name, item))


@pytest.mark.parametrize(("commit", "name"), STORED)
def test_a_pickle_gives_the_same_answers(commit, released, saved, name):
    item = load(saved / f"{name}.pickle")
    assert_same(ask(commit, name, item), released["stored"][name], name)
    if isinstance(item, skfunc.Band | skfunc.NoCovariateEffectTest):
        # What results have gained since, stored ones must have too.
        today = analyses.attributes()[type(item).__name__]
        assert not set(today) - set(analyses.attributes_of(item))


@pytest.mark.parametrize(("commit", "name"), STORED)
def test_a_joblib_file_can_be_loaded_and_stored_again(commit, released, saved, name, tmp_path):
    item = pickle.loads(pickle.dumps(load(saved / f"{name}.joblib")))
    joblib.dump(item, tmp_path / "again.joblib")
    item = load(tmp_path / "again.joblib")
    assert_same(ask(commit, name, item), released["stored"][name], name)


@pytest.mark.parametrize(("commit", "name"), [("abcb537", name) for name in analyses.STORED])
def test_a_pickle_survives_being_stored_by_the_next_release(commit, released, passed_on, name):
    item = load(passed_on / f"{name}.pickle")
    assert_same(ask(commit, name, item), released["stored"][name], name)


@pytest.mark.parametrize(("commit", "name"), each(Release.fitted_again))
def test_a_pickled_estimator_can_be_fitted_again(commit, released, saved, name):
    release, old = RELEASES[commit], released["stored"][name]
    new = ask(commit, name, release.analyses.refit(name, load(saved / f"{name}.joblib")))
    if name in release.may_fit_otherwise:
        numbers = "null_distribution_" if "pvalue_" in old else "predict"
        assert new[numbers].shape == old[numbers].shape
        assert np.isfinite(new[numbers]).all()
        assert_same(new["parameters"], old["parameters"], name)
        return
    if "str" in old:
        # A new result may print warnings after the released text.
        new["str"] = new["str"][: len(old["str"])]
    assert_same(new, old, name)


@pytest.mark.parametrize(("commit", "name"), each(lambda release: release.asked_by_default))
def test_a_stored_bootstrap_answers_by_the_methods_that_may_change(released, saved, name):
    boot, case = load(saved / f"{name}.pickle"), formula_analyses.STORED[name][0]
    answers, old = plain(formula_analyses.ask_defaults(boot, case)), released["defaults"][name]
    assert answers["bands"].keys() == old["bands"].keys()
    for question, band in answers["bands"].items():
        assert_similar_limits(band, old["bands"][question], f"{name} / {question}")
    if "term_tests" in old:
        table = answers["term_tests"]
        assert not old["term_tests"].keys() - table.keys()
        assert table["index"] == old["term_tests"]["index"]
        assert np.all(np.isfinite(table["statistic"]) & (table["statistic"] > 0))
        pvalue, adjusted = table["pvalue"], table["adjusted_pvalue"]
        assert np.all((pvalue > 0) & (pvalue <= adjusted) & (adjusted <= 1))


def assert_similar_limits(new, old, where):
    assert_same(new["estimate"], old["estimate"], where)
    for name in ("lower", "upper", "se"):
        assert new[name].shape == old[name].shape, where
        assert np.isfinite(new[name]).all(), where
    assert np.all((new["lower"] <= new["estimate"]) & (new["estimate"] <= new["upper"])), where
    widths = [np.mean(band["upper"] - band["lower"]) for band in (new, old)]
    assert_allclose(*widths, rtol=WIDTH_TOLERANCE, err_msg=where)


FRESH = """
import pickle, sys
assert "skfunc" not in sys.modules
commit, name, source, target = sys.argv[1:]
with open(source, "rb") as file:
    boot = pickle.load(file)
from tests.release.analyses import plain, sf
from tests.release.releases import RELEASES
with open(target, "wb") as file:
    pickle.dump((sf.__file__, plain(RELEASES[commit].analyses.ask_stored(name, boot))), file)
"""


@pytest.mark.parametrize(
    ("commit", "name"), [("abcb537", "wild-factor"), ("3d2beaf", "wild-formula")]
)
def test_a_pickle_loads_before_skfunc_is_imported(commit, released, saved, name, tmp_path):
    files = [saved / f"{name}.pickle", tmp_path / "answers"]
    command = [sys.executable, "-c", FRESH, commit, name, *files]
    settings = {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=True)
    file, answers = load(tmp_path / "answers")
    assert Path(file).samefile(skfunc.__file__)
    assert_same(answers, released["stored"][name], "fresh")
