import re

import numpy as np
import pytest

from skfunc import (
    CoverageWarning,
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    TensorSplineBasis,
    WildBootstrap,
)
from skfunc._engines.refits.rows import load
from skfunc._input.study import Study
from skfunc.datasets import make_paper_simulation
from tests.helpers import NEW, fit, pipeline, study, surface, time_only

pytestmark = pytest.mark.filterwarnings("ignore:The basis is too coarse", "ignore:In effect only")
OPTIONS = {"n_resamples": 99, "random_state": 0}


@pytest.mark.parametrize("refit", [False, True])
def test_the_residual_bootstrap_refuses_a_covariate_that_varies(refit):
    model = pipeline(SplineBasis(), LinearTerms(["x", "visit"]), refit=refit)
    with pytest.raises(ValueError, match=r"column 'visit' varies within subject.*WildBootstrap"):
        fit(ResidualBootstrap(model), study())


@pytest.mark.parametrize(
    "spread", [lambda x: 0.3 + 1.7 * x, lambda x: 1 + 6 * (x - 0.5) ** 2], ids=["trend", "bowl"]
)
def test_unequal_variance_warns(spread):
    data = make_paper_simulation(50, random_state=0)
    data.Y = data.mean + (data.Y - data.mean) * spread(data.X[["x"]].to_numpy())
    with pytest.warns(CoverageWarning, match=r"follows column 'x'.*WildBootstrap"):
        fit(ResidualBootstrap(surface(), **OPTIONS), data)


def test_variance_that_differs_between_levels_warns():
    data = study(n_subjects=40)
    data.Y[data.X["sex"] == "m"] *= 2
    with pytest.warns(CoverageWarning, match="follows column 'sex'"):
        fit(ResidualBootstrap(pipeline(SplineBasis(), LinearTerms("sex")), **OPTIONS), data)


def test_a_surface_on_few_subjects_warns():
    with pytest.warns(CoverageWarning, match=r"has 40 subjects.*WildBootstrap"):
        fit(SubjectBootstrap(surface(), **OPTIONS), study(n_subjects=40))


def test_a_band_at_the_smoothing_of_subject_cv_warns():
    boot = fit(WildBootstrap(surface(smoothing="subject-cv"), **OPTIONS), study())
    with pytest.warns(CoverageWarning, match="undersmoothed-cv"):
        boot.confidence_band(NEW, method="studentized")
    assert boot.confidence_band(NEW).method == "moderated"


@pytest.mark.parametrize("refit", [False, True])
def test_resamples_that_lose_a_level_are_counted_and_left_out(refit):
    data = study(n_subjects=80)
    data.X["site"] = np.where(data.groups < 2, "a rare one", data.X["sex"])
    model = pipeline(LinearTerms(["t", "site"]), refit=refit)
    with pytest.warns(CoverageWarning, match="of 99 replicates could not be fitted"):
        n_failed = (boot := fit(SubjectBootstrap(model, **OPTIONS), data)).n_failed_
    ranks = np.flatnonzero(load(Study.read(data.X, data.Y, data.groups, None))[1] < 2)
    lost = ~np.isin(boot._engine.draws(range(99)), ranks).any(axis=1)
    assert n_failed == lost.sum() > 0
    assert boot.summary(method="normal")["se"].max() < 0.5
    assert refit or np.isfinite(boot.summary().to_numpy()).all()


def test_resamples_that_empty_part_of_the_basis_are_counted():
    data = study(n_subjects=100)
    data.X.loc[data.groups == 0, "x"] = 2.0
    model = pipeline(TensorSplineBasis(["t", "x"], n_basis=5))
    with pytest.warns(CoverageWarning, match=r"\d+ of 99 replicates leave part of the basis"):
        boot = fit(SubjectBootstrap(model, **OPTIONS), data)
    assert np.isfinite(boot.confidence_band(NEW).upper).all()


@pytest.mark.parametrize("refit", [False, True])
def test_a_level_with_one_subject_warns(refit):
    data = study()
    data.X["site"] = np.where(data.groups == 7, "solo", data.X["sex"])
    model = pipeline(SplineBasis(), LinearTerms("site"), refit=refit)
    with pytest.warns(CoverageWarning, match=r"without subject\(s\) 7,"):
        fit(WildBootstrap(model, n_resamples=19), data)


@pytest.mark.parametrize(
    ("method", "message"),
    [("residual", "follows column 'x'.*method='wild'"), ("subject", "method='subject' has 30")],
)
def test_the_test_gets_the_warnings_of_its_scheme(method, message):
    data = make_paper_simulation(30, n_points=21, random_state=0)
    data.Y = data.mean + (data.Y - data.mean) * (0.3 + 3 * data.X[["x"]].to_numpy())
    test = NoCovariateEffectTest(time_only(), surface(), method=method, n_resamples=19)
    with pytest.warns(CoverageWarning) as caught:
        fit(test, data)
    assert any(re.search(message, str(warning.message)) for warning in caught)
