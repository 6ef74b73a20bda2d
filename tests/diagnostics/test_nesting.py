import pytest

from skfunc import (
    CoverageWarning,
    LinearTerms,
    NoCovariateEffectTest,
    SplineBasis,
    TensorSplineBasis,
)
from tests.helpers import fit, pipeline, study

DATA = study()
F, SLOPE = SplineBasis(n_basis=5), SplineBasis(by="x", n_basis=5)


def run(null, alternative, covariate=None, refit=False):
    models = (pipeline(*terms, smoothing=1.0, refit=refit) for terms in (null, alternative))
    return fit(NoCovariateEffectTest(*models, covariate=covariate, n_resamples=19), DATA)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    ("null", "alternative", "covariate", "message"),
    [
        ([F], [F, SLOPE, LinearTerms("z")], "x", "terms 'z' of alternative.*not involve 'x'"),
        ([F], [TensorSplineBasis(["t", "x"], n_basis=(7, 4))], "x", r"terms 'te\(t, x\)' of alt"),
        ([F], [SplineBasis(n_basis=6), SLOPE], None, r"not nested.*'s\(t\)'"),
        ([F, LinearTerms("z")], [F, SLOPE], None, "not nested.*'z'"),
    ],
)
def test_a_pair_that_can_reject_a_true_null_warns(null, alternative, covariate, message, refit):
    with pytest.warns(CoverageWarning, match=message):
        run(null, alternative, covariate, refit)


@pytest.mark.parametrize(
    ("null", "alternative"),
    [([F], [SplineBasis(n_basis=7)]), ([F, SLOPE], [TensorSplineBasis(["t", "x"], n_basis=5)])],
    ids=["halved knots", "a slope in a surface"],
)
def test_pairs_that_are_nested_under_other_names_pass_and_are_refused_when_swapped(
    null, alternative
):
    assert 0 < run(null, alternative).pvalue_ <= 1
    with pytest.raises(ValueError, match="smaller model first"):
        run(alternative, null)


def test_swapped_models_are_refused_although_their_bases_differ():
    with pytest.raises(ValueError, match=r"null uses 'x'.*smaller model first"):
        run([F, SLOPE], [SplineBasis(n_basis=8)])


def test_a_slope_on_a_finer_basis_than_the_mean_warns():
    with pytest.warns(CoverageWarning, match="finer basis in time.*n_basis=5"):
        run([F], [F, SplineBasis(by="x", n_basis=8)], "x")
