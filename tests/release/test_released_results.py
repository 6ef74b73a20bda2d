"""Today's code gives each release's numbers, from the same seed and from its pickles."""

import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import skfunc
from tests.release import analyses, design_analyses
from tests.release.analyses import plain
from tests.release.releases import RELEASES, Release, each

pytestmark = pytest.mark.filterwarnings("ignore")

TOLERANCE = 1e-7
# These limits are simulated from a QR factor of the replicated curves, which are linearly
# dependent, so rounding decides the factor: a change of 1e-14 in Y moves them by their Monte Carlo
# error. Their estimate and se, and the same band on long rows, are held to TOLERANCE.
SIMULATED = tuple(f"normal joint refitted on a grid / {side}" for side in ("lower", "upper"))
MONTE_CARLO_TOLERANCE = 0.02
#: Default bands may improve, so only a width that changes by this factor points to a lost field.
WIDTH_FACTOR = 2.0
#: A large effect with the least p-value that 99 replicates can give is still found, at this level.
CLEAR_PVALUE, FOUND_PVALUE, LARGE_SHARE = 0.01, 0.1, 0.05
#: What had a p-value above this is not found to be clear.
UNCLEAR_PVALUE = 0.5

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


@pytest.mark.parametrize(("commit", "name"), each(Release.stored_again))
def test_a_joblib_file_can_be_loaded_and_stored_again(commit, released, saved, name, tmp_path):
    item = pickle.loads(pickle.dumps(load(saved / f"{name}.joblib")))
    joblib.dump(item, tmp_path / "again.joblib")
    item = load(tmp_path / "again.joblib")
    assert_same(ask(commit, name, item), released["stored"][name], name)


@pytest.mark.parametrize(("commit", "name"), [("3164274", n) for n in design_analyses.RESULTS])
def test_a_stored_band_or_table_comes_back_to_the_last_bit(commit, released, saved, name):
    new, old = ask(commit, name, load(saved / f"{name}.pickle")), released["stored"][name]
    part = "band" if "band" in old else "table"
    assert_equal({key: new[part][key] for key in old[part]}, old[part])


# An upgraded bootstrap lacks some of what a new one of its format has.
UPGRADED = {
    "abcb537": ["wild-factor", "subject-ridge", "wild-long", "after-resampling", "test-wild"],
    "3d2beaf": ["wild-formula", "subject-binomial", "residual-steady-numeric", "wild-time"],
}
UPGRADED["3d2beaf"] += ["wild-within-ragged", "used-wild-adapter", "test-default", "band-pairwise"]
PASSED_ON = [("abcb537", "3d2beaf", name) for name in analyses.STORED]
PASSED_ON += [(commit, "3164274", name) for commit in UPGRADED for name in UPGRADED[commit]]


@pytest.mark.parametrize(("commit", "later", "name"), PASSED_ON)
def test_a_pickle_survives_being_stored_by_a_later_release(commit, released, passed_on, name):
    item = load(passed_on / f"{name}.pickle")
    assert_same(ask(commit, name, item), released["stored"][name], name)
    if name in RELEASES[commit].asked_by_default:
        assert_similar(ask_defaults(commit, name, item), released["defaults"][name], name)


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
    # A new fit has warnings of its own.
    old = {key: value for key, value in old.items() if key != "warnings"}
    if "str" in old:
        # A new result may print warnings after the released text.
        new["str"] = new["str"][: len(old["str"])]
    assert_same(new, old, name)


def ask_defaults(commit, name, boot):
    own = RELEASES[commit].analyses
    return plain(own.ask_defaults(boot, own.STORED[name][0]))


@cache
def defaults_of_pickle(commit, name, saved):
    return ask_defaults(commit, name, load(saved / f"{name}.pickle"))


@pytest.mark.parametrize(("commit", "name"), each(lambda release: release.asked_by_default))
def test_a_stored_bootstrap_answers_by_the_methods_that_may_change(commit, released, saved, name):
    assert_similar(defaults_of_pickle(commit, name, saved), released["defaults"][name], name)


@pytest.mark.parametrize(("commit", "name"), [("3164274", n) for n in design_analyses.TWINS])
def test_default_answers_do_not_depend_on_earlier_questions_or_on_storing(commit, saved, name):
    boot = pickle.loads(pickle.dumps(load(saved / f"{name}.joblib")))
    unused = defaults_of_pickle(commit, design_analyses.TWINS[name], saved)
    assert_same(ask_defaults(commit, name, boot), unused, name)


def assert_similar(answers, old, where):
    assert answers.keys() == old.keys(), where
    of_bands = {"bands": assert_similar_limits, "moving": assert_similar_centre}
    of_bands |= {"rough": assert_limits_overlap}
    for part in old:
        if part in of_bands:
            assert answers[part].keys() == old[part].keys(), where
            for question, band in answers[part].items():
                of_bands[part](band, old[part][question], f"{where} / {question}")
        else:
            assert not old[part].keys() - answers[part].keys(), where
            assert_same(answers[part]["index"], old[part]["index"], where)
            check = assert_similar_power if part == "power" else assert_similar_tests
            check(answers[part], old[part], f"{where} / {part}")


def assert_limits_overlap(new, old, where):
    assert_same(new.get("labels"), old.get("labels"), where)
    for name in ("estimate", "lower", "upper", "se"):
        assert numbers(new[name]).shape == numbers(old[name]).shape, where
        assert np.isfinite(numbers(new[name])).all(), where
    lower, estimate, upper = (numbers(new[name]) for name in ("lower", "estimate", "upper"))
    assert np.all((lower <= estimate) & (estimate <= upper)), where
    assert np.all((lower <= numbers(old["upper"])) & (numbers(old["lower"]) <= upper)), where


def numbers(values):
    """Undo what `plain` does to times."""
    if isinstance(values, list):
        return np.array([pd.Timestamp(time).timestamp() for time in values])
    return values["seconds"] if isinstance(values, dict) else values


def assert_similar_centre(new, old, where):
    assert_limits_overlap(new, old, where)
    new_width, old_width = (band["upper"] - band["lower"] for band in (new, old))
    assert np.all(np.abs(new["estimate"] - old["estimate"]) <= old_width), where
    assert_similar_width(new_width.mean(), old_width.mean(), where)


def assert_similar_width(new, old, where):
    assert np.all((new <= WIDTH_FACTOR * old) & (old <= WIDTH_FACTOR * new)), where


def assert_similar_limits(new, old, where):
    assert_same(new["estimate"], old["estimate"], where)
    assert_similar_centre(new, old, where)


def assert_similar_tests(new, old, where):
    pvalue, adjusted = new["pvalue"], new["adjusted_pvalue"]
    assert np.all((pvalue > 0) & (pvalue <= adjusted) & (adjusted <= 1)), where
    was_clear = (old["pvalue"] <= CLEAR_PVALUE) & (old.get("explained", 1.0) > LARGE_SHARE)
    assert np.all(pvalue[was_clear] <= FOUND_PVALUE), where
    assert np.all(pvalue[old["pvalue"] > UNCLEAR_PVALUE] > CLEAR_PVALUE), where
    if "statistic" in old:
        assert np.all(np.isfinite(new["statistic"]) & (new["statistic"] > 0)), where
    if "explained" in old:
        # The release counted the spline's misfit as noise, and one stored model has much of it.
        gain, most = new["explained"] - old["explained"], 0.15 if "curve-basis" in where else 0.05
        assert np.all((gain >= -0.05) & (gain <= most) & (new["explained"] < 1)), where


def assert_similar_power(new, old, where):
    """Ten simulated studies say little of the power, but enough of the width."""
    assert np.all((new["lower"] >= 0) & (new["lower"] <= new["power"])), where
    assert np.all((new["power"] <= new["upper"]) & (new["upper"] <= 1)), where
    assert_similar_width(new["width"], old["width"], where)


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
    ("commit", "name"),
    [("abcb537", "wild-factor"), ("3d2beaf", "wild-formula"), ("3164274", "wild-channels")],
)
def test_a_pickle_loads_before_skfunc_is_imported(commit, released, saved, name, tmp_path):
    files = [saved / f"{name}.pickle", tmp_path / "answers"]
    command = [sys.executable, "-c", FRESH, commit, name, *files]
    settings = {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=True)
    file, answers = load(tmp_path / "answers")
    assert Path(file).samefile(skfunc.__file__)
    assert_same(answers, released["stored"][name], "fresh")
