import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, WildBootstrap
from tests.helpers import pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


def test_the_order_of_rows_changes_no_draw_when_every_curve_is_centred():
    data = study(ragged=False)
    Y = data.Y - data.Y.mean(axis=1, keepdims=True)
    boot = WildBootstrap(pipeline(LinearTerms(["t", ("t", "x")])), n_resamples=19, random_state=0)
    forwards = boot.fit(data.X, Y, groups=data.groups).covariance_
    backwards = boot.fit(data.X[::-1], Y[::-1], groups=np.max(data.groups) - data.groups[::-1])
    assert_allclose(backwards.covariance_, forwards, atol=1e-12)
