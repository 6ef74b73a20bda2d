"""Regression on repeated curves, with bands and tests that resample whole subjects."""

from skfunc import _legacy, _storage, datasets
from skfunc._inference.bootstraps import ResidualBootstrap, SubjectBootstrap, WildBootstrap
from skfunc._inference.comparison import compare_models
from skfunc._inference.effect_test import NoCovariateEffectTest
from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.long_format import curves_from_long
from skfunc._models.adapter import CurveRegressor
from skfunc._models.beyond_mean import r2_beyond_mean_curve
from skfunc._models.curve_model import make_curve_model
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.scoring import neg_mean_squared_error
from skfunc._results.band import Band
from skfunc._terms.curve_basis import CurveBasis
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis
from skfunc._warnings import CoverageWarning

__version__ = _storage.VERSION

__all__ = [
    "Band",
    "CoverageWarning",
    "CurveBasis",
    "CurveRegressor",
    "LinearTerms",
    "LongFormatFlattener",
    "NoCovariateEffectTest",
    "PenalizedFunctionalRegressor",
    "ResidualBootstrap",
    "SplineBasis",
    "SubjectBootstrap",
    "TensorSplineBasis",
    "WildBootstrap",
    "compare_models",
    "curves_from_long",
    "datasets",
    "make_curve_model",
    "neg_mean_squared_error",
    "r2_beyond_mean_curve",
]

_legacy.install()
