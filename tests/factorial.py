"""A factorial study whose curves are straight lines, so that no smoothing changes a fit."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfunc import WildBootstrap, make_curve_model

T = np.linspace(0, 1, 9)
GROUPS, TASKS = ["c", "p"], ["a", "b", "c"]


def mixed_design(n=24, seed=0, complete=False):
    """Unequal groups that each do three tasks. Only group and age have an effect."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(n), "group": np.resize(["c", "c", "p"], n)})
    X = people.assign(age=rng.uniform(50, 80, n)).merge(pd.DataFrame({"task": TASKS}), how="cross")
    X = X if complete else X[rng.uniform(size=len(X)) > 0.15].reset_index(drop=True)
    lines = rng.normal(size=(n, 2))[X["id"]] + rng.normal(size=(len(X), 2))
    lines[:, 0] += 3 * (X["group"] == "p") + 0.1 * X["age"]
    return Bunch(X=X, Y=lines @ [T**0, T], groups=X["id"].to_numpy(), grid=T)


def booted(formula, data, bootstrap=WildBootstrap, n_resamples=199, **options):
    axis = {"time": "t"} if "t" in data.X else {"grid": T}
    model = make_curve_model(formula, n_basis=5, **axis, **options)
    return bootstrap(model, n_resamples=n_resamples, random_state=0).fit(
        data.X, data.Y, data.groups
    )


def cell_means(data):
    """Return (groups, tasks, times)."""
    means = pd.DataFrame(data.Y).groupby([data.X["group"], data.X["task"]]).mean()
    return means.to_numpy().reshape(2, 3, -1)
