"""A simulated study of daily activity."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, check_random_state

from skfunc._input.frames import as_frame
from skfunc._input.parameters import check_count
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored
from skfunc.datasets._study import assemble, correlated_scores

_MINUTES_PER_DAY = 1440


def make_activity_study(
    n_subjects: int = 378,
    *,
    n_days: int | tuple[int, int] = (3, 7),
    n_points: int = 288,
    age_effect: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate days of log-scale activity, shaped like an accelerometer study of ageing.

    The data are invented. Activity is low at night; it falls with age, most in the afternoon
    and evening, and with BMI around midday. Gender has no effect. Each subject has habits that
    last over all days, and each day has its own smooth departure and white noise.

    Parameters
    ----------
    n_subjects : int, default=378
        The number of subjects.
    n_days : int or (low, high), default=(3, 7)
        The number of days per subject, or the range it is drawn from.
    n_points : int, default=288
        The number of equal epochs in a day.
    age_effect : float, default=1.0
        A multiplier for the effect of age; 0 is the null hypothesis.
    random_state : int or RandomState, optional
        The seed.

    Returns
    -------
    data : Bunch
        `X` (columns age, bmi and gender), `Y`, `grid` (minutes after midnight) and `groups`;
        `mean`, the true mean of `Y`; and `true_mean`, the function from new covariates to their
        true mean curves.

    Examples
    --------
    >>> from skfunc.datasets import make_activity_study
    >>> make_activity_study(n_subjects=20, n_days=7, random_state=0).Y.shape
    (140, 288)
    """
    check_count("n_subjects", n_subjects, 1)
    fewest, most = (n_days, n_days) if np.isscalar(n_days) else np.asarray(n_days).tolist()
    fewest = check_count("n_days", fewest, 1)
    most = check_count("n_days", most, fewest)
    minutes = np.linspace(0, _MINUTES_PER_DAY, check_count("n_points", n_points, 2), endpoint=False)
    generator = check_random_state(random_state)
    subjects = pd.DataFrame(
        {
            "age": generator.uniform(30, 90, n_subjects).round(1),
            "bmi": generator.lognormal(np.log(26.5), 0.15, n_subjects).round(1),
            "gender": generator.choice(["female", "male"], n_subjects),
        }
    )
    worn = np.arange(most) < generator.randint(fewest, most + 1, size=(n_subjects, 1))
    groups = np.nonzero(worn)[0]

    angle = 2 * np.pi * minutes / _MINUTES_PER_DAY
    waves = [wave(k * angle) / k for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    components = np.array([np.ones(n_points), *waves])
    habits = generator.normal(scale=0.3, size=(n_subjects, 1, len(components)))
    days = 0.3 * correlated_scores(generator, (n_subjects, most, len(components)), 0.3)
    errors = (habits + days)[worn] @ components + generator.normal(size=(len(groups), n_points))
    X = subjects.iloc[groups].reset_index(drop=True)
    grid = pd.Index(minutes, name="minute of day")
    return assemble(X, errors, grid, groups, partial(_TrueMean(), minutes, age_effect))


class _TrueMean(Stored, record="mean activity"):
    def __call__(self, minutes: Array, age_effect: float, X: Any) -> Array:
        age, bmi = as_frame(X)[["age", "bmi"]].to_numpy(dtype=float).T[:, :, None]

        def bump(hour: float, sharpness: float) -> Array:
            return np.exp(sharpness * (np.cos(2 * np.pi * (minutes / 60 - hour) / 24) - 1))

        daily = 3.8 - 3.0 * bump(3, 2.0) + 0.4 * bump(10, 3.0)
        ageing = ((age - 30) / 60) ** 1.5 * (0.15 * bump(7, 3.0) - 1.1 * bump(18, 2.0))
        return daily + age_effect * ageing - 0.04 * (bmi - 26.5) * bump(12, 2.0)
