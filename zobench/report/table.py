"""A table, and its text in each format. Whatever a cell holds stays text in all of them."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

from tabulate import tabulate

from zobench.report.rounding import rounded
from zobench.store.files import csv_text

_TERMINAL_ROWS = 30
_SYMBOLS = dict(
    zip(
        "±μηεσλξ∇‖√≤",
        ["pm", "mu", "eta", "varepsilon", "sigma", "lambda", "xi", "nabla", "|", "surd", "le"],
        strict=True,
    )
)
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_LATEX |= {sign: f"$\\{name}$" for sign, name in _SYMBOLS.items()}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"}
_LATEX |= {"[": "{[}", "*": "{*}", "²": "$^2$", "ₓ": "$_x$", "−": "$-$", '"': "''"}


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

    def _as(self, form: str, escape: Callable[[str], str], bold: str, most: int | None = None) -> str:
        rows = [
            [bold % escape(c) if isinstance(c, Best) else escape(c) for c in row] for row in self.rows[:most]
        ]
        sides = ["left" if i < self.labels else "right" for i in range(len(self.header))] if rows else None
        return str(
            tabulate(rows, list(map(escape, self.header)), form, disable_numparse=True, colalign=sides)
        )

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

    def latex(self) -> str:
        body = self._as("latex_raw", _latex, r"\textbf{\boldmath %s}")
        for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
            body = body.replace(r"\hline", rule, 1)
        width = sum(max(map(len, column)) for column in zip(self.header, *self.rows, strict=True))
        size = r"\small" if width < 60 else r"\scriptsize\setlength{\tabcolsep}{3pt}"
        caption = rf"\caption{{{_latex(f'{self.title}. {self.note}'.strip())}}}"
        lines = [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table}[htbp]",
            r"\centering" + size,
            caption,
            body,
        ]
        return "\n".join([*lines, r"\end{table}", ""])

    def html(self) -> str:
        body, note = (
            self._as("unsafehtml", lambda cell: html.escape(_one_line(cell)), "<b>%s</b>"),
            html.escape(self.note),
        )
        return f'<h3>{html.escape(self.title)}</h3><div class="wide">{body}</div><p class="note">{note}</p>'


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in _one_line(text))
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")
