"""Which pipelines have a design that stays fixed when the response is resampled."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import joblib
import numpy as np
from sklearn import decomposition, get_config, impute, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion

from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.response import as_given
from skfunc._input.study import Study
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.view.fitted import FittedModel
from skfunc._models.wrapping.metadata import routed, transformer_params
from skfunc._models.wrapping.steps import is_plain_pipeline, needs_response, unrolled
from skfunc._numerics.quiet import no_warnings
from skfunc._terms.curve_basis import CurveBasis
from skfunc._terms.formula_terms import FormulaTerms
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis

#: Steps known to learn nothing from y. Any other is tried, a subclass of these included.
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
#: A step that needs some y must give one result for this many made-up ones.
_N_MADE_UP = 8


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
        table = _fit_transform(step, table, _response(study), study)
    return table


def first_to_learn(model: FittedModel, study: Study) -> Any | None:
    """Return the first of an unfitted model's transformers whose result depends on y."""
    table, unknown = (
        model.table.build(study.frame),
        not all(map(_ignores_response, model.steps[:-1])),
    )
    for step in model.steps[:-1] * unknown:
        if not _ignores_response(step) and _learns(step, table, study):
            return step
        table = _fit_transform(clone(step), table, _response(study), study)
    return None


def _learns(step: Any, table: Any, study: Study) -> bool:
    def result(y: Any) -> str | None:
        """Steps may write to their input, and fail in any way on what they do not expect."""
        with no_warnings(), suppress(Exception):
            return joblib.hash(_fit_transform(clone(step), *deepcopy((table, y)), study))
        return None

    if needs_response(step) or (real := result(_response(study))) is None:
        return True
    if result(None) == real:
        return False
    rng = np.random.default_rng(0)
    return any(result(_response(study, rng)) != real for _ in range(_N_MADE_UP))


def _response(study: Study, rng: np.random.Generator | None = None) -> Any:
    """Rows of weight 0 have no data. With `rng`, each value is replaced by a random one."""

    def given(Y: Any) -> Any:
        if not (weight := study.units.weight).all():
            Y = np.where(weight[:, None] > 0, Y, np.float32(np.nan))
        if rng is None:
            return as_given(Y)
        Y = np.array(as_given(Y), dtype=float)
        Y[~np.isnan(Y)] = rng.choice(observed := Y[~np.isnan(Y)], len(observed))
        return Y

    return (
        {name: given(Y) for name, Y in study.channels.items()} if study.channels else given(study.Y)
    )


def _fit_transform(step: Any, table: Any, y: Any, study: Study) -> Any:
    params = transformer_params(step, study.units.subject, study.units.given_weight)
    if hasattr(step, "fit_transform"):
        return step.fit_transform(table, y, **params)
    step.fit(table, y, **params)
    return step.transform(table)
