"""Each term's marginal effect, as loadings on the model's functions of the covariates.

An effect is the part of the mean that needs all of the term's variables. Each of them is taken
from its average, or is differentiated if it enters as a slope, and all others are averaged out:
factors with equal weights, and numbers as observed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfunc._design.basis_functions import Product, evaluate
from skfunc._design.factored import split_products
from skfunc._design.parametrization import Parametrization
from skfunc._design.term_specs import Score
from skfunc._input.columns import Encoding, from_numbers
from skfunc._numerics.arrays import Array, at_quantiles, row_kronecker
from skfunc._questions.average import Average

#: A smooth is looked at in this many of its covariate's values, or fewer beside another smooth.
_N_VALUES, _N_VALUES_BESIDE = 25, 7


class Variable(NamedTuple):
    """A variable of a term, at the `values` where its effect is shown; a slope has one, unused."""

    encoding: Encoding
    values: Array
    weights: Array
    is_slope: bool = False


@dataclass(frozen=True, eq=False)
class Marginal:
    """One row of the table of effects."""

    variables: dict[str, Variable]
    #: The sets of those variables whose effects it holds: all of them, and any with no own row.
    subsets: list[tuple[str, ...]]
    #: The study's distinct values of the model's variables, and the number of levels of each.
    study: Average
    n_levels: dict[str, int]
    time_keys: set[str]
    #: Whether the subsets' effects are listed and not added, as for the scores of a whole curve.
    is_stacked: bool = False

    @property
    def weights(self) -> Array:
        if self.is_stacked:
            return np.full(len(self.subsets), 1 / len(self.subsets))
        return reduce(np.kron, [each.weights for each in self.variables.values()], np.ones(1))

    def labels(self) -> pd.DataFrame:
        """Return the levels and values that each of the effect's curves belongs to."""
        frame = pd.DataFrame(index=[0])
        for encoding, values, _, is_slope in self.variables.values():
            if encoding.kind == "factor":
                column = pd.Categorical(encoding.levels, encoding.levels)
            else:
                column = from_numbers(values, encoding.kind, encoding.zone)
            if not is_slope:
                frame = frame.merge(pd.DataFrame({encoding.name: column}), how="cross")
        return frame

    @cached_property
    def _known_factors(self) -> dict[Parametrization, tuple[Array, Array]]:
        return {}

    def factors(self, terms: Parametrization) -> tuple[Array, Array]:
        """Return the loadings but for other numeric variables, and those at the study's rows."""
        if terms not in self._known_factors:
            self._known_factors[terms] = self._factors(terms)
        return self._known_factors[terms]

    def _factors(self, terms: Parametrization) -> tuple[Array, Array]:
        features = split_products([[c.product for c in terms.columns]], self.time_keys)[0]
        operators = {key: self._operators(features, key) for key in self.variables}
        ones = np.ones((1, len(features)))
        parts = [
            reduce(_crossed, [operators[key][key in subset] for key in self.variables], ones)
            for subset in self.subsets
        ]
        loadings = np.vstack(parts) if self.is_stacked else np.sum(parts, axis=0)
        others = self.study.rows.columns.difference(list(self.variables))
        for key in (key for key in others if self.n_levels[key]):
            loadings = loadings * _part(features, {key: np.arange(self.n_levels[key])}).mean(axis=0)
        numbers = {key: self.study.rows[key].to_numpy() for key in others if not self.n_levels[key]}
        return loadings, _part(features, numbers, len(self.study.rows))

    def loadings(self, terms: Parametrization) -> Array:
        loadings, observed = self.factors(terms)
        return loadings * (self.study.shares @ observed)

    def pulls(self, terms: Parametrization) -> Callable[[Any], Array] | None:
        """If the loadings are averages over the study, return what gives each group's pull on them.

        It takes a sparse matrix of each group's subjects, and gives (groups, curves, features).
        """
        loadings, observed = self.factors(terms)
        if not np.ptp(observed, axis=0)[loadings.any(axis=0)].any():
            return None
        return lambda groups: (
            self.study.deviations(observed, slice(None), groups)[:, None] * loadings
        )

    def _operators(self, features: list[Product], key: str) -> tuple[Array, Array]:
        """Return what averaging over a variable does to each feature, and what its effect does."""
        variable, shares = self.variables[key], self.study.shares
        shown, column = _part(features, {key: variable.values}), self.study.rows[key].to_numpy()
        observed = _part(features, {key: column})
        mean = shown.mean(axis=0) if self.n_levels[key] else shares @ observed
        effect = shown - mean
        if variable.is_slope:
            centred = column - shares @ column
            effect = ((shares * centred) @ (observed - mean) / (shares @ centred**2))[None]
        has_it = [any(function.variable == key for function in each) for each in features]
        return np.broadcast_to(mean, effect.shape), effect * has_it


def _part(features: list[Product], values: dict[str, Array], n_rows: int = 0) -> Array:
    """Evaluate the functions of these variables in each feature."""
    parts = [tuple(f for f in feature if f.variable in values) for feature in features]
    return evaluate(parts, values, n_rows or len(next(iter(values.values()))))


def _crossed(first: Array, second: Array) -> Array:
    return row_kronecker(first.T, second.T).T


def marginals(
    terms: Parametrization, study: Average, with_mean: bool = False
) -> dict[str, Marginal]:
    """Return each term's effect by name. Terms of the same variables share the first spline's.

    `with_mean`, the last is the mean curve, which has no variables.
    """
    encodings: dict[str, Encoding] = {}
    smooths: dict[frozenset[str], set[str]] = {}
    names: dict[frozenset[str], tuple[bool, int, str, list[str]]] = {}
    scores: dict[str, list[str]] = {}
    for term, spec in enumerate(terms.specs):
        used = {terms.keys[term][encoding.name]: encoding for encoding in spec.encodings}
        encodings |= used
        keys = [key for key in used if key not in terms.time_keys]
        if any(isinstance(encoding, Score) for encoding in used.values()):
            scores.setdefault(spec.family, []).extend(keys)
        elif keys:
            smooths.setdefault(frozenset(keys), set()).update(terms.axis_keys(term))
            candidate = term not in terms.splines, term, spec.family, keys
            names[frozenset(keys)] = min(names.get(frozenset(keys), candidate), candidate)
    n_levels, found = {key: len(each.levels) for key, each in encodings.items()}, {}
    for whole, (_, _, name, keys) in names.items():
        smooth = smooths[whole] & whole
        most = _N_VALUES if len(smooth) == 1 else _N_VALUES_BESIDE
        variables = {k: _variable(encodings[k], k, study, most * (k in smooth)) for k in keys}
        slopes = {key for key, variable in variables.items() if variable.is_slope}
        subsets = [
            subset
            for size in range(1, len(keys) + 1)
            for subset in combinations(keys, size)
            if slopes <= set(subset) and not any(set(subset) <= other < whole for other in names)
        ]
        label = name if name not in found else f"{name}: {':'.join(keys)}"
        found[label] = Marginal(variables, subsets, study, n_levels, terms.time_keys)
    for name, keys in scores.items():
        variables = {key: _variable(encodings[key], key, study, 0) for key in keys}
        found[name] = Marginal(
            variables, [(key,) for key in keys], study, n_levels, terms.time_keys, True
        )
    order = [spec.family for spec in terms.specs]
    found = dict(sorted(found.items(), key=lambda row: (order + list(found)).index(row[0])))
    if with_mean:
        name = "time (mean curve)" if "time" in found else "time"
        found[name] = Marginal({}, [()], study, n_levels, terms.time_keys)
    return found


def _variable(encoding: Encoding, key: str, study: Average, n_values: int) -> Variable:
    if count := len(encoding.levels):
        return Variable(encoding, np.arange(count), np.full(count, 1 / count))
    if not n_values:
        return Variable(encoding, np.zeros(1), np.ones(1), is_slope=True)
    values, place = np.unique(study.rows[key].to_numpy(), return_inverse=True)
    chosen, weights = at_quantiles(np.bincount(place, study.shares), n_values)
    return Variable(encoding, values[chosen], weights)
