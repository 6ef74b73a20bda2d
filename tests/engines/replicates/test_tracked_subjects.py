import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SubjectBootstrap, WildBootstrap
from skfunc import _tuning as tuning
from tests.helpers import fit, pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


@pytest.mark.parametrize("bootstrap", [WildBootstrap, SubjectBootstrap])
def test_tracking_the_few_subjects_who_decide_the_fit_is_as_good_as_tracking_all(
    bootstrap, monkeypatch
):
    data, model = study(n_subjects=60), pipeline(LinearTerms(["t", "x"]))
    weight = np.where(data.groups % 3, 1e-6, 1.0)
    boot = fit(bootstrap(model, n_resamples=39, random_state=0), data, sample_weight=weight)
    exact = boot.summary(method="studentized")
    monkeypatch.setattr(tuning, "MOST_TRACKED", 20)
    # The others' share of any variance is of the order of their squared weight.
    assert_allclose(boot.summary(method="studentized"), exact, rtol=1e-8)
