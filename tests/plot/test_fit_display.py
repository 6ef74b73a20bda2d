from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import SplineBasis, make_curve_model
from skfunc._numerics.arrays import blocks
from skfunc.plot import FitDisplay
from tests.helpers import as_long, pipeline, study


def draw(model, data, **options):
    model.fit(data.X, data.Y)
    return FitDisplay.from_estimator(model, data.X, data.Y, groups=data.groups, **options)


@pytest.mark.parametrize("long", [False, True])
def test_the_data_and_the_fit_are_averaged_by_subject_and_then_by_panel(long, monkeypatch):
    monkeypatch.setattr("skfunc.plot._subject_means.blocks", partial(blocks, budget=1000))
    data = study()
    data.grid, data.X["late"] = data.grid[::-1], data.X["visit"] > 0.5
    points = as_long(data)
    weight = np.random.default_rng(0).integers(0, 3, len(data.X))
    model = make_curve_model("x", n_basis=5, **({"time": "t"} if long else {"grid": data.grid}))
    own, own_weight = (points, weight[points.curve]) if long else (data, weight)
    display = draw(model, own, covariate="late", sample_weight=own_weight)

    fitted = model.predict(own.X) if long else model.predict(data.X)[~np.isnan(data.Y)]
    table = points.X.assign(id=points.groups, y=points.Y, fit=fitted)
    table = table.loc[table.index.repeat(weight[points.curve])]
    subjects = table.groupby(["late", "id", "t"])[["y", "fit"]].mean()
    expected = subjects.groupby(["late", "t"]).mean().reset_index()
    assert_allclose(
        display.means[["time", "observed", "fitted"]], expected[["t", "y", "fit"]], atol=1e-12
    )
    assert_allclose(display.subjects["observed"], subjects["y"])
    assert_allclose(display.lines_[1].get_ydata(), expected.query("late")["fit"])
    assert [ax.get_title() for ax in display.ax_] == ["late = False", "late = True"]


def test_a_number_is_cut_into_thirds_of_the_subjects():
    data = study(ragged=False)
    data.X["age"] = np.where(data.groups < 27, data.groups + 20, np.nan)
    display = draw(make_curve_model("1", n_basis=5), data, covariate="age")
    assert display.means.groupby("panel")["n_subjects"].max().to_dict() == {
        "age from 20 to 28": 9,
        "age from 29 to 37": 9,
        "age from 38 to 46": 9,
        "age missing": 3,
    }


def test_irregular_times_are_binned_and_show_a_basis_that_is_too_coarse():
    data = as_long(study())
    hours = np.random.default_rng(0).uniform(0, 24, len(data.X))
    data.X, data.Y = pd.DataFrame({"age": pd.to_timedelta(hours, "h")}), np.exp(-((hours - 9) ** 2))
    coarse, fine = (draw(make_curve_model("1", time="age", n_basis=n), data) for n in (5, 50))
    assert coarse.ax_.get_xlabel() == "age (hours)"
    assert np.abs(fine.means.eval("observed - fitted")).max() < 0.02
    assert coarse.means.eval("observed - fitted").max() > 0.5


def test_binary_curves_are_pooled_and_drawn_as_probabilities():
    data = study(n_points=600, ragged=False)
    data.X, data.Y = None, 1.0 * (data.Y > 1)
    display = draw(make_curve_model("1", data.grid, n_basis=12, family="binomial"), data)
    shares = data.Y.mean(axis=0).reshape(150, 4).mean(axis=1)
    assert_allclose(display.points_[0].get_ydata(), shares)
    assert_allclose(display.lines_[0].get_ydata(), shares, atol=0.1)


def test_data_that_cannot_be_drawn_are_refused():
    data = study(n_subjects=40)
    data.X["id"] = data.groups.astype(str)
    model = make_curve_model("1", n_basis=5)
    with pytest.raises(ValueError, match="covariate='id' has 40 levels"):
        draw(model, data, covariate="id")
    with pytest.raises(ValueError, match="Give X and y as they were in fit"):
        FitDisplay.from_estimator(model, data.X, data.Y[:, :9], groups=data.groups)
    long = as_long(data)
    long.X = long.X.rename(columns={"t": "month"})
    with pytest.raises(ValueError, match="Rename the time column to 't'"):
        draw(pipeline(SplineBasis("month"), long=True), long)
