"""Pickles that carry a format version."""

from collections.abc import Callable
from typing import Any

#: Raise it whenever a release stores something that the one before cannot read.
FORMAT = 2
_KEY = "_skfunc_format"

#: Functions that bring the state of a class, stored in format 1, up to date.
UPGRADES: dict[type, Callable[[dict[str, Any]], None]] = {}


def check_format(version: int) -> int:
    if version > FORMAT:
        raise ValueError(
            f"This object was stored by a newer skfunc, in format {version}, and this one reads "
            f"formats up to {FORMAT}. Upgrade skfunc to load it."
        )
    return version


class _Stamp(int):
    """A version that is checked as it is read, before classes that may be unknown are sought."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return check_format, (int(self),)


def blank(version: int, cls: type) -> Any:
    return object.__new__(cls)


class Stored:
    """The base of the public classes that users keep."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        state: Any = self.__getstate__() or {}
        return blank, (_Stamp(FORMAT), type(self)), state | {_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if check_format(state.pop(_KEY, 1)) == 1:
            for cls in UPGRADES.keys() & type(self).__mro__:
                UPGRADES[cls](state)
        self.__dict__.update(state)
