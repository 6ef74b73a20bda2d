"""The result of comparing models."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from skfunc._results.band import Band
from skfunc._storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Stored, record="model comparison"):
    """What :func:`skfunc.compare_models` returns."""

    table: pd.DataFrame
    _band: Band | None
    level: float
    n_subjects: int

    @property
    def band(self) -> Band:
        """Each later model's squared error less the first one's, along the curve."""
        if self._band is None:
            raise AttributeError(
                "The comparison has no band, since X has no column 't'. Rename the time column."
            )
        return self._band

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the band, with a panel for each later model; the options are its `plot`'s."""
        return self.band.plot(ax, **options)

    def __repr__(self) -> str:
        table = self.table.to_string(na_rep="", float_format="{:.4g}".format)
        return (
            f"{table}\nMean squared errors on {self.n_subjects:,} held-out subjects, with "
            f"{100 * self.level:g}% limits. Below 0 is better than {self.table.index[0]}."
        )
