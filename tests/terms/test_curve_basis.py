import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, cross_val_score

import skfunc as sf
from tests.helpers import bsplines

T, S = np.linspace(0, 1, 15), np.linspace(0, 1, 40)
WEIGHTS = np.gradient(S) * np.r_[0.5, np.ones(38), 0.5]
GROUPS = np.arange(60).repeat(3)


def surface(s):
    return 4 * np.outer(s - s**2, 1 + T) + np.outer(s, T**2)


def study(n_shapes=20, beta=surface, noise=0.1):
    rng = np.random.default_rng(0)
    shapes = np.cos(np.pi * np.arange(n_shapes)[:, None] * S)
    z = 2 + rng.normal(size=(180, n_shapes)) @ shapes
    errors = (rng.normal(size=(60, 2))[GROUPS] + rng.normal(size=(180, 2))) @ [T**0, np.cos(3 * T)]
    return z, z * WEIGHTS @ beta(S) + noise * errors, shapes


def booted(formula, X, Y, **options):
    model = sf.make_curve_model(formula, T, n_basis=6, **options)
    return sf.WildBootstrap(model, n_resamples=199, random_state=0).fit(X, Y, GROUPS)


def test_without_smoothing_the_surface_is_that_of_dense_least_squares():
    z, Y, _ = study()
    boot = booted("curve(z, 5)", {"z": z}, Y, smoothing=0)
    scores, time = np.column_stack([np.ones(180), z * WEIGHTS @ bsplines(S, 5)]), bsplines(T, 6)
    coef = np.linalg.pinv(scores) @ Y @ np.linalg.pinv(time).T
    band = pickle.loads(pickle.dumps(boot)).term_band("curve(z)", level=0.99)
    assert_allclose(band.estimate, bsplines(S, 5) @ coef[1:] @ time.T, atol=1e-6)
    assert_allclose(boot.predict({"z": z[:4]}), scores[:4] @ coef @ time.T, atol=1e-6)
    assert band.contains(surface(S)) and band.to_frame().columns[:2].tolist() == ["s", "t"]


def test_the_term_has_two_penalties_one_row_in_tables_and_contrasts():
    z, Y, _ = study()
    X = pd.DataFrame({"z": list(z), "idle": list(z[::-1]), "age": GROUPS % 7 * 1.5})
    boot = booted("curve(z) + age + curve(idle)", X, Y)
    assert len(boot.estimator_[-1].lambdas_) == 6
    for table in (boot.anova(), boot.term_tests()):
        assert (table["pvalue"] <= 0.01).to_dict() == {
            "curve(z)": True,
            "age": False,
            "curve(idle)": False,
        }
    band = boot.contrast_band(
        {"z": z[:2]}, {"z": 2.0}, others="average", level=0.99, window=(0.4, 1)
    )
    assert band.contains(((z[:2] - 2) * WEIGHTS @ surface(S))[:, T >= 0.4])
    assert band.to_frame()["z"].unique().tolist() == ["curve 0", "curve 1"]
    assert boot.effect_band("curve(z)").plot().meshes_[0].get_array().shape == (40, 15)


def test_with_few_shapes_the_band_is_for_the_projection_and_says_so():
    z, Y, shapes = study(n_shapes=2)
    with pytest.warns(sf.CoverageWarning, match="vary in only 2 smooth"):
        band = booted("curve(z)", {"z": z}, Y).term_band("curve(z)", level=0.99)
    projection = shapes.T @ np.linalg.solve(shapes * WEIGHTS @ shapes.T, shapes * WEIGHTS)
    assert band.contains(projection @ surface(S)) and not band.contains(surface(S))
    assert "identifiable part" in repr(band)


def test_a_surface_that_is_too_sharp_for_its_basis_warns():
    z, Y, _ = study(beta=lambda s: 5 * np.outer(np.exp(-(((s - 0.5) / 0.06) ** 2)), 1 + T))
    with pytest.warns(sf.CoverageWarning, match=r"Write curve\(z, 14\)"):
        booted("curve(z)", {"z": z}, Y)


@pytest.mark.parametrize("formula", ["lick + g", "lick * g", "s(lick, 4)"])
def test_a_bare_curve_acts_at_the_same_time_as_in_long_data(formula):
    rng, g = np.random.default_rng(0), np.resize(["a", "b"], 180)
    lick = rng.integers(5, size=(180, 15)) / 4
    Y = lick * T + rng.normal(size=(60, 1))[GROUPS] + rng.normal(size=lick.shape)
    Y[rng.uniform(size=Y.shape) < 0.1] = np.nan
    wide = booted(formula, {"lick": lick, "g": g}, Y, smoothing=1)
    X = {"lick": lick.ravel(), "g": g.repeat(15), "t": np.tile(T, 180)}
    long = sf.WildBootstrap(
        sf.make_curve_model(formula, time="t", n_basis=6, smoothing=1),
        n_resamples=199,
        random_state=0,
    )
    long.fit(X, Y.ravel(), GROUPS.repeat(15))
    assert_allclose(wide.predict({"lick": lick, "g": g}).ravel(), long.predict(X), atol=1e-8)
    assert_allclose(wide.term_tests(), long.term_tests(), rtol=1e-3)
    assert (wide.anova()["pvalue"] <= 0.01).tolist() == [True, False, False][: len(long.anova())]
    sides = {"lick": 1, "g": "a"}, {"lick": 0, "g": "a"}
    assert_allclose(
        wide.contrast_band(*sides).upper[0],
        long.contrast_band(sides[0] | {"t": T}, sides[1]).upper,
        atol=1e-5,
    )


def test_rows_of_curves_are_split_by_cross_validation():
    z, Y, _ = study()
    X, model = pd.DataFrame({"z": list(z)}), sf.make_curve_model("curve(z)", T, n_basis=6)
    assert cross_val_score(model, X, Y, groups=GROUPS, cv=GroupKFold(3)).min() > 0.9


@pytest.mark.parametrize(
    ("formula", "z", "message"),
    [
        ("z", np.ones((180, 40)).cumsum(axis=0), r"curves of 40 values, but 15 times.*curve\(z\)"),
        ("curve(z)", np.ones((180, 40)), "all alike"),
        ("curve(z)", np.arange(180.0), "must hold a 1-D array in each cell"),
        ("curve(z)", np.where(np.eye(180, 40, -3), np.nan, 1), "'z' has missing.*position 3"),
        ("curve(z)", [np.ones(5 + k % 2) for k in range(180)], "all of one length"),
        ("curve(z) * g", np.ones((180, 40)), "takes no interactions"),
    ],
)
def test_curves_that_cannot_serve_are_refused(formula, z, message):
    with pytest.raises(ValueError, match=message):
        booted(formula, {"z": z}, study()[1])


def test_curves_that_cannot_show_finer_detail_say_so():
    z, Y, _ = study(7, lambda s: np.outer(np.exp(-(((s - 0.5) / 0.06) ** 2)), 1 + T))
    with pytest.warns(sf.CoverageWarning, match="vary in only 7 smooth shapes"):
        booted("curve(z)", {"z": z}, Y).term_band("curve(z)")


def test_a_curve_that_could_be_misread_is_refused_or_warns():
    z, Y, _ = study()
    with pytest.raises(ValueError, match="put it in a list"):
        booted("curve(z)", {"z": z}, Y).confidence_band({"z": z[0]})
    with pytest.raises(ValueError, match="15 rising times"):
        sf.make_curve_model("curve(z)", T[::-1]).fit({"z": z[:, :15]}, Y)
    shuffled = pd.DataFrame(z).add_prefix("z").sort_index(axis=1)
    with pytest.warns(UserWarning, match=r"columns of X\['z'\] are sorted as text"):
        sf.make_curve_model("curve(z)", T).fit({"z": shuffled}, Y)


def test_an_effect_at_the_overall_mean_of_a_rising_covariate_warns():
    rng, g = np.random.default_rng(0), np.array(["a", "b"])[GROUPS % 2]
    z = rng.normal(size=(180, 15))
    Y = (GROUPS % 2)[:, None] * z + rng.normal(size=(60, 1))[GROUPS] + rng.normal(size=z.shape)
    assert booted("g * z", {"g": g, "z": z}, Y).anova().pvalue["g"] > 0.01
    boot = booted("g * z", {"g": g, "z": z + 10 * T}, Y)
    for ask in (boot.anova, lambda: boot.effect_band("g")):
        with pytest.warns(sf.CoverageWarning, match="'g' is taken at the overall mean of 'z'"):
            ask()
