"""Averages over the study's subjects, and pairs of levels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SplineBasis
from skfunc._numerics.arrays import blocks
from skfunc._questions import mean_curves
from tests.helpers import SMALL_AND_COARSE, as_long, pipeline, study
from tests.repeated_measures import (
    LINKS,
    booted,
    changed,
    drawn,
    quick_bands,  # noqa: F401
    varying,
)

pytestmark = SMALL_AND_COARSE


def averaged(predict, X, groups, weight, **given):
    """Average over each subject's rows, and then over subjects by their mean weights."""
    subjects = [groups == i for i in np.unique(groups)]
    curves = predict(X.assign(**given)) * weight[:, None]
    return sum(curves[own].mean(axis=0) for own in subjects) / sum(
        weight[s].mean() for s in subjects
    )


@pytest.mark.parametrize(
    ("family", "scale"), [("gaussian", "response"), ("binomial", "response"), ("poisson", "link")]
)
def test_others_are_averaged_over_subjects_by_their_weights(family, scale, monkeypatch):
    data = drawn(family, n_subjects=24, n_points=8)
    weight = np.resize([1.0, 3.0, 0.5], len(data.Y))
    boot = booted(
        varying("x", "z", "visit", family=family, smoothing=1.0), data, sample_weight=weight
    )
    link = LINKS[family] if scale == "link" else np.asarray
    low, high = (
        averaged(lambda X: link(boot.predict(X)), data.X, data.groups, weight, x=x)
        for x in (0.2, 0.8)
    )
    options = {"others": "average", "scale": scale}
    band = boot.confidence_band({"x": [0.2, 0.8]}, **options)
    assert_allclose(band.estimate, [low, high])
    monkeypatch.setattr(mean_curves, "blocks", lambda length, width: blocks(length, 1, 40))
    assert_allclose(boot.confidence_band({"x": [0.2, 0.8]}, **options).upper, band.upper)
    assert_allclose(
        boot.contrast_band({"x": [0.8]}, {"x": [0.2]}, **options).estimate[0], high - low
    )


def test_in_a_linear_model_the_average_has_the_studentized_band_of_the_mean_covariates():
    data = study()
    data.Y[data.groups == 4] = np.nan
    boot = booted(varying("x", "visit"), data)
    means = data.X[["x", "visit"]].groupby(data.groups).mean().drop(4).mean()
    for query, at in [
        ({"x": [0.3]}, {"x": [0.3], "visit": means["visit"]}),
        (None, means.to_frame().T),
    ]:
        band = boot.confidence_band(query, others="average", method="studentized")
        expected = boot.confidence_band(at, method="studentized")
        assert_allclose([band.lower, band.upper], [expected.lower, expected.upper])


def test_long_data_are_averaged_with_or_without_times():
    long = as_long(study())
    boot = booted(varying("x", "z", long=True), long)
    z = long.X["z"].groupby(long.groups).mean().mean()
    for query in ({"x": [0.3]}, {"x": [0.3, 0.6], "t": [0.1, 0.7]}):
        band = boot.confidence_band(query, others="average")
        assert_allclose(band.estimate, boot.confidence_band(query | {"z": z}).estimate)


def test_columns_of_an_array_are_named_by_position():
    data = study(ragged=False)
    X = data.X[["z", "x"]].to_numpy()
    boot = booted(pipeline(SplineBasis("t", n_basis=6), LinearTerms([0, 1])), changed(data, X=X))
    expected = boot.predict(np.column_stack([X[:, 0], np.full(len(X), 0.3)])).mean(axis=0)
    assert_allclose(boot.confidence_band({"x1": [0.3]}, others="average").estimate[0], expected)


@cache
def sites(dtype="text"):
    data = study()
    levels = {
        "text": np.array(["west", "east", "north"]),
        "ordered": pd.Categorical(["west", "east", "north"], ["west", "north", "east", "unseen"]),
        "numbers": np.array([10, 2, 9]),
    }
    data.X["site"] = levels[dtype][data.groups % 3]
    terms = [SplineBasis("t", by=by, n_basis=5) for by in (None, "site")]
    return booted(pipeline(*terms, LinearTerms(["z"]), smoothing=1.0), data)


@pytest.mark.parametrize(
    ("dtype", "order", "options"),
    [
        ("text", ["east", "north", "west"], {}),
        ("ordered", ["west", "north", "east"], {"of": "mean", "window": (0.2, 0.6)}),
        ("numbers", [2, 9, 10], {"kind": "pointwise", "level": 0.9, "method": "undersmoothed"}),
    ],
)
def test_pairs_are_the_contrasts_of_later_and_earlier_levels(dtype, order, options):
    later, earlier = ([order[k] for k in own] for own in ([1, 2, 2], [0, 0, 1]))
    band = sites(dtype).pairwise_band("site", **options)
    expected = sites(dtype).contrast_band(
        {"site": later, "z": 0.0}, {"site": earlier, "z": 0.0}, **options
    )
    assert_allclose([band.lower, band.upper], [expected.lower, expected.upper], atol=1e-9)
    pairs = band.to_frame()[["site", "site (reference)"]].drop_duplicates()
    assert pairs.to_numpy().T.tolist() == [later, earlier]


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("pairwise_band", ["z"], {}, "needs a factor, but column 'z' has 30.*contrast_band"),
        ("pairwise_band", ["sex"], {}, "does not use column 'sex'. Choose from .*'site'"),
        ("pairwise_band", ["sight"], {}, "no column 'sight'"),
        ("confidence_band", [{"z": [0]}], {"others": "mean"}, "others='mean'.*'average'"),
        ("confidence_band", [{"zz": [0]}], {"others": "average"}, "study's X has no column 'zz'"),
        ("contrast_band", [{"z": [0]}, {"site": ["east"]}], {"others": "average"}, "same columns"),
        ("contrast_band", [{"z": [0, 1, 2]}, {"z": [0, 1]}], {}, "has 2 rows. Give it one, or 3"),
    ],
)
def test_a_query_is_refused_by_name(method, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(sites(), method)(*arguments, **options)
