"""Whether a basis is fine enough: what finer ones find in the residuals, beside the noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from skfunc._design.design import Design, Variable
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Keys, Parametrization, bind
from skfunc._design.residual_sums import residual_sums
from skfunc._design.term_function import learn_means
from skfunc._design.term_specs import SplineSpec
from skfunc._fit.families import GAUSSIAN, Family
from skfunc._fit.linear_maps import GridMap, LinearMap
from skfunc._fit.solver import SLIGHT_RIDGE
from skfunc._input.parameters import MAX_COEFFICIENTS
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._models.basis.comparison import Comparison, changes_between, variance_of
from skfunc._numerics.arrays import Array, at_quantiles, evenly
from skfunc._numerics.linalg import diagonal
from skfunc._storage import Stored

#: Independent units are merged into this many groups, which is enough to gauge the noise.
_MAX_GROUPS = 128
#: Times are rounded to this many values for the finer bases, the finest of which has an eighth.
_MAX_TIMES = 1024
_MAX_DOUBLINGS = 3
#: Past this many coefficients, only the first finer basis is tried.
_LARGE_MODEL = 800

#: Gives the linear map of interest for the model at a position in `terms`.
MapFor = Callable[[int], LinearMap]


def resized(design: Design, keys: Keys, key: str, size: int) -> Design:
    """Give at least `size` functions to every margin of one variable."""
    changed = []
    for block, block_keys in zip(design.blocks, keys, strict=True):
        if isinstance(spec := block.spec, SplineSpec):
            margins = enumerate(zip(spec.axes, spec.margins, strict=True))
            sizes = {
                j: max(m.size, size) for j, (axis, m) in margins if block_keys[axis.name] == key
            }
            block = replace(block, spec=spec.resized(sizes))
        changed.append(block)
    return replace(design, blocks=tuple(changed))


def most_functions(factored: Factored, key: str, n_subjects: int) -> int:
    """Return the finest basis that a variable can bear: two values or subjects to a function."""
    if key in factored.times:
        return min(len(np.unique(factored.times[key])), _MAX_TIMES // 8)
    n_values = len(np.unique(factored.values[key]))
    return min(max(n_values, n_subjects) // 2, n_values, 20)


class BasisCheck(Stored, record="basis check"):
    """Fits of a model's residuals on its own basis, and on a ladder of finer ones per variable.

    Their difference estimates the bias of the basis, and its spread between independent units the
    noise of that estimate. To stay cheap, the fits pretend that all curves are sampled alike.

    Attributes
    ----------
    terms : list of Parametrization
        The model, then its refinements.
    ladders : dict
        For each variable, the sizes tried and their positions in `terms`.
    """

    _transient = ("_fits",)

    def __init__(
        self,
        design: Design,
        terms: Parametrization,
        coef: Array,
        Y: Response,
        units: Units,
        family: Family = GAUSSIAN,
        skipped: Sequence[str] = (),
    ) -> None:
        fitted = Factored.of([design], [terms])
        self.terms, self.ladders = [terms], dict[str, list[tuple[int, int]]]()
        for key, size in _coarsest(terms, skipped).items():
            ladder, most = [(size, 0)], most_functions(fitted, key, len(units))
            for _ in range(_MAX_DOUBLINGS):
                size = min(2 * size, most)
                finer = resized(design, terms.keys, key, size)
                limit = _LARGE_MODEL if ladder[1:] else MAX_COEFFICIENTS
                if size < 1.2 * ladder[-1][0] or finer.shape[1] > limit:
                    break
                ladder.append((size, len(self.terms)))
                self.terms.append(Parametrization(finer, terms.keys))
            if ladder[1:]:
                self.ladders[key] = ladder
        self.time_keys = set(fitted.times)
        if not self.ladders:
            return
        variables = bind(design, terms.keys)
        variables |= {
            key: _rounded(variables[key])
            for key, v in fitted.times.items()
            if len(v) > _MAX_TIMES and variables[key].axis == "row"
        }
        onto = Factored.of_variables(variables, design.n_rows, design.grid_shape, self.terms)
        # Units may come sorted by their response, so they are dealt out in a scrambled order.
        group = (np.random.default_rng(0).permutation(len(units)) % _MAX_GROUPS)[units.subject]
        self._sums = residual_sums(fitted, coef, onto, Y, units.regrouped(group), family)
        self._indexes = onto.indexes
        self._rounding = 1e-8 * np.abs(coef).max()
        for finer_terms in self.terms[1:]:
            learn_means(finer_terms, onto, self._sums.mass)
        self._probes = _probes(onto, self._sums.mass, terms)

    def probe(self, position: int) -> LinearMap:
        """Map a model to its mean curve, its curves at some covariates, and its coefficients'."""
        return GridMap(*self._probes, self._indexes[position])

    def compare(self, map_for: MapFor, se: Array | None = None) -> Comparison:
        """Find how each finer basis changes the map.

        `se` is that of the map under the model; by default the spread between units gives it.
        """
        if not self.ladders:
            return Comparison({}, {}, np.zeros(0), 0.0)
        model_map = map_for(0)
        if se is None:
            se = np.sqrt(variance_of(model_map, self._fitted(0)[1]))
        root = solve_triangular(self._factor(0), np.eye(len(self._indexes[0])), trans="T")
        variances = [se**2, variance_of(model_map, root)]
        sizes, changes = {}, {}
        for key, ladder in self.ladders.items():
            sizes[key] = [size for size, _ in ladder]
            maps = [model_map, *(map_for(position) for _, position in ladder[1:])]
            fits = [self._fitted(position) for _, position in ladder]
            changes[key] = changes_between(maps, fits, variances)
        return Comparison(sizes, changes, se, self._rounding)

    @cached_property
    def _fits(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def _fitted(self, position: int) -> tuple[Array, Array]:
        if position not in self._fits:
            self._fits[position] = self._fit(position)
        return self._fits[position]

    def _factor(self, position: int) -> Array:
        index, total = self._indexes[position], self._sums.covariate_grams.sum(axis=0)
        gram = total[index.covariate][:, index.covariate]
        gram *= self._sums.time_gram[index.time][:, index.time]
        diagonal(gram)[...] += SLIGHT_RIDGE * gram[0, 0]
        return cholesky(gram, overwrite_a=True, check_finite=False)

    def _fit(self, position: int) -> tuple[Array, Array]:
        """Return the coefficients of the residuals, and each group's influence on them."""
        sums, index = self._sums, self._indexes[position]
        factor = self._factor(position), False
        scores = index.pick(sums.cross)
        coef = cho_solve(factor, scores.sum(axis=0), check_finite=False)
        # A finer covariate basis can absorb whole subjects, so its noise is read before it does.
        in_time = [p for key in self.time_keys for _, p in self.ladders.get(key, [])]
        if position == 0 or position in in_time:
            left = sums.cross - sums.covariate_grams @ (index.spread(coef) @ sums.time_gram)
            # A group's error is that of predicting it from the others.
            curves = np.unique(index.covariate[index.time > 1])
            grams = sums.covariate_grams[:, curves][..., curves]
            hat = grams @ np.linalg.pinv(grams.sum(axis=0), 1e-12, hermitian=True)
            left[:, curves] = np.linalg.solve(np.eye(len(curves)) - 0.9999 * hat, left[:, curves])
            scores = index.pick(left)
        return coef, cho_solve(factor, scores.T, check_finite=False).T


def _coarsest(terms: Parametrization, skipped: Sequence[str]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for term, spec in terms.splines.items():
        for key, margin in zip(terms.axis_keys(term), spec.margins, strict=True):
            sizes[key] = min(sizes.get(key, margin.size), margin.size)
    return {key: size for key, size in sizes.items() if key not in skipped}


def _rounded(variable: Variable) -> Variable:
    low, step = variable.values.min(), np.ptp(variable.values) / (_MAX_TIMES - 1) or 1.0
    return replace(variable, values=low + step * np.round((variable.values - low) / step))


def _probes(onto: Factored, mass: Array, terms: Parametrization) -> tuple[Array, Array]:
    order = np.lexsort([*onto.values.values(), np.zeros(len(mass))])
    chosen = order[at_quantiles(mass[order], 8)[0]]
    index = onto.indexes[0]
    is_varying = [
        column.is_penalized and set(terms.axis_keys(column.term)) <= onto.times.keys()
        for column in terms.columns
    ]
    units = np.eye(index.n_covariate)[np.unique(index.covariate[is_varying])[1:]]
    rows = np.vstack([mass @ onto.covariate / mass.sum(), onto.covariate[chosen], units])
    in_order = np.lexsort([*onto.times.values(), np.zeros(len(onto.time))])
    return rows, onto.time[in_order[evenly(len(in_order), 256)]]
