import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skfunc import (
    LinearTerms,
    ResidualBootstrap,
    SplineBasis,
    SubjectBootstrap,
    TensorSplineBasis,
    WildBootstrap,
)
from skfunc._fit.solver import Solver
from tests.helpers import NEW, SMALL_AND_COARSE, as_long, fit, pipeline, study, surface

pytestmark = SMALL_AND_COARSE

DATA = study()


@pytest.fixture(scope="module")
def boot():
    terms = SplineBasis(name="f"), SplineBasis(by="z", name="z"), SplineBasis(by="sex", name="sex")
    return fit(
        WildBootstrap(pipeline(*terms, LinearTerms("x")), n_resamples=199, random_state=0), DATA
    )


def test_normal_bands_follow_from_the_covariance(boot):
    M = np.asarray(boot.estimator_[:-1].transform(NEW))
    band = boot.confidence_band(NEW, kind="pointwise", method="normal", level=0.9)
    assert_allclose(band.se.ravel(), np.sqrt(np.diag(M @ boot.covariance_ @ M.T)))
    assert_allclose(band.upper, boot.predict(NEW) + stats.norm.ppf(0.95) * band.se)


def test_the_joint_normal_quantile_matches_the_bivariate_normal():
    boot = fit(
        WildBootstrap(pipeline(SplineBasis(), LinearTerms(["x", "z"])), random_state=0), DATA
    )
    table, covariance = boot.summary(kind="joint", method="normal"), boot.covariance_[-2:, -2:]
    normal = stats.multivariate_normal(cov=covariance / np.outer(table["se"], table["se"]))
    exact = optimize.brentq(lambda q: normal.cdf([q, q], lower_limit=[-q, -q]) - 0.95, 1, 4)
    # Three standard errors of a quantile from 5,000 draws.
    assert_allclose((table["upper"] - table["lower"]) / (2 * table["se"]), exact, atol=0.075)


@pytest.mark.parametrize("method", ["auto", "studentized", "percentile"])
@pytest.mark.parametrize(
    ("name", "one", "other"),
    [("z", {"z": 1.0}, {"z": 0.0}), ("sex", {"sex": "m"}, {}), ("sex[m]", {"sex": "m"}, {})],
)
def test_a_term_equals_the_contrast_that_isolates_it(boot, method, name, one, other):
    term = boot.term_band(name, method=method)
    contrast = boot.contrast_band(NEW[:1].assign(**one), NEW[:1].assign(**other), method=method)
    assert term.estimate.shape == (16,)
    assert_allclose(term.lower, contrast.lower[0], atol=1e-9)


def test_the_default_band_is_that_of_a_fit_with_the_chosen_lambdas(boot):
    held = clone(boot).set_params(
        estimator__penalizedfunctionalregressor__smoothing=boot.estimator_[-1].lambdas_
    )
    assert_allclose(fit(held, DATA).confidence_band(NEW).upper, boot.confidence_band(NEW).upper)


def test_the_first_spline_holds_the_intercept(boot):
    at_zero = boot.confidence_band({"x": 0, "z": 0, "sex": "f"})
    assert_allclose(boot.term_band("f").upper, at_zero.upper[0], atol=1e-9)


def test_a_contrast_of_equal_rows_is_zero_and_no_finding(boot):
    band = boot.contrast_band(NEW, NEW[:1])
    assert not band.estimate[0].any() and not band.se[0].any()
    assert np.all((band.lower[0] <= 0) & (band.upper[0] >= 0))
    assert_allclose(band.upper[0], 0, atol=1e-8)
    assert_allclose(band.se[1:], boot.contrast_band(NEW[1:], NEW[:1]).se)


def test_a_surface_term_and_long_data_have_their_shapes():
    boot = fit(WildBootstrap(surface(long=True), n_resamples=19, random_state=0), as_long(DATA))
    term = boot.term_band("h")
    band = boot.confidence_band(term.to_frame().assign(z=0.0))
    assert (term.estimate.shape, band.estimate.shape) == ((25, 101), (2525,))
    assert_allclose(term.upper.ravel(), band.upper)


def test_long_rows_give_the_same_contrast_in_any_order():
    boot = fit(WildBootstrap(surface(long=True), n_resamples=19, random_state=0), as_long(DATA))
    rows = NEW.loc[NEW.index.repeat(4)].assign(t=[0.1, 0.3, 0.6, 0.9] * 3)
    order = np.random.default_rng(0).permutation(12)
    on_grid, shuffled = (boot.contrast_band(X, X.assign(x=0.3)) for X in (rows, rows.iloc[order]))
    assert_allclose(shuffled.upper, on_grid.upper[order])


def test_one_curve_per_subject_gives_the_textbook_standard_error():
    data = study(ragged=False)
    Y = data.Y[::3]
    boot = WildBootstrap(pipeline(LinearTerms("t")), n_resamples=19)
    band = boot.fit(data.X[[]][::3], Y, groups=np.arange(30)).summary(method="studentized")
    slopes = np.polyfit(data.grid, Y.T, 1)[0]
    assert band.loc["t", "se"] == pytest.approx(stats.sem(slopes) * np.sqrt(30 / 29))
    # Leverage is scaled by 0.999, which moves the correction of 1 / 30 in its fifth digit.
    assert boot.summary().loc["t", "se"] == pytest.approx(stats.sem(slopes), rel=1e-4)


@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap, SubjectBootstrap])
def test_workers_and_pickling_change_nothing_and_the_estimator_is_untouched(bootstrap):
    model = pipeline(TensorSplineBasis(["t", "x"], n_basis=5), SplineBasis(by="z"))
    data = study(n_subjects=100)
    one, two = (
        fit(bootstrap(model, n_resamples=250, random_state=1, n_jobs=n), data) for n in (1, 2)
    )
    two = pickle.loads(pickle.dumps(two))
    assert_array_equal(one.covariance_, two.covariance_)
    assert_array_equal(one.confidence_band(NEW).upper, two.confidence_band(NEW).upper)
    with pytest.raises(ValueError, match="not fitted"):
        check_is_fitted(model)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda boot: boot.confidence_band(NEW, level=95), "pass 0.95"),
        (lambda boot: boot.confidence_band(NEW, level=0.999), "at least 999 replicates"),
        (lambda boot: boot.confidence_band(NEW, kind="both"), "kind='both'"),
        (lambda boot: boot.confidence_band(NEW, method="bca"), "method='bca'"),
        (lambda boot: boot.confidence_band(NEW[["x"]]), "no column 'z'"),
        (lambda boot: boot.contrast_band(NEW, NEW[:2]), "X_reference has 2 rows"),
        (lambda boot: boot.term_band("x"), r"Choose from \['f', 'z', 'sex', 'sex\[m\]'\]"),
        (lambda boot: fit(WildBootstrap(surface(), n_resamples=5), DATA), "at least 19"),
    ],
)
def test_wrong_requests_are_refused(boot, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(boot)


@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap, SubjectBootstrap])
def test_smoothing_is_selected_again_only_when_asked_for(bootstrap, monkeypatch):
    calls, refitter = [], Solver.refitter
    monkeypatch.setattr(Solver, "refitter", lambda *args: calls.append(1) or refitter(*args))
    boot = fit(bootstrap(surface(), n_resamples=19, random_state=0), study(n_subjects=60))
    boot.confidence_band(NEW)
    assert not calls
    assert boot.covariance_.shape == boot.covariance_.shape == (25, 25)
    assert calls == [1]


@pytest.mark.parametrize("bootstrap", [WildBootstrap, ResidualBootstrap, SubjectBootstrap])
def test_default_limits_follow_the_data_and_contain_an_oversmoothed_estimate(bootstrap):
    rng, truth, covered = np.random.default_rng(0), np.sin(np.linspace(0, 2 * np.pi, 30)), []
    boot = bootstrap(pipeline(SplineBasis(), smoothing=1e9), n_resamples=99, random_state=0)
    for _ in range(10):
        band = boot.fit(None, rng.normal(truth, 0.3, (40, 30)), range(40)).confidence_band(None)
        assert_array_equal(band.estimate, boot.predict(None))
        assert np.abs(band.estimate - truth).max() > 0.5
        assert band.contains(band.estimate)
        covered.append(band.contains(truth))
    # At 95%, four misses in ten have a chance of 0.001.
    assert sum(covered) > 6


def test_only_the_wild_bootstrap_is_moderated():
    boot = fit(ResidualBootstrap(surface(), n_resamples=19, random_state=0), DATA)
    assert boot.confidence_band(NEW).method == "undersmoothed"
    with pytest.raises(ValueError, match="needs WildBootstrap"):
        boot.confidence_band(NEW, method="moderated")
