"""The best linear prediction of a subject's own curve from some of its curves (a BLUP)."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from skfunc._numerics.arrays import Array, ratio, rows_by, sum_by

#: Subjects' curves are taken to lie among this many cosines, and the rest is white noise.
_MOST_WAVES = 64


class OwnCurves:
    """Residual curves as a subject's lasting curve, plus a passing one, plus white noise.

    The two covariances are by moments, on cosines of the standardized curves. Their correlations
    are shrunk towards 0 as by Schäfer and Strimmer (2005), since there are few subjects.
    """

    def __init__(self, residuals: Array, subject: Array) -> None:
        is_seen, subject = ~np.isnan(residuals), np.unique(subject, return_inverse=True)[1]
        self._scale = np.sqrt(ratio(np.nansum(residuals**2, axis=0), is_seen.sum(axis=0)))
        standard, size = ratio(np.nan_to_num(residuals), self._scale), residuals.shape[1]
        self._waves = fft.idct(np.eye(min(size, _MOST_WAVES), size), norm="ortho")
        # A gap is bridged by the subject's own mean there, so that it does not look like a change.
        totals, seen = (sum_by(subject, x, subject.max() + 1) for x in (standard, 1.0 * is_seen))
        standard = np.where(is_seen, standard, ratio(totals, seen)[subject])
        scores, counts = standard @ self._waves.T, np.bincount(subject)[:, None]
        rest = np.sum(standard**2) - np.sum(scores**2)
        self._noise = max(
            float(ratio(rest, np.array(len(scores) * (size - len(self._waves))))), 1e-3
        )
        means = sum_by(subject, scores, len(counts)) / counts
        deviations = (scores - means[subject]) * np.sqrt(ratio(counts, counts - 1.0))[subject]
        is_repeat = counts[subject, 0] > 1
        within = _shrunk(deviations[is_repeat], subject[is_repeat])
        of_means = _shrunk(means, np.arange(len(means)))
        # In units of the noise of a subject's mean, what is left of their variance is lasting.
        noise = np.mean(1 / counts) * within + 1e-9 * np.eye(len(within))
        root = np.linalg.cholesky(noise)
        values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, of_means).T))
        self._between = (root @ vectors * np.maximum(values - 1, 0)) @ (root @ vectors).T
        values, vectors = np.linalg.eigh(within)
        self._within = (vectors * np.maximum(values - self._noise, 0)) @ vectors.T
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def predict(self, earlier: Sequence[Array], current: Array) -> tuple[Array, Array]:
        """Return the subject's lasting curve, and that plus the rest of the `current` one."""
        parts = [self._evidence(each) for each in (*earlier, current)]
        information, score = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        own = self._between @ np.linalg.solve(
            np.eye(len(score)) + information @ self._between, score
        )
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
