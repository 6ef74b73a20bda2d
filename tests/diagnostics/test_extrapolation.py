import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfunc import CoverageWarning, LinearTerms, SplineBasis, WildBootstrap
from tests.helpers import FEW_FOLDS, NEW, fit, pipeline, study

pytestmark = [
    FEW_FOLDS,
    pytest.mark.filterwarnings("ignore:The basis is too coarse", "ignore:In effect only"),
]
DATA = study()


def boot(*terms, data=DATA, **options):
    return fit(
        WildBootstrap(pipeline(*terms, smoothing=1.0, **options), n_resamples=19, random_state=0),
        data,
    )


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    "term",
    [SplineBasis(by="x"), LinearTerms("x"), SplineBasis("x"), SplineBasis("x", bounds=(-5, 5))],
    ids=["by", "linear", "spline", "bounds"],
)
def test_every_way_out_of_the_range_warns(term, refit):
    fitted = boot(SplineBasis(), term, refit=refit)
    fitted.confidence_band({"x": [0, 1]})
    with pytest.warns(CoverageWarning, match="outside the fitted range of 'x', 0 to 1"):
        fitted.contrast_band({"x": 0.5}, {"x": 1.2})


def test_a_term_over_wide_bounds_warns_and_a_periodic_column_does_not():
    with pytest.warns(CoverageWarning, match="range of 'x', 0 to 1"):
        boot(SplineBasis(), SplineBasis("x", bounds=(-5, 5))).term_band("s(x)")
    fitted = boot(SplineBasis(), SplineBasis("x", periodic=1.0))
    assert_allclose(*(fitted.confidence_band({"x": x}).upper for x in (0.3, 2.3)))


def test_a_column_that_cancels_from_a_contrast_may_have_any_value():
    fitted = boot(SplineBasis(), SplineBasis(by="x"), SplineBasis(by="z"))
    assert_allclose(
        *(fitted.contrast_band(NEW.assign(z=z), {"x": 0, "z": z}).upper for z in (0, 99))
    )


def test_a_level_that_never_reaches_the_value_warns():
    data = study(n_subjects=60)
    data.X["sex"] = np.where(data.X["x"] < 0.4, "f", "m")
    fitted = boot(SplineBasis(), LinearTerms(["x", "sex", ("x", "sex")]), data=data)
    fitted.confidence_band({"x": 0.9, "sex": "m"})
    with pytest.warns(CoverageWarning, match="'x' where 'sex' is 'f'"):
        fitted.confidence_band({"x": 0.9, "sex": "f"})


def test_times_at_which_a_group_has_no_data_warn():
    data = study()
    data.Y[data.X["sex"] == "m", 9:] = np.nan
    fitted = boot(SplineBasis(), SplineBasis(by="sex", name="sex"), data=data)
    fitted.confidence_band({"sex": "f"})
    with pytest.warns(CoverageWarning, match="have no data"):
        fitted.term_band("sex")


def test_a_trend_beside_a_periodic_curve_is_extrapolated():
    boot(SplineBasis(periodic=16 / 15)).confidence_band({"t": 5.0})
    with pytest.warns(CoverageWarning, match="range of 't'"):
        boot(SplineBasis(periodic=16 / 15), LinearTerms("t")).confidence_band({"t": 5.0})


def test_a_contrast_that_the_model_cannot_see_warns():
    with pytest.warns(CoverageWarning, match="has no width"):
        boot(SplineBasis(), LinearTerms("z")).contrast_band({"x": 1, "z": 0}, {"x": 0, "z": 0})


def test_a_spline_of_a_crowded_covariate_warns_but_not_of_its_logarithm():
    data = study()
    data.X["dose"] = np.exp(14 * data.X["x"] ** 3)
    with pytest.warns(CoverageWarning, match="'dose' runs from.*logarithm"):
        boot(SplineBasis(), SplineBasis("dose", n_basis=4), data=data)
    data.X["dose"] = np.log(data.X["dose"])
    boot(SplineBasis(), SplineBasis("dose", n_basis=4), data=data)


@pytest.mark.parametrize(
    ("rows", "options"), [({}, {"of": "peak"}), ({}, {"window": (0.8, 1)}), ({"t": [0.9]}, {})]
)
def test_any_question_about_the_empty_end_of_a_grid_warns(rows, options):
    data = study(ragged=False)
    data.Y[:, 10:] = np.nan
    boot = fit(WildBootstrap(pipeline(SplineBasis(), SplineBasis(by="z")), n_resamples=19), data)
    boot.confidence_band({"z": 0}, window=(0, 0.6))
    with pytest.warns(CoverageWarning) as caught:
        boot.confidence_band({"z": 0} | rows, **options)
    assert "outside the fitted range of 't'" in " ".join(str(own.message) for own in caught)
