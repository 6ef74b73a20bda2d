"""The plain pipeline of terms that gives a wrapped estimator its default answers.

Steps that learn nothing from y stay as they are fitted. A search gives way to its best candidate
or, if candidates differ in their terms, to a model that holds them all: limits from the chosen
terms alone would ignore that they were chosen (Leeb and Pötscher 2005).
"""

from typing import Any

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skfunc._design.term_specs import SplineSpec
from skfunc._engines.sums.fixed_steps import first_to_learn, fit_transformers, takes_as_given
from skfunc._input.response import n_points_of
from skfunc._input.study import Study
from skfunc._models.fitting import designs_of
from skfunc._models.regressor import PenalizedFunctionalRegressor
from skfunc._models.view.covariates import offered_columns
from skfunc._models.view.fitted import FittedModel, table_for
from skfunc._models.wrapping.steps import is_plain_pipeline, is_search, name_of, unrolled
from skfunc._numerics.quiet import no_warnings
from skfunc._terms.formula import holding_all
from skfunc._terms.formula_terms import FormulaTerms, formula_of

Steps = list[Any]


class Obstacle(ValueError):
    """Names what keeps an estimator from some kind of answer, as the start of a sentence."""


def check_regressor(last: Any) -> None:
    if type(last) is not PenalizedFunctionalRegressor:
        raise Obstacle(f"The step {name_of(last)} learns from y in its own way")


def stand_in(fitted: Any, study: Study) -> Pipeline:
    """Return an unfitted pipeline that can be resampled from sums, or raise an `Obstacle`."""
    every = _candidates(fitted)
    for steps in every:
        check_regressor(steps[-1])
    if not takes_as_given(_pipeline(every[0]), study):
        raise Obstacle("Metadata routing keeps sample_weight from PenalizedFunctionalRegressor")
    distinct: dict[str | None, Steps] = {}
    for steps in every:
        distinct.setdefault(joblib.hash(clone(steps[:-1])), steps)
    candidates = list(distinct.values())
    for steps in candidates:
        if (learner := first_to_learn(_model(steps, study), study)) is not None:
            raise Obstacle(f"The step {name_of(learner)} learns from y")
    return _pipeline(candidates[0] if len(candidates) == 1 else _holding_all(candidates, study))


def _candidates(fitted: Any) -> list[Steps]:
    """Return the steps of each model that a fitted estimator chose from, the chosen one first."""
    if is_search(fitted) and hasattr(fitted, "best_estimator_"):
        results = fitted.cv_results_
        scores = [values for name, values in results.items() if name.startswith("mean_test_")]
        others = [
            clone(fitted.estimator).set_params(**clone(params, safe=False))
            for params, has_failed in zip(results["params"], np.isnan(scores).min(0), strict=True)
            if not has_failed
        ]
        return _candidates(fitted.best_estimator_) + [c for o in others for c in _candidates(o)]
    if not is_plain_pipeline(fitted):
        return [[fitted]]
    *first, last = (step for _, step in fitted.steps if not isinstance(step, str | None))
    head = [inner for step in first for inner in unrolled(clone(step), is_plain_pipeline)]
    return [head + tail for tail in _candidates(last)]


def _holding_all(candidates: list[Steps], study: Study) -> Steps:
    with no_warnings():
        contents = [_contents(steps, study) for steps in candidates]
    for steps, own in zip(candidates, contents, strict=True):
        if all(other <= own for other in contents):
            return steps
    *head, terms, regressor = candidates[0]
    if all(type(steps[-2]) is FormulaTerms for steps in candidates):
        formula = holding_all([formula_of(steps[-2]) for steps in candidates])
        # Each penalty of the chosen model may have had a number of its own.
        smoothing = regressor.smoothing if np.ndim(regressor.smoothing) == 0 else "auto"
        whole = [*head, clone(terms).set_params(formula=formula)]
        whole.append(clone(regressor).set_params(smoothing=smoothing))
        with no_warnings():
            columns = _contents(whole, study)
        if all(name in columns for own in contents for name in own if isinstance(name, str)):
            return whole
    raise Obstacle("The search chooses among terms that no one of its candidates holds")


def _contents(steps: Steps, study: Study) -> set[Any]:
    """Return the user's columns that a model reads, and its terms without their sizes."""
    model = _model(steps, study)
    (design,) = designs_of([model.regressor], [fit_transformers(model, study)], study.Y)
    terms = {
        (frozenset(axis.name for axis in spec.axes), frozenset(by.label for by in spec.by))
        if isinstance(spec, SplineSpec)
        else (spec.name,)
        for spec in (block.spec for block in design.blocks)
    }
    return terms | set(offered_columns(model, study.frame))


def _pipeline(steps: Steps) -> Pipeline:
    return Pipeline([(f"step{k}", clone(step)) for k, step in enumerate(steps)])


def _model(steps: Steps, study: Study) -> FittedModel:
    pipeline = _pipeline(steps)
    return FittedModel(pipeline, n_points_of(study.Y), table_for(pipeline, study.table))
