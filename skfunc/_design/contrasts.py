"""Centred contrasts in place of a reference level, so that smoothing treats all levels alike."""

from itertools import product
from math import prod

import numpy as np
from scipy.linalg import helmert

from skfunc._design.basis_functions import BasisFunction, Level, Product
from skfunc._design.parametrization import Parametrization
from skfunc._fit.coding import Coding
from skfunc._numerics.sharing import shared

#: Each level's indicator becomes a weighted sum of indicators and of the constant, which is None.
_Contrasts = dict[BasisFunction, list[tuple[BasisFunction | None, float]]]


@shared()
def neutral_coding(terms: Parametrization) -> Coding | None:
    """Return the coding under which the mean curve is that of the average level.

    A factor keeps its reference level if the model has no curves for it to be compared with, or
    has them on other bases, since then the model itself depends on that level.
    """
    position = {_unordered(column.product): j for j, column in enumerate(terms.columns)}
    contrasts: _Contrasts = {}
    for own in _factors_with_curves(terms):
        needed = (each for c in terms.columns for each, _ in _expanded(c.product, contrasts | own))
        contrasts |= own if all(each in position for each in needed) else {}
    if not contrasts:
        return None
    # Two terms may hold one column. Each level's then goes to the term that has the same axes.
    axes = [frozenset(terms.axis_keys(c.term)) if c.is_penalized else None for c in terms.columns]
    alike = {(_unordered(c.product), axes[j]): j for j, c in enumerate(terms.columns)}
    matrix = np.zeros((len(axes), len(axes)))
    for new, column in enumerate(terms.columns):
        for each, weight in _expanded(column.product, contrasts):
            is_own = each == _unordered(column.product)
            matrix[new if is_own else alike.get((each, axes[new]), position[each]), new] += weight
    kinds = []
    for term, margin in terms.penalties:
        first = terms.columns[terms.in_term(term).argmax()].product
        is_recoded = any(function in contrasts for function in first)
        kinds.append((terms.specs[term].family if is_recoded else term, margin))
    distinct = list(dict.fromkeys(kinds))
    return Coding(matrix, np.array([distinct.index(kind) for kind in kinds]))


def _factors_with_curves(terms: Parametrization) -> list[_Contrasts]:
    labels = {
        terms.keys[term][by.encoding.name]: by.encoding.levels
        for term, spec in terms.splines.items()
        for by in spec.by
        if by.level is not None
    }
    used = {function for column in terms.columns for function in column.product}
    found: list[_Contrasts] = []
    for key, names in labels.items():
        # Sorted by name, the contrasts are the same whichever level is the reference.
        levels = [
            Level(key, code) for code in sorted(range(len(names)), key=lambda k: str(names[k]))
        ]
        others = [level for level in levels if level in used]
        if len(others) == len(levels) - 1:
            reference = next(j for j, level in enumerate(levels) if level not in used)
            # With two levels, the coefficient of this contrast is still their difference.
            rows = helmert(len(levels)) / np.sqrt(2)
            found.append(
                {
                    own: [(None, row[reference])]
                    + [(level, row[levels.index(level)] - row[reference]) for level in others]
                    for own, row in zip(others, rows, strict=True)
                }
            )
    return found


def _expanded(functions: Product, contrasts: _Contrasts) -> list[tuple[frozenset, float]]:
    choices = product(*(contrasts.get(function, [(function, 1.0)]) for function in functions))
    return [
        (_unordered(tuple(f for f, _ in chosen if f is not None)), prod(w for _, w in chosen))
        for chosen in choices
    ]


def _unordered(functions: Product) -> frozenset:
    return frozenset((each, functions.count(each)) for each in functions)
