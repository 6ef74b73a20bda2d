import re

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import skfunc as sf

RNG, SUBJECT = np.random.default_rng(0), np.arange(30).repeat(4)
X, Y = {"x": RNG.normal(size=30)[SUBJECT]}, RNG.poisson(3, (120, 8)) * 1.0


def model(formula="x", **options):
    return sf.make_curve_model(formula, n_basis=5, **options)


CASES = {
    "plain": (
        model(),
        {},
        ["30 subjects", "(5 in time) for the mean curve, x", "99 random", "CR2"],
    ),
    "few": (model("1"), {"groups": SUBJECT % 6}, ["6 subjects", "all 32 changes"]),
    "family": (model("const(x)", family="poisson", smoothing=1.0), {}, ["log scale", "beforehand"]),
    "crossed": (
        model(),
        {"groups": {"a": SUBJECT // 3, "b": np.arange(120) % 6}},
        ["both crossed"],
    ),
    "strata": (model(), {"strata": SUBJECT // 3}, ["within strata", "uncorrelated"]),
    "channels": (model(), {"y": {"a": Y, "b": Y[::-1]}}, ["2 channels"]),
    "residual": (model(), {}, ["pooled"]),
    "search": (
        GridSearchCV(model(), {"terms__formula": ["1", "x"]}, cv=GroupKFold(2)),
        {},
        ["search"],
    ),
    "learner": (make_pipeline(sf.LongFormatFlattener(), sf.CurveRegressor(Ridge())), {}, ["Ridge"]),
}


@pytest.mark.parametrize("name", CASES)
def test_it_says_what_was_done_and_lists_what_it_cites(name):
    estimator, given, phrases = CASES[name]
    kind = sf.ResidualBootstrap if name == "residual" else sf.WildBootstrap
    boot = kind(estimator, n_resamples=99).fit(**{"X": X, "y": Y, "groups": SUBJECT} | given)
    text, references = boot.methods_text().split("\n\n")
    others = {p for case, (*_, own) in CASES.items() if case not in (name, "plain") for p in own}
    assert all(phrase in text for phrase in [*phrases, f"skfunc {sf.__version__}"])
    assert not [phrase for phrase in others - {"uncorrelated"} if phrase in text]
    cited = re.findall(r"(\w+)(?: et al\.| and \w+)? (\d{4})\)", text)
    assert sorted(cited) == sorted(re.findall(r"^(\w+),.*?\((\d{4})\)", references, re.M))
