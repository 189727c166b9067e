"""A table, and its text in each format. Whatever a cell holds stays text in all of them."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_high

from zobench.store.files import csv_text

_TERMINAL_ROWS = 30
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "[": "{[}",
        "*": "{*}",
    },
    **{
        "±": r"$\pm$",
        "μ": r"$\mu$",
        "η": r"$\eta$",
        "ε": r"$\varepsilon$",
        "σ": r"$\sigma$",
        "∇": r"$\nabla$",
    },
    **{"‖": r"$\|$", "²": "$^2$", "√": r"$\surd$", "≤": r"$\le$", "−": "$-$", "…": r"\dots{}", '"': "''"},
}


class Best(str):
    """A cell to set in bold."""


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1  # leading columns, which align left
    data: list[list[str]] | None = (
        None  # for the CSV, where the cells are too rounded or combined to compute with
    )
    in_terminal: bool = True

    def text(self) -> str:
        shown = [[_one_line(cell) + "*" * isinstance(cell, Best) for cell in row] for row in self.rows]
        rows = [list(map(_one_line, self.header)), *shown[:_TERMINAL_ROWS]]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)
            ).rstrip()
            for row in [rows[0], ["-" * width for width in widths], *rows[1:]]
        ]
        if len(shown) > _TERMINAL_ROWS:
            lines.append(f"… and {len(shown) - _TERMINAL_ROWS:,} more rows in {self.name}.md")
        legend = "* is the best. " * any(isinstance(cell, Best) for row in self.rows for cell in row)
        return "\n".join([_one_line(self.title), *lines, legend + _one_line(self.note)]).rstrip()

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (
                f"**{_markdown(cell)}**" if isinstance(cell, Best) else _markdown(cell) for cell in cells
            )
            return f"| {' | '.join(texts)} |"

        rule = "|" + "".join(":--|" if i < self.labels else "--:|" for i in range(len(self.header)))
        lines = [
            _markdown(self.title),
            "",
            line(self.header),
            rule,
            *map(line, self.rows),
            "",
            _markdown(self.note),
        ]
        return "\n".join(lines).rstrip() + "\n"

    def csv(self) -> str:
        """With a byte-order mark where Excel needs one to read the text."""
        text = csv_text(self.data or [self.header, *self.rows])
        return text if text.isascii() else "\ufeff" + text

    def latex(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (
                rf"\textbf{{\boldmath {_latex(c)}}}" if isinstance(c, Best) else _latex(c) for c in cells
            )
            return " & ".join(texts) + r" \\"

        width = sum(max(map(len, column)) for column in zip(self.header, *self.rows, strict=True))
        size = r"\small" if width < 60 else r"\scriptsize\setlength{\tabcolsep}{3pt}"
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]", r"\centering" + size]
        lines += [
            rf"\caption{{{_latex(f'{self.title}. {self.note}'.strip())}}}",
            rf"\begin{{tabular}}{{{columns}}}",
        ]
        lines += [r"\toprule", line(self.header), r"\midrule", *map(line, self.rows), r"\bottomrule"]
        return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            texts = (f"<b>{html.escape(c)}</b>" if isinstance(c, Best) else html.escape(c) for c in cells)
            kinds = (' class="label"' * (i < self.labels) for i in range(len(cells)))
            return (
                "<tr>"
                + "".join(f"<{tag}{k}>{t}</{tag}>" for k, t in zip(kinds, texts, strict=True))
                + "</tr>"
            )

        body = "\n".join(line(row, "td") for row in self.rows)
        return (
            f'<h3>{html.escape(self.title)}</h3><div class="wide"><table><thead>{line(self.header, "th")}</thead>'
            f'<tbody>{body}</tbody></table></div><p class="note">{html.escape(self.note)}</p>'
        )


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in _one_line(text))
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")


def rounded(value: float, places: int | None = None) -> str:
    """To four digits, or to these decimal places."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 1e6 or (0 < abs(value) < 1e-3 and (places is None or places > 6)):
        return f"{value:.2e}"
    return f"{value:.{_digit(value, 4) if places is None else places}f}"


def _digit(value: float, rank: int) -> int:
    """The decimal place of the value's first, second, … digit."""
    return max(0, rank - 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < math.inf else 0


def shared_places(figures: Iterable[tuple[float, float]]) -> int:
    """For means and spreads that stand together: the second digit of the typical spread."""
    wanted = [
        min(_digit(spread, 2), _digit(mean, 8)) if spread > 0 and mean else _digit(mean, 4)
        for mean, spread in figures
        if math.isfinite(mean)
    ]
    return median_high(wanted or [0])


def plus_minus(mean: float, spread: float, places: int) -> str:
    """More places are added where the mean would keep fewer than two digits."""
    places = max(places, _digit(mean, 2))
    text = rounded(mean, places)
    if not math.isfinite(spread):
        return text
    return f"{text} ± {spread:.1e}" if "e" in text or spread >= 1e6 else f"{text} ± {spread:.{places}f}"
