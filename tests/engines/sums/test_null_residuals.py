import numpy as np
import pytest

from skfunc import WildBootstrap, make_curve_model

GROUPS = np.arange(18).repeat(2)
X = {"task": np.tile(["u", "v"], 18), "group": np.where(GROUPS % 3, "c", "p")}


def table(Y, formula, family, **design):
    boot = WildBootstrap(make_curve_model(formula, n_basis=5, family=family), random_state=0)
    return boot.fit(X, Y, groups=GROUPS, **design).anova()


@pytest.mark.parametrize("design", [{}, {"strata": GROUPS // 6}], ids=["subjects", "survey"])
@pytest.mark.parametrize("formula", ["task", "group * task"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_conditions_that_are_copies_of_each_other_do_not_differ(family, formula, design):
    Y = np.random.default_rng(0).poisson(1, (18, 8))[GROUPS]
    row = table(Y > 0 if family == "binomial" else Y, formula, family, **design).loc["task"]
    assert (row["pvalue"], row["F"]) == (1, 0)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_slight_difference_that_every_subject_has_is_found(family):
    Y = np.random.default_rng(0).poisson(100, (18, 8))[GROUPS] + np.arange(36)[:, None] % 2
    assert table(Y, "task", family).pvalue["task"] < 0.01
