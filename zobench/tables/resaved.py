"""Zobench's own CSV files, after a spreadsheet has saved them with its numbers and its words for true."""

import re
from collections.abc import Collection

from zobench.tables.numerals import NO, YES, evident_marks, values_by_mark

# A setting may be NO or Y, which no spreadsheet writes for a truth value.
_TRUTHS = {word.upper(): str(word in YES).lower() for word in (*YES, *NO) if len(word) > 3}
_SETTING = {",": re.compile(r"-?[\d.,]+(E[-+]\d+)?"), ".": re.compile(r"-?[\d.]+E[-+]\d+")}


def original_spellings(
    columns: dict[str, set[str]], delimiter: str, counts: Collection[str]
) -> dict[str, dict[str, str]]:
    """Return for each column a map from its cells, as a spreadsheet saved them, to what zobench had written: 1,5 to
    1.5, and WAHR to true.

    Any other text is mapped to "". `counts` are the columns of whole numbers.
    """
    cells = [cell.strip() for column in columns.values() for cell in column]
    marks = evident_marks(cells)
    has_commas = delimiter == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)
    mark = "," if marks == {","} or (has_commas and not marks) else "."

    def original(name: str, cell: str) -> str:
        """Return a cell of the column `name` as zobench writes that number or truth value, or "" for other text."""
        is_text = "." in name and not _SETTING[mark].fullmatch(cell)  # a setting such as 007 or 10%
        value = None if is_text else values_by_mark(cell.strip()).get(mark)
        if value is None:
            return _TRUTHS.get(cell.strip(), "")
        if cell == repr(value) and name not in counts:
            return cell
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)

    return {name: {cell: original(name, cell) for cell in column} for name, column in columns.items()}
