"""Limits of agreement, with their uncertainty."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skfunc._numerics.arrays import Array
from skfunc._results.band import Band

_INTERVALS = ("bias", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class AgreementBand(Band, record="agreement band"):
    """A band for single differences. Each interval has its two ends along a first axis."""

    bias_interval: Array = field(kw_only=True)
    lower_interval: Array = field(kw_only=True)
    upper_interval: Array = field(kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        ends = {
            f"{name}_{side}": values.ravel()
            for name in _INTERVALS
            for side, values in zip(("from", "to"), getattr(self, f"{name}_interval"), strict=True)
        }
        return super().to_frame().assign(**ends)

    def __repr__(self) -> str:
        lower, upper = (
            np.mean(each.reshape(2, -1), axis=1)
            for each in (self.lower_interval, self.upper_interval)
        )
        return (
            f"{super().__repr__()}\n  confidence intervals for the population's own limits, "
            f"averaged over time: lower {lower[0]:.3g} to {lower[1]:.3g}, "
            f"upper {upper[0]:.3g} to {upper[1]:.3g}"
        )
