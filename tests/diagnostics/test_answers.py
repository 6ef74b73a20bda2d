import re

import numpy as np
import pytest

from skfunc import (
    CoverageWarning,
    NoCovariateEffectTest,
    SplineBasis,
    WildBootstrap,
    make_curve_model,
)
from tests.helpers import bsplines, pipeline

OPTIONS = {"n_resamples": 39, "random_state": 0}
T = np.linspace(0, 1, 61)
SPIKE = 5 * np.exp(-(((T - 0.4) / 0.03) ** 2))


def curves(n_basis=10, **options):
    terms = (SplineBasis(by=by, name=by, n_basis=n_basis) for by in (None, "x"))
    return pipeline(*terms, **options)


def groups_of(first, second, mean=0.0, effect=0.0):
    x = np.repeat([1.0, 0.0], [first, second])
    Y = np.random.default_rng(0).normal(mean + x[:, None] * effect, 0.5, (len(x), len(T)))
    return {"x": x}, Y, np.arange(len(x))


def test_a_group_of_two_warns_with_the_effective_number_of_a_two_sample_mean():
    study = groups_of(2, 40)
    number = (1 / 2 + 1 / 40) ** 2 / (1 / 2**3 + 1 / 40**3)
    boot = WildBootstrap(curves(smoothing=0), **OPTIONS).fit(*study)
    with pytest.warns(CoverageWarning, match=f"only {number:.1f} of the 42 subjects"):
        boot.term_band("x")
    with pytest.warns(CoverageWarning, match=f"only {number:.1f} of the 42 subjects"):
        NoCovariateEffectTest(pipeline(SplineBasis()), curves(), **OPTIONS).fit(*study)
    # The large group's own curve does not rest on the two.
    assert boot.confidence_band({"x": 0}).contains(0)


@pytest.mark.parametrize(
    ("method", "enough", "too_few"), [("studentized", 6, 3), ("normal", 20, 6)]
)
def test_each_method_has_its_own_need_of_subjects(method, enough, too_few):
    boots = [
        WildBootstrap(curves(smoothing=0), **OPTIONS).fit(*groups_of(n, 20))
        for n in (enough, too_few)
    ]
    boots[0].term_band("x", method=method)
    with pytest.warns(CoverageWarning, match="Use WildBootstrap with its defaults"):
        boots[1].term_band("x", method=method)


def test_a_coarse_basis_warns_a_named_method_and_the_size_that_it_names_is_enough():
    def band(size):
        boot = WildBootstrap(curves(size, smoothing=0), **OPTIONS)
        return boot.fit(*groups_of(15, 15, effect=SPIKE)).term_band("x", method="studentized")

    with pytest.warns(CoverageWarning, match="too coarse") as caught:
        assert not band(10).contains(SPIKE)
    size = int(re.search(r"n_basis=(\d+)", str(caught[-1].message))[1])
    assert not band(size).warnings
    hat = bsplines(T, size) @ np.linalg.pinv(bsplines(T, size))
    true_se = 0.5 * np.sqrt(2 / 15 * np.diag(hat))
    assert np.abs(SPIKE - hat @ SPIKE).max() < true_se.mean()


def test_a_coarse_basis_warns_the_default_where_the_data_bear_no_finer_one():
    rng, groups = np.random.default_rng(0), np.arange(30).repeat(5)
    t = rng.uniform(size=150)
    model = pipeline(SplineBasis(n_basis=5), long=True)
    boot = WildBootstrap(model, **OPTIONS).fit({"t": t}, rng.normal(np.sin(25 * t), 0.1), groups)
    with pytest.warns(CoverageWarning, match="too coarse"):
        boot.confidence_band(None)


def test_a_coarse_basis_warns_only_of_the_answers_that_it_biases():
    boot = WildBootstrap(curves(), **OPTIONS).fit(*groups_of(15, 15, mean=SPIKE))
    assert boot.term_band("x", method="studentized").contains(0)
    with pytest.warns(CoverageWarning, match="too coarse"):
        boot.confidence_band({"x": 1}, method="studentized")


def test_a_coarse_margin_of_a_covariate_warns():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=400)
    Y = rng.normal(np.sin(20 * x)[:, None], 0.5, (400, 5))
    model = pipeline(SplineBasis(n_basis=4), SplineBasis("x", n_basis=5))
    with pytest.warns(CoverageWarning, match=r"n_basis=\d+( or more)? for 'x'"):
        WildBootstrap(model, **OPTIONS).fit({"x": x}, Y, np.arange(400)).term_band("s(x)")


@pytest.mark.parametrize("method", ["studentized", "normal", "percentile"])
def test_named_methods_warn_of_a_large_smoothing_bias_only(method):
    def band(effect):
        boot = WildBootstrap(curves(smoothing=1e9), **OPTIONS)
        return boot.fit(*groups_of(15, 15, effect=effect)).term_band("x", method=method)

    assert band(T).contains(T)
    with pytest.warns(CoverageWarning, match="biases the estimate.*method='auto'"):
        assert not band(np.sin(6 * T)).contains(np.sin(6 * T))


@pytest.mark.parametrize("of", ["mean", "area"])
def test_a_number_on_which_a_whole_group_agrees_warns(of):
    X, Y, groups = groups_of(6, 6)
    Y[:6, T < 0.5] = 1.0
    boot = WildBootstrap(make_curve_model("x", T), **OPTIONS).fit(X, Y, groups)
    with pytest.warns(CoverageWarning, match="agree exactly on 1 of these 2 numbers"):
        boot.confidence_band({"x": [0, 1]}, of=of, window=(0.1, 0.3))
    later = boot.confidence_band({"x": [0, 1]}, of=of, window=(0.4, 0.8))
    assert np.all(later.se > 1e-3)
    # A row that is compared with itself has no width by construction.
    same = boot.contrast_band({"x": [0, 1]}, {"x": 0}, of=of, window=(0.1, 0.3))
    assert same.se[0] == 0 < same.se[1]
