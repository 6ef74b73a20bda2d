"""The default test: a restricted wild cluster bootstrap of F, at several scales of time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import BLOCK, Array, blocks, evenly, ratio
from skfunc._numerics.draws import Draws
from skfunc._numerics.linalg import orthonormal, span
from skfunc._statistics.estimate import satterthwaite
from skfunc._statistics.smoothing import gaussian_smoother
from skfunc._statistics.t_field import (
    MOST_SIMULATED_DF,
    normal_sums,
    simulated_df,
    variances_of,
)

#: The statistics are weighted by their spread in this many replicates, which have no seed.
_N_CALIBRATING = 200
#: A smoothed copy is looked at this many times in each bandwidth.
_POINTS_PER_BANDWIDTH = 2


class NullScores(NamedTuple):
    """Independent units' scores under the null, and how the fit takes from them.

    If signs v multiply the units' residuals, the fit moves by b = Σ vᵢ `scores`ᵢ. Its first
    entries are the estimate, and unit i's influence on that is vᵢ `own`ᵢ - `leverage`ᵢ b.
    """

    #: (units, directions, times), with the tested directions first.
    scores: Array
    #: (units, tested directions, times).
    own: Array
    #: (units, tested directions, directions).
    leverage: Array

    @classmethod
    def along(cls, tested: Array, scores: Array, own: Array, leverage: Array) -> "NullScores":
        """Put the rows of `tested` first, and keep only the other directions that bear on them."""
        unit, flat = orthonormal(tested.T), leverage.reshape(-1, leverage.shape[-1])
        basis = np.vstack([tested, span((flat - flat @ unit @ unit.T).T).T])
        return cls(basis @ scores, own, leverage @ np.linalg.pinv(basis))

    @classmethod
    def from_influence(
        cls, centre: Array, influence: Array, are_alike: bool = False
    ) -> "NullScores":
        """Make up units whose sum is `centre`, and whose spread is that of uncorrelated rows.

        A reflection turns the rows into the residuals of one more unit than there are rows. Each
        unit then takes a share of `centre` in step with its variance, as a real one would: with
        equal shares, many quiet rows would pass for as many witnesses. If the rows are normal and
        `are_alike`, the units are independent and the test is exact.
        """
        variances = np.sum(influence**2, axis=(1, 2))
        if are_alike or not variances.any():
            variances = np.ones(len(influence))
        shares = variances / variances.sum()
        last = shares @ shares / (1 + shares @ shares)
        shares, root, kept = shares[:, None, None] * (1 - last), np.sqrt(last), np.sqrt(1 - last)
        total, zero = influence.sum(axis=0), np.zeros((1, *centre.shape))
        units = kept * (influence - shares * total / (1 - root)) + shares * centre
        added = (kept * root * total + last * centre)[None]
        # Reflecting back needs the added unit's score too, so it has directions of its own.
        scores = np.concatenate([np.hstack([units, 0 * units]), np.hstack([added, added])])
        back = np.kron([1, -1 / root], np.eye(len(centre))) / (kept * (1 - root))
        leverage = np.append(shares, 0)[:, None, None] * back
        return cls(scores, np.concatenate([units / kept, zero]), leverage)

    @property
    def centre(self) -> Array:
        """The estimate, (tested directions, times)."""
        return self.scores.sum(axis=0)[: self.own.shape[1]]

    @property
    def influence(self) -> Array:
        return self.own - self.leverage @ self.scores.sum(axis=0)


class Departure(NamedTuple):
    """How far an estimate lies from the null, in some directions that count alike."""

    null: NullScores
    #: The position of each unit among those that all channels draw for.
    slots: Array
    is_cyclic: bool = False
    #: The variance that rounding alone may give.
    rounding: float = 0.0
    #: For each copy, a factor for the variance that the units show; and one that they cannot show.
    inflation: Array | float = 1.0
    unseen: float = 0.0
    #: The tested directions, as combinations of what all channels have in common.
    loadings: Array | None = None
    #: Each time's share of the data, to which its scores are proportional; None for numbers.
    weights: Array | None = None
    #: The degrees of freedom of the variance, if the units are made up and so do not show them.
    df: float = np.inf

    def along_time(self, operate: Callable[[Array], Array], is_cyclic: bool) -> "Departure":
        """Apply a linear function to the last axis of the scores."""
        null = self.null._replace(scores=operate(self.null.scores), own=operate(self.null.own))
        return self._replace(null=null, is_cyclic=is_cyclic)

    @property
    def ratios(self) -> tuple[Array, Array]:
        """The squared estimate and its variance at each time, summed over the directions."""
        variances = np.ravel(self.inflation)[0] * np.sum(self.null.influence**2, axis=(0, 1))
        return np.sum(self.null.centre**2, axis=0), variances + self.unseen + max(
            self.rounding, 1e-300
        )


class Outcome(NamedTuple):
    #: The statistic, and then its replicates.
    statistics: Array
    #: Whether the replicates are all the signs that there are.
    is_enumerated: bool


def copies(curves: Array, is_cyclic: bool) -> Iterator[Array]:
    """Yield curves as they are, smoothed at the widest scale, and band-passed between the scales.

    Subjects differ mostly in slow shapes, so the last show effects that the first two hide.
    """
    yield curves
    size = curves.shape[-1]
    if size == 1:
        return
    smoothed, widths = gaussian_smoother(curves, is_cyclic), size * np.array(tuning.SCALES)
    points = [evenly(size, int(np.ceil(_POINTS_PER_BANDWIDTH * size / each))) for each in widths]
    finer, thinned = smoothed(widths[0]), []
    for width, kept in zip(widths[1:], points, strict=False):
        coarser = smoothed(width)
        thinned.append(finer[..., kept] - coarser[..., kept])
        finer = coarser
    thinned.insert(0, finer[..., points[-1]])
    # A copy that waits its turn must not hold on to the whole curves' transforms.
    del smoothed, finer, coarser
    yield from thinned


def null_test(departures: Sequence[Departure], draws: Draws, n_resamples: int) -> Outcome:
    """Return the statistic of one hypothesis, pooled over its departures, and its replicates.

    Each copy of the curves gives its largest and its mean F. These are standardized under the null
    and combined by Fisher's function (Pesarin 2001), which is then about 1. Replicates change the
    signs of whole units' residuals under the null, and are studentized afresh (Cameron, Gelbach and
    Miller 2008). Where a few noisy units decide the estimate, signs are too lenient, so an F
    field is simulated too. The larger p-value stands, unless the field's is very small.
    """
    signs, count, is_enumerated = null_signs(departures, draws, n_resamples)
    observed = _pooled(departures, _observed)
    flipped = _pooled(departures, lambda each: _flipped(each, signs[:, each.slots]))
    calibrating = np.vstack([observed, flipped]) if is_enumerated else flipped[:_N_CALIBRATING]
    by_signs = Outcome(
        _combined(np.vstack([observed, flipped[-count:]]), calibrating), is_enumerated
    )
    if not are_signs_lenient(departures):
        return by_signs
    slots, size = np.arange(signs.shape[1]), MOST_SIMULATED_DF
    fixed = Draws(0, len(slots), wild=True).normals(slots + len(slots), _N_CALIBRATING + size)
    normals = np.vstack([fixed, draws.normals(slots, count)])
    simulated = _pooled(departures, lambda each: _simulated(each, normals[:, each.slots]))
    # With so few df, F itself has no variance.
    logs = np.log(np.vstack([observed, simulated]) + 1e-9)
    statistics = _combined(
        np.delete(logs, np.s_[1 : 1 + _N_CALIBRATING], 0), logs[1 : 1 + _N_CALIBRATING]
    )
    of_field, of_signs = (pvalues_of(each)[0] for each in (statistics, by_signs.statistics))
    is_field = of_field > of_signs or of_field <= tuning.CLEAR_IN_A_FIELD
    return Outcome(statistics, is_enumerated) if is_field else by_signs


def tries_all_signs(n_units: int, n_resamples: int) -> bool:
    return 2 ** (n_units - 1) <= n_resamples + 1


def null_signs(
    departures: Sequence[Departure], draws: Draws, n_resamples: int
) -> tuple[Array, int, bool]:
    """Return signs for all units, how many of the last are replicates, and if they are all."""
    n_slots = 1 + max(int(each.slots.max()) for each in departures)
    if tries_all_signs(n_slots, n_resamples):
        count = 2 ** (n_slots - 1) - 1
        return 1.0 - 2 * (np.arange(1, count + 1)[:, None] >> np.arange(n_slots) & 1), count, True
    fixed = Draws(0, n_slots, wild=True).signs(n_slots, _N_CALIBRATING, key=1)
    return np.vstack([fixed, draws.signs(n_slots, n_resamples)]), n_resamples, False


def are_signs_lenient(departures: Sequence[Departure]) -> bool:
    return bool(np.mean([_noise_of_few(each)[1] for each in departures]) > tuning.NOISIER)


def pvalues_of(statistics: Array) -> Array:
    """Return, for the data and each replicate, the share of all of them that are as large."""
    # A replicate that repeats the data must count as a tie, whatever its rounding.
    n_smaller = np.searchsorted(np.sort(statistics), statistics * (1 - 1e-6))
    return (len(statistics) - n_smaller) / len(statistics)


def step_down(pvalues: Array) -> Array:
    """Adjust the first row by the smallest p-values of the others (Westfall and Young 1993)."""
    order = np.argsort(pvalues[0], kind="stable")
    smallest = np.minimum.accumulate(pvalues[:, order[::-1]], axis=1)[:, ::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.mean(smallest <= pvalues[0, order], axis=0))
    return adjusted


def _noise_of_few(departure: Departure) -> tuple[float, float]:
    """Return the df and, if those are few, how much noisier the units that weigh most are."""
    if np.isfinite(departure.df):
        # Made-up units count by their variance already, but a handful have too few signs.
        return departure.df, np.inf if departure.df < tuning.HANDFUL_DF else 1.0
    # These are about the units' shares of the variance under like errors.
    shares = np.trace(departure.null.leverage, axis1=1, axis2=2).clip(0)
    shares = shares * np.sqrt(1 - ratio(shares, shares.sum()))
    shares = ratio(shares, shares.sum())
    is_few, df = shares > 2 * shares.mean(), float(satterthwaite(shares, shares))
    if df >= tuning.FEW_DF or not is_few.any() or not shares[~is_few].any():
        return df, 1.0
    squares = (np.sum(c**2, axis=1) for c in copies(departure.null.influence, departure.is_cyclic))
    odds = [np.mean(ratio(each[is_few].sum(axis=0), each[~is_few].sum(axis=0))) for each in squares]
    noise = float(np.mean(odds) * shares[~is_few].sum() / shares[is_few].sum())
    return float(satterthwaite(shares * np.where(is_few, max(noise, 1), 1), shares)), noise


def _combined(statistics: Array, calibrating: Array) -> Array:
    if statistics.shape[1] == 2 and np.array_equal(*statistics.T) and statistics.min() >= 0:
        return statistics[:, 0]
    standardized = ratio(statistics - calibrating.mean(axis=0), calibrating.std(axis=0))
    return -np.mean(special.log_ndtr(-standardized), axis=1)


def _pooled(
    departures: Sequence[Departure], fields: Callable[[Departure], Iterator[Array]]
) -> Array:
    """Return the largest and the mean F of each copy, over channels, a row for each replicate.

    Curves and single numbers are pooled apart.
    """
    kinds: dict[int, list[Array]] = {}
    for each in departures:
        found = np.array(list(fields(each)))
        kinds.setdefault(len(found), []).append(found)
    pooled = [
        np.vstack([np.max(found, axis=0)[:, 0], np.mean(found, axis=0)[:, 1]])
        for found in kinds.values()
    ]
    return np.vstack(pooled).T


def _summed_up(estimates: Array, variances: Array, departure: Departure) -> Array:
    """Return the largest and the mean F over time, of each replicate."""
    squares = np.einsum("bkt,bkt->bt", estimates, estimates)
    ratios = squares / (variances + max(departure.rounding, 1e-300))
    return np.array([ratios.max(axis=1), ratios.mean(axis=1)])


def _copies_of(departure: Departure, *parts: Array) -> Iterator[tuple[Array, ...]]:
    inflation = np.broadcast_to(departure.inflation, len(tuning.SCALES) + 1)
    return zip(inflation, *(copies(part, departure.is_cyclic) for part in parts), strict=False)


def _observed(departure: Departure) -> Iterator[Array]:
    for inflation, centre, influence in _copies_of(
        departure, departure.null.centre, departure.null.influence
    ):
        variances = inflation * np.sum(influence**2, axis=(0, 1)) + departure.unseen
        yield _summed_up(centre[None], variances, departure)


def _flipped(departure: Departure, signs: Array) -> Iterator[Array]:
    for _, scores, own in _copies_of(departure, departure.null.scores, departure.null.own):
        fields = flipped_fields(departure.null._replace(scores=scores, own=own), signs)
        yield np.hstack([_summed_up(*each, departure) for each in fields])


def _simulated(departure: Departure, normals: Array) -> Iterator[Array]:
    for _, influence in _copies_of(departure, departure.null.influence):
        fields = simulated_fields(departure, influence, normals)
        yield np.hstack([_summed_up(*each, departure) for each in fields])


def flipped_fields(null: NullScores, signs: Array) -> Iterator[tuple[Array, Array]]:
    """Yield batches of estimates (replicates, directions, times), and their total variances."""
    (scores, own, leverage), (n_units, n_tested, _) = null, null.leverage.shape
    # Σ |vᵢ ownᵢ - leverageᵢ b|², expanded so that nothing is held for each unit and replicate.
    absorbed = np.einsum("irj,irk->jk", leverage, leverage)
    crossed, alone = leverage.swapaxes(1, 2) @ own, np.sum(own**2, axis=(0, 1))
    # Small batches stay in the cache, but a product of fewer than 64 rows is slow.
    budget = int(np.clip(64 * scores[0].size, BLOCK // 16, BLOCK))
    for some in blocks(len(signs), scores[0].size, budget):
        moved, taken = (
            (signs[some] @ each.reshape(n_units, -1)).reshape(-1, *scores.shape[1:])
            for each in (scores, crossed)
        )
        variances = alone + np.einsum("bkt,bkt->bt", moved, absorbed @ moved - 2 * taken)
        yield moved[:, :n_tested], np.maximum(variances, 0.0)


def simulated_fields(
    departure: Departure, influence: Array, normals: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the same from an F field with the covariance of `influence`."""
    df, known = simulated_df(_noise_of_few(departure)[0]), np.sum(influence**2, axis=(0, 1))
    scale = known.max() or 1.0
    for sums in normal_sums(influence.reshape(len(influence), -1) / np.sqrt(scale), normals):
        sums = sums.reshape(len(sums), *influence.shape[1:])
        variances = known
        if np.isfinite(df):
            variances = scale * variances_of(np.square(sums).sum(axis=1), df).astype(float)
        yield np.sqrt(scale) * sums[MOST_SIMULATED_DF:].astype(float), variances
