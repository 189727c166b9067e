"""The cells and rows of a user's table, and how their text is compared."""

import re
import unicodedata
from collections.abc import Collection
from datetime import datetime, time
from typing import NamedTuple

from zobench.tables.numerals import Cell

INVISIBLE = " \t\n\xa0\u200b\u202f\u3000\ufeff"  # stripped from both ends of a cell
_LONGEST_SHORT_WORD = 4


class TableRow(NamedTuple):
    """One row of a user's table."""

    number: int  # as an editor shows it
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]


def to_cell(value: object) -> Cell:
    """Convert a value of a workbook or a DataFrame to a float, if it is a number, or else to text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip(INVISIBLE)


def cell_text(cell: Cell) -> str:
    """Return the cell as text. The number 3.0 becomes "3"."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def normalise(name: Cell) -> str:
    """Return a name in lower case and without punctuation, for comparing: "Unit_Price " becomes "unit price"."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cell_text(name)).casefold()))


def mentions(name: Cell, words: Collection[str]) -> bool:
    """True if `name` contains one of `words`, as `UnitPrice` and `unitprice` contain `price`.

    A short word must stand apart, or `paid` would mention `id`.
    """
    text = normalise(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell_text(name)))
    parts = text.split()

    def is_mentioned(word: str) -> bool:
        """True if the name contains `word` as a word of its own or, for a long word, as the end of one."""
        if not word.isascii():  # Japanese has no spaces
            return word in text
        if len(word) <= _LONGEST_SHORT_WORD:
            return word in parts
        return any(part.endswith(word) for part in parts)

    return any(map(is_mentioned, words))


def join_names(names: Collection[str], most: int = 8) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    return ", ".join(list(names)[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
