"""Fits of real data against mgcv's and clubSandwich's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfunc import LinearTerms, SplineBasis, SubjectBootstrap, TensorSplineBasis, WildBootstrap
from tests import real_data
from tests.helpers import SMALL_AND_COARSE, pipeline

pytestmark = SMALL_AND_COARSE

BMI = SplineBasis("t", by="bmi", n_basis=15)
MODELS = {
    "activity_alternative": [TensorSplineBasis(["t", "age"], n_basis=(15, 5)), BMI],
    "activity_null": [SplineBasis("t", n_basis=15), BMI],
    "activity_partially_linear": [SplineBasis("t", n_basis=15), LinearTerms(["age", "bmi"])],
    "dti_missing": [TensorSplineBasis(["t", "pasat"], n_basis=(10, 5)), LinearTerms(["sex"])],
    "growth_irregular": [SplineBasis("t"), SplineBasis("t", by="male")],
}


@pytest.mark.parametrize("name", MODELS)
def test_gcv_fits_match(name):
    answer = real_data.mgcv_answers()[name]
    at = pd.DataFrame(answer["at"])
    if name == "growth_irregular":
        data = real_data.growth()
        model = pipeline(*MODELS[name], long=True).fit(data, data["zlen"])
        prediction = model.predict(at)
    else:
        X, Y, grid = real_data.dti() if name == "dti_missing" else real_data.heart_failure()
        at["sex"] = np.where(at.get("female", 0) == 1, "female", "male")
        model = pipeline(*MODELS[name], grid=grid).fit(X, Y)
        prediction = model.predict(at.drop(columns="t"))[at.index, np.searchsorted(grid, at["t"])]
    assert model[-1].gcv_ == pytest.approx(answer["gcv"], rel=1e-7)
    assert model[-1].edf_ == pytest.approx(answer["edf"], abs=0.05)
    assert_allclose(prediction, answer["prediction"], atol=1e-3)


@pytest.mark.filterwarnings("ignore:SubjectBootstrap has")
def test_linear_model_and_its_standard_errors_match():
    answer = real_data.mgcv_answers()["activity_linear"]
    X, Y, grid = real_data.heart_failure()
    model = pipeline(LinearTerms(["t", "age", "bmi", ("t", "age")]), grid=grid[::24])
    subject, wild = (
        bootstrap(model, random_state=0).fit(X, Y[:, ::24], groups=X["id"])
        for bootstrap in (SubjectBootstrap, WildBootstrap)
    )
    coef, cr0, cr3 = (list(answer[key].values()) for key in ("coef", "se_cr0", "se_cr3"))
    assert_allclose(subject.summary()["estimate"], coef, rtol=1e-8)
    assert_allclose(subject.summary(method="normal")["se"], cr0, rtol=0.2)
    # CR2 enlarges each residual by the root of what CR3 does.
    assert_allclose(subject.summary()["se"], np.sqrt(np.multiply(cr0, cr3)), rtol=0.005)
    assert_allclose(wild.summary(method="studentized")["se"], cr3, rtol=1e-8)


def formula_data():
    """The data of mgcv_fits.R, which come from a formula so that R and Python agree on them."""
    i = np.arange(1, 601)
    t, x, z = (i % 20) / 19, (i // 20 * 7 % 31) / 30, np.cos(i // 20)
    noise = (np.sin(i**2 % 1009) * 1000) % 1 - 0.5
    y = np.sin(2 * np.pi * t) * (1 + np.sin(3 * x)) + z * t**2 + noise
    return pd.DataFrame({"t": t, "x": x, "z": z, "w": 1 + i % 3}), y


@pytest.mark.parametrize(
    ("name", "smoothing", "periodic", "weighted"),
    [
        ("reml", "reml", False, False),
        ("weighted_reml", "reml", False, True),
        ("weighted_gcv", "gcv", False, True),
        ("periodic_gcv", "gcv", 1.0, False),
    ],
)
def test_reml_weights_and_periodic_splines_match(name, smoothing, periodic, weighted):
    answer = json.loads((Path(__file__).parent / "mgcv_fits.json").read_text())[name]
    X, y = formula_data()
    terms = (
        TensorSplineBasis(["t", "x"], n_basis=(8, 5), periodic=periodic),
        SplineBasis("t", by="z", n_basis=8, periodic=periodic),
    )
    weights = {"penalizedfunctionalregressor__sample_weight": X["w"]} if weighted else {}
    model = pipeline(*terms, smoothing=smoothing, long=True).fit(X, y, **weights)
    assert model[-1].edf_ == pytest.approx(answer["edf"], abs=0.01)
    assert_allclose(model.predict(X)[::37], answer["fitted"], atol=1e-4)
