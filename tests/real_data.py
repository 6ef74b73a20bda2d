"""The public data sets and mgcv's fits of them, which live beside the checkout."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is not ours to ship and was not found in ../shared")
    return path


def mgcv_answers():
    return json.loads(shared_file("reference/mgcv.json").read_text())


def heart_failure():
    """Covariates, five-minute means of activity, and their times."""
    table = pd.read_csv(shared_file("data/heart_failure_activity.csv"))
    Y = table.filter(regex="^min_").to_numpy().reshape(len(table), 288, 5).mean(axis=2)
    return table[["id", "gender", "age", "bmi", "day"]], Y, np.arange(288) * 5


def dti():
    table = pd.read_csv(shared_file("data/dti_tracts.csv")).dropna(subset="pasat")
    return table[["id", "sex", "pasat"]], table.filter(regex="^rcst_"), np.arange(1, 56)


def growth():
    return pd.read_csv(shared_file("data/child_growth.csv")).rename(columns={"agedays": "t"})
