"""Diagnostics: records that are raised as warnings, and kept on the results that they concern."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from skfunc._storage import Stored


class CoverageWarning(UserWarning):
    """A band or a p-value may not hold its stated level.

    The result also keeps each such warning as a record in its ``warnings``, with a ``kind``, a
    ``message`` and a ``remedy``.
    """

    __module__ = "skfunc"


@dataclass(frozen=True)
class Diagnostic(Stored, record="diagnostic"):
    """Why a result may not hold its level. `kind` is a fixed name, for code to match."""

    kind: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


_FOUND = ContextVar[list[Diagnostic]]("found")
_CHANNEL = ContextVar[object]("channel", default=None)


@contextmanager
def collecting(earlier: Iterable[Diagnostic] = ()) -> Iterator[list[Diagnostic]]:
    """Add what is reported to a list that starts with the `earlier` diagnostics."""
    token = _FOUND.set(list(earlier))
    try:
        yield _FOUND.get()
    finally:
        _FOUND.reset(token)


@contextmanager
def in_channel(name: object) -> Iterator[None]:
    """Have diagnostics and errors name this channel, unless it is None."""
    token = _CHANNEL.set(name)
    try:
        yield
    except ValueError as error:
        if name is not None and type(error) is ValueError:
            raise ValueError(f"In channel {name!r}: {error}") from error
        raise
    finally:
        _CHANNEL.reset(token)


def report(kind: str, message: str, remedy: str) -> None:
    """Keep a diagnostic and warn of it, unless the result in hand has it already."""
    channel, found = _CHANNEL.get(), _FOUND.get([])
    if channel is not None:
        message = f"In channel {channel!r}, and perhaps others: {message}"
    diagnostic = Diagnostic(kind, message, remedy)
    if diagnostic in found or (channel is not None and any(each.kind == kind for each in found)):
        return
    found.append(diagnostic)
    # Python shows a warning once for each line, so attribute it to the caller's line, not ours.
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "skfunc":
        level, frame = level + 1, frame.f_back
    warnings.warn(str(diagnostic), CoverageWarning, stacklevel=level)


def with_warnings(text: str, diagnostics: Iterable[Diagnostic]) -> str:
    """Add a line for each diagnostic to a printed result."""
    return "\n  ".join([text, *(f"warning ({each.kind}): {each}" for each in diagnostics)])
