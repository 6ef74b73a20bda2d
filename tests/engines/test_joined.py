import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import ResidualBootstrap, WildBootstrap, make_curve_model
from skfunc._engines.sums import engine
from tests.helpers import fit, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


@pytest.mark.parametrize("of", ["curve", "derivative"])
@pytest.mark.parametrize("kind", ["joint", "pointwise"])
@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap])
def test_a_band_in_parts_is_the_band_made_at_once(monkeypatch, bootstrap, kind, of):
    model = make_curve_model("x", n_basis=12)
    boot = fit(bootstrap(model, n_resamples=199, random_state=0), study(120, 12))
    rows = {"x": np.linspace(0.3, 0.7, 6)}
    whole = boot.confidence_band(rows, kind=kind, of=of)
    monkeypatch.setattr(engine, "_MOST_HELD", 120 * 24)
    parts = boot.confidence_band(rows, kind=kind, of=of)
    room = 1e-6 * (whole.upper - whole.lower).mean()
    assert_allclose([parts.lower, parts.upper], [whole.lower, whole.upper], atol=room)
