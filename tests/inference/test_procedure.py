"""Bands and tests of binary and count curves: their errors, scales, ranges, and separation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.utils import Bunch
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from skfunc import (
    CoverageWarning,
    LinearTerms,
    NoCovariateEffectTest,
    ResidualBootstrap,
    SubjectBootstrap,
    WildBootstrap,
)
from skfunc import _tuning as tuning
from tests.helpers import NEW, SMALL_AND_COARSE, as_long, fit
from tests.repeated_measures import (
    LINKS,
    MEANS,
    booted,
    changed,
    drawn,
    model_of,
    quick_bands,  # noqa: F401
    varying,
)

pytestmark = SMALL_AND_COARSE

FAMILIES = pytest.mark.parametrize("family", ["binomial", "poisson"])
GRID = np.linspace(0, 1, 16)


@cache
def slope_boot(family, kind=WildBootstrap):
    return booted(varying("x", family=family), drawn(family), kind)


@FAMILIES
@pytest.mark.parametrize(
    ("kind", "sandwich"), [(SubjectBootstrap, "robust"), (WildBootstrap, "bias_reduced")]
)
def test_standard_errors_match_gee(family, kind, sandwich):
    data = drawn(family, n_subjects=60)
    long, columns = as_long(data), ["t", "x", "visit"]
    theirs = getattr(families, family.title())()
    gee = GEE(
        long.Y, long.X[columns].assign(one=1.0)[["one", *columns]], long.groups, family=theirs
    )
    gee = gee.fit(cov_type=sandwich)
    boot = booted(model_of(LinearTerms(columns), family=family), data, kind)
    table = boot.summary(method="studentized")
    assert_allclose(table["estimate"], gee.params, atol=1e-6)
    # The pseudo-events, 2 among 2,000 points, move them by less than this.
    assert_allclose(table["se"], gee.bse, rtol=0.01)


def test_overdispersion_widens_the_band_in_full():
    data, model = drawn("poisson"), model_of(LinearTerms(["t", "x"]), family="poisson")
    once, in_tens = (booted(model, changed(data, Y=k * data.Y)).summary() for k in (1, 10))
    assert_allclose(in_tens["se"], once["se"], rtol=1e-3)


def test_swapping_events_and_non_events_mirrors_the_band():
    data = drawn("binomial", n_subjects=20, ragged=False)
    rare = np.random.default_rng(0).binomial(1, 0.015, data.Y.shape)
    model = varying("x", family="binomial", smoothing=10.0)
    few, many = (
        booted(model, changed(data, Y=Y)).confidence_band(NEW, scale="link")
        for Y in (rare, 1 - rare)
    )
    assert_allclose(few.estimate, -many.estimate, atol=1e-6)
    assert_allclose(few.se, many.se, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "kind", "method"),
    [("binomial", WildBootstrap, "auto"), ("poisson", SubjectBootstrap, "studentized")],
)
def test_the_band_of_the_mean_is_that_of_the_link_transformed(family, kind, method):
    boot = slope_boot(family, kind)
    mean, link = (boot.confidence_band(NEW, scale=s, method=method) for s in ("response", "link"))
    assert_allclose(mean.estimate, boot.estimator_.predict(NEW))
    for name in ("estimate", "lower", "upper"):
        assert_allclose(getattr(mean, name), MEANS[family](getattr(link, name)), rtol=1e-6)


@pytest.mark.parametrize(("family", "method"), [("binomial", "normal"), ("poisson", "percentile")])
def test_the_papers_bands_stay_in_range_and_are_like_the_default(family, method):
    boot = slope_boot(family)
    band, default = (boot.confidence_band(NEW, method=m) for m in (method, "auto"))
    assert band.lower.min() > 0
    assert family == "poisson" or band.upper.max() < 1
    assert 0.5 < np.median(band.se / default.se) < 1.5


@FAMILIES
def test_contrasts_are_differences_on_either_scale(family):
    boot, one, zero = slope_boot(family), {"x": [1.0]}, {"x": [0.0]}
    first, second = (boot.predict(rows) for rows in (one, zero))
    assert_allclose(boot.contrast_band(one, zero).estimate, first - second)
    link, term = boot.contrast_band(one, zero, scale="link"), boot.term_band("x")
    assert_allclose(link.estimate, LINKS[family](first) - LINKS[family](second), atol=1e-9)
    assert_allclose(link.upper[0], term.upper, atol=1e-8)


def test_the_error_of_a_difference_in_risk_is_that_of_gee_by_the_delta_method():
    data = drawn("binomial", n_subjects=60)
    long = as_long(data)
    design = np.column_stack([np.ones(len(long.Y)), long.X["x"]])
    gee = GEE(long.Y, design, long.groups, family=families.Binomial()).fit()
    rows = np.array([[1, 0.9], [1, 0.1]])
    risk = MEANS["binomial"](rows @ gee.params)
    gradient = [1, -1] * risk * (1 - risk) @ rows
    boot = booted(model_of(LinearTerms("x"), family="binomial"), data, SubjectBootstrap)
    band = boot.contrast_band({"x": [0.9]}, {"x": [0.1]}, of="mean")
    assert_allclose(
        boot.contrast_band({"x": [0.9]}, {"x": [0.1]}).estimate, -np.diff(risk)[0], 1e-5
    )
    # CR2 lies halfway between the plain sandwich and Mancl and DeRouen's.
    reduced = gee.model.fit(cov_type="bias_reduced").cov_robust_bc
    variances = [gradient @ each @ gradient for each in (gee.cov_robust, reduced)]
    assert_allclose(band.se, np.prod(variances) ** 0.25, rtol=0.01)


@pytest.mark.parametrize(("family", "scale"), [("binomial", "response"), ("poisson", "link")])
def test_every_summary_is_that_of_the_curves_on_its_scale(family, scale):
    boot, transform = slope_boot(family), LINKS[family] if scale == "link" else np.asarray

    def curves_at(times):
        points = NEW[["x"]].merge(pd.DataFrame({"t": times}), how="cross")
        return transform(boot.predict(points).reshape(len(NEW), -1))

    curves = curves_at(GRID)
    area = (curves[:, 1:] + curves[:, :-1]).sum(axis=1) / 2 / 15
    expected = {
        "derivative": (curves_at(GRID + 1e-6) - curves_at(GRID - 1e-6)) / 2e-6,
        "mean": area,
        "area": area,
        "peak": curves.max(axis=1),
        "trough": curves.min(axis=1),
        "peak_time": GRID[curves.argmax(axis=1)],
        "trough_time": GRID[curves.argmin(axis=1)],
    }
    for of, values in expected.items():
        named = boot.confidence_band(NEW, of=of, scale=scale, method="studentized")
        assert_allclose(named.estimate, values, atol=0.01 if of == "derivative" else 1e-9)
        band = boot.confidence_band(NEW, of=of, scale=scale)
        assert band.contains(values)
        assert band.contains(band.estimate)
        assert (band.lower < band.upper).all()
        if scale == "response" and of in ("mean", "area", "peak", "trough"):
            assert band.lower.min() > 0
            assert family == "poisson" or band.upper.max() < 1


def separated(case, family):
    """Two arms of 12 subjects, with 3 curves each, and where in them the response is constant."""
    groups = np.repeat(np.arange(24), 3)
    X, rng = pd.DataFrame({"arm": (groups % 2) * 1.0}), np.random.default_rng(0)
    Y = rng.binomial(1, 0.4, (72, 16)) if family == "binomial" else rng.poisson(2.0, (72, 16))
    where = np.zeros((2, 16), dtype=bool)
    if case in ("night", "everybody"):
        where[:, :7] = True
    else:
        where[0] = True
    Y[where[groups % 2]] = case == "everybody"
    if case == "both arms":
        Y[groups % 2 == 1] = 1
    return Bunch(X=X, Y=Y, groups=groups), where


@cache
def separated_boot(case, family):
    return booted(varying("arm", family=family), separated(case, family)[0])


CASES = [(case, "binomial") for case in ("night", "everybody", "one arm", "both arms")]
CASES += [("one arm", "poisson"), ("night", "poisson")]
ARMS, ONE, ZERO = {"arm": [0.0, 1.0]}, {"arm": [1.0]}, {"arm": [0.0]}
#: Points without events have next to no weight, so they also count as having no data.
QUIETLY = pytest.mark.filterwarnings("ignore:At some times")


@pytest.mark.parametrize(("case", "family"), CASES)
def test_separation_gives_finite_limits_and_a_warning(case, family):
    boot = separated_boot(case, family)
    with pytest.warns(CoverageWarning, match="separation"):
        contrast = boot.contrast_band(ONE, ZERO, scale="link")
    assert np.isfinite([contrast.lower, contrast.upper]).all()
    if "arm" in case:
        assert contrast.lower[0, 3:-3].min() > 0
    else:
        assert contrast.lower[0, :7].max() < 0 < contrast.upper[0, :7].min()
    with pytest.warns(CoverageWarning, match="separation"):
        table = boot.term_tests()
    assert np.isfinite(table.to_numpy()).all()
    assert "arm" not in case or table.loc["arm", "pvalue"] == 1 / 40


@pytest.mark.parametrize(("case", "family"), CASES)
def test_separation_does_not_give_tight_limits(case, family):
    boot, where = separated_boot(case, family), separated(case, family)[1]
    with pytest.warns(CoverageWarning, match="separation"):
        mean = boot.confidence_band(ARMS)
    assert 0 <= mean.lower.min() < mean.upper.max() <= (1 if family == "binomial" else 10)
    # Even if the arm's constant points were independent, the rule of three would allow this.
    assert (mean.upper - mean.lower)[where].min() > 3 / (36 * where[0].sum())


@QUIETLY
def test_a_difference_in_risk_between_constant_arms_is_in_range_and_not_tight():
    band = separated_boot("both arms", "binomial").contrast_band(ONE, ZERO)
    assert_allclose(band.estimate, 1)
    assert band.upper.max() <= 1
    assert 0 < band.lower.min() <= band.lower.max() < 1 - 3 / (36 * 16)


def effect_test(data, family, **options):
    models = varying(family=family), varying("arm", family=family)
    return fit(NoCovariateEffectTest(*models, n_resamples=39, random_state=0, **options), data)


@QUIETLY
@pytest.mark.parametrize(("case", "family"), [CASES[0], *CASES[3:5]])
def test_separation_leaves_the_test_of_no_effect_right(case, family):
    pvalue = effect_test(separated(case, family)[0], family).pvalue_
    assert (pvalue == 1 / 40) == ("arm" in case)


@QUIETLY
def test_a_few_events_against_none_are_not_significant():
    data = separated("one arm", "binomial")[0]
    data.Y[:] = 0
    data.Y[[3, 9, 15, 21], [2, 6, 10, 14]] = 1
    boot = booted(model_of(LinearTerms("arm"), family="binomial"), data, n_resamples=199)
    # By chance, four events fall in one of two arms in an eighth of all studies.
    assert boot.term_tests().loc["arm", "pvalue"] > 0.05


def test_the_test_of_no_effect_warns_of_separation():
    with pytest.warns(CoverageWarning, match="separation"):
        effect_test(separated("night", "binomial")[0], "binomial")


def test_a_refitted_estimator_warns_of_separation():
    data = separated("one arm", "binomial")[0]
    model = model_of(LinearTerms("arm"), family="binomial", refit=True)
    with pytest.warns(CoverageWarning, match="separation"):
        booted(model, changed(data, groups=data.groups % 6)).confidence_band(ZERO)


def test_a_window_without_the_night_does_not_warn():
    assert separated_boot("night", "binomial").confidence_band(ARMS, window=(0.65, 1)).contains(0.4)


@pytest.mark.parametrize(
    ("family", "method", "statistic"),
    [
        ("binomial", "wild", "auto"),
        ("poisson", "wild", "integrated"),
        ("binomial", "subject", "auto"),
    ],
)
def test_a_real_effect_is_found_and_an_absent_one_is_not(family, method, statistic):
    data = drawn(family, n_subjects=24, ragged=False)
    # Each subject has a twin in the other arm, so the arms do not differ at all.
    X, groups = pd.DataFrame({"arm": np.repeat([0.0, 1.0], 72)}), np.arange(48).repeat(3)
    options = {"method": method, "statistic": statistic, "covariate": "arm"}
    same, mirrored = (
        effect_test(Bunch(X=X, Y=np.vstack([data.Y, Y]), groups=groups), family, **options)
        for Y in (data.Y, data.Y[:, ::-1])
    )
    assert same.pvalue_ > 0.5
    assert mirrored.pvalue_ == 1 / 40


def test_a_refitted_family_has_the_default_band_and_refuses_redrawn_residuals():
    data = drawn("binomial", n_subjects=8)
    long, rows = as_long(data), np.vander(NEW["x"], 2)
    design, risks = np.vander(long.X["x"], 2), []
    for kept in (long.groups != i for i in range(8)):
        risks.append(GLM(long.Y[kept], design[kept], families.Binomial()).fit().predict(rows))
    refitted = booted(model_of(LinearTerms("x"), family="binomial", refit=True), data)
    band = refitted.confidence_band(NEW)
    assert_allclose(band.se[:, 0], np.sqrt(7 * np.var(risks, axis=0)), rtol=1e-5)
    assert 0 < band.lower.min() < band.upper.max() < 1
    with pytest.raises(ValueError, match=r"cannot be redrawn.*method='auto' or SubjectBootstrap"):
        refitted.confidence_band(NEW, method="normal")


def test_what_has_no_meaning_for_a_family_is_refused():
    data = drawn("poisson", n_subjects=6)
    null, model = varying(family="poisson"), varying("x", family="poisson")
    refitted = varying("x", family="poisson", smoothing=1.0, refit=True)
    for estimator, message in [
        (ResidualBootstrap(model), "no meaning for family='poisson'.*Use WildBootstrap"),
        (NoCovariateEffectTest(null, model, method="residual"), "no meaning.*Use method='wild'"),
        (NoCovariateEffectTest(varying(), model), "family='poisson'.*Give both the same"),
        (NoCovariateEffectTest(null, refitted, statistic="integrated"), "leave the range"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(estimator, data)
    with pytest.raises(ValueError, match=r"scale='log'.*'link'"):
        slope_boot("poisson").confidence_band(NEW, scale="log")


@QUIETLY
def test_a_studentized_band_of_counts_is_widened_by_the_links_own_uncertainty(monkeypatch):
    rng = np.random.default_rng(0)
    Y = rng.poisson(20 * rng.lognormal(size=(20, 1)), (20, 16))
    boot = booted(varying(family="poisson"), Bunch(X=None, Y=Y, groups=np.arange(20)))
    widened = boot.confidence_band(None, scale="link", method="studentized")
    monkeypatch.setattr(tuning, "BENDING", 0)
    plain = boot.confidence_band(None, scale="link", method="studentized")
    # By the delta method, the logarithm of a mean has this standard error.
    se = Y.mean(axis=1).std(ddof=1) / np.sqrt(20) / Y.mean()
    ratio = (widened.upper - widened.lower) / (plain.upper - plain.lower)
    assert_allclose(ratio - 1, se / 4, rtol=0.05)
