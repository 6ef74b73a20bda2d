import numpy as np
import pytest

import skfunc as sf


@pytest.mark.parametrize("correlation", ["independent", "within"])
def test_a_working_correlation_is_advised_where_it_would_help_and_is_no_warning(correlation):
    rng, mouse = np.random.default_rng(0), np.arange(12).repeat(10)
    x = rng.normal(size=12)[mouse] + rng.normal(size=120)
    Y = rng.normal(0, 3, (12, 1))[mouse] + rng.normal(size=(120, 8))
    boot = sf.WildBootstrap(sf.make_curve_model("x", correlation=correlation), n_resamples=39)
    for result in (boot.fit({"x": x}, Y, groups=mouse).term_band("x"), boot.anova()):
        assert ("correlation='within'" in str(result)) == (correlation == "independent")
        assert result.warnings == ()
