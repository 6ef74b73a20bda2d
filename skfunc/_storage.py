"""How objects are pickled: as a format version, the name of a kind of record, and named fields.

A pickle refers to this module, and to its functions `check_format` and `blank`, so those never
move. It refers to no other code of ours, which is free to.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar

VERSION = "0.4.0"
#: Raise it whenever a release stores something that the one before cannot read.
FORMAT = 4
_KEY = "_skfunc_format"

#: The class of each kind of record. A public class goes by its own name.
RECORDS: dict[str, type] = {}
#: The last format whose fields a class must bring up to date, and a function that does so, given
#: the format that stored them.
UPGRADES: dict[type, tuple[int, Callable[[dict[str, Any], int], None]]] = {}


def check_format(version: int) -> int:
    if version > FORMAT:
        raise ValueError(
            f"This object was stored by a newer skfunc, in format {version}, and this one reads "
            f"formats up to {FORMAT}. Upgrade skfunc to load it."
        )
    return version


class _Stamp(int):
    """A version that is checked as it is read, before records that may be unknown are sought."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return check_format, (int(self),)


def blank(version: int, record: str | type, *values: Any) -> Any:
    """Make an object for pickle to fill in; a tuple gets its `values` at once."""
    cls: Any = RECORDS[record] if isinstance(record, str) else record
    return cls.__new__(cls, *values)


def recipe(record: str | type, *values: Any) -> tuple[Any, ...]:
    """Return the start of what `__reduce_ex__` gives."""
    return blank, (_Stamp(FORMAT), record, *values)


class Stored:
    """The base of all that users may keep, as in ``class Sums(Stored, record="sums")``.

    A dataclass stores its fields, and any other class its attributes but for the `_transient`.
    """

    _record: ClassVar[str]
    _transient: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, record: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if record is not None:
            cls._record, RECORDS[record] = record, cls

    def _kept(self, state: dict[str, Any]) -> dict[str, Any]:
        names = [field.name for field in fields(self)] if is_dataclass(self) else state
        return {n: state[n] for n in names if n in state and n not in self._transient}

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A user's subclass has no record of its own, and is stored as pickle would store it.
        record = vars(type(self)).get("_record", type(self))
        state: Any = self.__getstate__() or {}
        return *recipe(record), self._kept(state) | {_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        # Format 2 marked only public classes, so an unmarked private one may be of either format.
        version = check_format(state.pop(_KEY, 1))
        for last, upgrade in filter(None, map(UPGRADES.get, type(self).__mro__)):
            if version <= last:
                upgrade(state, version)
        self.__dict__.update(self._kept(state))


def fields_of(value: Any, kind: Any) -> dict[str, Any]:
    """Return the fields that a value has as a dataclass of this kind, to build a subclass from."""
    return {field.name: getattr(value, field.name) for field in fields(kind)}
