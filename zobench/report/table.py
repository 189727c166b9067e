"""A table, and its text in each format. Whatever a cell holds stays text in all of them."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tabulate import tabulate

from zobench.report.rounding import rounded
from zobench.store.files import csv_text
from zobench.store.labels import grouped

_TERMINAL_ROWS = 30
_SMALL_LETTERS, _TINY_LETTERS = 10, 22  # that fit into an inch of a table, at its largest and smallest size
_SYMBOLS = dict(zip("±∇‖√≤≥×∞", ["pm", "nabla", "|", "surd", "le", "ge", "times", "infty"], strict=True))
_SYMBOLS |= {sign: unicodedata.name(sign).split()[-1].lower() for sign in "αβγδζηθκμνξπρστφχψω"}
_SYMBOLS |= {"ε": "varepsilon", "λ": "lambda", "Δ": "Delta", "Σ": "Sigma"}
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_LATEX |= {sign: f"$\\{name}$" for sign, name in _SYMBOLS.items()}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"}
_LATEX |= {"[": "{[}", "*": "{*}", "²": "$^2$", "ₓ": "$_x$", "−": "$-$", "†": r"$^\dagger$", '"': "''"}
_TO_LATEX = str.maketrans(_LATEX)


class Best(str):
    """A cell to set in bold."""


class Exact(str):
    """A rounded cell, which the CSV holds with all its digits."""

    value: float

    @classmethod
    def of(cls, value: float, form: str = "") -> "Exact":
        cell = cls(format(value, form) if form else rounded(value))
        cell.value = float(value)
        return cell


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1  # leading columns, which align left
    data: list[list[str]] | None = None  # for the CSV, where it has other rows or columns
    in_terminal: bool = True
    has_prose: bool = False  # in its last column, which then wraps

    def _as(self, form: str, escape: Callable[[str], str], bold: str, most: int | None = None) -> str:
        rows = [
            [bold % escape(c) if isinstance(c, Best) else escape(c) for c in row] for row in self.rows[:most]
        ]
        sides = ["left" if i < self.labels else "right" for i in range(len(self.header))] if rows else None
        if self.has_prose and form == "simple":
            rows = [[*row[:-1], textwrap.fill(row[-1], 90)] for row in rows]
        header = list(map(escape, self.header))
        return str(tabulate(rows, header, form, disable_numparse=True, colalign=sides))

    def text(self) -> str:
        lines = [_one_line(self.title), self._as("simple", _one_line, "%s*", _TERMINAL_ROWS)]
        if len(self.rows) > _TERMINAL_ROWS:
            lines.append(f"… and {len(self.rows) - _TERMINAL_ROWS:,} more rows in {self.name}.md")
        legend = "* is the best. " if any(isinstance(cell, Best) for row in self.rows for cell in row) else ""
        return "\n".join([*lines, legend + _one_line(self.note)]).rstrip()

    def markdown(self) -> str:
        body = re.sub(
            r"(?<=\|) +| +(?=\|)", " ", re.sub(r"-{4,}", "--", self._as("pipe", _markdown, "**%s**"))
        )
        return f"{_markdown(self.title)}\n\n{body}\n\n{_markdown(self.note)}".strip() + "\n"

    def csv(self) -> str:
        """With a byte-order mark where Excel needs one to read the text."""
        rows = self.data or [self.header, *self.rows]
        text = csv_text([[repr(c.value) if isinstance(c, Exact) else c for c in row] for row in rows])
        return text if text.isascii() else "\ufeff" + text

    def latex(self, width: float | None = None) -> str:
        """A table that is much wider than a column of `width` inches spans the page."""
        body = self._as("latex_raw", _latex, r"\textbf{\boldmath %s}")
        for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
            body = body.replace(r"\hline", rule, 1)
        if self.has_prose:
            body = body.replace("l}", r"p{0.7\linewidth}}", 1)
        letters = sum(max(map(len, column)) for column in zip(self.header, *self.rows, strict=True))
        is_small = letters < _SMALL_LETTERS * (width or 6)
        kind = "table*" if width and letters > _TINY_LETTERS * width else "table"
        lines = [
            r"% Needs \usepackage{booktabs}. With graphicx, a table that is too wide shrinks to fit.",
            rf"\begin{{{kind}}}[htbp]",
            r"\centering" + (r"\small" if is_small else r"\scriptsize\setlength{\tabcolsep}{3pt}"),
            rf"\caption{{{_latex(f'{self.title}. {self.note}'.strip())}}}",
            rf"\label{{tab:{self.name}}}\smallskip",
            r"\providecommand{\resizebox}[3]{#3}\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            body + "}",
            rf"\end{{{kind}}}",
        ]
        return "\n".join([*lines, ""])

    def html(self) -> str:
        body = self._as("unsafehtml", lambda cell: html.escape(_one_line(cell)), "<b>%s</b>")
        note = html.escape(self.note)
        kind = "prose" if self.has_prose else "wide"
        return f'<h3>{html.escape(self.title)}</h3><div class="{kind}">{body}</div><p class="note">{note}</p>'


def stacked(name: str, title: str, tables: dict[str, Table]) -> Iterator[Table]:
    """The tables of several cases as one, as far as they have the same columns."""
    for i, (header, cases) in enumerate(grouped(tables, lambda case: tuple(tables[case].header)).items()):
        first, *_ = own = [tables[case] for case in cases]
        rows = [[case, *row] for case in cases for row in tables[case].rows]
        data = [[case, *row] for case in cases for row in (tables[case].data or [])[1:]]
        sentences = [re.split(r"(?<=\.) ", table.note) for table in own]
        notes = [each for each in sentences[0] if all(each in other for other in sentences)]
        for case, said in zip(cases, sentences, strict=True):
            notes += [f"{case}: {rest}"] if (rest := " ".join(s for s in said if s not in notes)) else []
        data = [["case", *first.data[0]], *data] if first.data else []
        heading = f"{title}, from {cases[0]}" if i else title
        yield Table(name, heading, ["case", *header], rows, " ".join(notes), 2, data, first.in_terminal)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    escaped = _one_line(text).translate(_TO_LATEX)
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")
