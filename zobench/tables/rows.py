"""From a CSV file, an .xlsx file or a DataFrame to rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

from zobench.core import limits
from zobench.errors import InputError, unknown
from zobench.store.text import decode
from zobench.tables.dates import is_date
from zobench.tables.delimiters import SPACES, find_delimiter
from zobench.tables.numerals import Cell, is_number

_SMALL_AREA, _AREA_PER_VALUE = 10**6, 100  # cells; a sheet that passes both is nearly all gaps
_NO_VALUE = "\0"  # no cell of a workbook can hold this
_INVISIBLE = " \t\n\xa0\u200b\u202f\u3000\ufeff"


class TableRow(NamedTuple):
    number: int  # as an editor shows it
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


def read_rows(
    raw: bytes, path: Path, encoding: str | None, sheet: str | None
) -> tuple[list[TableRow], str, bool]:
    """The rows that hold anything, the delimiter ("" if there is none), and whether days count from 1904."""
    delimiter, is_1904 = "", False
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        rows, is_1904 = _sheet_rows(raw, path, sheet)
    else:
        cure = "Save it as UTF-8, or set problem.encoding (cp1252 is Western Windows, cp932 is Shift-JIS)."
        rows, delimiter = _text_rows(unicodedata.normalize("NFC", decode(raw, path, encoding, cure)), path)
    # A table that was pasted from a chat stands between fences.
    rows = [row for row in rows if (filled := row.filled) and not str(filled[0]).startswith("```")]
    return rows, delimiter, is_1904


def frame_rows(frame: Any) -> tuple[TableRow | None, list[TableRow]]:
    """The header, if it has one, and the rows. An index that has a name or holds dates is a column."""
    if any(frame.index.names) or frame.index.inferred_type in ("datetime64", "date", "period"):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    header = TableRow(0, [name.strip() if isinstance(name, str) else "" for name in names])
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = (TableRow(number, list(map(_cell, cells))) for number, cells in enumerate(values, 1))
    return header if header.filled else None, [row for row in rows if row.filled]


def has_row_names(header: TableRow, rows: list[TableRow], raw: bytes) -> bool:
    """R starts each row with its name, in quotes or as a count, and leaves that column out of the header."""
    names = [row.cells[0] for row in rows]
    is_counted = len(rows) > 3 and any(
        names == [str(i + first) for i in range(len(rows))] for first in (0, 1)
    )
    is_quoted = sum(line.startswith(b'"') for line in raw.splitlines()) >= len(rows)
    is_short = all(len(row.cells) == len(header.cells) + 1 for row in rows) and header.cells[-1] != ""
    is_named = is_counted or (is_quoted and all(str(name).isdecimal() or is_date(name) for name in names))
    return is_short and is_named and len(set(names)) == len(rows) and any(row.cells[-1] for row in rows)


def _text_rows(text: str, path: Path) -> tuple[list[TableRow], str]:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        delimiter = find_delimiter(text, path)
    if delimiter == SPACES:
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # The last line is swallowed too if a quote stays open.
    reader = csv.reader(io.StringIO(text + "\n."), delimiter=delimiter or "\x1f", skipinitialspace=True)
    rows, cure = [TableRow(0, [])], 'Look for an unclosed quote (").'
    try:
        for cells in reader:
            if reader.line_num > rows[-1].number + 1 and any(
                _holds_rows(c, len(cells), delimiter) for c in cells
            ):
                raise csv.Error("a cell runs on into the rows below")
            rows.append(TableRow(reader.line_num, [cell.strip(_INVISIBLE) for cell in cells]))
        if rows.pop().cells != ["."]:
            raise csv.Error("a cell runs on to the end of the file")
    except csv.Error as error:
        raise InputError(f"{path}, row {rows[-1].number + 1}: {error}. {cure}") from None
    return rows, delimiter


def _holds_rows(cell: str, width: int, delimiter: str) -> bool:
    """As against a note of several lines, whose commas are followed by spaces."""
    parts = re.split(rf"{re.escape(delimiter or ',')}(?! )|\n", cell)
    return "\n" in cell and len(parts) - cell.count("\n") >= width and any(map(is_number, parts))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip(_INVISIBLE)


def _sheet_rows(raw: bytes, path: Path, sheet: str | None) -> tuple[list[TableRow], bool]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > 4 * limits.FILE_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked / 2**20:,.0f} MiB, and the limit is "
                f"{4 * limits.FILE_BYTES // 2**20} MiB. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            zero_is_placeholder = _awaits_calculation(archive)
            pages = {page.title: _stored_rows(book, page, zero_is_placeholder) for page in book.worksheets}
            sheets = {title: rows for title, rows in pages.items() if rows}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} is no readable .xlsx file ({error}). Save it again, or as CSV.") from None
    if sheet is not None and sheet not in sheets:
        raise unknown("problem.sheet", sheet, sheets)
    if sheet is None and len(sheets) > 1:
        raise InputError(f"{path} has the sheets {', '.join(sheets)}. Choose one with problem.sheet=NAME.")
    return _with_gaps(sheets[sheet or next(iter(sheets))], path) if sheets else [], book.epoch.year == 1904


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """True if a program wrote the workbook, and left its formulas to a spreadsheet. XlsxWriter stores 0 for each."""
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _stored_rows(book: Any, page: Any, zero_is_placeholder: bool) -> dict[int, dict[int, Cell]]:
    """Return the rows that hold anything, and their cells, by number. A formula without a value is `_NO_VALUE`."""
    cells = _stored_cells(book, page, data_only=False)
    if formulas := [place for place, cell in cells.items() if cell["data_type"] == "f"]:
        cells = _stored_cells(book, page, data_only=True)
    for cell in (cells[place] for place in formulas):
        is_missing = cell["value"] is None and cell["data_type"] != "str"  # a formula may well give ""
        if is_missing or (zero_is_placeholder and cell["value"] == 0):
            cell["value"] = _NO_VALUE
    rows: dict[int, dict[int, Cell]] = {}
    for (number, column), cell in cells.items():
        rows.setdefault(number, {})[column] = _cell(cell["value"])
    return {number: row for number, row in rows.items() if any(cell != "" for cell in row.values())}


def _stored_cells(book: Any, page: Any, data_only: bool) -> dict[tuple[int, int], dict[str, Any]]:
    """Return the cells by row and column. With `data_only`, a formula's cell holds its stored value.

    openpyxl's public readers make up every row and cell that the file leaves out, which can be billions.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    with page._get_source() as source:
        parser = WorkSheetParser(
            source,
            page._shared_strings,
            data_only=data_only,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        return {(number, cell["column"]): cell for number, cells in parser.parse() for cell in cells}


def _with_gaps(rows: dict[int, dict[int, Cell]], path: Path) -> list[TableRow]:
    from openpyxl.utils import get_column_letter

    filled = [(column, number) for number in rows for column, cell in rows[number].items() if cell != ""]
    for column, number in filled:
        if rows[number][column] == _NO_VALUE:
            raise InputError(
                f"{path}, cell {get_column_letter(column)}{number}, has a formula whose value was not stored. "
                "Open the workbook in a spreadsheet program, let it calculate, and save it again."
            )
    width, farthest_row = max(filled)
    if width * len(rows) > max(_SMALL_AREA, _AREA_PER_VALUE * len(filled)):
        raise InputError(
            f"{path}, row {farthest_row}, has a value in column {get_column_letter(width)}, "
            "far to the right of the table. Delete it, or move it next to the table."
        )
    return [
        TableRow(number, [cells.get(column, "") for column in range(1, min(width, max(cells)) + 1)])
        for number, cells in rows.items()
    ]
