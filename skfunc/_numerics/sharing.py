"""Doing once, in one request, what does not depend on the response, and so serves all channels."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: Results kept for each function, and the size of an array past which its results are not kept.
_MOST_KEPT, _MOST_NUMBERS = 8, 2**17
_KEPT = ContextVar[dict[Any, dict[Hashable, Any]] | None]("kept", default=None)


class _TooLargeError(Exception):
    pass


@contextmanager
def sharing() -> Iterator[None]:
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def shared(
    depends_on: Callable[..., Any] = lambda *arguments: arguments,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Keep a function's last results during a request. Nothing may change them.

    `depends_on` takes the same arguments, and returns what decides the result: arrays and
    containers count by their content, and anything else as a dict's key would.
    """

    def decorate(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(work)
        def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            if (every := _KEPT.get()) is None:
                return work(*arguments, **options)
            try:
                key = _key(depends_on(*arguments, **options))
            except _TooLargeError:
                return work(*arguments, **options)
            if key not in (kept := every.setdefault(work, {})):
                if len(kept) >= _MOST_KEPT:
                    del kept[next(iter(kept))]
                kept[key] = work(*arguments, **options)
            return kept[key]

        return call

    return decorate


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        if value.size > _MOST_NUMBERS or value.dtype == object:
            raise _TooLargeError
        return value.shape, value.dtype, value.tobytes()
    if isinstance(value, dict):
        return _key(list(value.items()))
    return tuple(map(_key, value)) if isinstance(value, list | tuple) else value
