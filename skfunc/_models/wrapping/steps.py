"""Looking inside a user's estimator."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

Part = TypeVar("Part")

#: The beginnings of the names of methods that have no bearing on a fit or its predictions.
_COSMETIC = ("__", "_repr", "get_", "set_", "score")


def _overrides(pipeline: Pipeline) -> set[str]:
    return {
        name
        for cls in type(pipeline).__mro__
        if cls not in Pipeline.__mro__
        for name, member in vars(cls).items()
        if hasattr(member, "__get__") and hasattr(Pipeline, name) and not name.startswith(_COSMETIC)
    }


def is_plain_pipeline(estimator: Any) -> bool:
    """Say whether the estimator is a pipeline that only fits and applies its steps in turn."""
    return isinstance(estimator, Pipeline) and not _overrides(estimator)


def _predicts_as_its_steps(estimator: Any) -> bool:
    return isinstance(estimator, Pipeline) and not _overrides(estimator) & {"predict", "transform"}


def unrolled(estimator: Any, opens: Callable[[Any], bool] = _predicts_as_its_steps) -> list[Any]:
    """List the steps of nested pipelines in order; a fitted search stands for its best model.

    A pipeline for which `opens` is false counts as one step.
    """
    if not isinstance(estimator, FrozenEstimator):
        estimator = getattr(estimator, "best_estimator_", estimator)
    if not opens(estimator):
        return [estimator]
    active = (step for _, step in estimator.steps if not (step is None or isinstance(step, str)))
    return [inner for step in active for inner in unrolled(step, opens)]


def is_pipeline(estimator: Any) -> bool:
    return isinstance(estimator, Pipeline)


def wrapped(estimator: Any) -> Any:
    """Return the estimator that a meta-estimator was given, or None."""
    name = "regressor" if isinstance(estimator, TransformedTargetRegressor) else "estimator"
    inner = getattr(estimator, name, None)
    return inner if hasattr(inner, "fit") else None


def is_search(estimator: Any) -> bool:
    """Say whether it is one of scikit-learn's searches over the parameters of an estimator."""
    is_ours = is_from(type(estimator), "sklearn") and wrapped(estimator) is not None
    return is_ours and hasattr(estimator, "refit") and hasattr(estimator, "cv")


def has_search(estimator: Any) -> bool:
    return any(map(is_search, [estimator, *estimator.get_params().values()]))


def innermost(estimator: Any) -> Any:
    """Return the regressor inside any plain pipelines and unfitted searches."""
    last = unrolled(estimator, is_plain_pipeline)[-1]
    return innermost(last.estimator) if is_search(last) else last


def needs_response(step: Any) -> bool:
    """Say whether a transformer declares that it learns from y."""
    return hasattr(step, "__sklearn_tags__") and get_tags(step).target_tags.required


def name_of(step: Any) -> str:
    """Name a step for a message, with whatever it wraps."""
    inner = wrapped(step)
    return type(step).__name__ + ("" if inner is None else f"({name_of(innermost(inner))})")


def is_from(definition: Any, *packages: str) -> bool:
    """Say whether a class or a method was defined in one of these packages."""
    return definition.__module__.partition(".")[0] in packages


def ends_frozen(estimator: Any) -> bool:
    """Say whether the predictions come from a frozen regressor, under any known wrappers."""
    last = unrolled(estimator, is_pipeline)[-1]
    if isinstance(last, FrozenEstimator):
        return True
    if isinstance(last, VotingRegressor):
        return all(ends_frozen(voter) for _, voter in last.estimators if voter != "drop")
    # A third-party wrapper may learn on top of what it wraps, as a stacking regressor does.
    if not is_from(type(last), "sklearn", "skfunc") or wrapped(last) is None:
        return False
    return ends_frozen(getattr(last, "estimator_", wrapped(last)))


def fitted_parts(estimator: Any, kind: type[Part]) -> list[Part]:
    """Find the fitted estimators of one kind, however deep and in whatever wrapper."""
    found = (part for part in _parts(estimator, set()) if isinstance(part, kind))
    return [part for part in found if hasattr(part, "n_features_in_")]


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        members = list(value)
    elif hasattr(type(value), "fit") and id(value) not in seen:
        seen.add(id(value))
        yield value
        members = list(getattr(value, "__dict__", {}).values())
    else:
        return
    for member in members:
        yield from _parts(member, seen)
