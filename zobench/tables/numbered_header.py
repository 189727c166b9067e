"""The header 0,1,2,… that pandas writes for columns without names, and that looks like a row of data."""

from itertools import pairwise

from zobench.errors import InputError
from zobench.tables.cells import TableRow
from zobench.tables.numerals import Cell, is_gap, is_number

_SAMPLED_ROWS = 200
_LEAST_ROWS_OF_CLASSES = 10  # fewer may hold only two values by chance


def split_numbered_header(rows: list[TableRow], path: str) -> tuple[TableRow | None, list[TableRow]]:
    """Return the first row and the rest if that row numbers the columns as pandas' header 0,1,2,… does, or else None
    and all rows.

    Some columns may have names, as in `0,1,2,repaid`. A row that may just as well be data is refused.
    """
    if len(rows) < 2:
        return None, rows
    first, below = rows[0], rows[1:]
    numbers = [cell for cell in first.filled if is_number(cell)]
    is_all_numbers = len(numbers) == len(first.filled)
    is_from_zero = _counts_in_blocks(numbers) and (is_all_numbers or len(numbers) > 1)
    if not (is_from_zero or (_counts_from(1, numbers) and len(numbers) > 2)):
        return None, rows
    columns = [(cell, _sample(below, i)) for i, cell in enumerate(first.cells) if not is_gap(cell)]
    if any(_is_unlike(cell, column) for cell, column in columns):
        return first, below
    if not (is_from_zero and is_all_numbers):
        return None, rows
    if first.cells[0] == "" or any(_all_have_decimals(column) for _, column in columns):
        return first, below
    if not _counts_from(0, numbers):  # 0,1,0,1 is a usual row of data
        return None, rows
    raise InputError(
        f"{path}, row {first.number}, counts 0, 1, … as pandas' header does, but could also be data. "
        "Delete it if it is a header, or else add a line above it that names the columns."
    )


def _sample(rows: list[TableRow], column: int) -> list[Cell]:
    """Return the cells of a column's first rows, without the missing values."""
    cells = (row.cells[column] for row in rows[:_SAMPLED_ROWS] if column < len(row.cells))
    return [cell for cell in cells if not is_gap(cell)]


def _counts_from(start: int, cells: list[Cell]) -> bool:
    """True if the cells are `start`, `start` + 1, and so on."""
    return bool(cells) and all(cell in (str(i), i) for i, cell in enumerate(cells, start))


def _counts_in_blocks(cells: list[Cell]) -> bool:
    """True if the cells count up from 0, perhaps starting over, as in the 0,1,2,0 of two tables joined side by side."""
    starts = [i for i, cell in enumerate(cells) if cell in ("0", 0)]
    blocks = [cells[start:end] for start, end in pairwise([*starts, len(cells)])]
    return _counts_from(0, cells[:2]) and all(_counts_from(0, block) for block in blocks)


def _is_unlike(cell: Cell, column: list[Cell]) -> bool:
    """True if `cell` does not fit the `column` below it: a number above text, text above numbers, or a third value
    above two classes.
    """
    if column and all(is_number(each) != is_number(cell) for each in column):
        return True
    return len(column) >= _LEAST_ROWS_OF_CLASSES and len(set(column)) == 2 and cell not in column


def _all_have_decimals(column: list[Cell]) -> bool:
    """True if the column has cells, and each is a float with a fraction or a text with a decimal point."""
    return bool(column) and all(each % 1 if isinstance(each, float) else "." in each for each in column)
