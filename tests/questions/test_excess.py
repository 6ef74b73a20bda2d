import pytest
from scipy import stats

from skfunc import LinearTerms, NoCovariateEffectTest, SplineBasis, TensorSplineBasis
from tests.helpers import fit, pipeline, study, surface, time_only

OPTIONS = {"n_resamples": 99, "random_state": 0}


def test_a_shift_between_equal_groups_gives_the_square_of_students_t():
    data = study(ragged=False)
    models = pipeline(LinearTerms("t")), pipeline(LinearTerms(["t", "sex"]))
    test = fit(
        NoCovariateEffectTest(*models, covariate="sex", statistic="studentized", **OPTIONS), data
    )
    means = data.Y.reshape(30, -1).mean(axis=1)
    assert test.statistic_ == pytest.approx(stats.ttest_ind(means[::2], means[1::2])[0] ** 2, 0.01)
    assert "mean t^2" in str(test)


@pytest.mark.filterwarnings("ignore:method='subject' has")
@pytest.mark.parametrize("method", ["wild", "subject", "residual"])
def test_nothing_that_the_null_can_fit_changes_the_statistic(method):
    data, tests = study(), []
    for size in (0, 1000):
        data.Y = data.Y + size * (data.grid**3 + data.X[["z"]].to_numpy())
        test = NoCovariateEffectTest(
            time_only(), surface(), method=method, statistic="studentized", **OPTIONS
        )
        tests.append(fit(test, data))
    assert tests[0].statistic_ == pytest.approx(tests[1].statistic_, rel=1e-3)


def test_an_outlying_covariate_does_not_hide_a_strong_effect():
    data = study(n_subjects=60)
    data.Y = data.Y + data.X[["x"]].to_numpy()
    data.X.loc[data.groups == 0, "x"] = 25.0
    models = pipeline(SplineBasis(n_basis=7)), pipeline(TensorSplineBasis(["t", "x"]))
    assert fit(NoCovariateEffectTest(*models, covariate="x", **OPTIONS), data).pvalue_ == 0.01


@pytest.mark.parametrize("refit", [False, True])
def test_the_papers_method_keeps_the_papers_statistic(refit):
    models = time_only(refit=refit, smoothing=1.0), surface(refit=refit, smoothing=1.0)
    auto, named = (
        fit(
            NoCovariateEffectTest(*models, method="residual", statistic=name, n_resamples=19),
            study(),
        )
        for name in ("auto", "integrated")
    )
    assert auto.statistic_ == named.statistic_


def test_refitted_estimators_cannot_be_studentized():
    models = time_only(refit=True), surface(refit=True)
    with pytest.raises(ValueError, match=r"step Refitted.*Use statistic='auto'"):
        fit(NoCovariateEffectTest(*models, statistic="studentized"), study())


@pytest.mark.parametrize("first", [0, 2018])
def test_evenly_spaced_values_show_a_strong_effect_however_far_from_zero(first):
    data = study(ragged=False)
    step = data.groups % 3
    data.X["year"], data.Y = first + step, data.Y + step[:, None] * (data.grid - 0.5) ** 2 * 9
    models = pipeline(SplineBasis()), pipeline(SplineBasis(), SplineBasis(by="year"))
    test = fit(NoCovariateEffectTest(*models, covariate="year", **OPTIONS), data)
    assert test.pvalue_ == 0.01
    assert test.null_distribution_.mean() == pytest.approx(1, abs=0.5)
