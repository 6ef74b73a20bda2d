"""What automatic choices treat as independent: the subjects, or else what can stand in for them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skfunc import _tuning as tuning
from skfunc._design.curve_blocks import map_blocks
from skfunc._design.factored import Factored
from skfunc._design.parametrization import Parametrization
from skfunc._input.response import Response
from skfunc._input.units import Units
from skfunc._numerics.arrays import Array

#: Fewer subjects than this say too little about how subjects vary.
FEWEST_GROUPS = 3
#: Units are merged at random into this many, which is enough to gauge the noise.
_MOST_UNITS = 128


def stand_ins(factored: Factored, model: Parametrization, Y: Response, units: Units) -> Units:
    """Group the rows that may be one subject's, for a fit that was given no subjects.

    Rows that share the value of a numeric covariate go together, unless that leaves too few groups,
    as it does for a dose or a visit. Joining strangers does little harm, but splitting a subject
    lets a surface follow it. Without such a covariate, each row is a unit.
    """
    pattern = _row_patterns(factored, Y)
    weight = np.bincount(pattern, units.weight, len(factored.covariate))
    group = None
    for codes in _numeric_codes(factored, model):
        joined = codes if group is None else _joined(group, codes)
        sizes = np.bincount(joined, weight)
        if sizes.sum() ** 2 >= (tuning.FEWEST_STAND_INS - 1e-6) * (sizes @ sizes):
            group = joined
    return units.regrouped(np.arange(len(Y)) if group is None else group[pattern])


def merged(factored: Factored, Y: Response, units: Units) -> Units:
    """Merge many units into a few, in a way that depends on neither labels nor the rows' order."""
    if len(units) <= _MOST_UNITS:
        return units
    order = np.argsort(np.bincount(units.subject, _fingerprints(factored, Y), len(units)))
    group = np.empty(len(units), dtype=np.intp)
    group[order] = np.random.default_rng(0).permutation(len(units)) % _MOST_UNITS
    return units.regrouped(group[units.subject])


def _row_patterns(factored: Factored, Y: Response) -> Array:
    """Return the covariate pattern of each row of Y, at its first point."""
    return factored.pattern[:: len(factored.pattern) // len(Y)]


def _numeric_codes(factored: Factored, model: Parametrization) -> list[Array]:
    """Number each numeric covariate's values; list the smoothed first, and then the finest."""
    smoothed = {key for term in model.splines for key in model.axis_keys(term)}
    numeric = {
        keys[encoding.name]
        for spec, keys in zip(model.specs, model.keys, strict=True)
        for encoding in spec.encodings
        if encoding.kind != "factor"
    }
    codes = {
        key: np.unique(factored.values[key], return_inverse=True)[1]
        for key in numeric & factored.values.keys()
    }
    order = sorted(codes, key=lambda key: (key not in smoothed, -codes[key].max(), key))
    return [codes[key] for key in order]


def _joined(first: Array, second: Array) -> Array:
    """Number the smallest groups that keep together whatever either numbering does."""
    offset = first.max() + 1
    size = offset + second.max() + 1
    links = sparse.coo_array((np.ones(len(first)), (first, offset + second)), (size, size))
    return connected_components(links, directed=False)[1][first].astype(np.intp)


def _fingerprints(factored: Factored, Y: Response) -> Array:
    """Give each row a number that in practice only a row of the same data has."""
    rng = np.random.default_rng(0)

    def mixed(variables: dict[str, Array], length: int) -> Array:
        ranks = (np.unique(variables[key], return_inverse=True)[1] for key in sorted(variables))
        return sum((rng.uniform(size=length)[rank] for rank in ranks), np.ones(length))

    parts = map_blocks(_projected, Y, [], [rng.uniform(size=Y.shape[1])])
    response = np.concatenate(list(parts))
    if factored.instant is not None and Y.shape[1] == 1:
        response *= mixed(factored.times, len(factored.time))[factored.instant]
    return response * mixed(factored.values, len(factored.covariate))[_row_patterns(factored, Y)]


def _projected(curves: Array, direction: Array) -> Array:
    projected = np.asarray(curves @ direction, dtype=np.float64)
    gappy = np.isnan(projected)
    projected[gappy] = np.nan_to_num(curves[gappy]) @ direction
    # The shift keeps a response of 0 from erasing the covariates.
    return projected + np.pi
