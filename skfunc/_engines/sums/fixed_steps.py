"""Which pipelines have a design that stays fixed when the response is resampled."""

from typing import Any

from sklearn import decomposition, get_config, impute, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion

from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.response import as_given
from skfunc._input.study import Study
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.metadata import routed
from skfunc._models.wrapping.steps import is_plain_pipeline, unrolled
from skfunc._terms.curve_basis import CurveBasis
from skfunc._terms.formula_terms import FormulaTerms
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis

#: Steps known to learn nothing from y. A subclass might, so types must match exactly.
_FIXED_STEPS = {
    LongFormatFlattener,
    CurveBasis,
    FormulaTerms,
    LinearTerms,
    SplineBasis,
    TensorSplineBasis,
    decomposition.PCA,
    impute.KNNImputer,
    impute.SimpleImputer,
    preprocessing.FunctionTransformer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.PowerTransformer,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
}


def _ignores_response(step: Any) -> bool:
    if is_plain_pipeline(step):
        return all(map(_ignores_response, unrolled(step, is_plain_pipeline)))
    if type(step) is FeatureUnion:
        return all(_ignores_response(inner) for _, inner in step.transformer_list)
    if type(step) is ColumnTransformer:
        inner_steps = [step.remainder, *(inner for _, inner, _ in step.transformers)]
        return all(map(_ignores_response, inner_steps))
    return isinstance(step, str) or type(step) in _FIXED_STEPS


def works_from_sums(estimator: Any) -> bool:
    # A clone, because a search that is already fitted must still be run again.
    *transformers, last = unrolled(clone(estimator), is_plain_pipeline)
    return type(last) is PenalizedFunctionalRegressor and all(map(_ignores_response, transformers))


def takes_as_given(estimator: Any, study: Study) -> bool:
    """Say whether the regressor gets the weights, which routing may send to other steps alone."""
    to_any, to_last = (
        routed(e, None, study.units.given_weight) for e in (estimator, unrolled(estimator)[-1])
    )
    is_declined = (
        study.units.is_weighted and to_any == {} and get_config()["enable_metadata_routing"]
    )
    return not is_declined and (not to_any or bool(to_last))


def fit_transformers(model: FittedModel, study: Study) -> Any:
    table = model.table.build(study.frame)
    for step in model.steps[:-1]:
        table = step.fit_transform(
            table,
            study.channels or as_given(study.Y),
            **routed(step, None, study.units.given_weight) or {},
        )
    return table
