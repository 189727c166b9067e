"""A table, and its text in each format. Whatever a cell holds stays text in all of them."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from tabulate import tabulate

from zobench.report.rounding import format_number
from zobench.store.files import csv_text
from zobench.store.labels import group_by

T = TypeVar("T")

_TERMINAL_ROWS = 30
_PROSE_WIDTH = 90  # letters in a line of a cell that wraps
_SMALL_LETTERS, _TINY_LETTERS = 10, 22  # that fit into an inch of a table, at its largest and smallest size
_SYMBOLS = dict(zip("±∇‖√≤≥×∞", ["pm", "nabla", "|", "surd", "le", "ge", "times", "infty"], strict=True))
_SYMBOLS |= {sign: unicodedata.name(sign).split()[-1].lower() for sign in "αβγδζηθκμνξπρστφχψω"}
_SYMBOLS |= {"ε": "varepsilon", "λ": "lambda", "Δ": "Delta", "Σ": "Sigma"}
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_LATEX |= {sign: f"$\\{name}$" for sign, name in _SYMBOLS.items()}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"}
_LATEX |= {"[": "{[}", "*": "{*}", "²": "$^2$", "ₓ": "$_x$", "−": "$-$", "†": r"$^\dagger$", '"': "''"}
_TO_LATEX = str.maketrans(_LATEX)


class BestCell(str):
    """The text of a table's cell that holds the best result, and is shown in bold."""


class NumberCell(str):
    """The rounded text of a number in a table, which also keeps the full `value` for the CSV."""

    value: float

    @classmethod
    def of(cls, value: float, form: str = "") -> "NumberCell":
        """Return a cell that shows `value` in the format `form`, or else with four digits, and keeps its full value."""
        cell = cls(format(value, form) if form else format_number(value))
        cell.value = float(value)
        return cell


@dataclass(frozen=True)
class Table:
    """A table of text cells, with its title and its note."""

    name: str  # of its files
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1  # leading columns, which align left
    data: list[list[str]] | None = None  # for the CSV, where it has other rows or columns
    in_terminal: bool = True
    has_prose: bool = False  # in its last column, which then wraps

    def _cells(
        self, escape: Callable[[str], str], bold: str, most_rows: int | None = None
    ) -> list[list[str]]:
        """Return the header and the rows with their text escaped, and with the best cells in the template `bold`."""
        escape = cache(escape)  # most cells of a long table occur many times
        return [
            [bold % escape(cell) if isinstance(cell, BestCell) else escape(cell) for cell in row]
            for row in [self.header, *self.rows[:most_rows]]
        ]

    def _by_alignment(self, left: T, right: T) -> list[T]:
        """Return a list with `left` for each left-aligned column and `right` for each right-aligned one."""
        return [left if i < self.labels else right for i in range(len(self.header))]

    def text(self) -> str:
        """Return the table as plain text for a terminal, cut off after its first rows."""
        header, *rows = self._cells(_one_line, "%s*", _TERMINAL_ROWS)
        if self.has_prose:
            rows = [[*row[:-1], textwrap.fill(row[-1], _PROSE_WIDTH)] for row in rows]
        sides = self._by_alignment("left", "right") if rows else None
        lines = [_one_line(self.title), tabulate(rows, header, disable_numparse=True, colalign=sides)]
        if len(self.rows) > _TERMINAL_ROWS:
            lines.append(f"… and {len(self.rows) - _TERMINAL_ROWS:,} more rows in {self.name}.md")
        legend = (
            "* is the best. " if any(isinstance(cell, BestCell) for row in self.rows for cell in row) else ""
        )
        return "\n".join([*lines, legend + _one_line(self.note)]).rstrip()

    def markdown(self) -> str:
        """Return the title, the table and the note in Markdown."""
        header, *rows = (
            "|" + "".join(f" {cell.strip()} |" if cell.strip() else " |" for cell in row)
            for row in self._cells(_escape_markdown, "**%s**")
        )
        rules = self._by_alignment(":--", "--:") if rows else ["--"] * len(self.header)
        body = "\n".join([header, f"|{'|'.join(rules)}|", *rows])
        return f"{_escape_markdown(self.title)}\n\n{body}\n\n{_escape_markdown(self.note)}".strip() + "\n"

    def csv(self) -> str:
        """Return the table as CSV, with a byte-order mark where Excel needs one to read the text."""
        rows = self.data or [self.header, *self.rows]
        text = csv_text([[repr(c.value) if isinstance(c, NumberCell) else c for c in row] for row in rows])
        return text if text.isascii() else "\ufeff" + text

    def _latex_tabular(self) -> str:
        """Return the `tabular` environment, padded so that its columns line up in the source too."""
        cells = self._cells(_escape_latex, r"\textbf{\boldmath %s}")
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        sides = self._by_alignment("<", ">")
        template = " & ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
        header, *rows = (rf" {template.format(*row)} \\" for row in cells)
        columns = self._by_alignment("l", "r")
        if self.has_prose:
            columns[-1] = r"p{0.7\linewidth}"
        begin = rf"\begin{{tabular}}{{{''.join(columns)}}}"
        return "\n".join([begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"])

    def latex(self, width: float | None = None) -> str:
        """Return the table as a LaTeX float. If it is much wider than a column of `width` inches, it spans the page."""
        letters = sum(max(map(len, column)) for column in zip(self.header, *self.rows, strict=True))
        is_small = letters < _SMALL_LETTERS * (width or 6)
        kind = "table*" if width and letters > _TINY_LETTERS * width else "table"
        lines = [
            r"% Needs \usepackage{booktabs}. With graphicx, a table that is too wide shrinks to fit.",
            rf"\begin{{{kind}}}[htbp]",
            r"\centering" + (r"\small" if is_small else r"\scriptsize\setlength{\tabcolsep}{3pt}"),
            rf"\caption{{{_escape_latex(f'{self.title}. {self.note}'.strip())}}}",
            rf"\label{{tab:{self.name}}}\smallskip",
            r"\providecommand{\resizebox}[3]{#3}\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            self._latex_tabular() + "}",
            rf"\end{{{kind}}}",
        ]
        return "\n".join([*lines, ""])

    def html(self) -> str:
        """Return the title, the table and the note as a part of an HTML page."""
        header, *rows = self._cells(_escape_html, "<b>%s</b>")
        styles = self._by_alignment("", ' style="text-align: right;"')

        def line(tag: str, row: list[str]) -> str:
            """Return one row as HTML, with each cell in `tag`."""
            cells = (f"<{tag}{style}>{cell}</{tag}>" for style, cell in zip(styles, row, strict=True))
            return f"<tr>{''.join(cells)}</tr>\n"

        lines = "".join(line("td", row) for row in rows)
        body = f"<table>\n<thead>\n{line('th', header)}</thead>\n<tbody>\n{lines}</tbody>\n</table>"
        note = html.escape(self.note)
        kind = "prose" if self.has_prose else "wide"
        return f'<h3>{html.escape(self.title)}</h3><div class="{kind}">{body}</div><p class="note">{note}</p>'


def stack_tables(name: str, title: str, tables: dict[str, Table]) -> Iterator[Table]:
    """Yield the `tables` of several cases joined into one with a column "case", or into one for each distinct
    header.
    """
    for i, (header, cases) in enumerate(group_by(tables, lambda case: tuple(tables[case].header)).items()):
        own = {case: tables[case] for case in cases}
        first = own[cases[0]]
        rows = [[case, *row] for case, table in own.items() for row in table.rows]
        data = []
        if first.data:
            data.append(["case", *first.data[0]])
            data += [[case, *row] for case, table in own.items() for row in (table.data or [])[1:]]
        heading = f"{title}, from {cases[0]}" if i else title
        note = _merge_notes({case: table.note for case, table in own.items()})
        yield Table(
            name, heading, ["case", *header], rows, note, labels=2, data=data, in_terminal=first.in_terminal
        )


def _merge_notes(notes: dict[str, str]) -> str:
    """Return one note made of `notes`: first the sentences that all cases share, then each case's own after
    its name.
    """
    sentences = {case: re.split(r"(?<=\.) ", note) for case, note in notes.items()}
    first = next(iter(sentences.values()))
    merged = [sentence for sentence in first if all(sentence in own for own in sentences.values())]
    for case, own in sentences.items():
        if rest := " ".join(sentence for sentence in own if sentence not in merged):
            merged.append(f"{case}: {rest}")
    return " ".join(merged)


def _one_line(text: str) -> str:
    """Return the text with a space in place of line breaks and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def _escape_html(text: str) -> str:
    """Return the text on one line, with HTML's special characters escaped."""
    return html.escape(_one_line(text))


def _escape_markdown(text: str) -> str:
    """Return the text on one line, with Markdown's special characters escaped."""
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _escape_latex(text: str) -> str:
    """Return the text on one line as LaTeX, with special characters escaped and symbols and minus signs in
    math mode.
    """
    escaped = _one_line(text).translate(_TO_LATEX)
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")
