"""Silencing the warnings of one thread.

`warnings.catch_warnings` swaps the filters of the whole process. Threads that overlap in it
restore each other's filters, and can leave every warning ignored for good.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_IS_QUIET = ContextVar("is_quiet", default=False)


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _IS_QUIET.get()


class _AnyWhileQuiet(Warning, metaclass=_MatchesWhileQuiet):
    """Every category in a quiet thread, and none elsewhere: a stray copy of its filter is inert."""


@contextmanager
def no_warnings() -> Iterator[None]:
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _AnyWhileQuiet, None, 0), _IS_QUIET.set(True)
    # `simplefilter` would merge this entry with that of another thread, which may end first.
    filters.insert(0, entry)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)
        with suppress(ValueError):  # The filters may have been reset meanwhile.
            filters.remove(entry)
