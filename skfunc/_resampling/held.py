"""The fast path: pipelines whose design can be held fixed while the sums are resampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context, decomposition, impute, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline

from skfunc._core.arrays import BLOCK
from skfunc._core.solver import Fit, Solver
from skfunc._core.sums import Sums
from skfunc._design.design import side_by_side
from skfunc._design.factored import Factored
from skfunc._design.parametrization import variable_keys
from skfunc._design.reduction import Reduction, reduce_response
from skfunc._input.study import Study, check_subject_count, model_input
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.steps import transformed, unrolled
from skfunc._table.flattener import LongFormatFlattener
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis

#: Steps known to learn nothing from y. A subclass might, so types must match exactly.
_HELD_STEPS = {
    LongFormatFlattener,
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
    if type(step) is Pipeline:
        return all(map(_ignores_response, unrolled(step)))
    if type(step) is FeatureUnion:
        return all(_ignores_response(inner) for _, inner in step.transformer_list)
    if type(step) is ColumnTransformer:
        inner_steps = [step.remainder, *(inner for _, inner, _ in step.transformers)]
        return all(map(_ignores_response, inner_steps))
    return isinstance(step, str) or type(step) in _HELD_STEPS


def can_hold(estimator: Any) -> bool:
    # A clone, because a search that is already fitted must still be run again.
    *transformers, last = unrolled(clone(estimator))
    return type(last) is PenalizedFunctionalRegressor and all(map(_ignores_response, transformers))


@dataclass(frozen=True, eq=False)
class HeldModel:
    """A fitted clone, and its fit to the sums of the response less their offset."""

    estimator: Any
    solver: Solver
    fit: Fit


def fit_held(estimators: Sequence[Any], study: Study) -> tuple[list[HeldModel], Reduction]:
    """Fit clones of the estimators to common sums, with one pass over the response."""
    clones = [clone(estimator) for estimator in estimators]
    regressors, designs = [unrolled(estimator)[-1] for estimator in clones], []
    for estimator, regressor in zip(clones, regressors, strict=True):
        table = model_input(study.frame)
        with config_context(enable_metadata_routing=False):
            for step in unrolled(estimator)[:-1]:
                table = step.fit_transform(table, study.Y)
        designs.append(regressor._accept(table, study.Y))
    keys = iter(variable_keys(side_by_side(designs)))
    models = [
        regressor._parametrize(design, [next(keys) for _ in design.blocks])
        for regressor, design in zip(regressors, designs, strict=True)
    ]
    factored = Factored.of(designs, models)
    reduction = reduce_response(factored, study.Y, study.subject, study.weight)
    check_subject_count(reduction.sums.n_subjects)
    parts = zip(clones, regressors, factored.layouts, strict=True)
    held = [HeldModel(e, *regressor._solve(reduction, layout)) for e, regressor, layout in parts]
    return held, reduction


def factored_on(estimators: Sequence[Any], frame: Any) -> Factored:
    """Evaluate fitted pipelines that end in the penalized regressor on new covariates."""
    steps = [unrolled(estimator) for estimator in estimators]
    designs = [own[-1]._design(transformed(own[:-1], model_input(frame))) for own in steps]
    return Factored.of(designs, [own[-1]._model for own in steps])


def batch_size(sums: Sums, solver: Solver) -> int:
    """Choose a batch long enough to hide the interpreter, and short enough to stay in cache."""
    if solver.leaves_subjects_out:
        return 1
    width = max(2 * len(solver.layout) ** 2, int(np.prod(sums.moment_shape)), sums.n_subjects)
    return int(np.clip(BLOCK // width, 1, 100))
