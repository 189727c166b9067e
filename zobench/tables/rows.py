"""From a CSV file, an .xlsx file or a DataFrame to rows of cells."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from zobench.errors import InputError
from zobench.problems.datasets import FileFormat
from zobench.store.text import decode
from zobench.tables.cells import INVISIBLE, TableRow, to_cell
from zobench.tables.dates import is_date
from zobench.tables.delimiters import SPACES, find_delimiter
from zobench.tables.numerals import is_number

_XLS_START, _XLSX_START = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_UNUSED_DELIMITER = "\x1f"  # for a single column, as the csv module needs some delimiter


class FileRows(NamedTuple):
    """A file's non-empty rows, and what was found out about its form."""

    rows: list[TableRow]
    delimiter: str | None  # "" for text with a single column, and None for a workbook
    is_1904: bool  # whether a workbook counts its days from 1904
    is_encoding_guessed: bool


def read_rows(raw: bytes, path: Path, form: FileFormat, delimiter: str | None = None) -> FileRows:
    """Split the bytes of a text file or an .xlsx workbook into its non-empty rows, and return them as FileRows.

    What `form` leaves open, and a `delimiter` of None, is found out from the content.
    """
    if raw.startswith(_XLS_START):
        raise InputError(f"{path} is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(_XLSX_START):
        from zobench.tables.workbooks import read_sheet  # openpyxl is slow to import

        rows, is_1904 = read_sheet(raw, path, form)
        is_encoding_guessed = False
    else:
        key = form.format_key("encoding")
        hint = f"Save it as UTF-8, or set {key} (cp1252 is Western Windows, cp932 is Shift-JIS)."
        text, is_encoding_guessed = decode(raw, path, form.encoding, hint)
        rows, delimiter = _split_text(unicodedata.normalize("NFC", text), path, delimiter)
        is_1904 = False
    # A table that was pasted from a chat stands between fences.
    rows = [row for row in rows if (filled := row.filled) and not str(filled[0]).startswith("```")]
    return FileRows(rows, delimiter, is_1904, is_encoding_guessed)


def frame_rows(frame: Any) -> tuple[TableRow | None, list[TableRow]]:
    """Return a DataFrame's header, if it has one, and its rows. An index with a name or with dates is a column."""
    if any(frame.index.names) or frame.index.inferred_type in ("datetime64", "date", "period"):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    header = TableRow(0, [name.strip() if isinstance(name, str) else "" for name in names])
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = (TableRow(number, list(map(to_cell, cells))) for number, cells in enumerate(values, 1))
    return header if header.filled else None, [row for row in rows if row.filled]


def has_row_names(header: TableRow, rows: list[TableRow], raw: bytes) -> bool:
    """True if each row starts with a name that the header has no cell for, as R writes its tables.

    R's names count the rows, or stand in quotes.
    """
    is_header_short = all(len(row.cells) == len(header.cells) + 1 for row in rows) and header.cells[-1] != ""
    names = [row.cells[0] for row in rows]
    if not is_header_short or len(set(names)) < len(rows) or not any(row.cells[-1] for row in rows):
        return False
    if len(rows) > 3 and any(names == [str(first + i) for i in range(len(rows))] for first in (0, 1)):
        return True
    is_quoted = sum(line.startswith(b'"') for line in raw.splitlines()) >= len(rows)
    return is_quoted and all(str(name).isdecimal() or is_date(name) for name in names)


def _split_text(text: str, path: Path, delimiter: str | None) -> tuple[list[TableRow], str]:
    """Parse CSV-like text, and return its rows and its delimiter, which is detected if None; raise on an unclosed
    quote.
    """
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's first line
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    elif delimiter is None:
        delimiter = find_delimiter(text, path)
    if delimiter == SPACES:
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # A quote that stays open swallows the added last line, which gives it away.
    lines = io.StringIO(text + "\n.")
    reader = csv.reader(lines, delimiter=delimiter or _UNUSED_DELIMITER, skipinitialspace=True)
    rows = [TableRow(0, [])]
    try:
        for cells in reader:
            spans_lines = reader.line_num > rows[-1].number + 1
            if spans_lines and any(_holds_rows(cell, len(cells), delimiter) for cell in cells):
                raise csv.Error("a cell runs on into the rows below")
            rows.append(TableRow(reader.line_num, [cell.strip(INVISIBLE) for cell in cells]))
        if rows.pop().cells != ["."]:
            raise csv.Error("a cell runs on to the end of the file")
    except csv.Error as error:
        raise InputError(
            f'{path}, row {rows[-1].number + 1}: {error}. Look for an unclosed quote (").'
        ) from None
    return rows, delimiter


def _holds_rows(cell: str, width: int, delimiter: str) -> bool:
    """True if a cell of several lines seems to contain whole rows of the table, as after an unclosed quote.

    In a note, the commas are followed by spaces.
    """
    parts = re.split(rf"{re.escape(delimiter or ',')}(?! )|\n", cell)
    return "\n" in cell and len(parts) - cell.count("\n") >= width and any(map(is_number, parts))
