"""The simulation of Park, Staicu, Xiao and Crainiceanu."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, check_random_state

from skfunc._input.frames import as_frame
from skfunc._input.parameters import check_choice, check_count
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored
from skfunc.datasets._study import assemble, correlated_scores

_SCORE_VARIANCES = np.array([3, 2, 1 / 3])
_NOISE_VARIANCE = 5.33


def make_paper_simulation(
    n_subjects: int = 100,
    *,
    mean: str = "d",
    delta: float = 4.0,
    tau: float = 0.0,
    rho: float = 0.2,
    n_curves: int = 5,
    n_points: int = 101,
    random_state: Any = None,
) -> Bunch:
    """Simulate curves as in the paper that introduced the method.

    Each subject has covariates x and z, uniform on [0, 1], and curves mu(t, x) + tau z + error.
    The error is white noise of variance 5.33 plus sqrt(2) times cos 2 pi t, sin 2 pi t and
    cos 4 pi t, with normal scores of variance 3, 2 and 1/3.

    Parameters
    ----------
    n_subjects : int, default=100
        The number of subjects.
    mean : {"a", "b", "c", "d"}, default="d"
        mu(t, x): (a) 5 + 2t + 3x; (b) that plus 7tx; (c) cos 2 pi t + 3x;
        (d) cos 2 pi t + delta (x/4 - t)³.
    delta : float, default=4.0
        The effect of x in mean (d); 0 is the null hypothesis.
    tau : float, default=0.0
        The slope of z.
    rho : float, default=0.2
        The scores of a subject's curves j and k have correlation ``rho ** abs(j - k)``.
    n_curves : int, default=5
        The number of curves per subject.
    n_points : int, default=101
        The number of points on [0, 1].
    random_state : int or RandomState, optional
        The seed.

    Returns
    -------
    data : Bunch
        `X` (columns x and z), `Y`, `grid` and `groups`; `mean`, the true mean of `Y`; and
        `true_mean`, the function from new covariates to their true mean curves.

    Examples
    --------
    >>> from skfunc.datasets import make_paper_simulation
    >>> make_paper_simulation(n_subjects=20, random_state=0).Y.shape
    (100, 101)
    """
    check_choice("mean", mean, ["a", "b", "c", "d"])
    shape = check_count("n_subjects", n_subjects, 1), check_count("n_curves", n_curves, 1), 3
    grid = np.linspace(0, 1, check_count("n_points", n_points, 2))
    generator = check_random_state(random_state)
    groups = np.repeat(np.arange(n_subjects), n_curves)
    X = pd.DataFrame(generator.uniform(size=(n_subjects, 2))[groups], columns=["x", "z"])
    angle = 2 * np.pi * grid
    components = np.sqrt(2) * np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle)])
    scores = correlated_scores(generator, shape, rho).reshape(-1, 3) * np.sqrt(_SCORE_VARIANCES)
    noise = generator.normal(scale=np.sqrt(_NOISE_VARIANCE), size=(len(X), n_points))
    true_mean = partial(_TrueMean(), grid, mean, delta, tau)
    return assemble(X, scores @ components + noise, grid, groups, true_mean)


class _TrueMean(Stored, record="mean of the paper"):
    def __call__(self, t: Array, mean: str, delta: float, tau: float, X: Any) -> Array:
        x, z = as_frame(X)[["x", "z"]].to_numpy(dtype=float).T[:, :, None]
        if mean in "ab":
            return 5 + 2 * t + 3 * x + (7 * t * x if mean == "b" else 0) + tau * z
        effect = 3 * x if mean == "c" else delta * (x / 4 - t) ** 3
        return np.cos(2 * np.pi * t) + effect + tau * z
