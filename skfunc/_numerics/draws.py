"""Random draws. Each replicate has its own stream, so batching and workers change nothing."""

from dataclasses import dataclass

import numpy as np

from skfunc import _tuning as tuning
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

_SIX_POINTS = np.sqrt([1.5, 1.0, 0.5, 0.5, 1.0, 1.5]) * np.repeat([-1.0, 1.0], 3)


@dataclass(frozen=True)
class Draws(Stored, record="draws"):
    """Subjects drawn with replacement or, if `wild`, a multiplier for each subject."""

    seed: int
    n_subjects: int
    wild: bool
    #: If these are one channel's subjects: their numbers in the whole study, and its size.
    among: tuple[tuple[int, ...], int] | None = None

    def __call__(self, replicates: range) -> Array:
        if self.among is not None:
            numbers, n_all = self.among
            return Draws(self.seed, n_all, self.wild)(replicates)[:, numbers]
        if not self.wild or self.n_subjects <= tuning.FEW_SUBJECTS:
            return np.array([self._draw(replicate) for replicate in replicates])
        # These are the signs that `Generator.integers(2)` would pick, in a quarter of its time.
        size = (self.n_subjects + 1) // 2
        words = [np.random.PCG64([self.seed, 0, r]).random_raw(size) for r in replicates]
        return (np.array(words, "<u8").view("<i4")[:, : self.n_subjects] < 0) * 2.0 - 1.0

    def _draw(self, replicate: int) -> Array:
        generator = np.random.default_rng([self.seed, 0, replicate])
        if not self.wild:
            return generator.integers(self.n_subjects, size=self.n_subjects)
        return _SIX_POINTS[generator.integers(len(_SIX_POINTS), size=self.n_subjects)]

    def uniform(self, replicates: range, size: int) -> Array:
        """Return further numbers on [0, 1) for each replicate."""
        return np.array([np.random.default_rng([self.seed, 3, r]).random(size) for r in replicates])

    def signs(self, size: int, count: int, key: int = 0) -> Array:
        """Return (count, size) random signs."""
        return np.random.default_rng([self.seed, 6, key]).integers(2, size=(count, size)) * 2.0 - 1

    def normals(self, slots: Array, count: int) -> Array:
        """Return (count, slots) normal numbers. A slot's do not depend on the others drawn."""
        stream = np.random.default_rng([self.seed, 5])
        return stream.standard_normal((slots.max() + 1, count), np.float32)[slots].T

    def normal_stream(self) -> np.random.Generator:
        """Return a stream that is independent of every replicate's."""
        return np.random.default_rng([self.seed, 1])
