"""A bounded sample of a study's single curves, for the questions that sums cannot answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfunc._input.cells import detached
from skfunc._input.study import Study
from skfunc._numerics.arrays import BLOCK, Array, blocks
from skfunc._storage import Stored

#: At most this many curves and numbers (16 MB) are kept, unless that leaves too few subjects.
_MOST_CURVES, _MOST_NUMBERS, _FEWEST_SUBJECTS = 2000, 2 * BLOCK, 100


@dataclass(frozen=True, eq=False)
class KeptCurves(Stored, record="kept curves"):
    """Copies of curves, sorted by subject. `Y` is (curves, channels, times)."""

    frame: pd.DataFrame
    Y: Array
    subject: Array
    weight: Array
    #: The mean number of curves that a subject has in the whole study.
    curves_each: float

    @classmethod
    def of(cls, study: Study, has_data: Array, seed: int) -> "KeptCurves":
        """Keep all curves or, past the limits, random ones of as many subjects as possible."""
        responses, rows = list((study.channels or {None: study.Y}).values()), has_data.nonzero()[0]
        room = min(_MOST_CURVES, _MOST_NUMBERS // (len(responses) * study.Y.shape[1]))
        stream, everyone = np.random.default_rng([seed, 6]), np.unique(study.units.subject[rows])
        chosen = stream.permutation(everyone)[: max(room, _FEWEST_SUBJECTS)]
        curves_each = len(rows) / len(everyone)
        rows = rows[np.isin(study.units.subject[rows], chosen)]
        # Sorting by content first keeps the choice from depending on the order of the rows.
        totals = np.concatenate(
            [
                np.nansum(np.asarray(study.Y[rows[some]]), axis=1, dtype=np.float64)
                for some in blocks(len(rows), study.Y.shape[1])
            ]
        )
        rows = rows[np.lexsort([totals, study.units.subject[rows]])]
        subject = study.units.subject[rows]
        if len(rows) > room:
            order = np.lexsort([stream.random(len(rows)), subject])
            turn = np.arange(len(rows)) - np.searchsorted(subject, subject)
            kept = np.sort(order[np.argsort(turn, kind="stable")[: max(room, len(chosen))]])
            rows, subject = rows[kept], subject[kept]
        in_order = np.sort(rows)
        Y = np.stack([np.asarray(each[in_order], dtype=np.float64) for each in responses], axis=1)
        part = study.units.take(rows)
        frame = detached(study.rows_of_frame(rows))
        return cls(frame, Y[np.searchsorted(in_order, rows)], subject, part.weight, curves_each)

    @property
    def shares(self) -> Array:
        """Weights under which each subject counts once."""
        return 1 / np.bincount(self.subject)[self.subject]
