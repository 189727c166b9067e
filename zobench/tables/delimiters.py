"""What separates the columns of a text file."""

import io
import re
from itertools import islice
from pathlib import Path

from zobench.errors import InputError
from zobench.tables.numerals import is_number

SPACES = " "  # any run of spaces and tabs
_SNIFFED_LINES = 200
_PANDAS_HEADER = re.compile(r"(,0|0,1)(,\d+)*")


def find_delimiter(text: str, path: Path) -> str:
    """Return what separates the columns in most lines of `text`: a character, `SPACES` for any run of blanks, or "" for
    a single column; raise `InputError` if it is ambiguous.
    """
    filled = (line for line in io.StringIO(text) if re.search(r"[^\s,;\u200b\ufeff]", line))
    lines = [re.sub(r'"[^"]*"', "text", line.rstrip("\n")) for line in islice(filled, _SNIFFED_LINES)]
    for mark in "\t;|":
        if _is_true_of_most([mark in line.strip(" " if mark == "\t" else None) for line in lines]):
            is_aligned = mark == "\t" and _is_true_of_most(list(map(_has_numbers_between_tabs, lines)))
            return SPACES if is_aligned else mark
    if lines and _PANDAS_HEADER.fullmatch(lines[0]):
        return ","
    numeric = [is_number(line.strip()) for line in lines]
    if len(lines) > 1 and 2 * sum(numeric) >= len(lines):
        # Each line is one number, such as 1,50, unless a header of several names stands right above them.
        first = numeric.index(True)
        has_names = first and re.search(r"\S,\S", lines[first - 1]) and "," in lines[first]
        if has_names or all(line.rstrip().endswith(",") for line in lines):
            return ","
        return SPACES if _may_be_columns_of_numbers(lines[first:]) else ""
    if numeric == [True] and _may_be_columns_of_numbers(lines):
        return SPACES
    has_commas = 2 * sum("," in line for line in lines) >= len(lines)
    if has_commas and not _has_decimal_commas(lines, path):
        return ","
    has_spaces = _is_true_of_most([len(_words(line)) > 1 and not is_number(line) for line in lines])
    return SPACES if has_spaces else ""


def _is_true_of_most(facts: list[bool]) -> bool:
    """True if more than half of `facts` are true."""
    return 2 * sum(facts) > len(facts)


def _words(line: str) -> list[str]:
    """Split the line at its spaces. A no-break space only ever groups thousands, and splits nothing."""
    return re.findall(r"[^ \t]+", line)


def _has_numbers_between_tabs(line: str) -> bool:
    """True if a tab-separated cell of the line holds several numbers with spaces between, as in `18.0   8
    307.0<tab>ford`.
    """
    cells = [cell for cell in line.split("\t") if len(_words(cell)) > 1 and not is_number(cell.strip())]
    return any(all(map(is_number, _words(cell))) for cell in cells)


def _may_be_columns_of_numbers(lines: list[str]) -> bool:
    """True if the spaces in lines such as `1 120` and `2 250` may separate columns, rather than group thousands.

    Beside a line `980`, they group thousands.
    """
    rows = [list(filter(is_number, _words(line))) for line in lines if is_number(line.strip())]
    is_numbered = all(row[:1] == [str(i)] for i, row in enumerate(rows, 1))
    has_several = [len(row) > 1 for row in rows]
    return any(has_several) and (all(has_several) or is_numbered)


def _has_decimal_commas(lines: list[str], path: Path) -> bool:
    """True if all commas stand inside numbers in space-separated columns, as in `Tea 2,50`; raise if they could just as
    well separate columns.
    """
    rows = [_words(line) for line in lines if "," in line]
    if not rows or not all(len(row) > 1 and all(is_number(w) for w in row if "," in w) for row in rows):
        return False
    if len({row[0] for row in rows}) == 1:  # numbered names: `Item 1,120` and `Item 2,250`
        return False
    if len({line.count(",") for line in lines}) == 1:
        raise InputError(
            f"{path}: in {lines[0].strip()!r}, the columns could be separated by spaces or by commas. "
            "Add a first line that names the columns, separated in the same way."
        )
    return True
