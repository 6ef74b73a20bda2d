"""The weights under which each subject counts once, for correlation="within"."""

import numpy as np

from skfunc import _tuning as tuning
from skfunc._design.factored import Factored, distinct_rows
from skfunc._design.reduction import Reduction
from skfunc._input.units import Units
from skfunc._numerics.arrays import Array


def equalizing_factors(factored: Factored, reduction: Reduction, units: Units) -> Array:
    """Return a factor for each row's weight, which is 1 throughout in a balanced study.

    Every subject gets the same total, and shares it among its conditions as the average subject
    does. Otherwise a subject with an even split would count for more than one with an uneven split.
    """
    condition = _conditions(factored, reduction)
    # A part is the rows of one subject in one condition.
    part, first_rows = distinct_rows([units.subject, condition], len(condition))
    subject, condition = units.subject[first_rows], condition[first_rows]
    cell_part = part[reduction.rows // reduction.rows_per_curve]
    count = np.bincount(cell_part, reduction.sums.count, len(first_rows))
    is_seen = count > 0
    usual_count = np.bincount(condition, count) / np.maximum(np.bincount(condition, is_seen), 1)
    wanted = usual_count[condition] * is_seen
    total = np.bincount(subject, wanted)[subject]
    mean_total = count.sum() / reduction.sums.n_subjects
    factors = np.divide(mean_total * wanted, total * count, out=np.ones(len(count)), where=is_seen)
    return factors[part]


def _conditions(factored: Factored, reduction: Reduction) -> Array:
    """Number each row's combination of the covariates of few values that vary within subjects."""
    if reduction.rows_per_curve > 1:
        # A covariate varies along the curves of a grid, where a weight belongs to a whole curve.
        return np.zeros(len(factored.pattern) // reduction.rows_per_curve, dtype=np.intp)
    pattern = factored.pattern[reduction.rows]
    is_same_subject = np.diff(reduction.sums.subject) == 0
    columns = [
        values
        for values in factored.values.values()
        if np.diff(values[pattern])[is_same_subject].any()
        and len(np.unique(values[pattern])) <= tuning.MOST_CONDITIONS
    ]
    return distinct_rows(columns, len(factored.covariate))[0][factored.pattern]
