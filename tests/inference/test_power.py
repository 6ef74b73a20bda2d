import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import fft, stats

import skfunc as sf
from skfunc._design.factored import Factored
from skfunc._design.planted import planted
from skfunc._inference.pilot import Pilot, _less_noise
from skfunc.plot import PowerDisplay
from tests.helpers import fit, study, time_only

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
T = np.linspace(0, 1, 8)


def pilot(formula="group", n=24, n_curves=4, lasting=1.0, passing=1.0, **options):
    """Each subject and each curve is shifted as a whole. The pilot's own effects are large."""
    rng, groups = np.random.default_rng(0), np.arange(n).repeat(n_curves)
    X = pd.DataFrame({"group": np.array(["a", "b"])[groups % 2], "age": 50.0 + groups})
    X["site"], X["task"] = np.array(list("pqr"))[groups % 3], np.resize(["u", "v"], len(X))
    shifts = lasting * rng.normal(size=n)[groups] + passing * rng.normal(size=len(X))
    Y = np.sin(5 * T) + (shifts + 5 * (groups % 2))[:, None] + rng.normal(0, 1e-3, (len(X), 8))
    if "channels" in options:
        Y = {"first": Y, "second": 100 * rng.normal(size=Y.shape)}
    model = sf.make_curve_model(formula, T, n_basis=4, **options)
    return sf.WildBootstrap(model, random_state=0).fit(X, Y, groups=groups), X, shifts


def population(boot):
    model, kept = boot._engine.model, boot._curves_kept
    design = model.design(kept.frame)
    return Pilot.of(kept, design, Factored.of([design], [model.terms]))


@pytest.mark.slow
def test_for_whole_shifts_it_is_near_the_power_of_a_t_test():
    boot, _, shifts = pilot(n=60)
    means = shifts.reshape(30, 2, 4).mean(axis=2)
    se = np.sqrt(means.var(axis=0, ddof=1).mean() * 4 / 40)
    expected = stats.nct.sf(stats.t.isf(0.025, 38), 38, 0.8 / se)
    row = boot.power("group", effect=0.8, n_subjects=40, n_simulations=300).loc[40]
    # The t-test is the best for a shift. Also looking for other shapes may cost 15 points.
    assert row["lower"] < expected < row["upper"] + 0.15
    assert row["width"] == pytest.approx(2 * stats.t.isf(0.025, 38) * se, rel=0.2)


@pytest.mark.slow
def test_the_pilots_own_effect_is_gone():
    table = pilot()[0].power("group", effect=0, n_subjects=60, n_simulations=100)
    assert table["power"].item() <= 0.12


@pytest.mark.parametrize("n_curves", [1, 4, 40])
def test_more_curves_average_away_only_what_differs_between_them(n_curves):
    drawn = population(pilot(n=400, passing=2.0)[0]).draw(4000, n_curves, np.random.default_rng(0))
    means = drawn[2].reshape(4000, -1).mean(axis=1)
    assert means.var() == pytest.approx(1 + 4 / n_curves, rel=0.25)


def contrast_variance(boot, n_curves=None):
    """Return that of a drawn subject's mean for task v less that for task u."""
    drawn_from = population(boot)
    rows, subject, errors, _ = drawn_from.draw(2000, n_curves, np.random.default_rng(0))
    task = boot._curves_kept.frame["task"].to_numpy()[rows]
    means = pd.Series(errors.mean(axis=(1, 2))).groupby([subject, task]).mean().unstack()
    return (means["v"] - means["u"]).var()


def test_a_pilot_too_large_to_keep_has_the_noise_of_all_its_curves(monkeypatch):
    monkeypatch.setattr("skfunc._input.kept_curves._MOST_CURVES", 2000)
    boot, _, shifts = pilot("task", n=60, n_curves=200)
    assert len(boot._curves_kept.Y) == 2000
    contrasts = np.diff(shifts.reshape(60, 100, 2).mean(axis=1))
    assert contrast_variance(boot) == pytest.approx(contrasts.var(ddof=1), rel=0.1)
    assert contrast_variance(boot, 10) == pytest.approx(4 / 10, rel=0.15)


def test_subjects_levels_do_not_leak_into_contrasts_when_visits_are_missing():
    rng, groups = np.random.default_rng(0), np.arange(40).repeat(2)
    X = pd.DataFrame({"task": np.tile(["u", "v"], 40)})
    shifts, is_seen = 100 * rng.normal(size=40)[groups] + rng.normal(size=80), np.ones(80, bool)
    is_seen[:20:2] = False
    Y = shifts[:, None] + rng.normal(0, 1e-3, (80, 8))
    boot = sf.WildBootstrap(sf.make_curve_model("task", T, n_basis=4, correlation="within"))
    boot.fit(X[is_seen], Y[is_seen], groups=groups[is_seen])
    contrasts = np.diff(shifts[20:].reshape(30, 2))
    assert contrast_variance(boot) == pytest.approx(contrasts.var(ddof=1), rel=0.15)


def test_a_draw_keeps_the_pilots_groups_and_conditions():
    boot = pilot("group * task")[0]
    rows, subject, *_ = population(boot).draw(10, 6, np.random.default_rng(0))
    drawn = boot._curves_kept.frame.iloc[rows].assign(subject=subject)
    assert drawn["group"].value_counts().tolist() == [30, 30]
    assert set(drawn.groupby(["subject", "task"]).size()) == {3}


@pytest.mark.parametrize(
    ("term", "effect", "expected"),
    [
        ("group", 2, lambda X: np.outer(X["group"] == "b", 2 + 0 * T)),
        ("group", lambda t: t**2, lambda X: np.outer(X["group"] == "b", T**2)),
        ("group", {"a": T}, lambda X: np.outer(X["group"] == "a", T)),
        ("site", {"r": T}, lambda X: np.outer(X["site"] == "r", T)),
        ("site", pd.Series({"r": 2}), lambda X: np.outer(X["site"] == "r", 2 + 0 * T)),
        ("s(age)", T, lambda X: np.outer(X["age"], T)),
        ("group:task", T, lambda X: np.outer((X["group"] == "b") & (X["task"] == "v"), T)),
    ],
)
def test_an_effect_is_the_terms_coefficient(term, effect, expected):
    boot, X, _ = pilot("group * task + site + s(age, 4)")
    signal = planted(boot._engine.model.design(X), term, effect, pd.Index(T), [None])[:, 0]
    assert_allclose(signal, expected(X) - expected(X).mean(axis=0), atol=1e-12)


def test_channels_a_correlation_and_a_term_within_subjects():
    boot = pilot("task", lasting=9.0, correlation="exchangeable", channels=["first", "second"])[0]
    options = {"n_subjects": 20, "n_simulations": 20}
    assert boot.power("task", effect={"first": 2}, **options)["power"].item() == 1
    assert boot.power("task", effect={"second": 2}, **options)["power"].item() < 0.3
    assert boot.power("task", effect=2, channels=["second"], **options)["power"].item() < 0.3


def test_a_size_has_the_same_result_in_any_table_and_is_drawn():
    boot, options = pilot("const(group)")[0], {"effect": 1, "n_simulations": 10}
    table = boot.power("const(group)", n_subjects=[10, 30], n_curves=[2, 8], **options)
    alone = boot.power("const(group)", n_subjects=30, n_curves=8, n_jobs=2, **options)
    assert_allclose(alone, table.loc[[(30, 8)]])
    display = PowerDisplay.from_table(table)
    assert_allclose(display.lines_[1].get_ydata(), table["power"].xs(8, level="n_curves"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"term": "sex"}, "term='sex' is not a row"),
        ({"effect": [1, 2, 3]}, "effect must be.*8 times"),
        ({"effect": np.nan}, "effect must be a finite"),
        ({"effect": {"c": 1}}, "keys.*'c'.*'a', 'b'"),
        ({"effect": pd.Series(T, T)[::-1]}, "effect is labelled by the times in another order"),
        ({"n_subjects": [10, 3]}, "n_subjects=3"),
        ({"n_subjects": 10**8}, "limit"),
        ({"n_curves": 1}, "n_curves=1.*each condition"),
        ({"alpha": 0.95}, "alpha=0.95"),
    ],
)
def test_bad_requests_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        pilot("group + task")[0].power(**{"term": "group", "effect": 1, "n_subjects": 10} | changes)


def test_what_cannot_be_right_is_refused():
    options = {"effect": 1, "n_subjects": 10}
    with pytest.raises(ValueError, match="repeated curves"):
        pilot(n_curves=1)[0].power("group", n_curves=4, **options)
    with pytest.raises(ValueError, match="pipeline of skfunc terms"):
        fit(sf.WildBootstrap(time_only(refit=True)), study(8)).power("z", **options)
    data = study(12, ragged=False)
    data.Y = data.Y > 0
    with pytest.raises(ValueError, match="binary or count"):
        fit(sf.WildBootstrap(sf.make_curve_model("z", family="binomial")), data).power(
            "z", **options
        )


def test_pure_noise_leaves_next_to_nothing_that_lasts():
    # Clipping each frequency at 0 would leave an eighth of the variance.
    curves = np.random.default_rng(0).normal(size=(20, 1, 500))
    assert _less_noise(curves, np.mean(fft.dct(curves) ** 2)).var() < 0.01


def test_discounted_effects_over_a_pilots_noise_are_right_on_average():
    drawn_from = population(pilot(n=8)[0])
    assert drawn_from.df == pytest.approx(6)
    overstated = stats.chi2(6).expect(lambda squares: (squares / 6) ** -0.5)
    assert drawn_from.discount * overstated == pytest.approx(1, abs=0.005)
