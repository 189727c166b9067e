"""The one reader of users' tables: finds the header, and reads columns as numbers."""

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.words import format_count
from zobench.errors import InputError, unknown
from zobench.problems.datasets import FileFormat
from zobench.store.text import read_bytes
from zobench.tables.cells import TableRow, cell_text, join_names, normalise
from zobench.tables.delimiters import SPACES
from zobench.tables.header import rejoin_titles, split_header
from zobench.tables.non_data_rows import find_non_data_rows
from zobench.tables.numbered_header import split_numbered_header
from zobench.tables.numerals import (
    Cell,
    decimal_mark,
    evident_marks,
    is_ambiguous,
    is_gap,
    is_number,
    values_by_mark,
)
from zobench.tables.rows import frame_rows, has_row_names, read_rows

_SAMPLED_CELLS = 200
_MOST_CODES = 12
_DAYS_FROM_1900_TO_1904 = 1462


class InputTable:
    """A user's table, without its titles, totals and empty rows. Columns are addressed by their index from 0.

    Parameters
    ----------
    source
        A Path or a DataFrame.
    form
        What the user says about the file.
    header_words
        Names, after `normalise`, that tell the header from a title above it.
    marks_data
        For a deployment's sheet. A row with such a cell is never a total, and remarks may stand beside the columns.
    delimiter
        Of a text file. By default it is found out.
    """

    def __init__(
        self,
        source: Any,
        form: FileFormat,
        header_words: Collection[str],
        marks_data: re.Pattern[str] | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.form = form
        self.delimiter = delimiter  # once read: "" for a single column of text, and None for what is not text
        self.notes: list[str] = []  # lines to print, on what was guessed or passed over
        self.titles: list[TableRow] = []
        self.content, self.checksum = b"", ""
        self._is_1904 = self.is_encoding_guessed = False
        if isinstance(source, Path):
            self.path = str(source)
            header, rows = self._read_file(source, header_words)
        else:
            self.path = "the DataFrame"
            header, rows = frame_rows(source)
        self._keep_data_rows(header, rows, marks_data)
        if not self.rows:
            raise InputError(f"{self.path} has no rows of data. Check that it is the file you meant.")
        width = max(len(row.cells) for row in self.rows)
        headings = [cell_text(cell) for cell in header.cells] if header else []
        self.header = headings + [""] * width
        self.has_header = header is not None
        self.columns = [i for i in range(len(headings) if header else width) if self._is_used(i)]
        if self.delimiter == SPACES:
            self._refuse_uneven_rows(header)
        self._refuse_long_rows(header, allow_remarks=marks_data is not None)

    def _read_file(self, path: Path, header_words: Collection[str]) -> tuple[TableRow | None, list[TableRow]]:
        """Read the file, and return its header, or None, and the rows below it; also set `content`, `checksum`,
        `delimiter` and `titles`.
        """
        self.content = read_bytes(path)
        self.checksum = hashlib.sha256(self.content).hexdigest()
        found = read_rows(self.content, path, self.form, self.delimiter)
        rows, self.delimiter, self._is_1904, self.is_encoding_guessed = found
        is_list_on_one_line = len(rows) == 1 and all(map(is_number, rows[0].filled))
        if is_list_on_one_line and not self.may_be_one_number(rows[0]):
            rows = [TableRow(rows[0].number, [cell]) for cell in rows[0].cells]
        if self.delimiter == SPACES and rows:
            rows = rejoin_titles(rows)
        header, below = split_header(rows, header_words)
        self.titles, rows = rows[: len(rows) - len(below) - bool(header)], below
        if header is None:
            header, rows = self._without_column_numbers(rows)
        is_numpys_comment = header and self.delimiter == SPACES and header.cells[0] == "#"
        if header and is_numpys_comment and rows and len(header.cells) > len(rows[0].cells):
            header = TableRow(header.number, header.cells[1:])
        if header and self.delimiter and has_row_names(header, rows, self.content):
            self.notes.append("The header is one cell short, so the first column is taken for R's row names.")
            header = TableRow(header.number, ["", *header.cells])
        return header, rows

    def _without_column_numbers(self, rows: list[TableRow]) -> tuple[TableRow | None, list[TableRow]]:
        """Return the header and the data rows, with None for a header that only numbers the columns as pandas' 0,1,2,…
        does.

        In that case pandas' index column is dropped too, and a note is added. A header such as `0,1,repaid` is kept.
        """
        header, rows = split_numbered_header(rows, self.path)
        if header is None or not all(map(is_number, header.filled)):
            return header, rows
        note = f"Row {header.number} is passed over, as a header that only numbers the columns."
        if header.cells[0] == "" and all(is_number(row.cells[0]) for row in rows):
            self.notes.append(f"{note} So is the index in front. zobench counts the other columns from 1.")
            return None, [TableRow(row.number, row.cells[1:]) for row in rows]
        self.notes.append(f"{note} zobench counts them from 1.")
        return None, rows

    def _keep_data_rows(
        self, header: TableRow | None, rows: list[TableRow], marks_data: re.Pattern[str] | None
    ) -> None:
        """Set the table's rows to `rows` without totals, units of measure and repeated headers, and list the dropped
        ones in `notes`.
        """
        passed = {
            i: kind
            for i, kind in find_non_data_rows(header, rows).items()
            if not (marks_data and any(marks_data.fullmatch(str(cell)) for cell in rows[i].cells))
        }
        self.keep([row for i, row in enumerate(rows) if i not in passed])
        for kind in dict.fromkeys(passed.values()):
            numbers = [str(rows[i].number) for i in passed if passed[i] == kind]
            which = f"Row {numbers[0]} is" if len(numbers) == 1 else f"Rows {join_names(numbers)} are"
            self.notes.append(f"{which} passed over, as {kind}.")

    def may_be_one_number(self, row: TableRow) -> bool:
        """True if the spaces between the row's cells may only group thousands, as in `1 120`."""
        return (
            self.delimiter == SPACES and len(row.cells) > 1 and is_number(" ".join(map(cell_text, row.cells)))
        )

    def _refuse_uneven_rows(self, header: TableRow | None) -> None:
        """Raise InputError if the rows of a space-separated table differ in their number of cells.

        Spaces cannot mark an empty cell, so any cell could be the missing one.
        """
        first = header or self.rows[0]
        for row in self.rows:
            if len(row.cells) != len(first.cells):
                raise InputError(
                    f"{self.path} seems to be separated by spaces, but row {row.number} has "
                    f"{format_count(len(row.cells), 'cell')} and row {first.number} has {len(first.cells)}. "
                    "Write NA for an empty cell, put quotes around a cell that holds a space, or separate the "
                    "columns by commas."
                )

    def _is_used(self, column: int) -> bool:
        """True if the column has a heading or any cell that is not empty."""
        return bool(self.header[column]) or any(cell != "" for cell in self.cells(column))

    def _refuse_long_rows(self, header: TableRow | None, allow_remarks: bool) -> None:
        """Raise InputError if a row has filled cells beyond the last heading, or without a header, beyond the shortest
        row.

        With `allow_remarks`, text may stand there, but no number.
        """
        named = max((i + 1 for i, name in enumerate(self.header) if name), default=0)
        width = named if header else min(len(row.cells) for row in self.rows)
        for row in self.rows:
            extra = [cell for cell in row.cells[width:] if cell != ""]
            # A number there is no remark: it may be the tail of one that a decimal comma has split.
            if extra and (not allow_remarks or any(map(is_number, extra))):
                raise InputError(
                    f"{self.path}, row {row.number}, has {len(row.cells)} cells, and "
                    f"{'the header' if header else 'another row'} has {width}. Fill or name every column, "
                    "and put quotes around a cell that holds the delimiter."
                )

    def keep(self, rows: list[TableRow]) -> None:
        """Make these the table's rows, and drop the others."""
        self.rows = rows
        self._cells: dict[int, list[Cell]] = {}

    def cells(self, column: int) -> list[Cell]:
        """Return a column's cells, with "" where a row ends before it."""
        if column not in self._cells:
            self._cells[column] = [row.cells[column] if column < len(row.cells) else "" for row in self.rows]
        return self._cells[column]

    def dates(self, column: int) -> list[Cell]:
        """Return a column's cells unparsed, but with the day numbers of a workbook that counts from 1904 shifted to
        count from 1900.
        """
        lag = _DAYS_FROM_1900_TO_1904 if self._is_1904 else 0
        return [
            cell + lag if isinstance(cell, float) and 2e4 < cell < 8e4 else cell
            for cell in self.cells(column)
        ]

    def name(self, column: int) -> str:
        """Return what messages call a column: its heading in quotes, or else its number from 1."""
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def cell_error(self, index: int, column: int, message: str) -> InputError:
        """Return an InputError that puts the file, the row `rows[index]` and the column in front of `message`."""
        return InputError(
            f"{self.path}, row {self.rows[index].number}, column {self.name(column)}: {message}"
        )

    def refuse_if_misread(self, missing: str) -> None:
        """Raise InputError if the name `missing`, which the table lacks, may only be garbled by a guessed code page."""
        if self.is_encoding_guessed and not missing.isascii():
            raise InputError(
                f"{self.path} seems to have nothing for {missing}, but its letters may have been misread. "
                f"Save it as UTF-8, or set {self.form.format_key('encoding')}, as to cp1252."
            )

    def columns_named(self, name: str) -> list[int]:
        """Return the indices of the columns with the heading `name`, ignoring case and punctuation."""
        return [i for i in self.columns if self.header[i] and normalise(self.header[i]) == normalise(name)]

    def find(self, key: str, wanted: str) -> int:
        """Return the index of the column whose heading, or else whose number from 1, is `wanted`; raise if there are
        none or several.

        `key` is the config key that the error names.
        """
        found = [i for i in self.columns if self.header[i] == wanted] or self.columns_named(wanted)
        if len(found) > 1:
            numbers = " or ".join(str(i + 1) for i in found)
            raise InputError(f"{self.path} has several columns {wanted!r}. Set {key} to {numbers}.")
        if not found and wanted.isdecimal() and int(wanted) - 1 in self.columns:
            return int(wanted) - 1
        if not found:
            raise unknown(key, wanted, [self.header[i] or str(i + 1) for i in self.columns])
        return found[0]

    def find_unambiguous(self, key: str, wanted: str) -> int:
        """Return a column's index as `find` does, but raise if `wanted` is a number that could mean a heading or a
        position.
        """

        def is_small_number(text: str) -> bool:
            """True if the text is a whole number no larger than the last column's number."""
            return text.isdecimal() and int(text) <= self.columns[-1] + 1

        misnumbered = [
            i for i in self.columns if is_small_number(self.header[i]) and int(self.header[i]) != i + 1
        ]
        if is_small_number(wanted) and misnumbered:
            raise InputError(
                f"{self.path}: {wanted} in {key} could be a heading or a column's number, as column "
                f"{misnumbered[0] + 1} has the heading {self.header[misnumbered[0]]}. Give the columns names in "
                "place of numbers, or delete the header and count them from 1."
            )
        return self.find(key, wanted)

    def is_numeric(self, column: int) -> bool:
        """True if at least half of a sample of the column's cells, missing values aside, are numbers."""
        cells = self.cells(column)
        spread = cells[:: 1 + len(cells) // _SAMPLED_CELLS]
        values = [cell for cell in spread if not is_gap(cell)] or [cell for cell in cells if not is_gap(cell)]
        sample = values[:_SAMPLED_CELLS]
        return 2 * sum(map(is_number, sample)) >= max(1, len(sample))

    def holds_codes(self, column: int) -> bool:
        """True if the column holds a few category codes such as 0, 1, 2 and 3+, rather than numbers with some typos."""
        counts = Counter(self.cells(column))
        return len(counts) <= _MOST_CODES and any(
            count > 2 and not is_number(cell) and not is_gap(cell) for cell, count in counts.items()
        )

    def numbers(
        self, column: int, hint: str = "", gaps: bool = False, cells: list[Cell] | None = None
    ) -> Array:
        """Return a column as an array of numbers, or raise InputError at the first cell that is no number or has an
        unclear decimal mark.

        `hint` ends the advice of that message. With `gaps`, a missing value is NaN. `cells` replace the column's own.
        """
        cells = cells or self.cells(column)
        if self.delimiter == "," and self.form.decimal is None:
            with contextlib.suppress(ValueError):  # most columns hold bare numbers, which NumPy reads faster
                if np.isfinite(bare := np.array(cells, dtype=float)).all():
                    return bare
        options = {cell: values_by_mark(cell) for cell in dict.fromkeys(cells) if not (gaps and is_gap(cell))}
        for cell, values in options.items():
            if not values:
                what = "the cell is empty" if cell == "" else f"{cell!r} is not a number"
                raise self.cell_error(
                    cells.index(cell), column, f"{what}. Correct it or delete the row{hint}."
                )
        key = self.form.format_key("decimal")
        if not (mark := self.decimal_mark(options)):
            cell, values = next(each for each in options.items() if is_ambiguous(each[1]))
            raise self.cell_error(
                cells.index(cell),
                column,
                f"{cell!r} is ambiguous, and nothing in the file settles it. Set {key}=point "
                f"to read it as {values['.']:g}, or {key}=comma for {values[',']:g}.",
            )
        for cell, values in options.items():
            if mark not in values:
                raise self.cell_error(
                    cells.index(cell),
                    column,
                    f"{cell!r} is no number when the decimal mark is {mark!r}, as other cells or "
                    f"{key} have it. Write all numbers of the column in one way.",
                )
        return np.array([options[cell][mark] if cell in options else np.nan for cell in cells])

    def decimal_mark(self, options: dict[Cell, dict[str, float]]) -> str | None:
        """Return a column's decimal mark, "." or ",", as the user set it or the cells show it, or None if it is
        ambiguous.

        `options` maps each cell to its `values_by_mark`.
        """
        if self.form.decimal:
            return "," if self.form.decimal in ("comma", ",") else "."
        return decimal_mark(options, lambda: self._marks_in_file, is_continental=self.delimiter == ";")

    @cached_property
    def _marks_in_file(self) -> set[str]:
        """The decimal marks, "." or ",", that some cell in the file's numeric columns needs in order to be a number."""
        return evident_marks([cell for i in self.columns if self.is_numeric(i) for cell in self.cells(i)])
