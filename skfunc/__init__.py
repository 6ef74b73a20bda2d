from skfunc._input.long_format import curves_from_long
from skfunc._models.adapter import CurveRegressor
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._table.flattener import LongFormatFlattener
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis
__version__ = "0.1.0"
