"""Looking inside a user's estimator, and fitting it with subjects and weights."""

from typing import Any

from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skfunc._numerics.arrays import Array


def unrolled(estimator: Any) -> list[Any]:
    """List the steps of nested pipelines in order; a fitted search stands for its best model."""
    if not isinstance(estimator, FrozenEstimator):
        estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    active = (step for _, step in estimator.steps if not (step is None or isinstance(step, str)))
    return [inner for step in active for inner in unrolled(step)]


def _takers(estimator: Any, argument: str) -> list[str]:
    """Return the keywords of `fit` through which `argument` reaches the steps that take it."""
    if isinstance(estimator, Pipeline):
        steps = estimator.steps if argument == "groups" else estimator.steps[-1:]
        return [
            f"{name}__{keyword}"
            for name, step in steps
            if hasattr(step, "fit")
            for keyword in _takers(step, argument)
        ]
    if hasattr(estimator, "refit") and hasattr(estimator, "cv"):
        # A search keeps `groups` for its splitter, and slices any other keyword for its model.
        own = ["groups"] if argument == "groups" else []
        return list(dict.fromkeys(own + _takers(estimator.estimator, argument)))
    return [argument] if has_fit_parameter(estimator, argument) else []


def fitted_clone(estimator: Any, X: Any, y: Any, groups: Array | None, weight: Array | None) -> Any:
    """Fit a clone, in the same way whether or not the user has switched metadata routing on."""
    params = {} if groups is None else dict.fromkeys(_takers(estimator, "groups"), groups)
    if weight is not None:
        keywords = _takers(estimator, "sample_weight")
        if not keywords:
            raise ValueError(
                f"sample_weight was given, but {type(unrolled(estimator)[-1]).__name__} takes "
                "none. Use a regressor that does, or leave the weights out."
            )
        params |= dict.fromkeys(keywords, weight)
    model = clone(estimator)
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **params)
    return model
