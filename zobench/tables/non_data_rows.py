"""Rows among a table's data that are no data: totals, units of measure, and the header over again."""

import math
import re
from collections import Counter

from zobench.tables.cells import TableRow
from zobench.tables.numerals import Cell, is_gap, is_number, values_by_mark

_WORDS = r"(?:grand |sub[- ]?)?totals?|sum|average|mean|summe|gesamt|合計"
_TOTAL = re.compile(rf"\W*(?:{_WORDS})\W*", re.I)
_WITH_TOTAL = re.compile(rf"\W*(?:{_WORDS})\b.*|.*\btotal\W*", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[$€£¥円%].*|(in )?(eur|euros?|usd|gbp|jpy|chf|yen|pcs|units|kg)\b.*", re.I
)


def find_non_data_rows(header: TableRow | None, rows: list[TableRow]) -> dict[int, str]:
    """Return the index of each row that is no data, with what it holds instead, such as "totals"."""
    found = dict.fromkeys(_named_totals(rows), "totals")
    if header and len(rows) > 1:
        found |= {i: "the header again" for i, row in enumerate(rows) if row.cells == header.cells}
        if _holds_units(rows[0], rows[1:20]):
            found[0] = "units of measure"
    data = [row for i, row in enumerate(rows) if i not in found]
    if data and data[-1] is rows[-1] and _adds_up(data[-1], data[:-1]):
        found[len(rows) - 1] = "totals"
    return found


def _column(rows: list[TableRow], column: int) -> list[Cell]:
    """Return the cells that these rows have in a column."""
    return [cell for row in rows for cell in row.cells[column : column + 1]]


def _named_totals(rows: list[TableRow]) -> list[int]:
    """Return the indices of the rows that a word such as "Total" marks as totals.

    The word alone is not enough: "average" may be a category, and "Colgate Total" a product.
    """
    texts = {cell for row in rows for cell in row.cells if isinstance(cell, str)}
    if not (labels := set(filter(_WITH_TOTAL.fullmatch, texts))):
        return []
    others = [row for row in rows if labels.isdisjoint(row.cells)]
    fewest = min((len(row.filled) for row in others), default=0)
    firsts = Counter(row.filled[0] for row in rows)
    figures_by_column = Counter(
        i for row in others[:50] for i, cell in enumerate(row.cells) if re.search(r"^\d|\d$", str(cell))
    )

    def is_total(row: TableRow) -> bool:
        """True if a row with a word such as "Total" really is a total, judged by where the word stands and by how full
        the row is.
        """
        first = str(row.filled[0])
        is_word_alone = _TOTAL.fullmatch(first) and (firsts[first] == 1 or first.casefold().startswith("sub"))
        is_among_figures = any(
            cell in labels and 2 * figures_by_column[i] > len(others[:50]) for i, cell in enumerate(row.cells)
        )
        is_note = row.filled[-1] in labels and any(map(is_number, row.filled))
        return bool(is_word_alone) or is_among_figures or (len(row.filled) < fewest and not is_note)

    return [i for i, row in enumerate(rows) if not labels.isdisjoint(row.cells) and is_total(row)]


def _holds_units(row: TableRow, below: list[TableRow]) -> bool:
    """True if `row` seems to give units of measure, such as "EUR" or "kg", for the numbers in the rows `below`."""
    words = [
        str(cell)
        for i, cell in enumerate(row.cells)
        if not is_gap(cell) and any(map(is_number, _column(below, i)))
    ]
    has_digit = any(re.search(r"\d", str(cell)) for cell in row.cells)
    return not has_digit and (len(words) > 1 or any(map(_UNIT.fullmatch, words)))


def _adds_up(row: TableRow, above: list[TableRow]) -> bool:
    """True if `row` is an unlabelled total: its first cell is empty, and each of its numbers sums its column in the
    rows `above`.
    """

    def is_sum(column: int, mark: str) -> bool:
        """True if the row's cell in `column`, read with the decimal `mark`, is the sum of three or more numbers above
        it.
        """
        terms = [values_by_mark(cell).get(mark, 0) for cell in _column(above, column)]
        total = values_by_mark(row.cells[column]).get(mark, math.nan)
        return sum(map(bool, terms)) > 2 and math.isclose(total, sum(terms), rel_tol=1e-4)

    columns = [i for i, cell in enumerate(row.cells) if cell != ""]
    return row.cells[0] == "" and any(all(is_sum(i, mark) for i in columns) for mark in ".,")
