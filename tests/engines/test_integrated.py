"""The paper's statistic T and its wild p-value, against least squares and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn.utils import Bunch

from skfunc import LinearTerms, NoCovariateEffectTest, SplineBasis
from tests.helpers import as_long, fit, pipeline, study

pytestmark = pytest.mark.filterwarnings("ignore::skfunc.CoverageWarning")


def wild_test(null, alternative, data, n_resamples=19):
    test = NoCovariateEffectTest(
        null,
        alternative,
        covariate="x",
        statistic="integrated",
        n_resamples=n_resamples,
        random_state=0,
    )
    return fit(test, data)


def linear(*terms, **options):
    return pipeline(LinearTerms(list(terms)), **options)


def least_squares(long, columns):
    """Fit an intercept and `columns(X)`, and return the fit as a function of X."""

    def design(X):
        return np.column_stack([np.ones(len(X)), *columns(X)])

    coef = np.linalg.lstsq(design(long.X), long.Y, rcond=None)[0]
    return lambda X: design(X) @ coef


@pytest.mark.parametrize("form", ["even", "uneven", "unsorted", "long"])
def test_time_is_integrated_by_the_trapezoid_rule(form):
    data = study()
    data.grid = 5 + 20 * data.grid ** (1 if form == "even" else 3)
    if form == "unsorted":
        order = np.random.default_rng(0).permutation(16)
        data.grid, data.Y = data.grid[order], data.Y[:, order]
    long, options = as_long(data), {"grid": data.grid, "long": form == "long"}
    models = linear("t", **options), linear("t", "x", ("t", "x"), **options)
    test = wild_test(*models, long if form == "long" else data)

    null = least_squares(long, lambda X: [X.t])
    alternative = least_squares(long, lambda X: [X.t, X.x, X.t * X.x])
    times = np.linspace(5, 25, 101) if form == "long" else np.sort(data.grid)
    rows = (pd.DataFrame({"t": times, "x": x}) for x in (0, 0.5, 1))
    over_time = [trapezoid((alternative(X) - null(X)) ** 2, times) / 20 for X in rows]
    # The square is quadratic in x, so Simpson's rule is exact.
    assert test.statistic_ == pytest.approx(np.average(over_time, weights=[1, 4, 1]))


@pytest.mark.parametrize("two_valued", [False, True])
def test_other_covariates_are_at_their_means_over_the_observed_points(two_valued):
    data = study()
    data.X["sex"] = np.where(data.groups % 4, "f", "m")
    if two_valued:
        data.X["x"] = 1.0 * (data.X["x"] > 0.6)
    models = linear("z", "sex"), linear("z", "sex", "x", ("x", "z"), ("x", "sex"))
    test = wild_test(*models, data)

    long = as_long(data)
    long.X["male"] = 1.0 * (long.X["sex"] == "m")
    null = least_squares(long, lambda X: [X.z, X.male])
    alternative = least_squares(long, lambda X: [X.z, X.male, X.x, X.x * X.z, X.x * X.male])
    at = pd.DataFrame({"x": [0, 0.5, 1], "z": long.X["z"].mean(), "male": long.X["male"].mean()})
    weights = [1, 0, 1] if two_valued else [1, 4, 1]
    expected = np.average((alternative(at) - null(at)) ** 2, weights=weights)
    assert test.statistic_ == pytest.approx(expected)


def test_ties_count_towards_the_p_value_and_near_misses_do_not():
    # Only four subjects have residuals, so sqrt(T* / T) is |±1 ± 1 ± small ± small| over its
    # largest value. Two of the 16 patterns of signs tie with the data, and none exceeds them.
    small, x = 1e-4, np.resize([1.0, 0.0], 14)
    shift = np.pad([1, -1, small, -small], (0, 10))
    data = Bunch(
        X=pd.DataFrame({"x": x}), Y=shift[:, None] + np.linspace(0, 1, 5), groups=range(14)
    )
    test = wild_test(linear("t"), linear("t", "x"), data, n_resamples=199)
    possible = np.array([2 + 2 * small, 2, 2 - 2 * small, 2 * small, 0]) ** 2 / 14**2
    distance = np.abs(test.null_distribution_[:, None] - possible)
    assert_allclose(distance.min(axis=1), 0, atol=1e-12)
    assert test.statistic_ == pytest.approx(possible[0])
    n_ties, n_near_misses = np.bincount(distance.argmin(axis=1))[:2]
    assert min(n_ties, n_near_misses) > 0
    assert test.pvalue_ == (1 + n_ties) / 200


def test_the_six_point_multipliers_of_a_small_study_give_the_replicates_of_refits():
    # Unlike signs, they change the residual sum of squares, which GCV sees.
    data, mean = study(n_subjects=6), SplineBasis(n_basis=6)
    from_sums, refitted = (
        wild_test(pipeline(mean, refit=refit), pipeline(mean, LinearTerms("x"), refit=refit), data)
        for refit in (False, True)
    )
    assert_allclose(from_sums.null_distribution_, refitted.null_distribution_, rtol=1e-3)
