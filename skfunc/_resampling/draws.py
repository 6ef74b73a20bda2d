"""Random draws. Each replicate has its own stream, so batching and workers change nothing."""

from dataclasses import dataclass

import numpy as np

from skfunc._numerics.arrays import Array

_SIGNS = np.array([-1.0, 1.0])
_SIX_POINTS = np.sqrt([1.5, 1.0, 0.5, 0.5, 1.0, 1.5]) * np.repeat(_SIGNS, 3)
#: Up to this many subjects, signs alone give too few distinct replicates.
FEW_SUBJECTS = 12


@dataclass(frozen=True)
class Draws:
    """Subjects drawn with replacement or, if `wild`, a multiplier for each subject."""

    seed: int
    n_subjects: int
    wild: bool

    def __call__(self, replicates: range) -> Array:
        return np.array([self._draw(replicate) for replicate in replicates])

    def _draw(self, replicate: int) -> Array:
        generator = np.random.default_rng([self.seed, 0, replicate])
        if not self.wild:
            return generator.integers(self.n_subjects, size=self.n_subjects)
        support = _SIX_POINTS if self.n_subjects <= FEW_SUBJECTS else _SIGNS
        return support[generator.integers(len(support), size=self.n_subjects)]

    def uniform(self, replicates: range, size: int) -> Array:
        """Return further numbers on [0, 1) for each replicate."""
        return np.array([np.random.default_rng([self.seed, 3, r]).random(size) for r in replicates])

    def normal_stream(self) -> np.random.Generator:
        """Return a stream that is independent of every replicate's."""
        return np.random.default_rng([self.seed, 1])
