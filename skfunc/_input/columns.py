"""One covariate: what kind of column it is, and how it becomes numbers."""

import re
import warnings
from dataclasses import dataclass
from datetime import time, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from skfunc._input.frames import brief
from skfunc._input.zones import as_in_fit, on_the_clock, zone_of, zones_of
from skfunc._numerics.arrays import Array
from skfunc._storage import Stored

Kind = Literal["number", "duration", "datetime", "factor"]

_NUMBER_AS_TEXT = re.compile(r"[<>≤≥]?\s*[-+\u2212]?[\d\s.,']*\d[\d\s.,']*([eE][-+]?\d+)?\s*%?")
_NUMBER_WITH_UNIT = re.compile(rf"[$€£]?{_NUMBER_AS_TEXT.pattern}\s*[^\d\s]{{0,8}}")
_FEW_LEVELS = 12
_DATE_AS_TEXT = re.compile(r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d)?")
#: Cycles start a whole number of periods from this midnight, in seconds since 1970.
_MONDAY = 4 * 86400.0
_BLANKS = {"", ".", "?"}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["floating", "integer", "mixed-integer-float", "decimal", "empty"], "number"),
    **dict.fromkeys(["timedelta", "timedelta64", "time"], "duration"),
    **dict.fromkeys(["datetime", "datetime64", "date"], "datetime"),
}


def kind_of(column: pd.Series) -> Kind:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "factor"
    code = getattr(column.dtype, "kind", "O")
    if code == "c":
        raise ValueError(f"Complex data not supported: column {column.name!r} must be real.")
    by_code: dict[str, Kind] = {"b": "factor", "m": "duration", "M": "datetime"}
    if code in "fiubmM":
        return by_code.get(code, "number")
    return _KINDS.get(infer_dtype(column.astype(object).dropna()), "factor")


def to_numbers(column: pd.Series, kind: Kind) -> Array:
    """Return floats with NaN for missing values; durations and datetimes become seconds."""
    if kind == "number":
        if column.dtype == object:
            column = column.where(column.notna(), np.nan)
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "datetime":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    elif getattr(column.dtype, "kind", "O") != "m":
        if zones_of(column):
            raise ValueError(
                f"Clock times such as {brief(column.dropna().tolist(), 1)} have a time zone but "
                "no date. Drop the zone with replace(tzinfo=None), or give whole datetimes."
            )
        column = pd.to_timedelta(column.astype(object).map(str, na_action="ignore"))
    return column.astype("timedelta64[ns]").to_numpy() / np.timedelta64(1, "s")


def from_numbers(values: Array, kind: Kind, zone: Any = None) -> pd.Index:
    if kind == "datetime":
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone)
    return pd.to_timedelta(values, unit="s") if kind == "duration" else pd.Index(values)


def numbers_like(column: pd.Series, values: Array) -> pd.Index:
    """Turn numbers back into values of a column's kind, in its time zone."""
    kind = kind_of(column)
    return from_numbers(values, kind, zone_of(column) if kind == "datetime" else None)


def to_seconds(value: Any) -> float:
    """Read one number, duration or datetime on the scale of `to_numbers`."""
    column = pd.Series([value])
    return float(to_numbers(column, kind_of(column))[0])


def is_duration(value: Any) -> bool:
    return isinstance(value, timedelta | np.timedelta64)


def is_clock(value: Any) -> bool:
    """Say whether a value is a time of day or a duration, and so names no date."""
    is_text = isinstance(value, str) and re.fullmatch(
        r"\s*\d{1,2}(:\d\d){0,2}(\.\d+)?\s*([ap]m)?\s*", value, re.I
    )
    return (
        bool(is_text and not value.strip().isdigit())
        or isinstance(value, time)
        or is_duration(value)
    )


def finite_numbers(column: pd.Series, kind: Kind, described_as: str) -> Array:
    values = to_numbers(column, kind)
    if not np.isfinite(values).all():
        _refuse_missing(column, np.isnan(values), described_as)
        raise ValueError(
            f"{described_as} has infinite values (inf), first at row "
            f"{brief(column.index[np.isinf(values)][:1])}. Correct them or drop those rows."
        )
    return values


def _refuse_missing(column: pd.Series, missing: Array, described_as: str) -> None:
    if missing.any():
        raise ValueError(
            f"{described_as} has {missing.sum()} missing values (NaN), first at row "
            f"{brief(column.index[missing][:1])}. Fill them in, put an imputer first in the "
            "pipeline, or drop those rows from X, Y and groups."
        )


@dataclass(frozen=True)
class Encoding(Stored, record="encoding"):
    """How a column was read in fit; a factor's values become positions in `levels`."""

    name: str
    kind: Kind
    levels: tuple[Any, ...] = ()
    zone: Any = None
    #: How many time zones a column of datetimes had, if that is known.
    n_zones: int | None = None
    #: For datetimes that are read as durations since the start of a cycle, its length in seconds.
    cycle: float | None = None

    @property
    def column(self) -> str:
        """The column that is read."""
        return self.name

    @classmethod
    def learn(cls, column: pd.Series, name: str) -> "Encoding":
        kind = kind_of(column)
        if kind == "datetime":
            return cls(name, kind, zone=zone_of(column), n_zones=len(zones_of(column)))
        if kind != "factor":
            return cls(name, kind)
        _refuse_missing(column, column.isna().to_numpy(), f"Column {name!r}")
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.remove_unused_categories().cat.categories.tolist()
        else:
            levels = sorted(_distinct(column, name), key=str)
            refuse_numbers_as_text(levels, f"Column {name!r}", may_be_factor=True)
            _refuse_blanks(levels, name)
        if len(levels) < 2:
            raise ValueError(
                f"Column {name!r} has the single level {brief(levels)}, so it can have no effect. "
                "Leave it out of the model."
            )
        warn_of_look_alikes(levels, f"Column {name!r}")
        return cls(name, kind, tuple(levels))

    def encode(self, column: pd.Series, needed: Array | None = None) -> Array:
        """Return numbers, or level positions. Rows that are not `needed` may have any level."""
        described_as = f"Column {self.name!r}"
        if self.kind == "factor":
            _refuse_missing(column, column.isna().to_numpy(), described_as)
            codes, found = pd.factorize(column)
            position = {level: code for code, level in enumerate(self.levels)}
            known = np.array([position.get(level, -1) for level in found.tolist()])[codes]
            unseen = (known < 0) if needed is None else (known < 0) & needed
            if unseen.any():
                raise ValueError(
                    f"{described_as} has the level {brief(column[unseen].unique().tolist())}, "
                    f"which was not seen in fit. Use one of {brief(self.levels)}, or refit with it."
                )
            return np.maximum(known, 0)
        kind = kind_of(column)
        if kind == "datetime" and self.cycle is not None:
            column = as_in_fit(column, self.zone, self.n_zones, described_as)
            column = on_the_clock(column, self.zone if self.n_zones == 1 else None, self.cycle)
            return (finite_numbers(column, kind, described_as) - _MONDAY) % self.cycle
        if kind != self.kind:
            if kind == "factor":
                refuse_numbers_as_text(_distinct(column.dropna(), self.name), described_as)
            raise ValueError(
                f"{described_as} held a {self.kind} in fit but now holds a {kind}. Convert it."
            )
        if kind == "datetime":
            column = as_in_fit(column, self.zone, self.n_zones, described_as)
        return finite_numbers(column, kind, described_as)

    def locate(self, value: Any) -> float:
        """Place one value of a parameter, such as a bound, on the scale of `encode`."""
        column = pd.Series([value])
        if kind_of(column) == self.kind == "datetime":
            described_as = f"The value {value} for column {self.name!r}"
            value = as_in_fit(column, self.zone, self.n_zones, described_as).iloc[0]
        return to_seconds(value)

    def contrasts(self, reference: Any) -> list[int]:
        """Return the positions of all levels but the reference, by default the first."""
        if reference is not None and reference not in self.levels:
            raise ValueError(
                f"reference={reference!r} is not a level of column {self.name!r}. "
                f"Choose one of {brief(self.levels)}."
            )
        skipped = 0 if reference is None else self.levels.index(reference)
        return [code for code in range(len(self.levels)) if code != skipped]


def _distinct(column: pd.Series, name: str) -> list[Any]:
    try:
        return column.unique().tolist()
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds containers: each argument must be a string or a number."
        ) from error


def refuse_numbers_as_text(
    values: list[Any], described_as: str, may_be_factor: bool = False
) -> None:
    """Raise if these distinct values are mostly numbers or dates that were read as text."""
    texts = [text for text in (str(value).strip() for value in values) if text not in _BLANKS]
    escape = " If they are labels, say so with .astype('category')." if may_be_factor else ""
    # A few values such as "10 mg" are the levels of a factor; many are a measurement.
    pattern = _NUMBER_WITH_UNIT if len(texts) > _FEW_LEVELS else _NUMBER_AS_TEXT
    if 2 * sum(bool(pattern.fullmatch(text)) for text in texts) >= max(len(texts), 1):
        awkward = [v for v in values if isinstance(v, str) and not re.fullmatch(r"-?\d+\.?\d*", v)]
        raise ValueError(
            f"{described_as} holds numbers as text, such as {brief(awkward or values, 3)}. Convert "
            "it with pd.to_numeric, or read the file with the right decimal=, thousands= and "
            f"na_values=.{escape}"
        )
    if 2 * sum(bool(_DATE_AS_TEXT.fullmatch(text)) for text in texts) > len(texts):
        raise ValueError(
            f"{described_as} holds dates or times as text, such as {brief(values, 2)}. Convert it "
            f"with pd.to_datetime or pd.to_timedelta.{escape}"
        )


def _refuse_blanks(levels: list[Any], name: str) -> None:
    blanks = [level for level in levels if isinstance(level, str) and level.strip() in _BLANKS]
    if blanks:
        raise ValueError(
            f"Column {name!r} has the value {brief(blanks)}, which looks like a missing value. "
            "Fill it in or drop those rows; if it is a real level, use .astype('category')."
        )


def warn_of_look_alikes(labels: list[Any], described_as: str) -> None:
    spellings: dict[str, Any] = {}
    for label in labels:
        spelling = "".join(str(label).split()).casefold()
        twin = spellings.setdefault(re.sub(r"^(-?\d+)\.0*$", r"\1", spelling), label)
        if twin is not label:
            warnings.warn(
                f"{described_as} has the labels {twin!r} and {label!r}, which differ only in case, "
                "spaces or type and are treated as different. If they are the same, clean them "
                "with .astype(str).str.strip().str.lower().",
                stacklevel=2,
            )
            return
