"""The best linear prediction of a subject's own curve from some of its curves (a BLUP)."""

import numpy as np
from scipy import fft

from skfunc._numerics.arrays import Array, mean_by, ratio, rows_by, sum_by

#: Subjects' curves are taken to lie among this many cosines, and the rest is white noise.
_MOST_WAVES = 64


class OwnCurves:
    """Residual curves as a subject's lasting curve, plus a passing one, plus white noise.

    The two covariances are by moments, on cosines of the standardized curves. Their correlations
    are shrunk towards 0 as by Schäfer and Strimmer (2005), since there are few subjects. Where
    subjects repeat several conditions, each has a lasting curve for each `condition` too.
    """

    def __init__(self, residuals: Array, subject: Array, condition: Array) -> None:
        is_seen, subject = ~np.isnan(residuals), np.unique(subject, return_inverse=True)[1]
        self._scale = np.sqrt(ratio(np.nansum(residuals**2, axis=0), is_seen.sum(axis=0)))
        standard, size = ratio(np.nan_to_num(residuals), self._scale), residuals.shape[1]
        self._waves = fft.idct(np.eye(min(size, _MOST_WAVES), size), norm="ortho")
        _, first, cell = np.unique(
            [subject, condition], axis=1, return_index=True, return_inverse=True
        )
        # A gap is bridged by the subject's own mean there, so that it does not look like a change.
        standard = np.where(is_seen, standard, mean_by(cell.ravel(), standard, is_seen))
        scores = standard @ self._waves.T
        rest = np.sum(standard**2) - np.sum(scores**2)
        self._noise = max(
            float(ratio(rest, np.array(len(scores) * (size - len(self._waves))))), 1e-3
        )
        means, within, share = _by_unit(scores, cell.ravel(), subject)
        noise, self._of_conditions = share * within, np.zeros(within.shape)
        if len(means) > subject.max() + 1:
            means, of_cells, share = _by_unit(means, subject[first], subject[first])
            self._of_conditions = _beyond(of_cells, noise)
            noise = share * (self._of_conditions + noise)
        self._between = _beyond(_shrunk(means, np.arange(len(means))), noise)
        values, vectors = np.linalg.eigh(within)
        self._within = (vectors * np.maximum(values - self._noise, 0)) @ vectors.T
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def predict(self, curves: Array, is_alike: Array, condition: Array) -> tuple[Array, Array]:
        """Return the subject's lasting curve, and that plus the rest of the last of its `curves`.

        Those that are in the `condition` to be predicted are flagged by `is_alike`.
        """
        parts, current, unit = (
            list(map(self._evidence, curves)),
            curves[-1],
            np.eye(len(self._waves)),
        )
        cells, label = {}, np.where(is_alike, -1, condition)
        for each in np.unique(label).tolist():
            alike = (part for part, flag in zip(parts, label == each, strict=True) if flag)
            both = np.column_stack([np.sum(part, axis=0) for part in zip(*alike, strict=True)])
            if self._of_conditions.any():
                both = np.linalg.solve(unit + both[:, :-1] @ self._of_conditions, both)
            cells[each] = both
        total = np.sum(list(cells.values()), axis=0)
        own = self._between @ np.linalg.solve(unit + total[:, :-1] @ self._between, total[:, -1])
        if -1 in cells:
            own = own + self._of_conditions @ (cells[-1][:, -1] - cells[-1][:, :-1] @ own)
        passing = self._within @ (parts[-1][1] - parts[-1][0] @ own)
        lasting, whole = np.array([own, own + passing]) @ self._waves * self._scale
        return lasting, np.where(np.isnan(current), whole, current)

    def _evidence(self, curve: Array) -> tuple[Array, Array]:
        """Return one curve's information about the lasting curve, and its score."""
        is_seen = ~np.isnan(curve) & (self._scale > 0)
        if (key := is_seen.tobytes()) not in self._known:
            gram = self._waves[:, is_seen] @ self._waves[:, is_seen].T / self._noise
            discount = np.linalg.inv(np.eye(len(gram)) + gram @ self._within)
            self._known[key] = discount @ gram, discount / self._noise
        information, discount = self._known[key]
        return information, discount @ (self._waves @ ratio(np.nan_to_num(curve), self._scale))


def _by_unit(rows: Array, unit: Array, subject: Array) -> tuple[Array, Array, float]:
    """Return the units' means, the covariance about them, and its mean share in a mean."""
    counts = np.bincount(unit)[:, None]
    means, is_repeat = sum_by(unit, rows, len(counts)) / counts, counts[unit, 0] > 1
    deviations = (rows - means[unit]) * np.sqrt(ratio(counts, counts - 1.0))[unit]
    if not is_repeat.any():
        return means, np.zeros((rows.shape[1],) * 2), 1.0
    return means, _shrunk(deviations[is_repeat], subject[is_repeat]), float(np.mean(1 / counts))


def _beyond(covariance: Array, noise: Array) -> Array:
    """Return what is left of a covariance in the directions where it exceeds that of the noise."""
    root = np.linalg.cholesky(noise + 1e-9 * np.eye(len(noise)))
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    return (root @ vectors * np.maximum(values - 1, 0)) @ (root @ vectors).T


def _shrunk(rows: Array, subject: Array) -> Array:
    """Return the mean product of the rows, with correlations shrunk by the share that is noise."""
    sizes = np.sqrt(np.mean(rows**2, axis=0))
    rows, subject = ratio(rows, sizes), np.unique(subject, return_inverse=True)[1]
    correlations = rows.T @ rows / len(rows)
    noise = np.zeros(correlations.shape)
    for own in rows_by(subject):
        noise += ((rows[own].T @ rows[own] - len(own) * correlations) / len(rows)) ** 2
    is_off = ~np.eye(len(sizes), dtype=bool)
    share = min(float(ratio(noise[is_off].sum(), np.sum(correlations[is_off] ** 2))), 1.0)
    return correlations * np.where(is_off, 1 - share, 1.0) * np.outer(sizes, sizes)
