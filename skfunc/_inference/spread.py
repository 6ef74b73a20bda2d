"""How far single curves stray from their mean: by time, by side and by covariates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skfunc import _tuning as tuning
from skfunc._input.cells import holds_curves
from skfunc._input.columns import kind_of, to_numbers
from skfunc._numerics.arrays import Array, ratio
from skfunc._statistics.smoothing import raised, upper_limit_factor

_SIDES = np.array([-1.0, 1.0])[:, None, None, None]


def spread_features(study: pd.DataFrame, new: pd.DataFrame) -> tuple[Array, Array]:
    """Describe both tables by the study's levels and ranks, which cannot extrapolate."""
    columns = [np.zeros(len(study) + len(new))]
    for name in (name for name in study if name in new and not holds_curves(study[name])):
        if (kind := kind_of(study[name])) == "factor":
            codes = pd.factorize(np.concatenate([t[name].astype(object) for t in (study, new)]))[0]
            columns += list(1.4 * np.equal.outer(np.unique(codes[: len(study)]), codes))
        else:
            values = np.concatenate([to_numbers(table[name], kind) for table in (study, new)])
            seen = np.sort(values[: len(study)])
            ranks = sum(np.searchsorted(seen, values, side) for side in ("left", "right"))
            columns.append(np.sqrt(3) * ranks / len(seen))
    features = np.column_stack(columns)
    features -= features[: len(study)].mean(axis=0)
    return features[: len(study)], features[len(study) :]


class Spread(NamedTuple):
    """The units below and above the mean at each channel and time, and their log-linear trend."""

    sides: Array
    slopes: Array

    @classmethod
    def fit(cls, errors: Array, shares: Array, features: Array, times: Array) -> "Spread":
        """`errors` are (curves, channels, times), with NaN where missing."""
        is_seen, errors = ~np.isnan(errors), np.nan_to_num(errors)
        exposure, squares = np.tensordot(shares, is_seen, 1), errors**2
        most = upper_limit_factor(shares.sum())
        usual = raised(np.sqrt(ratio(np.tensordot(shares, squares, 1), exposure)), most)
        sizes = np.tensordot(squares, ratio(1.0, usual**2), 2) / is_seen.sum(axis=(1, 2))
        slopes = _trend(sizes, shares, features)
        errors = errors / np.exp(features @ slopes)[:, None, None]
        strays = np.maximum(_SIDES * errors, 0.0)
        by_side = ratio(np.tensordot(strays**2, shares, (1, 0)), exposure)
        # A small study can hardly tell its two sides apart.
        shared = tuning.SUBJECTS_FOR_SKEW / (tuning.SUBJECTS_FOR_SKEW + shares.sum())
        sides = np.sqrt(by_side + shared * by_side[::-1])
        sides = np.maximum(
            raised(sides, most), 1e-12 * sides.max(axis=(0, 2), keepdims=True) + 1e-300
        )
        # A side's root mean square says little of its tail, which its curves' extremes show.
        extremes = (strays / sides[:, None]).max(axis=(2, 3))
        tails = np.average(extremes**3, axis=1, weights=shares)
        sides *= np.cbrt(tails + shared * tails[::-1] + 1e-9)[:, None, None]
        return cls(np.where(exposure > 0, sides, np.inf), slopes)

    def units(self, features: Array) -> Array:
        """Return those of curves with these features, as (sides, curves, channels, times)."""
        return self.sides[:, None] * np.exp(features @ self.slopes)[:, None, None]

    def scores(self, errors: Array, features: Array) -> Array:
        """Return how many units each point lies from the mean."""
        return np.max(_SIDES * errors / self.units(features), axis=0)


def _trend(sizes: Array, shares: Array, features: Array) -> Array:
    """Regress the log of the root of the curves' mean squares, `sizes`, on the features."""
    centred = features - np.average(features, axis=0, weights=shares)
    gram, slopes = centred.T * shares @ centred, np.zeros(features.shape[1])
    for _ in range(3):
        # The floor under a size, and the ridge, must not flatten a trend that is steep.
        fitted = np.exp(2 * centred @ slopes)
        floor = 1e-2 * fitted * max(np.average(sizes / fitted, weights=shares), 1e-100)
        ridge = tuning.SPREAD_RIDGE / (1 + (slopes / tuning.STEEP_SPREAD) ** 2)
        scores = centred.T @ (shares * np.log(sizes + floor) / 2)
        slopes = np.linalg.solve(gram + np.diag(ridge), scores)
    return slopes
