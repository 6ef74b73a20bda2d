"""A table of p-values that keeps its diagnostics."""

from html import escape
from typing import Any

import pandas as pd

from skfunc._storage import RECORDS, recipe
from skfunc._warnings import Diagnostic, with_warnings


class Table(pd.DataFrame):
    """A DataFrame with the attribute `warnings`. Whatever is derived from it is a plain one."""

    _metadata = ["warnings"]  # noqa: RUF012
    warnings: tuple[Diagnostic, ...] = ()

    def __repr__(self) -> str:
        return with_warnings(repr(pd.DataFrame(self)), self.warnings)

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()
        return html and html + "".join(f"<p>Warning: {escape(str(w))}</p>" for w in self.warnings)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *recipe("table"), self.__getstate__()


RECORDS["table"] = Table
