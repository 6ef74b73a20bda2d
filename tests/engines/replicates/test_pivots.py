import numpy as np
import pytest

from skfunc import ResidualBootstrap, SubjectBootstrap, make_curve_model


@pytest.mark.parametrize("bootstrap", [ResidualBootstrap, SubjectBootstrap])
def test_limits_finer_than_the_basis_have_the_critical_value_of_the_finer_noise(bootstrap):
    rng, spike = np.random.default_rng(0), 0.5 * (np.arange(100) == 50)

    def errors(n):
        return (rng.normal(size=(n, 1)) + rng.normal(0, 0.2, (n, 100))) / np.hypot(1, 0.2)

    boot = bootstrap(make_curve_model("1", n_basis=6), n_resamples=1999, random_state=0)
    band = boot.fit(None, spike + errors(150), range(150)).confidence_band(None)
    reach = np.median(((band.upper - band.lower) / 2 / band.se)[..., :15])
    exact = np.quantile(np.abs(errors(20_000)).max(axis=1), 0.95)
    # The spike calls for the grid itself. The noise within the basis would give 0.85 of this.
    assert reach == pytest.approx(exact, rel=0.06)
