"""A response that is an angle, and jumps where it passes a full turn."""

import numpy as np

from skfunc._diagnostics.base import Analysis, Finding, of_study
from skfunc._numerics.arrays import BLOCK

_TURNS = {"360 degrees": 360.0, "2 pi": 2 * np.pi}


@of_study("wrapped_angles")
def wrapped_angles(analysis: Analysis) -> Finding:
    """Such curves span a turn, and their steps are either small or nearly a whole one."""
    study = analysis.study
    rows = slice(max(BLOCK // 4 // study.Y.shape[1], 2))
    Y, subject = np.asarray(study.Y[rows], dtype=float), study.units.subject[rows]
    span = np.fmax.reduce(Y, axis=None) - np.fmin.reduce(Y, axis=None)
    for name, turn in _TURNS.items():
        if not 0.95 * turn < span <= turn * (1 + 1e-6):
            continue
        steps = np.diff(Y[:, 0])[np.diff(subject) == 0] if study.is_long else np.diff(Y)
        sizes = np.abs(steps) / turn
        if (n_jumps := np.sum(sizes > 0.75)) > 10 * np.sum(
            (sizes > 0.25) & (sizes <= 0.75)
        ) and len(np.unique(Y)) > 20:
            return (
                f"The curves jump {n_jumps} times by nearly {name}, as angles do when they wrap "
                "round. Their mean is then meaningless.",
                "Unwrap them with np.unwrap, and add whole turns so that all start alike.",
            )
    return None
