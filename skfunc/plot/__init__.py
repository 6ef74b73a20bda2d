"""Figures, in the style of scikit-learn's displays. They need matplotlib: the extra ``plot``."""

from skfunc.plot._anova import AnovaDisplay
from skfunc.plot._band import BandDisplay
from skfunc.plot._fit import FitDisplay
from skfunc.plot._null import NullDistributionDisplay
from skfunc.plot._power import PowerDisplay
from skfunc.plot._residuals import ResidualDisplay
from skfunc.plot._surface import SurfaceDisplay
from skfunc.plot._terms import TermsDisplay

__all__ = [
    "AnovaDisplay",
    "BandDisplay",
    "FitDisplay",
    "NullDistributionDisplay",
    "PowerDisplay",
    "ResidualDisplay",
    "SurfaceDisplay",
    "TermsDisplay",
]
