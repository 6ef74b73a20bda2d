"""How far many curves lie outside a band for single curves."""

from typing import Any

import numpy as np
import pandas as pd

from skfunc._input.response_form import CHANNEL
from skfunc.plot._band import laid_over
from skfunc.plot._style import DrawableBand


def unusual(band: DrawableBand, Y: Any) -> pd.DataFrame:
    where = band._where
    count = len(where.rows) // (where.n_channels or 1)
    curves = laid_over(band, Y, "Y")
    if count > 1 and len(curves) > 1:
        raise ValueError(f"The band has {count} rows. Give Y one curve for each of them.")
    curves = curves.reshape(len(curves) * count, -1)
    if (is_empty := np.isnan(curves).all(axis=1)).any():
        raise ValueError(f"Curve {is_empty.argmax()} of Y has NaN at every point. Leave it out.")
    estimate, lower, upper = (
        each.reshape(count, -1) for each in (band.estimate, band.lower, band.upper)
    )
    # A limit that is the same at several points is a bound, and a curve may well lie on it.
    above, below = (
        np.where((limit == end) & (np.sum(limit == end) > 1) & (gap <= 0), -np.inf, gap)
        for limit, end, gap in [
            (upper, upper.max(), curves - upper),
            (lower, lower.min(), lower - curves),
        ]
    )
    distances = np.maximum(above, below)
    distances = np.where(
        distances == -np.inf, np.maximum(curves - upper, lower - curves), distances
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        worst = np.nan_to_num(distances / (upper - lower), nan=-np.inf).argmax(axis=1)
    at_worst, points = (np.arange(len(curves)), worst), where.to_frame().iloc[worst]
    table = {
        "outside": (distances > 0).any(axis=1),
        "share": np.sum(distances > 0, axis=1) / np.sum(~np.isnan(curves), axis=1),
        "distance": distances[at_worst],
        "time": points[where.axis].array,
        "side": np.where((curves > estimate)[at_worst], "above", "below"),
    }
    channel = {CHANNEL: points[CHANNEL].array} if where.n_channels else {}
    is_labelled = isinstance(Y, pd.DataFrame) and len(Y) == len(curves)
    return pd.DataFrame(table | channel, Y.index if is_labelled else None)
