"""From a sheet of an .xlsx file to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.formula import ArrayFormula, DataTableFormula

from zobench.core import limits
from zobench.errors import InputError, unknown
from zobench.problems.datasets import FileFormat
from zobench.tables.cells import TableRow, to_cell
from zobench.tables.numerals import Cell

_LAST_ROW = 2**20  # of any spreadsheet program
_LARGEST_AREA = 10**8  # cells, with the empty ones that openpyxl makes up to the left of a formatted one
_SMALL_AREA, _AREA_PER_VALUE = 10**6, 100  # cells; a table that passes both is nearly all gaps
_NO_VALUE = "\0"  # stands for a formula without a stored value; no cell of a workbook can hold this

SparseRows = dict[int, dict[int, Cell]]  # cells by row and column, both counted from 1


def read_sheet(raw: bytes, path: Path, form: FileFormat) -> tuple[list[TableRow], bool]:
    """Return the rows of the sheet that `form` names or of the only one, and whether the workbook counts days from
    1904.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            sheets, is_1904 = _read_workbook(raw, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} is no readable .xlsx file ({error}). Save it again, or as CSV.") from None
    sheet, key = form.sheet, form.format_key("sheet")
    if sheet is not None and sheet not in sheets:
        raise unknown(key, sheet, sheets)
    if sheet is None and len(sheets) > 1:
        raise InputError(f"{path} has the sheets {', '.join(sheets)}. Choose one with {key}=NAME.")
    if not sheets:
        return [], is_1904
    return _dense_rows(sheets[sheet or next(iter(sheets))], path), is_1904


def _read_workbook(raw: bytes, path: Path) -> tuple[dict[str, SparseRows], bool]:
    """Return the cells of each non-empty sheet by its title, and whether the workbook counts days from 1904."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > 4 * limits.FILE_BYTES:
        raise InputError(
            f"{path} unpacks to {unpacked / 2**20:,.0f} MiB, and the limit is "
            f"{4 * limits.FILE_BYTES // 2**20} MiB. Save it as CSV."
        )
    # openpyxl shows a cell's formula or its stored value, but never both.
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
    calculated = None
    sheets = {}
    for page in book.worksheets:
        rows, formulas = _read_cells(page, path)
        if formulas:
            calculated = calculated or openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            zero_is_placeholder = _awaits_calculation(archive)
            for number, cells in _iter_rows(calculated[page.title], path, values_only=False):
                for column in formulas.get(number, ()):
                    rows[number][column] = _stored_value(cells[column - 1], zero_is_placeholder)
        filled = {number: row for number, row in rows.items() if any(cell != "" for cell in row.values())}
        if filled:
            sheets[page.title] = filled
    return sheets, book.epoch.year == 1904


def _iter_rows(page: Any, path: Path, values_only: bool) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield the number and the cells of each row that the file holds. Refuses a sheet that reaches too far."""
    page.reset_dimensions()  # the size that a sheet declares is often wrong
    area = 0
    for number, cells in enumerate(page.iter_rows(values_only=values_only), 1):
        area += len(cells)
        if number > _LAST_ROW or area > _LARGEST_AREA:
            raise InputError(
                f"{path}, sheet {page.title}, has values or formats far below or to the right of any table. "
                "Copy the table into a new workbook, or save it as CSV."
            )
        if cells:
            yield number, cells


def _read_cells(page: Any, path: Path) -> tuple[SparseRows, dict[int, list[int]]]:
    """Return a sheet's cells, and for each row the columns that may hold a formula."""
    rows: SparseRows = {}
    formulas: dict[int, list[int]] = {}
    for number, values in _iter_rows(page, path, values_only=True):
        row = rows[number] = {}
        filled = ((column, value) for column, value in enumerate(values, 1) if value is not None)
        for column, value in islice(filled, len(values) - values.count(None)):  # skips the empty tail
            row[column] = to_cell(value)
            if isinstance(value, ArrayFormula | DataTableFormula) or str(value).startswith("="):
                formulas.setdefault(number, []).append(column)
        row.setdefault(len(values), "")  # marks the row's end
    return rows, formulas


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """True if the workbook asks to be recalculated on opening, so its formulas' stored values may be placeholders.

    A program that writes a workbook leaves the formulas to a spreadsheet. XlsxWriter stores 0 for each.
    """
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _stored_value(cell: Any, zero_is_placeholder: bool) -> Cell:
    """Return the result that the workbook stores for a formula's cell, or `_NO_VALUE` if it was never calculated."""
    is_missing = cell.value is None and cell.data_type != "str"  # a formula may well give ""
    if is_missing or (zero_is_placeholder and cell.value == 0):
        return _NO_VALUE
    return to_cell(cell.value)


def _dense_rows(rows: SparseRows, path: Path) -> list[TableRow]:
    """Convert a sheet's cells, given by row and column, to a list of rows with "" for the empty cells.

    Refuses a formula without a value, and a value far to the right.
    """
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
