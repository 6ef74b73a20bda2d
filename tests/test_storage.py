import copy
import pickle

import pytest
from numpy.testing import assert_array_equal

from skfunc import SplineBasis, WildBootstrap, _storage
from tests.helpers import NEW, fit, study, surface

BOOT = fit(WildBootstrap(surface(), n_resamples=19, random_state=0), study())


@pytest.mark.parametrize(
    "stored", [BOOT, BOOT.estimator_, BOOT.confidence_band(NEW), SplineBasis()]
)
def test_a_newer_format_is_refused_before_its_classes_are_sought(stored, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        content = pickle.dumps(stored)
    for folder in (b"_inference", b"_terms", b"_input"):
        content = content.replace(b"skfunc." + folder, b"skfunc." + folder.upper())
    with pytest.raises(ValueError, match=r"newer skfunc, in format 3.*Upgrade"):
        pickle.loads(content)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_are_whole(duplicate):
    twin = duplicate(BOOT)
    assert vars(twin).keys() == vars(BOOT).keys()
    assert_array_equal(twin.confidence_band(NEW).upper, BOOT.confidence_band(NEW).upper)
