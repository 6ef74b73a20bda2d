"""smoothing="auto" owes nothing to the reference level, or to the subjects' own levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import skfunc as sf

T, RNG = np.linspace(0, 1, 40), np.random.default_rng(0)
SUBJECT, LEVEL = np.divmod(np.arange(36), 3)
BUMP = np.exp(-(((T - 0.5) / 0.08) ** 2))
Y = np.outer(LEVEL**2, BUMP) + RNG.normal(0, 0.3, (36, 40))


def fitted(Y, **options):
    model = sf.make_curve_model("factor(x)", T, n_basis=20, **options)
    return model.fit({"x": LEVEL}, Y, regressor__groups=SUBJECT).predict({"x": [0, 1, 2]})


def test_the_reference_level_does_not_change_the_fit():
    assert_allclose(fitted(Y, reference={"x": 2}), fitted(Y), atol=1e-5)


def test_subjects_offsets_do_not_flatten_an_effect_within_them():
    far_apart = fitted(Y + RNG.normal(0, 30, (12, 1))[SUBJECT])
    assert np.diff(far_apart, axis=0)[0].max() == pytest.approx(1, abs=0.2)


def test_a_dilution_series_gets_knots_where_its_doses_are():
    doses = np.r_[0, 2.0 ** np.arange(-9, 2)]
    truth = np.outer(1 / (1 + (doses / 0.05) ** 2), T)
    Y = truth.repeat(4, axis=0) + RNG.normal(0, 0.01, (48, 40))
    model = sf.make_curve_model("s(dose)", T).fit({"dose": doses.repeat(4)}, Y)
    # The best that as many evenly spaced knots can do for the truth itself.
    even = BSpline.design_matrix(doses, np.arange(-3, 11) * 2 / 7, 3).toarray()
    best = even @ np.linalg.lstsq(even, truth)[0]
    assert np.abs(model.predict({"dose": doses}) - truth).max() < np.abs(best - truth).max()


@pytest.mark.parametrize("doses", [[0, 1, 10, 100], [0, 10, 30, 100], [0, 1, 100]])
def test_a_few_uneven_doses_are_compared_as_their_means_are(doses):
    dose = np.repeat(doses, 10)
    Y = (
        np.log1p(dose)[:, None] / 2
        + np.random.default_rng(0).normal(0, 0.2, (len(dose), 1))
        + 0 * T
    )
    boot = sf.WildBootstrap(sf.make_curve_model("s(dose)", T), n_resamples=19)
    band = boot.fit({"dose": dose}, Y, np.arange(len(Y))).contrast_band(
        {"dose": doses[1]}, {"dose": 0}, of="mean"
    )
    assert abs(band.estimate.item() - (Y[10:20].mean() - Y[:10].mean())) < band.se.item()
