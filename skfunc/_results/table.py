"""A table of p-values that keeps its diagnostics."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skfunc._storage import RECORDS, Stored, recipe
from skfunc._warnings import Diagnostic, with_warnings


@dataclass(frozen=True)
class Source(Stored, record="table source"):
    """What a table of effects was computed from."""

    subjects: str
    n_replicates: int

    def __str__(self) -> str:
        return (
            f"{self.subjects}; {self.n_replicates:,} replicates. Adjusted p-values "
            "allow for all rows; explained is partial eta squared."
        )

    def pvalue(self, value: float) -> str:
        """Write the least that the replicates can give as a bound."""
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
        for name, write in (formats | {"explained": "{:.3f}".format}).items():
            if name in table and table[name].dtype.kind == "f":
                table[name] = table[name].map(write)
        return table, [str(self.source), *notes]

    def __repr__(self) -> str:
        table, notes = self._shown()
        return with_warnings("\n".join([repr(table), *notes]), self.warnings)

    def _repr_html_(self) -> str | None:
        table, notes = self._shown()
        html, notes = table._repr_html_(), [*notes, *(f"Warning: {w}" for w in self.warnings)]
        return html and html + "".join(f"<p>{escape(note)}</p>" for note in notes)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *recipe("table"), self.__getstate__()


RECORDS["table"] = Table
