"""Figures, in the style of scikit-learn's displays. They need matplotlib: the extra ``plot``."""

from skfunc.plot._band import BandDisplay
from skfunc.plot._null import NullDistributionDisplay
from skfunc.plot._residuals import ResidualDisplay
from skfunc.plot._surface import SurfaceDisplay

__all__ = ["BandDisplay", "NullDistributionDisplay", "ResidualDisplay", "SurfaceDisplay"]
