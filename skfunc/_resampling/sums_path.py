"""The path from sums: the design stays fixed, and only per-subject sums are resampled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn import decomposition, get_config, impute, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion

from skfunc._input.flattener import LongFormatFlattener
from skfunc._input.response import observed_margins
from skfunc._input.study import Study
from skfunc._models.basis_check import BasisCheck
from skfunc._models.fitted import FittedModel, table_for
from skfunc._models.metadata import routed
from skfunc._models.regressor import PenalizedFunctionalRegressor, fit_together
from skfunc._models.seeding import seeded_clone
from skfunc._models.steps import is_plain_pipeline, unrolled
from skfunc._numerics.arrays import Array, row_dot
from skfunc._numerics.linalg import orthonormal
from skfunc._resampling.subject_factor import warn_of_subject_factor
from skfunc._terms.formula_terms import FormulaTerms
from skfunc._terms.linear import LinearTerms
from skfunc._terms.splines import SplineBasis, TensorSplineBasis

#: Steps known to learn nothing from y. A subclass might, so types must match exactly.
_FIXED_STEPS = {
    LongFormatFlattener,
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


def _weights(study: Study) -> Array | None:
    return study.weight if study.is_weighted else None


def takes_as_given(estimator: Any, study: Study) -> bool:
    """Say whether the regressor gets the weights, which routing may send to other steps alone."""
    to_any, to_last = (
        routed(e, None, _weights(study)) for e in (estimator, unrolled(estimator)[-1])
    )
    is_declined = study.is_weighted and to_any == {} and get_config()["enable_metadata_routing"]
    return not is_declined and (not to_any or bool(to_last))


def _fit_transformers(model: FittedModel, study: Study) -> Any:
    table = model.table.build(study.frame)
    for step in model.steps[:-1]:
        table = step.fit_transform(table, study.Y, **routed(step, None, _weights(study)) or {})
    return table


class SumsPath:
    """Clones of the estimators, fitted to common sums. Diagnostics look at the first."""

    def __init__(self, estimators: Sequence[Any], study: Study, seed: int) -> None:
        n_points, self.seed = None if study.is_long else study.Y.shape[1], seed
        clones = [seeded_clone(each, seed) for each in estimators]
        self.models = [FittedModel(each, n_points, table_for(each, study.table)) for each in clones]
        tables = [_fit_transformers(model, study) for model in self.models]
        warn_of_subject_factor(self.models[0].estimator, study)
        regressors = [model.regressor for model in self.models]
        self.fits, self.designs, self.estimation = fit_together(regressors, tables, study)
        self.factored, self.reduction = self.estimation.factored, self.estimation.reduction
        self.data, self.subjects = self.fits[0].data, self.reduction.subjects

    def basis_check(self, study: Study) -> BasisCheck:
        rank = np.zeros(len(study.labels), dtype=np.intp)
        rank[self.subjects] = np.arange(len(self.subjects))
        model, unit = self.models[0], rank[study.subject]
        coef = self.fits[0].undersmoothed().fit.coef if model.family.is_generalized else model.coef
        return BasisCheck(
            self.designs[0], model.terms, coef, study.Y, unit, study.weight, model.family
        )

    def row_weights(self, study: Study) -> Array:
        """Return each row's weight, or 0 if it has no data."""
        if study.is_long:
            return study.weight * ~np.isnan(study.Y)
        if self.estimation.n_observed == study.Y.size:
            return study.weight
        return study.weight * observed_margins(study.Y)[0]

    def observed(self, study: Study) -> tuple[pd.DataFrame, Array]:
        """Return rows of covariates that have data, and their weights."""
        reduction = self.reduction
        if not study.is_long:
            return study.frame.iloc[reduction.rows // reduction.rows_per_curve], reduction.sums.mass
        mass = study.weight * ~np.isnan(study.Y)
        return study.frame[mass > 0], mass[mass > 0]

    def residual_variances(self) -> Array:
        """Return each subject's mean squared residual, and that of its smooth part alone."""
        residuals = self.fits[0].population().errors
        mass = residuals.by_subject(residuals.mass)
        projected = residuals.by_subject(residuals.cross) / mass[:, None]
        time_gram = residuals.total().moments[0, 0].reshape(projected.shape[1], -1)
        smooth = row_dot(projected @ np.linalg.pinv(time_gram, 1e-10, hermitian=True), projected)
        return np.column_stack([residuals.by_subject(residuals.squares) / mass, smooth])

    def essential_subjects(self) -> Array:
        """Return those who alone determine some unpenalized function of the covariates."""
        whitened, subject = orthonormal(self.fits[0].free_features()), self.data.subject
        suspects = np.flatnonzero(self.data.by_subject(row_dot(whitened, whitened)) > 1 - 1e-9)
        leverages = np.array([np.linalg.norm(whitened[subject == i], 2) for i in suspects])
        return self.subjects[suspects[leverages > 1 - 1e-9]]
