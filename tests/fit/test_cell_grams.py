"""A covariate that varies along the curves gives the same answers without a matrix a point."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skfunc as sf
from skfunc._fit.cell_grams import ImplicitGrams

RNG = np.random.default_rng(0)
Z = RNG.normal(size=(36, 14))
Y = (
    Z * np.linspace(0, 1, 14)
    + RNG.normal(size=(12, 1)).repeat(3, axis=0)
    + RNG.normal(size=Z.shape)
)
Y[0, :3] = np.nan


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@pytest.mark.parametrize(
    ("kind", "method", "options"),
    [
        (sf.WildBootstrap, "auto", {}),
        (sf.WildBootstrap, "studentized", {"correlation": "exchangeable"}),
        (sf.WildBootstrap, "auto", {"correlation": "within"}),
        (sf.WildBootstrap, "auto", {"family": "poisson"}),
        (sf.SubjectBootstrap, "normal", {"smoothing": "subject-cv"}),
        (sf.SubjectBootstrap, "studentized", {}),
    ],
)
def test_implicit_matrices_give_the_answers_of_written_ones(monkeypatch, kind, method, options):
    def booted():
        boot = kind(sf.make_curve_model("z", n_basis=5, **options), n_resamples=19, random_state=0)
        return boot.fit({"z": Z}, np.abs(Y).round(), np.arange(36) // 3)

    written = booted()
    monkeypatch.setattr("skfunc._fit.cell_grams._MOST_WRITTEN", 0)
    implicit = pickle.loads(pickle.dumps(booted()))
    assert isinstance(implicit._engine.sums.data.time_gram, ImplicitGrams)
    bands = (each.term_band("z", method=method).upper for each in (implicit, written))
    assert_allclose(*bands, rtol=1e-4)
    assert_allclose(implicit.anova()["F"], written.anova()["F"], rtol=1e-4)
