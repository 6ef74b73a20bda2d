"""Fitting a user's estimator with subjects and weights, with or without metadata routing."""

import inspect
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import RFE
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from skfunc._models.wrapping.steps import is_from, is_pipeline, unrolled, wrapped
from skfunc._numerics.arrays import Array

#: The scikit-learn wrappers that forward `fit` keywords with routing off; the rest refuse them.
_FORWARDERS = (TransformedTargetRegressor, MultiOutputRegressor, RegressorChain, RFE)


def requests(estimator: Any) -> tuple[set[str], set[str]]:
    """Return the routed names that some part of `fit` asks for, and those left undecided."""
    if not get_config()["enable_metadata_routing"]:
        return set(), set()
    try:
        found = list(_requests(get_routing_for_object(estimator), "fit"))
    except NotImplementedError:  # Some estimators, such as AdaBoost, have no routing.
        return set(), {"groups", "sample_weight"}
    asked = {name if alias is True else alias for name, alias in found if alias}
    return asked, {name for name, alias in found if alias is None}


def _requests(routing: Any, method: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(routing, MetadataRouter):
        yield from getattr(routing, method).requests.items()
        return
    for _, route in routing:
        for caller, callee in route.mapping:
            if caller == method or (method == "fit_transform" and caller in ("fit", "transform")):
                yield from _requests(route.router, callee)


def routed(estimator: Any, groups: Array | None, weight: Array | None) -> dict[str, Array] | None:
    """Return what the estimator's requests ask for, or None if they leave that open."""
    offered = {"groups": groups, "sample_weight": weight}
    given = {name: value for name, value in offered.items() if value is not None}
    asked, undecided = requests(estimator)
    if undecided & given.keys():
        return None
    return {name: value for name, value in given.items() if name in asked}


def transformer_params(step: Any, groups: Array, weight: Array | None) -> dict[str, Array]:
    """Return what `fitted_clone` would give a step before the last."""
    if get_config()["enable_metadata_routing"]:
        return routed(step, groups, weight) or routed(step, None, weight) or {}
    return {
        keyword: groups for keyword, is_certain in _takers(step, "groups").items() if is_certain
    }


def fitted_clone(
    estimator: Any, X: Any, y: Any, groups: Array | None, weight: Array | None, **params: Any
) -> Any:
    """Fit a clone. Unless requests settle it, groups and weights go to whatever takes them."""
    if get_config()["enable_metadata_routing"]:
        asked = routed(estimator, groups, weight)
        is_settled = asked is not None and (weight is None or "sample_weight" in asked)
        is_settled = is_settled and not _may_want_unrequested(estimator)
        if is_settled or params or _relies_on_routing(estimator, weight):
            # An undecided request raises scikit-learn's error, which names the request to set.
            params |= {} if weight is None else {"sample_weight": weight}
            if groups is not None and "groups" in set.union(*requests(estimator)):
                params["groups"] = groups
            return _fitted(estimator, X, y, _unaliased(estimator, params))
    with config_context(enable_metadata_routing=False):
        return _fitted_by_signature(estimator, X, y, groups, weight, params)


def _may_want_unrequested(estimator: Any) -> bool:
    """Say whether the estimator or its splitter is third-party, and so may ignore routing."""
    if not (is_pipeline(estimator) or is_from(type(estimator), "sklearn", "skfunc")):
        return True
    splitters = (v for v in estimator.get_params().values() if hasattr(type(v), "get_n_splits"))
    return any(
        not is_from(type(splitter), "sklearn")
        and not get_routing_for_object(splitter).consumes("split", ["groups"])
        for splitter in splitters
    )


def _relies_on_routing(estimator: Any, weight: Array | None) -> bool:
    """Say whether the fit would fail without routing, or weights would go against a request."""
    settings = estimator.get_params().items()
    if any(name.endswith("transform_input") and value is not None for name, value in settings):
        return True
    if weight is None:
        return False
    *transformers, last = unrolled(estimator, is_pipeline)
    if (
        is_from(type(last), "skfunc")
        and dict(_requests(get_routing_for_object(last), "fit")).get("sample_weight") is False
    ):
        return True
    return any("sample_weight" in requests(step)[0] for step in transformers)


def _unaliased(estimator: Any, params: dict[str, Any]) -> dict[str, Any]:
    if not params:
        return params
    fit_calls_fit = MethodMapping().add(caller="fit", callee="fit")
    router = MetadataRouter(owner="skfunc").add(estimator=estimator, method_mapping=fit_calls_fit)
    return process_routing(router, "fit", **params).estimator.fit


def _fitted(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    model = clone(estimator)
    model.fit(X, y, **params)
    return model


def _fitted_by_signature(
    estimator: Any, X: Any, y: Any, groups: Array | None, weight: Array | None, params: Any
) -> Any:
    if weight is not None:
        keywords = _takers(estimator, "sample_weight")
        if not keywords:
            last = unrolled(estimator, is_pipeline)[-1]
            raise ValueError(
                f"sample_weight was given, but {type(last).__name__} takes none. "
                "Use a regressor that does, or leave the weights out."
            )
        params = params | dict.fromkeys(keywords, weight)
    takers = {} if groups is None else _takers(estimator, "groups")
    # A fit(**params) may hand groups on to something that refuses them. Only trying can tell.
    for doubtful in [keyword for keyword, is_certain in takers.items() if not is_certain]:
        try:
            return _fitted(estimator, *deepcopy((X, y)), params | dict.fromkeys(takers, groups))
        except (TypeError, ValueError) as error:
            if "groups" not in str(error):
                raise
        del takers[doubtful]
    return _fitted(estimator, X, y, params | dict.fromkeys(takers, groups))


def _takers(estimator: Any, argument: str) -> dict[str, bool]:
    """Find the `fit` keywords that may deliver `argument`; True marks those sure to be accepted."""
    parameters = inspect.signature(estimator.fit).parameters
    if argument in parameters:
        return {argument: True}
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return {}
    if isinstance(estimator, Pipeline):
        steps = estimator.steps if argument == "groups" else estimator.steps[-1:]
        return {
            f"{name}__{keyword}": is_certain
            for name, step in steps
            if hasattr(step, "fit")
            for keyword, is_certain in _takers(step, argument).items()
        }
    inner = wrapped(estimator)
    if inner is not None and hasattr(estimator, "refit") and hasattr(estimator, "cv"):
        # A search keeps `groups` for its splitter, and slices any other keyword for its model.
        return _takers(inner, argument) | ({"groups": True} if argument == "groups" else {})
    if inner is not None and isinstance(estimator, _FORWARDERS):
        return _takers(inner, argument)
    if is_from(estimator.fit, "sklearn"):
        # scikit-learn's ensembles take weights, and raise their own error if a member does not.
        return {argument: True} if argument == "sample_weight" else {}
    if isinstance(inner, Pipeline):
        return dict.fromkeys(_takers(inner, argument) or [argument], False)
    return {argument: False}
