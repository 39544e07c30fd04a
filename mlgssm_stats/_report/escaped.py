"""Wrap a statsmodels summary so that users' names are escaped in CSV, HTML and LaTeX."""

from __future__ import annotations

from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .tables import Report, Table

_AS_T = {"z": "t", "P>|z|": "P>|t|"}


class EscapedTable(SimpleTable):
    """A statsmodels table whose cells are escaped in CSV, HTML and LaTeX."""

    def _as_table(self) -> Table:
        rows = [[str(cell.data).strip() for cell in row] for row in self]
        has_header = self[0].datatype == "header"
        return Table(self.title or "", rows[0] if has_header else None, rows[has_header:])

    def as_csv(self) -> str:
        return self._as_table().as_csv()

    def as_html(self) -> str:
        return self._as_table().as_html()

    def as_latex_tabular(self, center: bool = True) -> str:
        return self._as_table().as_latex_tabular(center)


class EscapedSummary(Report):
    def __init__(self, summary: Any, use_t: bool) -> None:
        super().__init__(summary.tables, notes=[])
        self.extra_txt = summary.extra_txt
        for table in summary.tables:
            table.__class__ = EscapedTable
            if use_t and table[0].datatype == "header":
                for cell in table[0]:
                    cell.data = _AS_T.get(cell.data, cell.data)

    def as_text(self) -> str:
        return Summary.as_text(self)
