"""A table of p-values that keeps its diagnostics."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skfunc._results.printout import written_pvalue
from skfunc._storage import RECORDS, Stored, recipe
from skfunc._warnings import Diagnostic, with_warnings

_FORMATS: dict[str, Any] = dict.fromkeys(["explained", "partial_explained"], "{:.3f}".format)
_FORMATS |= dict.fromkeys(["df_num", "df_den"], lambda df: f"{round(df, 2):g}")
_FORMATS |= {"F": "{:.2f}".format, "mass": "{:.1f}".format}
_FORMATS |= dict.fromkeys(["time", "start", "end"], "{:.6g}".format)
#: What to say below a table that has these columns.
_KEYS = {
    "explained": "explained is generalized eta squared.",
    "partial_explained": "partial_explained is partial eta squared.",
    "time": "F is the largest over time, so its p-value is not that of the F distribution.",
    "mass": (
        "A cluster's p-value does not vouch for its edges, or for any one time or channel in it. "
        "To say where the effect is, use effect_band or pairwise_band."
    ),
}


@dataclass(frozen=True)
class Source(Stored, record="table source"):
    """What a table of effects was computed from."""

    subjects: str
    #: 0 if the p-values are from a formula.
    n_replicates: int

    def __str__(self) -> str:
        return self.subjects + f"; {self.n_replicates:,} replicates." * bool(self.n_replicates)

    def pvalue(self, value: float) -> str:
        """Write the least that the replicates can give as a bound."""
        if not self.n_replicates:
            return written_pvalue(value)
        decimals = max(3, int(np.ceil(np.log10(self.n_replicates + 1) - 0.01)))
        is_least = value < 1.5 / (self.n_replicates + 1)
        return ("<= " if is_least else "") + f"{value:.{decimals}f}"


class Table(pd.DataFrame):
    """A DataFrame with the attribute `warnings`. Whatever is derived from it is a plain one."""

    _metadata = ["warnings", "source", "note"]  # noqa: RUF012
    warnings: tuple[Diagnostic, ...] = ()
    #: With a source, the table prints as one for a paper.
    source: Source | None = None
    note = ""

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the table to print, and the notes below it."""
        table, notes = pd.DataFrame(self, copy=True), self.note.splitlines()
        if self.source is None:
            return table, notes
        formats = dict.fromkeys(["pvalue", "adjusted_pvalue"], self.source.pvalue)
        for name, write in (formats | _FORMATS).items():
            if name in table and table[name].dtype.kind == "f":
                table[name] = table[name].map(write)
        if "channels" in table:
            members = table.pop("channels").map(lambda names: ", ".join(map(str, names)))
            table = table.assign(channels=members) if members.any() else table
        keys = [words for name, words in _KEYS.items() if name in table]
        if "adjusted_pvalue" in table:
            keys.insert(0, "adjusted_pvalue is corrected for the number of tests in this table.")
        return table, [str(self.source).rstrip(".") + ".", *keys, *notes]

    def __repr__(self) -> str:
        table, notes = self._shown()
        text = repr(table) if self.source is None else table.to_string(max_rows=60, max_colwidth=50)
        return with_warnings("\n".join([text, *notes]), self.warnings)

    def _repr_html_(self) -> str | None:
        table, notes = self._shown()
        html, notes = table._repr_html_(), [*notes, *(f"Warning: {w}" for w in self.warnings)]
        return html and html + "".join(f"<p>{escape(note)}</p>" for note in notes)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *recipe("table"), self.__getstate__()


RECORDS["table"] = Table
