import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils import Bunch

import skfunc as sf
from skfunc.plot import AnovaDisplay, FitDisplay, ResidualDisplay, SurfaceDisplay, TermsDisplay

T, NAMES = np.linspace(0, 1, 12), ["x", "y", "z"]
OPTIONS = {"n_resamples": 199, "random_state": 0}
SIDES = {"g": "b"}, {"g": "a"}


def study(n_channels=3, n=30):
    """Two curves a subject. The group matters in the first channel alone."""
    rng, groups = np.random.default_rng(0), np.arange(n).repeat(2)
    X = pd.DataFrame({"g": np.resize(["a", "b"], n)[groups], "v": rng.normal(size=2 * n)})
    scores = rng.normal(size=(n, n_channels, 3))[groups] + rng.normal(size=(2 * n, n_channels, 3))
    Y = scores @ [T**0, np.cos(3 * T), np.sin(6 * T)] + 4 * np.sin(np.pi * T)
    Y[:, 0] += 4 * np.outer(X["g"] == "b", T)
    return Bunch(X=X, Y=Y, groups=groups)


def model(formula="g", channels=NAMES, **options):
    return sf.make_curve_model(formula, T, channels=channels, n_basis=6, **options)


def booted(data, Y=None, bootstrap=sf.WildBootstrap, **options):
    return bootstrap(model(**options), **OPTIONS).fit(
        data.X, data.Y if Y is None else Y, data.groups
    )


def as_long(data):
    curve, channel, point = np.nonzero(~np.isnan(data.Y))
    X = data.X.iloc[curve].reset_index(drop=True).assign(t=T[point], part=np.array(NAMES)[channel])
    return X.assign(id=data.groups[curve], curve=curve, value=data.Y[curve, channel, point])


@pytest.mark.parametrize("options", [{}, {"correlation": "exchangeable"}, {"family": "poisson"}])
def test_each_channel_has_the_fit_and_the_error_that_it_has_alone(options):
    data = study()
    data.Y = (
        np.round(np.exp(2 + data.Y / 4)) if "family" in options else data.Y * [[1], [1e3], [1e-3]]
    )
    data.Y[:5, 1, 3:6], data.Y[data.groups == 4, 2], data.Y[data.groups == 7, 0] = (
        np.nan,
        np.nan,
        np.nan,
    )
    boot = booted(data, formula="g + v", **options)
    band = boot.pairwise_band("g", kind="pointwise")
    assert band.estimate.shape == (1, 3, 12) and boot.n_subjects_ == 30
    for k in range(3):
        alone = booted(data, data.Y[:, k], formula="g + v", channels=None, **options)
        assert_allclose(boot.estimator_.predict(data.X)[:, k], alone.predict(data.X), rtol=1e-5)
        assert_allclose(boot.estimator_[-1].lambdas_[k], alone.estimator_[-1].lambdas_, rtol=1e-2)
        assert_allclose(band.se[:, k], alone.pairwise_band("g", kind="pointwise").se, rtol=0.02)


def test_every_form_of_the_response_gives_the_same_band(tmp_path):
    data = study()
    expected, long = booted(data).term_band("g"), as_long(data)
    np.save(tmp_path / "Y.npy", data.Y)
    by_name = dict(zip(NAMES, data.Y.swapaxes(0, 1), strict=True))
    forms = [
        data.Y.swapaxes(1, 2),
        np.load(tmp_path / "Y.npy", mmap_mode="r"),
        da.from_array(data.Y, 20),
    ]
    boots = [*(booted(data, Y) for Y in forms), booted(data, by_name, channels=None)]
    boots.append(booted(data, dict(reversed(by_name.items()))))
    curves = sf.curves_from_long(
        long, subject="id", curve="curve", time="t", value="value", covariates="g", channels="part"
    )
    boots.append(booted(curves, channels=pickle.loads(pickle.dumps(curves)).channels))
    boots.append(pickle.loads(pickle.dumps(boots[0])))
    for boot in boots:
        assert_allclose(boot.term_band("g").upper, expected.upper, atol=1e-6)
    assert expected.to_frame()["channel"].tolist() == np.repeat(NAMES, 12).tolist()


def test_long_data_name_a_column_of_channels():
    data = study()
    long, wide = as_long(data), booted(data)
    estimator = sf.make_curve_model("g", time="t", channels="part", n_basis=6)
    boot = sf.WildBootstrap(estimator, **OPTIONS).fit(long, long["value"], long["id"])
    for fitted in (boot, boot.estimator_):
        assert_allclose(fitted.predict(long), wide.predict(data.X).ravel(), atol=1e-4)
    assert boot.estimator_.score(long, long["value"]) == pytest.approx(
        wide.estimator_.score(data.X, data.Y), abs=1e-4
    )
    band = boot.contrast_band(SIDES[0] | {"t": T}, SIDES[1])
    assert_allclose(band.upper.T, wide.contrast_band(*SIDES).upper[0], atol=1e-3)
    with pytest.raises(ValueError, match="choose some with channels="):
        boot.confidence_band({"g": "a", "part": "x"})


@pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")
@pytest.mark.parametrize(
    ("bootstrap", "method"),
    [
        (sf.WildBootstrap, "auto"),
        (sf.WildBootstrap, "studentized"),
        (sf.ResidualBootstrap, "auto"),
        (sf.SubjectBootstrap, "percentile"),
    ],
)
def test_copies_of_a_channel_cost_nothing_and_independent_ones_do(bootstrap, method):
    data = study(n=12)
    copies, others = (
        booted(data, Y, bootstrap) for Y in (data.Y[:, [0, 0, 0]] * [[1], [-2], [3]], data.Y)
    )
    alone = copies.term_band("g", channels=["x"], method=method)
    assert_allclose(copies.term_band("g", method=method).upper[0], alone.upper[0], atol=1e-3)
    assert (others.term_band("g", method=method).upper[0] > alone.upper[0] + 0.01).any()


def test_tests_pool_over_channels_whatever_their_units():
    data = study()
    boot, rescaled = (
        booted(data, Y, formula="g + v") for Y in (data.Y, data.Y * [[1e-6], [1], [1e6]])
    )
    for table in ("anova", "term_tests"):
        assert_frame_equal(
            *(pd.DataFrame(getattr(b, table)()) for b in (boot, rescaled)), rtol=1e-4
        )
        assert (
            getattr(boot, table)().pvalue["g"]
            <= 0.01
            < getattr(boot, table)(channels=["y", "z"]).pvalue["g"]
        )
    for channels in (None, ["y", "z"]):
        test = sf.NoCovariateEffectTest(model("v"), model("g + v"), channels=channels, **OPTIONS)
        assert (
            test.fit(data.X, data.Y, data.groups).pvalue_
            == boot.term_tests(channels=channels).pvalue["g"]
        )


@pytest.mark.parametrize("of", ["curve", "derivative", "mean", "peak", "peak_time"])
def test_every_question_has_the_answers_of_single_channels(of):
    data, options = study(n_channels=2), {"of": of, "window": (0.1, 0.9), "kind": "pointwise"}
    questions = [
        lambda boot: boot.confidence_band({"g": ["a", "b"]}, others="average", **options),
        lambda boot: boot.contrast_band(
            {"g": ["a", "b"], "v": 0}, weights=[[-1, 1], [2, -2]], **options
        ),
        lambda boot: boot.effect_band("g", **options),
    ]
    if of in ("curve", "mean"):
        questions.append(lambda boot: boot.pairwise_band("g", scale="standardized", **options))
    boot = booted(data, formula="g + v", channels=NAMES[:2])
    alone = booted(data, data.Y[:, 1], formula="g + v", channels=None)
    for ask in questions:
        band, expected = ask(boot), ask(alone)
        assert_allclose(band.estimate[:, 1], expected.estimate, atol=1e-5)
        assert_allclose(band.se[:, 1], expected.se, rtol=0.3 if of == "peak_time" else 1e-3)


def test_summary_scores_and_searches():
    data = study()
    table = booted(data, formula="const(g)").summary(channels=["z", "x"])
    assert (
        table.index.tolist() == [("g[b]", "z"), ("g[b]", "x")] and table["estimate"].argmax() == 1
    )
    for Y in (data.Y, data.Y.swapaxes(1, 2)):
        fitted = model().fit(data.X, Y)
        errors = (data.Y - fitted.predict(data.X)) ** 2
        assert sf.neg_mean_squared_error(fitted, data.X, Y) == pytest.approx(-errors.mean())
        assert fitted.score(data.X, Y) == pytest.approx(
            1 - np.mean(errors.mean(axis=(0, 2)) / data.Y.var(axis=(0, 2)))
        )
    search = GridSearchCV(model(), {"terms__formula": ["1", "g"]}, cv=GroupKFold(3))
    assert search.fit(data.X, data.Y, groups=data.groups).best_params_ == {"terms__formula": "g"}


def test_a_few_channels_get_a_panel_each_and_many_a_map():
    data, many = study(), study(12)
    boot, wide = booted(data), booted(many, channels=range(12))
    for band in (boot.term_band("g"), boot.confidence_band({"g": ["a", "b"]})):
        assert [ax.get_title() for ax in band.plot().ax_] == [f"channel = {name}" for name in NAMES]
    assert "channel = x: above 0" in repr(boot.term_band("g"))
    display = wide.term_band("g").plot()
    assert isinstance(display, SurfaceDisplay) and display.meshes_[0].get_array().shape == (12, 12)
    assert [len(AnovaDisplay.from_bootstrap(each).ax_) for each in (boot, wide)] == [3, 1]
    assert [len(TermsDisplay.from_bootstrap(each).ax_) for each in (boot, wide)] == [6, 2]
    fit = FitDisplay.from_estimator(boot, data.X, data.Y, groups=data.groups, channel="y")
    assert_allclose(fit.means["observed"], data.Y[:, 1].mean(axis=0))
    with pytest.raises(ValueError, match="Give channel=, one of 'x', 'y', 'z'"):
        ResidualDisplay.from_estimator(boot, data.X, data.Y, groups=data.groups, covariate="g")


def test_what_does_not_fit_is_refused_by_name():
    data = study()
    with pytest.raises(
        ValueError, match=r"shape \(60, 2, 12\).*\(curves, 3, 12\) or \(curves, 12, 3\)"
    ):
        booted(data, data.Y[:, :2])
    with pytest.raises(ValueError, match="name those in channels="):
        booted(data, channels=None)
    with pytest.raises(ValueError, match=r"channels=\['w'\] must name some of 'x', 'y', 'z'"):
        booted(data).anova(channels=["w"])
    with pytest.raises(ValueError, match="Only the default test"):
        sf.NoCovariateEffectTest(model("1"), model(), statistic="integrated").fit(
            data.X, data.Y, data.groups
        )
    data.Y[data.groups == 3, 1] = np.nan
    with pytest.raises(ValueError, match=r"In channel 'y': The subject\(s\) 3 have no data"):
        booted(data, bootstrap=sf.ResidualBootstrap)


def test_too_many_channels_or_points_in_them_are_refused():
    with pytest.raises(ValueError, match="2,001 channels, and the limit is 2,000"):
        booted(study(2001, n=6), channels=range(2001))
    with pytest.raises(ValueError, match=r"108,000,000 points.*fewer rows of X or channels"):
        booted(study(), formula="v").confidence_band({"v": np.zeros(3_000_000)})
