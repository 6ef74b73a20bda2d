"""The obvious picture of a band."""

from typing import Any

from skfunc._bands.band import Band
from skfunc.plot._band import BandDisplay
from skfunc.plot._style import COLORS
from skfunc.plot._surface import SurfaceDisplay, surface_of


def plot_band(band: Band, ax: Any, options: dict[str, Any]) -> BandDisplay | SurfaceDisplay:
    surface = surface_of(band)
    if "limits" in options or (surface is not None and len(surface[1]) > len(COLORS)):
        return SurfaceDisplay.from_band(band, ax=ax, **options)
    return BandDisplay.from_band(band, ax=ax, **options)
