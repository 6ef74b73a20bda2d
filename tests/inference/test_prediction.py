import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union

import skfunc as sf
from skfunc._inference.prediction import _conformal_quantile
from tests.helpers import NEW, as_long, fit, study, time_only

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
T = np.linspace(0, 1, 12)


def booted(X, Y, groups=None, formula="x", **options):
    boot = sf.WildBootstrap(sf.make_curve_model(formula, T, n_basis=5, **options), random_state=0)
    return boot.fit(X, Y, groups=np.arange(len(Y)) if groups is None else groups)


def skewed(x, rng):
    """Curves with a long upper tail, whose spread triples along x and grows over time."""
    own = rng.normal(size=(len(x), 2)) @ [np.cos(2 * T), np.sin(2 * T)]
    return x[:, None] + (np.exp(0.6 * own) - 1.2) * np.outer(1 + 2 * x, 1 + T)


def held(band, Y):
    return (band.lower <= Y) & (band.upper >= Y)


def test_the_quantile_is_the_conformal_order_statistic():
    values = np.random.default_rng(0).normal(size=(24, 3))
    for level, rank in [(0.9, 23), (0.8, 20), (0.5, 13)]:
        found = _conformal_quantile(values, np.ones((24, 3)), level)
        assert_allclose(found, np.sort(values, axis=0)[rank - 1])
    assert np.isinf(_conformal_quantile(values, np.ones((24, 3)), 0.97)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["joint", "pointwise"])
def test_it_holds_its_share_of_skewed_curves_all_along_a_covariate(kind):
    rng, shares, x_new = np.random.default_rng(0), [], np.linspace(0, 1, 300)
    for _ in range(25):
        x = rng.uniform(size=49)
        band = booted({"x": x}, skewed(x, rng)).prediction_band({"x": x_new}, level=0.8, kind=kind)
        inside = held(band, skewed(x_new, rng))
        shares.append((inside.all(1) if kind == "joint" else inside.mean(1)).reshape(3, -1).mean(1))
    # One study's share has a standard deviation of 0.06, and so their mean 0.012.
    assert np.mean(shares) == pytest.approx(0.8, abs=0.04)
    assert np.mean(shares, axis=0).min() > 0.72


def test_it_follows_skew_and_the_spread():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=400)
    band = booted({"x": x}, skewed(x, rng)).prediction_band({"x": [0.1, 0.9]})
    above, below = band.upper - band.estimate, band.estimate - band.lower
    assert (above > 1.5 * below).all()
    assert np.mean(above[1] / above[0]) == pytest.approx(2.8 / 1.2, rel=0.25)
    assert np.mean(below[:, -1] / below[:, 0]) == pytest.approx(2, rel=0.25)


def test_a_subject_counts_once_however_many_curves_it_has():
    rng = np.random.default_rng(0)
    groups = np.append(np.arange(40), np.zeros(200, dtype=int))
    Y = rng.normal(size=(240, 12)) * np.where(groups == 0, 10, 1)[:, None]
    band = booted(None, Y, groups, "1").prediction_band(None)
    # The widest of 12 normal values is below 2.64 in 90% of curves.
    assert np.mean(band.upper - band.lower) / 2 == pytest.approx(2.64, rel=0.35)


def test_sums_give_the_band_of_refits():
    data = study(20, 10)
    from_sums, refitted = (
        fit(sf.WildBootstrap(time_only(smoothing=0, refit=refit)), data).prediction_band(NEW)
        for refit in (False, True)
    )
    assert_allclose([from_sums.lower, from_sums.upper], [refitted.lower, refitted.upper], 1e-6)


def test_it_works_around_any_regressor():
    data = study(20, 10)
    terms = make_union(sf.SplineBasis(n_basis=6), sf.LinearTerms(["z"]))
    model = make_pipeline(sf.LongFormatFlattener(), terms, sf.CurveRegressor(Ridge(1e-8)))
    ours, theirs = (
        fit(sf.WildBootstrap(each), data).prediction_band(NEW)
        for each in (time_only(smoothing=0), model)
    )
    assert_allclose(theirs.upper, ours.upper, 1e-4)


def test_channels_are_held_together_whatever_their_units():
    rng = np.random.default_rng(0)
    # Up to 50 subjects are left out singly, so their order cannot matter.
    X, Y = {"x": rng.uniform(size=50)}, rng.normal(size=(50, 2, 12))
    plain, scaled = (booted(X, Y * [[1], [k]], channels=["a", "b"]) for k in (1, 1000))
    both, other = (boot.prediction_band({"x": 0.5}) for boot in (plain, scaled))
    assert_allclose(other.upper, both.upper * [[1], [1000]], 1e-3)
    alone = plain.prediction_band({"x": 0.5}, channels=["b"])
    assert_allclose(alone.upper[:, 0], booted(X, Y[:, 1]).prediction_band({"x": 0.5}).upper, 1e-3)
    assert alone.upper.mean() < both.upper[:, 1].mean()


def test_counts_stay_in_their_range():
    Y = np.random.default_rng(0).poisson(np.exp(3 * T - 1), (50, 12))
    band = booted(None, Y, formula="1", family="poisson").prediction_band(None)
    assert band.lower.min() == 0
    assert 0.8 < held(band, Y).all(axis=1).mean() < 1


def test_a_curve_with_gaps_is_judged_where_it_has_points():
    Y = np.random.default_rng(0).normal(size=(30, 12))
    boot = booted(None, Y, formula="1")
    band, curve = boot.prediction_band(None), np.where(T < 0.3, np.nan, 0.0)
    assert band.contains(curve)
    curve[-2:] = 20
    assert not band.contains(curve)
    assert band.intervals_excluding(curve).values.tolist() == [[T[-2], 1.0, "below"]]
    assert band.plot(curves=[curve, Y[0]]).curves_[0].get_markevery() == [10, 11]
    for other, value in [(band, curve * np.nan), (boot.confidence_band(None), curve)]:
        with pytest.raises(ValueError, match="NaN"):
            other.contains(value)


def test_limits_are_infinite_at_a_time_without_data():
    Y = np.random.default_rng(0).normal(size=(30, 12))
    Y[:, 4] = np.nan
    band = booted(None, Y, formula="1").prediction_band(None)
    assert np.isinf([band.lower, band.upper]).sum(axis=(0, 1)).tolist() == [0] * 4 + [2] + [0] * 7


def test_a_large_study_keeps_curves_of_all_subjects_in_any_order_of_rows(monkeypatch):
    monkeypatch.setattr("skfunc._input.kept_curves._MOST_CURVES", 2000)
    rng = np.random.default_rng(0)
    groups, Y, order = np.arange(30).repeat(100), rng.normal(size=(3000, 12)), rng.permutation(3000)
    first, second = booted(None, Y, groups, "1"), booted(None, Y[order], groups[order], "1")
    assert set(np.bincount(first._curves_kept.subject)) == {66, 67}
    Y += 1
    assert_allclose(first.prediction_band(None).upper, second.prediction_band(None).upper, 1e-6)


def test_a_group_that_is_eight_times_as_noisy_keeps_its_level():
    rng, shapes = np.random.default_rng(0), np.cos(np.outer(range(4), T) * np.pi)
    is_noisy = np.arange(4000) % 2 == 1
    Y = rng.normal(size=(4000, 4)) @ shapes * np.where(is_noisy, 8, 1)[:, None]
    band = booted({"x": is_noisy[:1000]}, Y[:1000]).prediction_band({"x": [False, True]})
    shares = held(band, Y[1000:].reshape(-1, 2, 12)).all(axis=2).mean(axis=0)
    assert_allclose(shares, 0.9, atol=0.04)


def test_a_curves_labels_must_agree_with_their_places():
    Y = np.random.default_rng(0).normal(size=(30, 2, 12)) + np.array([[0], [50]])
    band = booted(None, Y, formula="1", channels=["hip", "ankle"]).prediction_band(None)
    curve = pd.DataFrame(band.estimate[0], ["hip", "ankle"], T)
    assert band.contains(curve)
    assert band.contains(dict(curve.sort_index().iterrows()))
    for wrong, what in [(curve.sort_index(), "channels"), (curve.iloc[:, ::-1], "times")]:
        with pytest.raises(ValueError, match=f"labelled by the {what} in another order"):
            band.contains(wrong)
    with pytest.raises(ValueError, match="a curve for each channel"):
        band.contains({"hip": T})


def test_too_few_subjects_are_told_what_is_possible():
    with pytest.raises(ValueError, match=r"at least 19 subjects.*are 12.*level=0\.923"):
        fit(sf.WildBootstrap(time_only()), study(12)).prediction_band(NEW, level=0.95)


def test_designs_without_whole_independent_curves_are_refused():
    data = study(12, ragged=False)
    with pytest.raises(ValueError, match="curves_from_long"):
        fit(sf.WildBootstrap(time_only(long=True)), as_long(data)).prediction_band(NEW)
    data.groups = pd.DataFrame({"subject": data.groups, "item": np.arange(36) % 5})
    with pytest.raises(ValueError, match="crossed groups"):
        fit(sf.WildBootstrap(time_only()), data).prediction_band(NEW)
