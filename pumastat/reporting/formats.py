"""A summary as text, HTML, LaTeX and CSV."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

from pumastat.reporting.escaping import for_csv, for_latex, one_line, wrap
from pumastat.tools.pickles import Versioned

_NARROWEST, _WIDEST = 80, 100
_LATEX_WIDTH = 80  # characters that fit a default article's line at \footnotesize
_GAP = 2


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    names: tuple[int, ...] = (0,)  # the columns of names, which may be wrapped

    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.lines(), strict=True)]

    def width(self) -> int:
        return sum(self.widths()) + _GAP * (len(self.widths()) - 1)

    def lines(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def only(self, rows: Sequence[int]) -> "Table":
        return Table(self.header, [self.rows[i] for i in rows], self.names)

    def mapped(self, change: Callable[[str], str]) -> "Table":
        rows = [[change(cell) for cell in row] for row in self.rows]
        return Table([change(cell) for cell in self.header], rows, self.names)

    def wrapped(self, most: int) -> "Table":
        """Narrow the widest names until the table fits. A cut name goes on in the next row."""
        widths = self._narrowed(most)
        rows = [line for row in self.rows for line in _cut(row, widths)]
        return Table(self.header, rows, self.names)

    def in_latex(self, most: int) -> "Table":
        """Escaped and fitted. A first name that is too long overhangs a row of its own."""
        widths, rows = self._narrowed(most), list[list[str]]()
        room = max(widths[0], most - widths[0])  # which the other columns span
        for name, *cells in self.rows:
            if self.header and len(name) > widths[0]:
                blanks = [""] * len(cells)
                rows += [[rf"\rlap{{{for_latex(line)}}}", *blanks] for line in wrap(name, room)]
                name = ""
            rows += [[*map(for_latex, line)] for line in _cut([name, *cells], widths)]
        return Table([*map(for_latex, self.header)], rows, self.names)

    def _narrowed(self, most: int) -> list[int]:
        widths = self.widths()
        for _ in range(self.width() - most):
            widest = max(self.names, key=widths.__getitem__)
            widths[widest] = max(widths[widest] - 1, 12)
        return widths


def _cut(row: list[str], widths: list[int]) -> list[list[str]]:
    cells = map(partial(wrap, indent="  "), row, widths)
    return [list(line) for line in zip_longest(*cells, fillvalue="")]


class Summary(Versioned):
    """The tables and notes of a ``summary()``. It prints as text, and is HTML in a notebook."""

    def __init__(
        self, title: str, facts: Sequence[tuple[str, str]], tables: list[Table], notes: list[str]
    ) -> None:
        half = (len(facts) + 1) // 2
        cells = [[f"{label}:", value] for label, value in facts]
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
        head = Table([], [[*left, *right] for left, right in pairs], (0, 1, 2, 3))
        self._title = title
        self._tables = [table.mapped(one_line) for table in (head, *tables)]
        self._notes = [f"[{i}] {one_line(note)}" for i, note in enumerate(notes, 1)]

    def as_text(self) -> str:
        """Give the summary as plain text, as ``print`` shows it.

        Returns
        -------
        str
            Text that is 80 to 100 columns wide. Long names are wrapped, and never cut.
        """
        # Only the header and the coefficients may widen the page; a long model just wraps.
        width = min(max(_NARROWEST, *(table.width() for table in self._tables[:2])), _WIDEST)
        lines = [self._title.center(width)]
        for table in self._tables:
            table = table.wrapped(width)
            widths = table.widths()
            spare, stretched = width - table.width(), (0,) if table.header else (1, 3)
            for i, column in enumerate(stretched):
                widths[column] += (spare + i) // len(stretched)
            style = {"colwidths": widths, "colsep": " " * _GAP, "table_dec_below": ""}
            lines += _simple(table, txt_fmt=style).as_text().splitlines()
        lines.append("=" * width)
        for note in self._notes:
            lines += textwrap.wrap(note, width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Give the summary as HTML.

        Returns
        -------
        str
            One ``div`` with the tables and notes. Every name is escaped.
        """
        tables = [_simple(table.mapped(html.escape), html_header=True) for table in self._tables]
        tables[0].title = self._title
        parts = [table.as_html() for table in tables]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes]
        # These classes stop a notebook from reading the text between dollar signs as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Give the summary as LaTeX, to write to a file and include in a paper.

        Returns
        -------
        str
            The tables and notes, which need no LaTeX package. Every name is escaped.
        """
        rule = {"table_dec_above": r"\hline", "header_dec_below": r"\hline"}
        style = rule | {"table_dec_below": r"\hline", "replacements": {}}
        tables = [_simple(table.in_latex(_LATEX_WIDTH), ltx_fmt=style) for table in self._tables]
        notes = (for_latex(note).replace(r"\_", r"\_\allowbreak{}") for note in self._notes)
        parts = [rf"\textbf{{{self._title}}}", *(t.as_latex_tabular(center=False) for t in tables)]
        return "\n".join(
            [
                r"\begin{center}\footnotesize\setlength{\tabcolsep}{4pt}",
                "\n\n\\medskip\n".join(parts),
                r"\end{center}",
                *(rf"{{\footnotesize\raggedright {note}\par}}" for note in notes),
            ]
        )

    def as_csv(self) -> str:
        """Give the summary as CSV, with the numbers rounded as they are printed.

        Returns
        -------
        str
            The tables and notes. For every digit, use the result's ``tidy().to_csv()`` instead.
        """
        rows = [[self._title]]
        for table in self._tables:
            rows += [*table.mapped(for_csv).lines(), []]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows([*rows, *([note] for note in self._notes)])
        return out.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _simple(table: Table, html_header: bool = False, **formats: Any) -> Any:
    """statsmodels centres a header of its own, so outside HTML ours is a ruled-off data row."""
    from statsmodels.iolib.table import SimpleTable  # slow to import

    aligns = "l" + "r" * (len(table.header) - 1) if table.header else "lrlr"
    if html_header:
        return SimpleTable(table.rows, table.header, data_aligns=aligns)
    simple = SimpleTable(table.lines(), data_aligns=aligns, **formats)
    if table.header:
        simple[0].dec_below = "header_dec_below"
    return simple
