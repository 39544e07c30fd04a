"""Summary tables that escape users' names in every format, and the formatting of numbers."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 84
MARK = "!"  # after the name of a row whose interval cannot be trusted
_MOST_DIGITS = 9  # of a number without an exponent
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
} | {character: "\\" + character for character in "&%$#_{}"}  # fmt: skip
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


def figure(value: float) -> str:
    """Format a number with fixed decimals, or with an exponent if it is very small or large."""
    if np.isnan(value):
        return ""
    if value == 0 or 0.01 <= abs(value) < 1e4:
        return f"{value + 0.0:.4f}" if abs(value) < 100 else f"{value:.2f}"
    return f"{value:.3e}" if np.isfinite(value) else str(value)


def common_format(values: ArrayLike, to_show: ArrayLike) -> Callable[[float], str]:
    """Return one formatter for ``values`` that shows two significant digits of all ``to_show``.

    It prints at least four decimals, unless the values are large. If they span too many orders of
    magnitude for fixed decimals, it prints exponents.
    """
    sizes, least = (np.abs(np.asarray(part, dtype=float)) for part in (values, to_show))
    largest = sizes[np.isfinite(sizes)].max(initial=1.0)
    smallest = least[least > 0].min(initial=largest)
    room = _MOST_DIGITS - len(f"{largest:.0f}")
    decimals = max(1 - int(np.floor(np.log10(smallest))), min(4, room), 0)
    spec = f".{decimals}f" if decimals <= room else ".3e"

    def formatted(value: float) -> str:
        text = "" if np.isnan(value) else format(value, spec)
        return text.lstrip("-") if text and float(text) == 0 else text

    return formatted


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _html(text: str) -> str:
    """Escape text for HTML, and keep notebooks from typesetting it between dollar signs."""
    return html.escape(text).replace("$", "<span>$</span>")


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def defused(cell: str) -> str:
        """Quote a cell that starts like a formula, so that a spreadsheet does not run it."""
        return "'" + cell if cell[:1] in tuple("=+-@\t\r") and not _NUMBER.fullmatch(cell) else cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([defused(cell) for cell in row] for row in rows)
    return out.getvalue()


class Table(SimpleTable):
    """A table of text. Without a header, each row holds two (name, value) pairs.

    A table that ``leads`` is printed before the others, wherever it stands in ``tables``.
    The ``marked`` rows show their mark to readers, but not to programs: ``data`` and CSV lack it.
    """

    def __init__(
        self,
        title: str,
        header: Sequence[str] | None,
        rows: Sequence[Sequence[Any]],
        leads: bool = False,
        marked: Sequence[int] = (),
    ) -> None:
        self.leads, self.marked = leads, list(marked)
        self._body = [[" ".join(str(cell).split()) for cell in row] for row in rows]
        self._header = list(header) if header else None
        super().__init__(
            [row[1:] for row in self._body],
            headers=self._header[1:] if self._header else None,
            stubs=[row[0] for row in self._body],
            title=" ".join(title.split()),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.title, self._header, self._body, self.leads, self.marked)

    @property
    def _rows(self) -> list[list[str]]:
        body = [[row[0] + MARK * (j in self.marked), *row[1:]] for j, row in enumerate(self._body)]
        return [self._header, *body] if self._header else body

    def as_text(self) -> str:
        lines = [line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title, WIDTH)]
        if not self._header:
            body = [line for row in self._body for line in self._pairs(row)]
            return "\n".join([*lines, "=" * WIDTH, *body, "=" * WIDTH])
        needed = [max(len(row[c]) for row in self._rows) + 2 for c in range(1, len(self._header))]
        stub = max(len(row[0]) for row in self._rows)
        spare = max(WIDTH - stub - sum(needed), 0) // (len(needed) + 1)
        widths = [width + spare for width in needed]
        stub = max(WIDTH - sum(widths), 1)
        for row in self._rows:
            # A name too long for its column is printed on the lines above.
            *above, name = [row[0]] if len(row[0]) <= stub else [*textwrap.wrap(row[0], WIDTH), ""]
            cells = "".join(cell.rjust(width) for cell, width in zip(row[1:], widths, strict=True))
            lines += [*above, (name.ljust(stub) + cells).rstrip()]
            if row is self._header:
                lines.append("-" * WIDTH)
        return "\n".join([*lines, "=" * WIDTH])

    @staticmethod
    def _pairs(row: list[str]) -> list[str]:
        """Lay out two (name, value) pairs on one line, or on several if they do not fit."""
        half = WIDTH // 2 - 2
        cells = [
            name + value.rjust(max(half - len(name), len(value) + 1))
            for name, value in (row[:2], row[2:])
        ]
        if max(map(len, cells)) > half:
            return [line for cell in cells for line in textwrap.wrap(cell, WIDTH)]
        return ["    ".join(cells).rstrip()]

    def as_csv(self) -> str:
        return _csv([[self.title], *filter(None, [self._header]), *self._body])

    def as_html(self) -> str:
        lines = ['<table class="simpletable">', f"<caption>{_html(self.title)}</caption>"]
        for row in self._rows:
            tags = [
                "th" if row is self._header or c == 0 or (c == 2 and not self._header) else "td"
                for c in range(len(row))
            ]
            cells = (f"<{tag}>{_html(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:
        width = len(self._rows[0])
        columns = "l" + "r" * (width - 1) if self._header else ("lr" * width)[:width]
        title = rf"\multicolumn{{{len(columns)}}}{{c}}{{\textbf{{{_latex(self.title)}}}}} \\"
        lines = [rf"\begin{{tabular}}{{{columns}}}", title, r"\toprule"]
        for row in self._rows:
            lines.append(" & ".join(map(_latex, row)) + r" \\")
            if row is self._header:
                lines.append(r"\midrule")
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class Report(Summary):
    """A summary made of tables, with numbered notes under them."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        wrapped = [
            textwrap.fill(
                f"[{number}] {note}",
                WIDTH,
                subsequent_indent="    ",
                break_on_hyphens=False,
                break_long_words=False,
            )
            for number, note in enumerate(notes, start=1)
        ]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if notes else None

    @property
    def _in_order(self) -> list[Table]:
        return sorted(self.tables, key=lambda table: not getattr(table, "leads", False))

    @property
    def _paragraphs(self) -> list[str]:
        return (self.extra_txt or "").replace("\n    ", " ").splitlines()

    def as_text(self) -> str:
        parts = [table.as_text() for table in self._in_order]
        return "\n\n".join([*parts, self.extra_txt] if self.extra_txt else parts)

    def as_csv(self) -> str:
        notes = _csv([[paragraph] for paragraph in self._paragraphs])
        return "".join(table.as_csv() for table in self._in_order) + notes

    def as_html(self) -> str:
        notes = [f"<p>{_html(paragraph)}</p>" for paragraph in self._paragraphs]
        return "\n".join([table.as_html() for table in self._in_order] + notes)

    def as_latex(self) -> str:
        notes = [r"\noindent " + _latex(paragraph) for paragraph in self._paragraphs]
        return "\n\n".join([table.as_latex_tabular() for table in self._in_order] + notes)
