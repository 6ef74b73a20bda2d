"""Simulated studies in which bands and tests must hold their level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.utils import Bunch

from skfunc import (
    LinearTerms,
    LongFormatFlattener,
    PenalizedFunctionalRegressor,
    SplineBasis,
    TensorSplineBasis,
)
from skfunc.datasets import make_paper_simulation

ACTIVITY_FILE = Path(__file__).resolve().parents[2] / "shared/data/heart_failure_activity.csv"
RHO = 0.9


def pipeline(*terms: Any, smoothing: Any = "gcv") -> Pipeline:
    design = make_union(*terms) if len(terms) > 1 else terms[0]
    return make_pipeline(LongFormatFlattener(), design, PenalizedFunctionalRegressor(smoothing))


def time_only() -> SplineBasis:
    return SplineBasis("t", n_basis=7, name="f")


def surface() -> list[Any]:
    return [TensorSplineBasis(["t", "x"], n_basis=7)]


def varying_coefficient() -> list[Any]:
    return [time_only(), SplineBasis("t", by="x", n_basis=7, name="x")]


def partially_linear() -> list[Any]:
    return [time_only(), LinearTerms(["x"])]


def cubic_mean(t: np.ndarray, x: np.ndarray, delta: float) -> np.ndarray:
    return np.cos(2 * np.pi * t) + delta * (x / 4 - t) ** 3


def curved_mean(t: np.ndarray, x: np.ndarray, delta: float) -> np.ndarray:
    return np.cos(2 * np.pi * t) * (1 + delta / 4 * np.sin(2 * np.pi * x))


def group_mean(t: np.ndarray, x: np.ndarray, delta: float) -> np.ndarray:
    return np.cos(2 * np.pi * t) + delta / 4 * x * np.sin(np.pi * t) ** 2


def shifted_mean(t: np.ndarray, x: np.ndarray, delta: float) -> np.ndarray:
    return np.cos(2 * np.pi * t) + 0.75 * delta * x


def paper_errors(n: int, rng: np.random.Generator, n_curves: int = 5) -> Bunch:
    data = make_paper_simulation(n, rho=RHO, n_curves=n_curves, random_state=rng.integers(2**31))
    return Bunch(x=data.X["x"].to_numpy(), errors=data.Y - data.mean, groups=data.groups)


@cache
def _activity_residuals() -> np.ndarray:
    table = pd.read_csv(ACTIVITY_FILE).sort_values("id", kind="stable")
    quarters = table.filter(regex="^min_").to_numpy().reshape(-1, 7, 96, 15).mean(axis=3)
    return quarters - quarters.mean(axis=(0, 1))


def real_errors(n: int, rng: np.random.Generator) -> Bunch:
    weeks, groups = _activity_residuals(), np.repeat(np.arange(n), 7)
    errors = weeks[rng.integers(len(weeks), size=n)].reshape(len(groups), -1)
    return Bunch(x=rng.uniform(size=n)[groups], errors=errors, groups=groups)


def unequal_errors(n: int, rng: np.random.Generator) -> Bunch:
    data = paper_errors(n, rng)
    data.errors *= 0.3 + 1.7 * data.x[:, None]
    return data


def skewed_errors(n: int, rng: np.random.Generator) -> Bunch:
    """The paper's errors, with centred exponential scores and noise."""
    data = paper_errors(n, rng)
    lags = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    normal = np.linalg.cholesky(RHO**lags) @ rng.standard_normal((n, 5, 3))
    scores = (stats.expon.isf(stats.norm.sf(normal)) - 1).reshape(-1, 3) * np.sqrt([3, 2, 1 / 3])
    angle = 2 * np.pi * np.linspace(0, 1, 101)
    components = np.sqrt(2) * np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle)])
    noise = np.sqrt(5.33) * (rng.exponential(size=data.errors.shape) - 1)
    data.errors = scores @ components + noise
    return data


def visit_covariate(n: int, rng: np.random.Generator) -> Bunch:
    data = paper_errors(n, rng)
    data.x = 0.7 * data.x + 0.3 * rng.uniform(size=len(data.x))
    return data


def ragged_errors(n: int, rng: np.random.Generator) -> Bunch:
    """One to nine curves a subject, each lacking a block of 20 points that may wrap round."""
    data = paper_errors(n, rng, n_curves=9)
    kept = (np.arange(9) < rng.integers(1, 10, size=(n, 1))).ravel()
    errors = data.errors[kept]
    errors[(np.arange(101) - rng.integers(101, size=(len(errors), 1))) % 101 < 20] = np.nan
    return Bunch(x=data.x[kept], errors=errors, groups=data.groups[kept])


def long_tailed_covariate(n: int, rng: np.random.Generator) -> Bunch:
    data, x = paper_errors(n, rng), rng.lognormal(0, 0.6, n)
    data.x = ((x - x.min()) / np.ptp(x))[data.groups]
    return data


def three_noisy(n: int, rng: np.random.Generator) -> Bunch:
    data = paper_errors(n, rng)
    data.x = 1.0 * (data.groups < 3)
    data.errors *= 1 + data.x[:, None]
    return data


def three_noisy_late(n: int, rng: np.random.Generator) -> Bunch:
    """The errors of three subjects grow along the curve, while those of the others shrink."""
    data, t = paper_errors(n, rng), np.linspace(0, 1, 101)
    data.x = 1.0 * (data.groups < 3)
    data.errors *= np.where(data.x[:, None] > 0, 0.5 + t, 1.5 - t)
    return data


def two_groups(n: int, rng: np.random.Generator) -> Bunch:
    data = paper_errors(n, rng)
    data.x = (data.groups % 2).astype(float)
    return data


@dataclass(frozen=True)
class Scenario:
    """Given `power_delta`, the paper's methods run too, and power is compared at that effect."""

    n_subjects: int
    draw: Callable[[int, np.random.Generator], Bunch] = paper_errors
    power_delta: float | None = None
    mean: Callable[[np.ndarray, np.ndarray, float], np.ndarray] = cubic_mean
    terms: Callable[[], list[Any]] = surface

    @property
    def is_available(self) -> bool:
        return self.draw is not real_errors or ACTIVITY_FILE.exists()

    def other_errors(self, data: Bunch, rng: np.random.Generator) -> np.ndarray:
        """Draw new errors for the subjects, visits and gaps of a simulated study."""
        if self.draw is ragged_errors:
            visit = pd.Series(data.groups).groupby(data.groups).cumcount().to_numpy()
            return paper_errors(self.n_subjects, rng, 9).errors[9 * data.groups + visit]
        if self.draw is unequal_errors:
            return paper_errors(self.n_subjects, rng).errors * (0.3 + 1.7 * data.X.to_numpy())
        return self.draw(self.n_subjects, rng).errors

    def simulate(self, rng: np.random.Generator, delta: float = 4.0) -> Bunch:
        """Return a study, with 15 new values of x over its range and the truth at those."""
        data = self.draw(self.n_subjects, rng)
        t = np.linspace(0, 1, data.errors.shape[1])
        new = np.linspace(data.x.min(), data.x.max(), 15)
        return Bunch(
            X=pd.DataFrame({"x": data.x}),
            Y=self.mean(t, data.x[:, None], delta) + data.errors,
            groups=data.groups,
            X_new=pd.DataFrame({"x": new}),
            truth=self.mean(t, new[:, None], delta),
        )


SCENARIOS = {
    "100 subjects": Scenario(100, power_delta=6),
    "20 subjects": Scenario(20, power_delta=40),
    "real errors, 47": Scenario(47, real_errors, power_delta=4),
    "unequal variance, 50": Scenario(50, unequal_errors, power_delta=12),
    "curved mean, 100": Scenario(100, mean=curved_mean),
    "skewed errors, 50": Scenario(50, skewed_errors),
    "x varies by visit, 50": Scenario(50, visit_covariate),
    "ragged and missing, 50": Scenario(50, ragged_errors),
    "two groups, 10": Scenario(10, two_groups, 12, group_mean, varying_coefficient),
}

#: The smallest study that the wild bootstrap is meant for, and the smallest in which the subject
#: bootstrap does not warn.
EXTRA_SCENARIOS = {
    "two groups, 6": Scenario(6, two_groups, mean=group_mean, terms=varying_coefficient),
    "f(t) + bx, 20": Scenario(20, mean=shifted_mean, terms=partially_linear),
}

#: Only the default band runs in these.
HARD_SCENARIOS = {
    "long-tailed x, 50": Scenario(50, long_tailed_covariate, mean=curved_mean),
    "3 noisy against 20": Scenario(23, three_noisy, mean=group_mean, terms=varying_coefficient),
    "3 against 20, noisy at other times": Scenario(
        23, three_noisy_late, mean=group_mean, terms=varying_coefficient
    ),
}
