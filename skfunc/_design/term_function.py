"""The function that one spline term stands for, whichever terms own its columns."""

import itertools
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from skfunc._design.basis_functions import Level, Line, Product, evaluate, leading_monomial
from skfunc._design.factored import Factored, split_products
from skfunc._design.parametrization import Parametrization
from skfunc._fit.linear_maps import Composed, GridMap, LinearMap
from skfunc._numerics.arrays import Array, sum_by
from skfunc._numerics.sharing import shared

#: A made-up variable that numbers the terms of one map. No real column can have this name.
_WHICH = "\0"


def learn_means(terms: Parametrization, factored: Factored, mass: Array) -> None:
    """Record what centring needs; `mass` is the weight of the data at each covariate pattern."""
    terms.time_keys, terms.means = set(factored.times), {}
    observed = factored.times | {key: values[mass > 0] for key, values in factored.values.items()}
    terms.ranges = {key: (values.min(), values.max()) for key, values in observed.items()}
    for term in terms.splines:
        if covariates := _covariate_axes(terms, term):
            parts = list({_only(product, covariates) for _, product, _ in _contents(terms, term)})
            means = mass @ evaluate(parts, factored.values, len(mass)) / mass.sum()
            terms.means |= zip(parts, means.tolist(), strict=True)


@shared()
def term_map(
    terms: Parametrization, chosen: list[int], along: str, values: dict[str, Array]
) -> LinearMap:
    """Map coefficients to terms of the same axes: for each, the rows of `values` along `along`.

    A term in `by` is that covariate's whole effect. A smooth of a covariate is centred over the
    data if the model has a curve in time to absorb its mean, which is then added to that curve.
    """
    positions, weights, grid = _evaluated(terms, chosen, along, values)
    return Composed(grid, weights[:, None] * terms.to_raw(positions))


def term_loadings(
    terms: Parametrization, chosen: list[int], along: str, values: dict[str, Array], columns: Array
) -> Array:
    """Return how much each curve of `term_map` takes of the function of time in each column."""
    positions, weights, grid = _evaluated(terms, chosen, along, values)
    return grid.covariate[:, grid.index.covariate] * weights @ (positions[:, None] == columns)


@shared()
def _evaluated(
    terms: Parametrization, chosen: list[int], along: str, values: dict[str, Array]
) -> tuple[Array, Array, GridMap]:
    """Return the column and weight of each piece of the terms, and the pieces' functions."""
    pieces = [
        (position, (*product, Level(_WHICH, number)), weight)
        for number, term in enumerate(chosen)
        for position, product, weight in _pieces(terms, term)
    ]
    positions, products, weights = zip(*pieces, strict=True)
    across, times, (index,) = split_products([products], {along})
    n_rows = max((len(column) for key, column in values.items() if key != along), default=1)
    rows = {key: np.tile(column, len(chosen)) for key, column in values.items() if key != along}
    rows[_WHICH] = np.arange(len(chosen)).repeat(n_rows)
    covariate = evaluate(across, rows, len(chosen) * n_rows)
    grid = GridMap(covariate, evaluate(times, values, len(values[along])), index)
    return np.array(positions), np.array(weights), grid


def term_constraints(terms: Parametrization, name: str) -> tuple[Array, Array]:
    """Return C, such that the terms of this name have no effect if C b = 0, and their columns.

    A surface that holds the mean curve has no effect if it is that curve throughout.
    """
    chosen = [term for term, spec in terms.splines.items() if spec.family == name]
    pieces: list[tuple[int, Any, float]] = []
    columns = []
    for term in chosen:
        covariates = _covariate_axes(terms, term)
        if covariates and (is_centred(terms, term) or not terms.splines[term].by):
            tested = [piece for piece in _contents(terms, term) if _only(piece[1], covariates)]
            pieces += [(position, (term, product), weight) for position, product, weight in tested]
        elif terms.splines[term].by:
            tested = _contents(terms, term)
            pieces += [(j, (term, product), weight) for j, product, weight in _pieces(terms, term)]
        else:
            tested = []
        columns += [position for position, _, _ in tested]
    if not chosen:
        columns = [
            j
            for j, c in enumerate(terms.columns)
            if c.term >= 0 and terms.specs[c.term].family == name
        ]
        pieces = [(position, position, 1.0) for position in columns]
    functions: dict[Any, int] = {}
    rows = np.array([functions.setdefault(key, len(functions)) for _, key, _ in pieces], dtype=int)
    positions = np.array([p[0] for p in pieces], dtype=int)
    weights = np.array([p[2] for p in pieces])
    constraints = sum_by(rows, weights[:, None] * terms.to_raw(positions), len(functions))
    constraints /= np.linalg.norm(constraints, axis=1, keepdims=True)
    return constraints, np.unique(np.array(columns, dtype=int))


def _pieces(terms: Parametrization, term: int) -> list[tuple[int, Product, float]]:
    pieces = _contents(terms, term)
    axes = set(terms.axis_keys(term))
    if is_centred(terms, term):
        pieces += [(j, part, -weight) for j, part, weight in _averaged(terms, term)]
    else:
        taken = {j for j, _, _ in pieces}
        for other in _siblings(terms, term):
            other_covariates = _covariate_axes(terms, other)
            if (
                other_covariates
                and not other_covariates & axes
                and set(terms.axis_keys(other)) - other_covariates <= axes
            ):
                pieces += [piece for piece in _averaged(terms, other) if piece[0] not in taken]
                taken = {j for j, _, _ in pieces}
    return pieces


def is_centred(terms: Parametrization, term: int) -> bool:
    if not _covariate_axes(terms, term):
        return False
    is_plain_smooth = not terms.splines[term].by and not terms.time_keys & {*terms.axis_keys(term)}
    return is_plain_smooth or any(not _covariate_axes(terms, s) for s in _siblings(terms, term))


def _covariate_axes(terms: Parametrization, term: int) -> set[str]:
    return set(terms.axis_keys(term)) - terms.time_keys


def _siblings(terms: Parametrization, term: int) -> list[int]:
    """List the other splines that have the same multipliers."""
    by = set(terms.splines[term].by)
    return [other for other, spec in terms.splines.items() if other != term and set(spec.by) == by]


def _only(product: Product, variables: set[str]) -> Product:
    return tuple(function for function in product if function.variable in variables)


def _contents(terms: Parametrization, term: int) -> list[tuple[int, Product, float]]:
    """Return the position, function of the axes and weight of each raw column in the term."""
    spec, keys = terms.splines[term], terms.axis_keys(term)
    by = [(terms.keys[term][m.encoding.name], -1 if m.level is None else m.level) for m in spec.by]
    lines = [[(), ((k, -1),)][: 2 - m.periodic] for k, m in zip(keys, spec.margins, strict=True)]
    contained = {tuple(sorted([*by, *chain(*chosen)])) for chosen in itertools.product(*lines)}
    # Two splines of the same variables, such as a trend and a cycle, do not count anything twice.
    twins = [other for other in _siblings(terms, term) if {*terms.axis_keys(other)} == {*keys}]
    found = []
    for position, column in enumerate(terms.columns):
        product = column.product
        if column.term != term:
            if (
                column.is_penalized
                or column.term in twins
                or leading_monomial(product) not in contained
            ):
                continue
            if terms.is_scalar(column):
                product = tuple(
                    Line(f.variable, 0, 1) if isinstance(f, Line) else f for f in product
                )
        scales = (f.scale for f in product if isinstance(f, Line) and f.variable not in keys)
        found.append((position, _only(product, set(keys)), 1 / prod(scales)))
    return found


def _averaged(terms: Parametrization, term: int) -> list[tuple[int, Product, float]]:
    """Return the term's contents with its covariates averaged out."""
    covariates = _covariate_axes(terms, term)
    return [
        (
            position,
            _only(product, terms.time_keys),
            weight * terms.means[_only(product, covariates)],
        )
        for position, product, weight in _contents(terms, term)
    ]
